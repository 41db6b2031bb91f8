//! The groups that the routed ports and the bridges keep out.

use std::net::IpAddr;

use wire::groups::Boundary;

use crate::circuit::BridgeId;
use crate::way::PortId;

/// Each list is by id. A worker asks them only about a flow that has no entry, or whose entry is
/// [`bounded`](crate::Receivers::bounded).
#[derive(Clone, Debug, Default)]
pub struct Boundaries {
    pub ports: Vec<Boundary>,
    pub bridges: Vec<Boundary>,
}

impl Boundaries {
    #[inline(always)]
    pub fn port_refuses(&self, port: PortId, group: IpAddr) -> bool {
        self.ports.get(usize::from(port)).is_some_and(|boundary| boundary.refuses(group))
    }

    #[inline(always)]
    pub fn bridge_refuses(&self, bridge: BridgeId, group: IpAddr) -> bool {
        self.bridges.get(usize::from(bridge)).is_some_and(|boundary| boundary.refuses(group))
    }
}
