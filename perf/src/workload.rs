//! A case's traffic: the router that it needs, the frames that go in, and what must come out.
//!
//! What must come out is worked out here from the RFCs' rules, id by id, with none of the router's
//! code.

use std::collections::BTreeMap;
use std::ops::Range;

use anyhow::Result;
use fastrand::Rng;
use wire::ethernet::MacAddr;

use crate::case::{Case, Kind, Size};
use crate::frame::{self, Bier, Flow, Frame, Link};
use crate::layout::{self, ADDRESS, BFR_ID, GENERATOR_MAC, Input, Layout, Output};
use crate::peer::{self, Provider, Updates};

/// The plain cases have few flows that are all alike, and the others many that differ.
pub const PLAIN_FLOWS: u32 = 16;
pub const MIXED_FLOWS: u32 = 512;
/// The TTL with which datagrams come in.
pub const TTL: u8 = 32;

const VNI: u16 = 100;
const MIXED_SETS: usize = 4;
/// The PEs of the bridged cases that have no number of their own.
const PES: usize = 4;

pub struct Workload {
    pub layout: Layout,
    /// The EVPN routes that the router must have learnt.
    pub routes: Option<Updates>,
    /// One for each flow, by its number.
    pub packets: Vec<Packet>,
}

pub struct Packet {
    pub input: Vec<u8>,
    pub copies: Vec<Expected>,
}

/// One copy of a packet. It leaves as one of these: there are several over equal-cost paths.
pub type Expected = Vec<Sent>;

#[derive(Clone)]
pub struct Sent {
    pub output: usize,
    pub frame: Frame,
}

impl Workload {
    pub fn of(case: &Case) -> Result<Self> {
        let flows = match case.kind {
            Kind::Unicast | Kind::EqualCost | Kind::DeliverAndForward => MIXED_FLOWS,
            Kind::MixedTransit | Kind::MixedImpose | Kind::MixedDispose => MIXED_FLOWS,
            _ => PLAIN_FLOWS,
        };
        Self::with_flows(case, flows)
    }

    pub fn with_flows(case: &Case, flows: u32) -> Result<Self> {
        let flows: Vec<Flow> = (0..flows).map(|number| Flow::new(case.family, number)).collect();
        // Every run, and every program in it, gets the same traffic.
        let mut traffic = Traffic { case, layout: layout_of(case), rng: Rng::with_seed(8279) };
        let packets = flows.iter().map(|flow| traffic.packet(*flow)).collect();
        let routes = routes(case.kind, &traffic.layout, &flows)?;
        Ok(Self { layout: traffic.layout, routes, packets })
    }

    pub fn inputs(&self) -> impl Iterator<Item = Vec<u8>> {
        self.packets.iter().map(|packet| packet.input.clone())
    }

    /// How many frames leave for each that comes in, on average.
    pub fn copies(&self) -> f64 {
        let copies: usize = self.packets.iter().map(|packet| packet.copies.len()).sum();
        copies as f64 / self.packets.len() as f64
    }
}

fn layout_of(case: &Case) -> Layout {
    let neighbors = |count, sets| -> Vec<Output> {
        Output::neighbors(count, sets, case.bsl).map(Output::Neighbor).collect()
    };
    let (input, outputs) = match case.kind {
        Kind::Transit(n) | Kind::Tagged(n) => (Input::Core, neighbors(n, 1)),
        Kind::Tunnel(n) => {
            (Input::Core, Output::neighbors(n, 1, case.bsl).map(Output::Tunnel).collect())
        }
        Kind::Impose(n) => (Input::Routed, neighbors(n, 1)),
        Kind::Dispose(n) | Kind::FromVxlan(n) => (Input::Core, vec![Output::Access; n]),
        Kind::Bridge(n) => (Input::Bridged, neighbors(n, 1)),
        Kind::Vxlan(n) => (Input::Bridged, vec![Output::Vtep; n]),
        Kind::Unicast => (Input::Bridged, vec![Output::Vtep; PES]),
        Kind::MixedTransit => (Input::Core, neighbors(4, MIXED_SETS)),
        Kind::MixedImpose => (Input::Routed, neighbors(4, MIXED_SETS)),
        Kind::MixedDispose => (Input::Core, vec![Output::Access; 8]),
        Kind::EqualCost => (Input::Core, [neighbors(4, 1), neighbors(4, 1)].concat()),
        Kind::DeliverAndForward => {
            (Input::Core, [neighbors(4, 1), vec![Output::Access; 4]].concat())
        }
    };
    let input_port = ["in0".to_owned()];
    let bridge = match case.kind {
        Kind::Bridge(_) => Some(peer::bridge(VNI, &input_port) + peer::OVER_BIER),
        Kind::Vxlan(_) | Kind::Unicast => Some(peer::bridge(VNI, &input_port)),
        Kind::FromVxlan(n) => {
            // A router port gets every group, so no host has to join.
            let ports = port_names(0..n);
            Some(peer::bridge(VNI, &ports) + &format!("router-ports = {ports:?}\n"))
        }
        _ => None,
    };
    Layout {
        bsl: case.bsl,
        tagged: matches!(case.kind, Kind::Tagged(_)),
        sections: bridge.map(|bridge| bridge + peer::BGP).unwrap_or_default(),
        ..Layout::new(input, outputs)
    }
}

fn routes(kind: Kind, layout: &Layout, flows: &[Flow]) -> Result<Option<Updates>> {
    let mut updates = Updates::default();
    let pe = |output| Provider { pe: layout::remote(output), bridge: VNI, over_bier: false };
    match kind {
        Kind::Bridge(_) => {
            for id in last_ids(layout) {
                let provider = Provider { pe: id, bridge: VNI, over_bier: true };
                updates.join(provider, flows.iter().copied())?;
            }
        }
        Kind::Vxlan(n) => {
            for output in 0..n {
                updates.join(pe(output), flows.iter().copied())?;
            }
        }
        Kind::FromVxlan(_) | Kind::Unicast => {
            for output in 0..PES {
                updates.join(pe(output), [])?;
            }
            for flow in flows.iter().filter(|_| kind == Kind::Unicast) {
                updates.station(pe(pe_of(*flow)), remote_station(*flow))?;
            }
        }
        _ => return Ok(None),
    }
    Ok(Some(updates))
}

/// One receiver behind each neighbour.
fn last_ids(layout: &Layout) -> Vec<u16> {
    layout.outputs.iter().filter_map(|output| Some(*output.reach().first()?.end())).collect()
}

/// The PE that a bridged flow goes to or comes from, in no order that a processor could predict.
fn pe_of(flow: Flow) -> usize {
    Rng::with_seed(flow.number.into()).usize(..PES)
}

fn remote_station(flow: Flow) -> MacAddr {
    let [.., high, low] = flow.number.to_be_bytes();
    MacAddr([2, 0, 0, 3, high, low])
}

fn port_names(outputs: impl IntoIterator<Item = usize>) -> Vec<String> {
    outputs.into_iter().map(|output| format!("out{output}")).collect()
}

/// Makes the packets of one case, and adds the static flows that they need to its layout.
struct Traffic<'a> {
    case: &'a Case,
    layout: Layout,
    rng: Rng,
}

impl Traffic<'_> {
    fn packet(&mut self, flow: Flow) -> Packet {
        let size = match self.case.size {
            Size::Bytes(bytes) => bytes,
            Size::Imix => self.one_of(&[64, 64, 64, 64, 64, 64, 64, 576, 576, 576, 576, 1400]),
        };
        let bits = self.case.bsl.bits();
        match self.case.kind {
            Kind::Transit(_) | Kind::Tagged(_) | Kind::Tunnel(_) => {
                self.receive_bier(flow, size, &last_ids(&self.layout), &[])
            }
            Kind::MixedTransit => {
                let (set, count) = (self.rng.usize(..MIXED_SETS), self.one_of(&[1, 2, 4, 8, 40]));
                let ids = self.some_ids(count, set * bits..(set + 1) * bits);
                self.receive_bier(flow, size, &ids, &[])
            }
            Kind::EqualCost => {
                // With one id behind each pair, the number of copies does not depend on the paths.
                let pairs = Output::neighbors(4, 1, self.case.bsl);
                let ids: Vec<u16> = pairs.map(|reach| self.rng.u16(reach[0].clone())).collect();
                self.receive_bier(flow, size, &ids, &[])
            }
            Kind::Dispose(n) => self.receive_bier(flow, size, &[], &Vec::from_iter(0..n)),
            Kind::MixedDispose => {
                let count = self.one_of(&[1, 1, 2, 4]);
                let ports = self.some_of(count, 0..8);
                self.receive_bier(flow, size, &[], &ports)
            }
            Kind::DeliverAndForward => {
                let (ids, ports) = (self.one_of(&[1, 2, 4, 8]), self.one_of(&[1, 1, 2]));
                let (ids, ports) = (self.some_ids(ids, 0..bits), self.some_of(ports, 4..8));
                self.receive_bier(flow, size, &ids, &ports)
            }
            Kind::Impose(_) => self.impose(flow, size, &last_ids(&self.layout)),
            Kind::MixedImpose => {
                let ids = self.some_ids(8, 0..MIXED_SETS * bits);
                self.impose(flow, size, &ids)
            }
            Kind::Bridge(_) => {
                let input = from_host(flow, size);
                let payload = input.clone().in_vxlan(VNI);
                let header = self.imposed(frame::PROTO_VXLAN);
                let copies = self.replicate(header, &last_ids(&self.layout), &payload);
                Packet { input: input.bytes, copies }
            }
            Kind::Vxlan(n) => self.send_to_vteps(from_host(flow, size), 0..n),
            Kind::Unicast => {
                let from = MacAddr([2, 0, 0, 4, 0, self.rng.u8(..64)]);
                let link = Link { from, to: remote_station(flow), vlan: None };
                let to_host = Flow { group: [198, 18, 1, 1].into(), ..flow };
                self.send_to_vteps(Frame::datagram(to_host, size, TTL).on(link), [pe_of(flow)])
            }
            Kind::FromVxlan(n) => {
                let (frame, pe) = (from_host(flow, size), layout::remote(pe_of(flow)));
                let copies = (0..n).map(|output| vec![Sent { output, frame: frame.clone() }]);
                let copies = copies.collect();
                let packet = frame.in_vxlan(VNI);
                let packet = packet.in_tunnel(layout::address_of(pe), ADDRESS, frame::VXLAN_PORT);
                Packet { input: packet.on(self.layout.link_in()).bytes, copies }
            }
        }
    }

    fn one_of(&mut self, choices: &[usize]) -> usize {
        choices[self.rng.usize(..choices.len())]
    }

    /// `count` different numbers, rising.
    fn some_of(&mut self, count: usize, range: Range<usize>) -> Vec<usize> {
        let mut chosen = self.rng.choose_multiple(range, count);
        chosen.sort_unstable();
        chosen
    }

    /// The ids of `count` other routers. `indexes` count from 0, where ids count from 1.
    fn some_ids(&mut self, count: usize, indexes: Range<usize>) -> Vec<u16> {
        let chosen = self.some_of(count, indexes.start.max(BFR_ID.into())..indexes.end);
        chosen.into_iter().map(|index| index as u16 + 1).collect()
    }

    fn add_flow(&mut self, flow: Flow, receivers: &str) {
        let Flow { source, group, .. } = flow;
        self.layout.sections +=
            &format!("[[flow]]\nsource = \"{source}\"\ngroup = \"{group}\"\n{receivers}\n");
    }

    /// A BIER packet for the routers `ids`, and for the router's own access `ports`.
    fn receive_bier(&mut self, flow: Flow, size: usize, ids: &[u16], ports: &[usize]) -> Packet {
        let header = layout::inbound(self.case.bsl, flow.proto(), self.rng.u32(..1 << 20));
        let datagram = Frame::datagram(flow, size, TTL);
        let mut copies = self.replicate(Bier { ttl: header.ttl - 1, ..header }, ids, &datagram);
        let mut bits = ids.to_vec();
        if !ports.is_empty() {
            bits.push(BFR_ID);
            self.add_flow(flow, &format!("ports = {:?}", port_names(ports.iter().copied())));
        }
        for &output in ports {
            let link = Link { to: flow.group_mac(), ..self.layout.link_out(output) };
            copies
                .push(vec![Sent { output, frame: Frame::datagram(flow, size, TTL - 1).on(link) }]);
        }
        Packet { input: datagram.in_bier(header, &bits).on(self.layout.link_in()).bytes, copies }
    }

    fn impose(&mut self, flow: Flow, size: usize, ids: &[u16]) -> Packet {
        let list: Vec<String> = ids.iter().map(u16::to_string).collect();
        self.add_flow(flow, &format!("to = \"{}\"", list.join(",")));
        let routed = Frame::datagram(flow, size, TTL - 1);
        let copies = self.replicate(self.imposed(flow.proto()), ids, &routed);
        Packet { input: from_host(flow, size).bytes, copies }
    }

    fn imposed(&self, proto: u8) -> Bier {
        Bier { entropy: None, bfir_id: BFR_ID, ..layout::inbound(self.case.bsl, proto, 0) }
    }

    /// One copy for each set and neighbour, with the ids that lie that way (RFC 8279 section 6.5).
    fn replicate(&self, header: Bier, ids: &[u16], payload: &Frame) -> Vec<Expected> {
        let outputs = &self.layout.outputs;
        let mut ways: BTreeMap<(u16, Vec<usize>), Vec<u16>> = BTreeMap::new();
        for &id in ids {
            let paths = (0..outputs.len()).filter(|output| outputs[*output].reaches(id)).collect();
            ways.entry((frame::set_of(id, header.bsl), paths)).or_default().push(id);
        }
        let send = |output: usize, ids: &[u16]| {
            let header = Bier { label: layout::neighbor_label(output), ..header };
            let packet = payload.clone().in_bier(header, ids);
            match outputs[output] {
                Output::Tunnel(_) => self.through_tunnel(output, frame::MPLS_PORT, packet),
                _ => Sent { output, frame: packet.on(self.layout.link_out(output)) },
            }
        };
        ways.iter()
            .map(|((_, paths), ids)| paths.iter().map(|output| send(*output, ids)).collect())
            .collect()
    }

    fn send_to_vteps(&self, input: Frame, outputs: impl IntoIterator<Item = usize>) -> Packet {
        let packet = input.clone().in_vxlan(VNI);
        let copy = |output| vec![self.through_tunnel(output, frame::VXLAN_PORT, packet.clone())];
        Packet { input: input.bytes, copies: outputs.into_iter().map(copy).collect() }
    }

    fn through_tunnel(&self, output: usize, port: u16, packet: Frame) -> Sent {
        let packet = packet.in_tunnel(ADDRESS, layout::address_of(layout::remote(output)), port);
        Sent { output, frame: packet.on(self.layout.link_out(output)) }
    }
}

/// A flow's datagram as its source sends it.
pub fn from_host(flow: Flow, size: usize) -> Frame {
    Frame::datagram(flow, size, TTL).on(Link {
        from: GENERATOR_MAC,
        to: flow.group_mac(),
        vlan: None,
    })
}
