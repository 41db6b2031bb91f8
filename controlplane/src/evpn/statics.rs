//! What the configuration says of each circuit: its static joins, and whether it has a router.

use std::collections::BTreeMap;
use std::net::IpAddr;

use tables::PortId;
use wire::ip::Family;

use super::interest::Interest;
use crate::protocol::Context;

#[derive(Default)]
pub(super) struct Statics {
    pub has_router: bool,
    /// By group.
    pub joins: BTreeMap<IpAddr, Interest>,
}

impl Statics {
    /// Those of a bridge's ports that have any.
    pub fn by_port(cx: &Context<'_>, section: &config::Bridge) -> BTreeMap<PortId, Self> {
        let mut all = BTreeMap::<PortId, Self>::new();
        for port in cx.ports.listed(cx.config, &section.router_ports) {
            all.entry(port).or_default().has_router = true;
        }
        let boundary = section.boundary();
        for join in section.joins.iter().filter(|join| !boundary.refuses(join.group)) {
            let version = section.version(Family::of(join.group));
            for port in cx.ports.listed(cx.config, &join.ports) {
                let joins = &mut all.entry(port).or_default().joins;
                joins.entry(join.group).or_default().add_join(join.source, version);
            }
        }
        all
    }
}
