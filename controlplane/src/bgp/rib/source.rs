//! Where a path comes from.

use std::net::{IpAddr, Ipv4Addr};

use wire::bgp::evpn::route_type;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relation {
    Local,
    External,
    Client,
    /// In our AS, and not a client of our reflection.
    Internal,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct SourceId(pub(super) u32);

/// One session, or this router. It outlives its session until its paths are swept away.
pub struct Source {
    pub peer: Option<IpAddr>,
    pub identifier: Ipv4Addr,
    pub relation: Relation,
    pub routes: u32,
    /// The unknown types share the first place.
    pub routes_by_type: [u32; route_type::LEAVE_SYNC as usize + 1],
    pub(super) lost: bool,
}

impl Source {
    pub(super) fn count(&mut self, route_type: u8, change: i32) {
        let place = if route_type > route_type::LEAVE_SYNC { 0 } else { route_type.into() };
        for count in [&mut self.routes, &mut self.routes_by_type[place]] {
            *count = count.saturating_add_signed(change);
        }
    }
}
