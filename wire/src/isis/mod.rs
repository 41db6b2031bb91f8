//! IS-IS at level 2 on point-to-point links (ISO 10589 section 9), with the TLVs for IP and BIER.

mod authentication;
mod bier;
mod content;
mod frame;
mod header;
mod hello;
mod ids;
mod lsp;
mod pdu;
mod reachability;
mod snp;
#[cfg(test)]
mod tests;
mod tlv;

pub use authentication::{Algorithm, Key, Unauthentic};
pub use bier::{BierInfo, LabelRange};
pub use content::Content;
pub use frame::{ALL_SYSTEMS, LLC_LEN, LONGEST_PLAIN_PDU, frame, pdu_in};
pub use hello::{Hello, State, ThreeWay};
pub use ids::{LspId, Net, NodeId, SystemId};
pub use lsp::{Lsp, Summary};
pub use pdu::Pdu;
pub use reachability::{Link, MAX_LINK_METRIC, MAX_PATH_METRIC, Prefix, prefix_flags};
pub use snp::Snp;
