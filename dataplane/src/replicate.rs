//! The fourth stage: a copy for each of a verdict's outputs. It knows formats, and no forwarding
//! rule.

use ffi::{Packet, Span};
use tables::{Adjacency, Bridge, Drop, FlowKey, Port, Way};
use wire::bier::{self, proto};
use wire::checksum::Sum;
use wire::ethernet::{self, MacAddr};
use wire::qos::Mark;
use wire::{ip, vxlan};

use crate::envelope::{Envelopes, ToNeighbor, ToNextHop, ToPort};
use crate::fan_out::{FanOut, Replicator};
use crate::ledger::{Ledger, Watcher};
use crate::verdict::{BitString, Fate, Flow, Neighbor, Outputs, Rewrite};

/// The making of one verdict's copies.
pub(crate) struct Replication<'a, 'l, W> {
    pub replicator: &'a mut Replicator,
    pub outputs: &'a Outputs<'a>,
    pub bit_string: &'a BitString,
    pub mark: Mark,
    pub ledger: &'a mut Ledger<'l, W>,
}

impl<'a, 'l, W: Watcher> Replication<'a, 'l, W> {
    /// Sends the bytes of `packet` at `span` to every output.
    #[inline(always)]
    pub fn run(mut self, packet: Packet, span: Span, rewrite: Rewrite<'_>) -> Result<Fate, Drop> {
        self.ledger.watcher.decided(&packet, span, rewrite);
        let mut packet = packet.narrow(span).ok_or(Drop::Truncated)?;
        let mark = self.mark;
        match rewrite {
            Rewrite::Transit(header) => {
                let bits = &self.bit_string.0;
                let neighbors =
                    self.outputs.neighbors.iter().map(|&Neighbor { adjacency, .. }| ToNeighbor {
                        adjacency,
                        header: header.with_bift_id(adjacency.bift_id),
                        mark,
                        bits,
                    });
                self.fan_out().send_all(packet, neighbors);
                Ok(Fate::Forwarded)
            }
            Rewrite::Route(flow) => {
                ip::decrement_ttl(flow.family(), packet.bytes_mut());
                Ok(self.send_to_flow(packet, flow))
            }
            Rewrite::Bridge(header) => {
                let ports =
                    self.ports(header.destination, move |_| header.source, header.ethertype);
                self.fan_out().send_all(packet, ports);
                Ok(Fate::Delivered)
            }
            Rewrite::Encapsulate { inner, vni, entropy } => {
                put_vxlan(&mut packet, inner, vni)?;
                if !self.outputs.renumbered.is_empty() {
                    self.send_renumbered(&packet, entropy);
                }
                let neighbors =
                    self.neighbors(move |to| to.imposed.carrying(proto::VXLAN, entropy));
                let vteps =
                    self.outputs.vteps.iter().map(|&output| ToNextHop { output, mark, entropy });
                match vteps.len() {
                    0 => self.fan_out().send_all(packet, neighbors),
                    _ => self.fan_out().send_both(packet, neighbors, vteps),
                }
                Ok(Fate::Forwarded)
            }
            Rewrite::Fragment(flow, mtu) => self.fragment(packet, flow, mtu),
            Rewrite::ToGroup { inner, bridge, entropy } => {
                self.send_to_group(packet, inner, bridge, entropy)
            }
            Rewrite::Impose(proto) => Ok(self.impose(packet, proto)),
            Rewrite::Nothing => self.send_finished(packet),
        }
    }

    #[inline(always)]
    fn fan_out(&mut self) -> FanOut<'_, 'l, W> {
        FanOut { replicator: self.replicator, ledger: self.ledger }
    }

    #[inline(always)]
    fn ports<S>(
        &self,
        destination: MacAddr,
        source: S,
        ethertype: u16,
    ) -> impl Envelopes + use<'a, S, W>
    where
        S: Fn(&Port) -> MacAddr + Copy,
    {
        let (ports, priority) = (self.outputs.ports.iter(), self.mark.priority);
        ports.map(move |&port| ToPort {
            way: &port.way,
            destination,
            source: source(port),
            ethertype,
            priority,
        })
    }

    /// For a packet that enters the domain here.
    #[inline(always)]
    fn neighbors<H>(&self, header: H) -> impl Envelopes + use<'a, H, W>
    where
        H: Fn(&Adjacency) -> bier::Header + Copy,
    {
        let (neighbors, mark) = (self.outputs.neighbors.iter(), self.mark);
        neighbors.map(move |&Neighbor { adjacency, bits }| ToNeighbor {
            adjacency,
            header: header(adjacency).marked(mark),
            mark,
            bits,
        })
    }

    /// Sends an IP packet to the access ports and into the BIER domain.
    #[inline(always)]
    fn send_to_flow(&mut self, packet: Packet, flow: Flow) -> Fate {
        let (family, entropy) = (flow.family(), flow.entropy);
        let ports = self.ports(flow.group(), |to| to.mac, flow.ethertype());
        if self.outputs.neighbors.is_empty() {
            self.fan_out().send_all(packet, ports);
            return Fate::Delivered;
        }
        let header = move |to: &Adjacency| to.imposed.carrying(to.numbering.proto(family), entropy);
        let neighbors = self.neighbors(header);
        self.fan_out().send_both(packet, ports, neighbors);
        Fate::Forwarded
    }

    /// The VNI lies in what the other copies share, so each of these is a packet of its own.
    #[inline(never)]
    fn send_renumbered(&mut self, packet: &Packet, entropy: u32) {
        for &(output, vni) in self.outputs.renumbered.iter() {
            let Some(mut copy) =
                self.replicator.stash.copy_of(packet.bytes()).and_then(Packet::new)
            else {
                self.ledger.lose(Drop::CopyNoBuffer);
                continue;
            };
            copy.bytes_mut()[..vxlan::HEADER_LEN].copy_from_slice(&vxlan::header(vni));
            let envelope = ToNextHop { output, mark: self.mark, entropy };
            self.fan_out().send_all(copy, std::iter::once(envelope));
        }
    }

    #[inline(never)]
    fn send_to_flow_rarely(&mut self, packet: Packet, flow: Flow) -> Fate {
        self.send_to_flow(packet, flow)
    }

    #[inline(never)]
    fn fragment(mut self, mut packet: Packet, flow: Flow, mtu: usize) -> Result<Fate, Drop> {
        ip::decrement_ttl(flow.family(), packet.bytes_mut());
        let whole =
            ip::Packet::parse(flow.family(), packet.bytes()).map_err(|_| Drop::BadIpHeader)?;
        let mut outcome = Err(Drop::TooBig);
        for fragment in whole.fragments(mtu).into_iter().flatten() {
            let piece = self.replicator.stash.take(fragment.size()).and_then(Packet::new);
            let mut piece = piece.ok_or(Drop::NoBuffer)?;
            fragment.write(piece.bytes_mut());
            outcome = Ok(self.send_to_flow_rarely(piece, flow));
        }
        outcome
    }

    #[inline(never)]
    fn send_to_group(
        mut self,
        mut packet: Packet,
        inner: ethernet::Header,
        bridge: &Bridge,
        entropy: u32,
    ) -> Result<Fate, Drop> {
        let ends = bridge.group.ok_or(Drop::Unreachable)?;
        let headers = ends.headers(vxlan::PORT);
        put_vxlan(&mut packet, inner, bridge.vni)?;
        let whole = packet.grow(headers.size()).ok_or(Drop::NoBuffer)?;
        let (out, rest) = whole.split_at_mut(headers.size());
        headers.write(out, self.mark.class, entropy, rest.len(), || Sum::of(rest));
        let flow = Flow::new(ends.remote, FlowKey::new(Some(ends.local), ends.remote).entropy());
        Ok(self.send_to_flow_rarely(packet, flow))
    }

    #[inline(never)]
    fn impose(mut self, packet: Packet, proto: u8) -> Fate {
        let (bits, mark) = (&self.bit_string.0, self.mark);
        let neighbors = self.outputs.neighbors.iter().map(|&Neighbor { adjacency, .. }| {
            let header = adjacency.imposed.carrying(proto, 0).marked(mark);
            ToNeighbor { adjacency, header, mark, bits }
        });
        self.fan_out().send_all(packet, neighbors);
        Fate::Forwarded
    }

    #[inline(never)]
    fn send_finished(mut self, mut packet: Packet) -> Result<Fate, Drop> {
        ethernet::prioritize(packet.bytes_mut(), self.mark.priority);
        let port = self.outputs.ports.first().ok_or(Drop::UnknownVlan)?;
        let way = &Way { longest: u32::MAX, ..port.way };
        self.fan_out().send(way, packet.bytes().len(), |_| packet.into_frame(0, |_, _| {}));
        Ok(Fate::Forwarded)
    }
}

/// Makes a bridged frame's payload into a VXLAN packet.
#[inline(always)]
fn put_vxlan(packet: &mut Packet, inner: ethernet::Header, vni: u32) -> Result<(), Drop> {
    let whole = packet.grow(vxlan::HEADER_LEN + ethernet::HEADER_LEN).ok_or(Drop::NoBuffer)?;
    let (out, frame) = whole.split_at_mut(vxlan::HEADER_LEN);
    out.copy_from_slice(&vxlan::header(vni));
    ethernet::Header { vlan: None, ..inner }.write(frame);
    Ok(())
}
