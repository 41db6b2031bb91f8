//! A plain model of the workers' bridging, over the tables that the routers have published.

use std::net::IpAddr;

use tables::{
    Audience, BridgeId, BridgeKey, FlowKey, Gate, LaneKind, Note, Place, Role, Sender, StationKey,
    Tables,
};
use wire::bier;
use wire::ethernet::MacAddr;
use wire::ip::{Family, is_routable_group};

use crate::network::{Link, Network};
use crate::words::{address, at, number};

#[derive(Clone, Copy, Debug)]
pub enum Frame {
    Broadcast,
    /// A source and a group.
    Flow(IpAddr, IpAddr),
}

pub fn flow(source: &str, group: &str) -> Frame {
    Frame::Flow(at(source), at(group))
}

/// Where the copies of one frame went, in rising order.
#[derive(Debug, Default)]
pub struct Copies {
    pub over_bier: Vec<u8>,
    pub over_vxlan: Vec<u8>,
    pub links: Vec<Link>,
}

fn audience(tables: &Tables, id: BridgeId, frame: Frame) -> Option<&Audience> {
    let snoops = tables.fabric.bridges[usize::from(id)].snoops;
    let entry = match frame {
        Frame::Flow(source, group)
            if is_routable_group(group) && snoops[Family::of(group) as usize] =>
        {
            tables.bridged.lookup(id, Family::of(group), FlowKey::new(Some(source), group))
        }
        _ => tables.bridged.get(&BridgeKey::flood(id)),
    };
    entry.map(|entry| &**entry)
}

impl Network {
    fn bridge_of(&self, (pe, port): Link) -> BridgeId {
        match self.pes[&pe].tables.fabric.ports[usize::from(port)].role {
            Role::Bridged { bridge, .. } => bridge,
            role => panic!("port {port} of PE {pe} is {role:?}"),
        }
    }

    /// The ports of one PE that get a frame, which came from the core if it has a `sender`.
    fn deliver(&self, pe: u8, id: BridgeId, frame: Frame, sender: Option<Sender>) -> Vec<Link> {
        let tables = &self.pes[&pe].tables;
        let needed = if sender.is_some() { Gate::Open } else { Gate::LocalOnly };
        let ports = audience(tables, id, frame).map_or(&[][..], |it| it.receivers.ports());
        let admits = |port: &&tables::Port| {
            matches!(port.role, Role::Bridged { bridge, gate } if bridge == id && gate >= needed)
                && sender.is_none_or(|sender| !port.partners.contains(&sender))
        };
        let ports = ports.iter().map(|port| &tables.fabric.ports[usize::from(*port)]);
        ports.filter(admits).map(|port| (pe, port.id)).collect()
    }

    /// A router's BFR-id is its number.
    pub fn send(&self, from: Link, frame: Frame) -> Copies {
        let mut copies = Copies::default();
        if self.gate(from) < Gate::LocalOnly {
            return copies;
        }
        let (tables, id) = (&self.pes[&from.0].tables, self.bridge_of(from));
        let Some(wanting) = audience(tables, id, frame) else { return copies };
        let ours = tables.fabric.bridges[usize::from(id)];
        let bits =
            wanting.receivers.sets().flat_map(|(id, bits)| bier::ids_in(id.set.into(), bits));
        copies.over_bier = bits.map(|id| id.get() as u8).collect();
        let vteps = wanting.vteps.iter().map(|id| tables.fabric.vtep(*id).unwrap());
        copies.over_vxlan = vteps.map(|vtep| number(vtep.ends.remote)).collect();
        copies.links = self.deliver(from.0, id, frame, None);
        copies.links.retain(|link| *link != from);
        for (pes, sender) in [
            (&copies.over_bier, Sender::BfirId(from.0.into())),
            (&copies.over_vxlan, Sender::Vtep(address(from.0))),
        ] {
            for pe in pes {
                let Some(fabric) = self.pes.get(pe).map(|pe| &pe.tables.fabric) else { continue };
                let Some((id, theirs)) = fabric.bridge(ours.vni) else { continue };
                let accepted = match sender {
                    Sender::BfirId(_) => theirs.subdomain == ours.subdomain,
                    Sender::Vtep(from) => fabric.known_vteps.contains(&from),
                };
                if accepted {
                    copies.links.extend(self.deliver(*pe, id, frame, Some(sender)));
                }
            }
        }
        copies.over_bier.sort_unstable();
        copies.over_vxlan.sort_unstable();
        copies.links.sort_unstable();
        copies
    }

    /// Any frame from `mac` arrives on a port.
    pub fn speak(&mut self, link: Link, mac: MacAddr) {
        let key = StationKey::new(self.bridge_of(link), mac);
        match self.pes[&link.0].tables.stations.get(&key) {
            Some(station) if station.learnt && station.place == Place::Port(link.1) => {
                station.see()
            }
            _ => self.punt(link, LaneKind::Learn, Note::None, [[0xff; 6], mac.0].concat()),
        }
        self.wait(0.0);
    }

    /// Where a PE's first bridge sends frames for `mac`.
    pub fn place(&self, pe: u8, mac: MacAddr) -> String {
        let tables = &self.pes[&pe].tables;
        match tables.stations.get(&StationKey::new(0, mac)).map(|station| &station.place) {
            None => "unknown".to_owned(),
            Some(Place::Port(port)) => format!("port {port}"),
            Some(Place::Remote(pes)) => {
                let ends = pes.iter().map(|(id, _)| tables.fabric.vtep(*id).unwrap().ends);
                format!("PEs {:?}", Vec::from_iter(ends.map(|ends| number(ends.remote))))
            }
        }
    }
}
