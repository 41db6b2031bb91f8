//! What each release has promised, as recorded in `tests/released/`, must still hold.
//!
//! Each test states facts about today's bierd, a line each, and fails if a recorded line is not
//! among them. So adding passes, and removing or changing fails. docs/testing.md says how a release
//! is recorded.

mod command_line;
mod files;
mod meaning;
mod network;
mod release;
mod schemas;
mod socket;
mod transcript;
