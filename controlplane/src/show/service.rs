//! What `bierd show segments` says of a segment's link.

use wire::lacp::Participant;

use crate::router::Router;
use crate::service::{Lacp, Outage};

/// A segment without `lacp` and `core-isolation` has the defaults.
#[derive(Debug, Default)]
pub struct Standing {
    pub outage: Option<Outage>,
    /// Our end of the link, if it has LACP.
    pub actor: Option<Participant>,
    pub partner: Option<Participant>,
    /// How many LACPDUs and Markers.
    pub received: u64,
    pub sent: u64,
}

impl Router {
    /// That of the segment whose `port` has this name.
    pub fn show_standing(&self, port: &str) -> Standing {
        let device = self.ports().named(port).and_then(|id| self.ports().device(id));
        let link = device.and_then(|device| self.protocols().service.link(device));
        link.map_or_else(Standing::default, |link| Standing {
            outage: link.outage,
            actor: link.lacp.as_ref().map(Lacp::actor),
            partner: link.lacp.as_ref().and_then(Lacp::partner),
            received: link.received,
            sent: link.sent,
        })
    }

    pub(super) fn has_carrier(&self, port: &str) -> bool {
        self.ports().named(port).is_some_and(|id| self.ports().has_carrier(id))
    }
}
