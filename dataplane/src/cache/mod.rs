//! The flow cache: what the stages made of a flow's packet, to be done again for its next ones.
//!
//! It knows no forwarding rule. It relies on three facts about them, which the tests check:
//!
//! - They read nothing behind the last IP header and its ports. In transit they read nothing behind
//!   the payload's class.
//! - They ask of that IP header's length, identification and checksum only that they are valid.
//! - What they allow a packet, they allow a shorter one.
//!
//! It is emptied with each new snapshot.

mod copier;
mod copies;
mod entry;
mod record;
mod recording;
mod replay;
mod table;

pub(crate) use self::record::FlowCache;
pub(crate) use self::replay::Rest;
pub(crate) use self::table::Bucket;
