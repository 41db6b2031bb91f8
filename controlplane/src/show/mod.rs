//! The router's state, as `bierd show` gives it. The field names are the JSON's.

mod bfd;
mod bift;
mod bmld;
mod evpn;
mod flows;
mod forwarders;
mod isis;
mod members;
mod ports;
mod service;

pub use bift::BiftRow;
pub use bmld::{Bmld, Listener};
pub use evpn::{Join, Mac, Pe, Route, Segment, SegmentBridge};
pub use flows::BitString;
pub use members::{Cursor, Member};
pub use service::Standing;
