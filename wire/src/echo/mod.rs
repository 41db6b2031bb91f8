//! BIER Echo Requests and Replies (draft-ietf-bier-ping-23), whose sections the comments name.

mod header;
mod mapping;
mod reply;
mod request;
#[cfg(test)]
mod tests;
mod tlv;

pub use header::{HEADER_LEN, Header, Kind, REPLY_BY_BIER, ReturnCode, Timestamp};
pub use mapping::Mapping;
pub use reply::{Erroneous, Ingress, Notes, Reply};
pub use request::Request;
pub use tlv::{Malformed, SiBitString};
