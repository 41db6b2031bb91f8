//! The order of the crates, and of the modules inside each, as docs/architecture.md gives it.

mod circles;
mod crates;
mod modules;
