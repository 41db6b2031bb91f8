//! The copies that a packet becomes, and those that it does not.

use std::collections::BTreeMap;
use std::net::IpAddr;

use tables::{Drop, FlowKey, Port, PortId, Receivers, VtepId};
use wire::bier::{self, BfrId, BfrIds};
use wire::ethernet::MacAddr;

use crate::router::Router;
use crate::show::BitString;
use crate::underlay::Unreachable;

#[derive(Debug, Default)]
pub struct Outcome {
    /// `access` or `core`.
    pub from: &'static str,
    /// Where it arrives, if that is known.
    pub port: Option<String>,
    pub bit_strings: Vec<BitString>,
    pub copies: Vec<Replica>,
    /// Receivers that get no copy from us.
    pub withheld: Vec<Loss>,
    /// The first reason for which it goes nowhere.
    pub dropped: Option<Loss>,
}

#[derive(Debug, Default)]
pub struct Replica {
    pub port: String,
    /// `bier`, `vxlan`, `native` on an access port, or `bridge` if `port` names a bridge.
    pub kind: &'static str,
    pub neighbor: Option<MacAddr>,
    /// The far end of MPLS-in-UDP, or the VTEP.
    pub tunnel: Option<IpAddr>,
    pub bift_id: Option<u32>,
    pub bfr_ids: Option<BfrIds>,
}

#[derive(Clone, Debug)]
pub struct Loss {
    /// The counter, if there is one.
    pub reason: Option<Drop>,
    pub why: String,
}

impl Outcome {
    pub(super) fn withhold(&mut self, reason: Option<Drop>, why: String) {
        self.withheld.push(Loss { reason, why });
    }

    pub(super) fn dropping(self, reason: Drop, why: impl Into<String>) -> Self {
        Self { dropped: Some(Loss { reason: Some(reason), why: why.into() }), ..self }
    }

    /// Without copies it is dropped: for want of a link or a path, or else for `reason`.
    pub(super) fn concluded(mut self, reason: Drop, why: &str) -> Self {
        let counted = |reason: Drop| self.withheld.iter().any(|loss| loss.reason == Some(reason));
        if !self.copies.is_empty() {
            self
        } else if counted(Drop::CopyLinkDown) {
            self.dropping(Drop::CopyLinkDown, "No port that wants it has a link")
        } else if counted(Drop::CopyUnreachable) {
            // The packet is counted, and not its copies.
            self.withheld.iter_mut().for_each(|loss| loss.reason = None);
            self.dropping(Drop::Unreachable, "None of the routers that want it has a path")
        } else {
            self.dropping(reason, why)
        }
    }
}

impl Router {
    pub(super) fn ports_of<'a>(&'a self, ids: &'a [PortId]) -> impl Iterator<Item = &'a Port> {
        ids.iter().filter_map(|id| self.fabric().ports.get(usize::from(*id)))
    }

    pub(super) fn outcome(&self, from_core: bool, port: Option<&Port>) -> Outcome {
        let (from, port) =
            (if from_core { "core" } else { "access" }, port.map(|port| self.port_name(port.id)));
        Outcome { from, port, ..Outcome::default() }
    }

    pub(super) fn deliver(&self, outcome: &mut Outcome, port: &Port) {
        let name = self.port_name(port.id);
        if self.ports().is_withheld(port.device) {
            let text = format!("Port {name} is out of service; `bierd show segments` says why");
            outcome.withhold(Some(Drop::SegmentBlocked), text);
        } else if !self.ports().has_link(port.id) {
            outcome.withhold(Some(Drop::CopyLinkDown), format!("Port {name} has no link"));
        } else {
            outcome.copies.push(Replica { port: name, kind: "native", ..Replica::default() });
        }
    }

    /// RFC 8279 section 6.5, on the path that the flow's entropy chooses.
    pub(super) fn impose(&self, outcome: &mut Outcome, key: FlowKey, receivers: &Receivers) {
        outcome.bit_strings = BitString::all_of(receivers, self.fabric());
        let mut lost = BTreeMap::<&Unreachable, Vec<BfrId>>::new();
        for (id, bits) in receivers.sets() {
            let (at, set) = (usize::from(id.subdomain), usize::from(id.set));
            let within = |mask: &[u8]| -> BfrIds {
                let both: Vec<u8> = bits.iter().zip(mask).map(|(bits, mask)| bits & mask).collect();
                bier::ids_in(set, &both).collect()
            };
            let bift = self.fabric().subdomains.get(at).and_then(|each| each.sets.get(set));
            for id in within(bift.map_or(bits, |bift| &bift.unreachable.0[..bits.len()])).iter() {
                let why = self
                    .protocols()
                    .underlay
                    .routes()
                    .get(at)
                    .and_then(|routes| routes.unreachable.get(&id));
                let unknown = match self.config().subdomains.get(at).map(|each| each.underlay) {
                    Some(config::Underlay::Isis) => &Unreachable::NotAdvertised,
                    _ => &Unreachable::NoNeighbor,
                };
                lost.entry(why.unwrap_or(unknown)).or_default().push(id);
            }
            let Some(path) = bift.map(|bift| bift.path(key.entropy())) else { continue };
            let neighbors = path.adjacencies.iter().map(|to| (to, within(&to.mask)));
            outcome.copies.extend(neighbors.filter(|(_, ids)| !ids.is_empty()).map(|(to, ids)| {
                Replica {
                    port: self.port_name(to.next_hop.port),
                    kind: "bier",
                    neighbor: Some(to.next_hop.mac),
                    tunnel: to.next_hop.tunnel.map(|tunnel| tunnel.remote),
                    bift_id: Some(to.bift_id),
                    bfr_ids: Some(ids),
                }
            }));
        }
        for (why, ids) in lost {
            let ids: BfrIds = ids.into_iter().collect();
            outcome
                .withhold(Some(Drop::CopyUnreachable), format!("BFR-id {ids} has no path: {why}"));
        }
    }

    /// Ingress replication.
    pub(super) fn tunnel(&self, outcome: &mut Outcome, key: FlowKey, vteps: &[VtepId]) {
        for vtep in vteps.iter().filter_map(|id| self.fabric().vtep(*id)) {
            let (remote, hops) = (vtep.ends.remote, &vtep.next_hops);
            if let Some((port, mac)) = hops.get(key.entropy() as usize % hops.len().max(1)) {
                outcome.copies.push(Replica {
                    port: self.port_name(*port),
                    kind: "vxlan",
                    neighbor: Some(*mac),
                    tunnel: Some(remote),
                    ..Replica::default()
                });
            } else {
                let why = self.protocols().underlay.links_to(self.ports(), remote).err();
                let why = why.map_or("[router] has no address of its family".to_owned(), |why| {
                    why.to_string()
                });
                outcome.withhold(
                    Some(Drop::CopyUnreachable),
                    format!("VTEP {remote} has no path: {why}"),
                );
            }
        }
    }
}
