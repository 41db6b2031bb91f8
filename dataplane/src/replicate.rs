//! The fourth stage: a copy for each of a verdict's outputs, behind the headers that the control
//! core has prepared. It knows formats, and no forwarding rule.

use ffi::{Packet, Payload, Span, Stash};
use tables::{Account, Adjacency, Bridge, Drop, FlowKey, Output, Port};
use wire::bier::{self, proto};
use wire::checksum::Sum;
use wire::ethernet::{self, MacAddr};
use wire::ip::{self, Family};
use wire::vxlan;

use crate::ledger::{Ledger, Watcher};
use crate::transmit::Transmitter;
use crate::vectors::for_length;
use crate::verdict::{BitString, Fate, Flow, Neighbor, Outputs, Rewrite};

/// Where copies get their buffers, and where they go.
pub(crate) struct Replicator {
    pub stash: Stash,
    /// A payload of at least this size is shared among its copies.
    pub share_from: usize,
    pub transmitter: Transmitter,
}

/// The making of one verdict's copies.
pub(crate) struct Replication<'a, 'l, W> {
    pub replicator: &'a mut Replicator,
    pub outputs: &'a Outputs<'a>,
    pub bit_string: &'a BitString,
    pub ledger: &'a mut Ledger<'l, W>,
}

impl<W: Watcher> Replication<'_, '_, W> {
    /// Sends the bytes of `packet` at `span` to every output.
    #[inline(always)]
    pub fn run(mut self, packet: Packet, span: Span, rewrite: Rewrite<'_>) -> Result<Fate, Drop> {
        let Outputs { neighbors, vteps, ports } = self.outputs;
        let mut packet = packet.narrow(span).ok_or(Drop::Truncated)?;
        match rewrite {
            Rewrite::Transit(header) => {
                let mut payload = self.payload(packet, neighbors.len());
                self.send_to_neighbors(&mut payload, |to| header.with_bift_id(to.bift_id));
                Ok(Fate::Forwarded)
            }
            Rewrite::Route(flow) => {
                ip::decrement_ttl(flow.family, packet.bytes_mut());
                Ok(self.send_to_flow(packet, flow))
            }
            Rewrite::Bridge(header) => {
                let mut payload = self.payload(packet, ports.len());
                self.send_to_ports(&mut payload, |to| ethernet::Header { vlan: to.vlan, ..header });
                Ok(Fate::Delivered)
            }
            Rewrite::Encapsulate { inner, vni, entropy } => {
                put_vxlan(&mut packet, inner, vni)?;
                let mut payload = self.payload(packet, neighbors.len() + vteps.len());
                self.send_to_neighbors(&mut payload, |to| {
                    to.imposed.carrying(proto::VXLAN, entropy)
                });
                for to in vteps.iter() {
                    self.send_to_next_hop(&mut payload, to, entropy, 0, |_| {});
                }
                Ok(Fate::Forwarded)
            }
            Rewrite::Fragment(flow, mtu) => self.fragment(packet, flow, mtu),
            Rewrite::ToGroup { inner, bridge, entropy } => {
                self.send_to_group(packet, inner, bridge, entropy)
            }
            Rewrite::Impose(proto) => Ok(self.impose(packet, proto)),
            Rewrite::Nothing => Ok(self.send_unchanged(packet)),
        }
    }

    #[inline(always)]
    fn payload(&self, packet: Packet, copies: usize) -> Payload {
        // Drivers refuse an empty segment.
        let shared = packet.bytes().len() >= self.replicator.share_from.max(1);
        packet.into_payload(copies, shared)
    }

    /// Sends an IP packet to the access ports and into the BIER domain.
    #[inline(always)]
    fn send_to_flow(&mut self, packet: Packet, flow: Flow) -> Fate {
        let (Outputs { neighbors, ports, .. }, Flow { family, group, entropy }) =
            (self.outputs, flow);
        let mut payload = self.payload(packet, ports.len() + neighbors.len());
        self.send_to_ports(&mut payload, |to| to.header(group, family.ethertype()));
        if neighbors.is_empty() {
            return Fate::Delivered;
        }
        self.send_to_neighbors(&mut payload, |to| {
            to.imposed.carrying(to.numbering.proto(family), entropy)
        });
        Fate::Forwarded
    }

    #[inline(never)]
    fn fragment(mut self, mut packet: Packet, flow: Flow, mtu: usize) -> Result<Fate, Drop> {
        ip::decrement_ttl(flow.family, packet.bytes_mut());
        let whole =
            ip::Packet::parse(flow.family, packet.bytes()).map_err(|_| Drop::BadIpHeader)?;
        let mut outcome = Err(Drop::TooBig);
        for fragment in whole.fragments(mtu).into_iter().flatten() {
            let piece = self.replicator.stash.take(fragment.size()).and_then(Packet::new);
            let mut piece = piece.ok_or(Drop::NoBuffer)?;
            fragment.write(piece.bytes_mut());
            outcome = Ok(self.send_to_flow(piece, flow));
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
        headers.write(out, entropy, rest.len(), || Sum::of(rest));
        let flow = Flow {
            family: Family::of(ends.remote),
            group: MacAddr::of_group(ends.remote),
            entropy: FlowKey::new(Some(ends.local), ends.remote).entropy(),
        };
        Ok(self.send_to_flow(packet, flow))
    }

    #[inline(never)]
    fn impose(mut self, packet: Packet, proto: u8) -> Fate {
        let mut payload = self.payload(packet, self.outputs.neighbors.len());
        self.send_to_neighbors(&mut payload, |to| to.imposed.carrying(proto, 0));
        Fate::Forwarded
    }

    #[inline(never)]
    fn send_unchanged(mut self, packet: Packet) -> Fate {
        let mut payload = self.payload(packet, self.outputs.ports.len());
        for to in self.outputs.ports.iter() {
            let way = Way::of(to, usize::MAX);
            self.copy(&mut payload, way, 0, |_, _| {});
        }
        Fate::Forwarded
    }

    #[inline(always)]
    fn send_to_ports(&mut self, payload: &mut Payload, header: impl Fn(&Port) -> ethernet::Header) {
        for to in self.outputs.ports.iter() {
            let header = header(to);
            let way = Way::of(to, header.size() + to.mtu);
            self.copy(
                payload,
                way,
                header.size(),
                #[inline(always)]
                |out, _| header.write(out),
            );
        }
    }

    /// Each copy gets the BitString ANDed with its neighbour's F-BM (RFC 8279 section 6.5).
    #[inline(always)]
    fn send_to_neighbors(
        &mut self,
        payload: &mut Payload,
        header: impl Fn(&Adjacency) -> bier::Header,
    ) {
        for &Neighbor { adjacency: to, bits } in self.outputs.neighbors.iter() {
            let (header, mask) = (header(to), &*to.mask);
            let bits = bits.unwrap_or(&self.bit_string.0);
            for_length!(mask, {
                self.send_to_next_hop(
                    payload,
                    &to.output,
                    header.entropy(),
                    bier::HEADER_LEN + mask.len(),
                    #[inline(always)]
                    |out| {
                        if let Some((start, out)) = out.split_first_chunk_mut() {
                            header.write(start);
                            and(bits, mask, out);
                        }
                    },
                );
            });
        }
    }

    /// One copy behind `to`'s Ethernet and tunnel headers, and `inner` further bytes from `write`.
    #[inline(always)]
    fn send_to_next_hop(
        &mut self,
        payload: &mut Payload,
        to: &Output,
        entropy: u32,
        inner: usize,
        write: impl FnOnce(&mut [u8]),
    ) {
        let way = Way { device: to.device, account: to.account, longest: to.longest as usize };
        let outer = usize::from(to.outer_len);
        self.copy(
            payload,
            way,
            outer + inner,
            #[inline(always)]
            |out, payload| {
                // This is more than the Ethernet header, and what follows then covers the rest.
                if let Some(start) = out.first_chunk_mut() {
                    *start = to.link;
                }
                if let Some(out) = out.get_mut(outer..outer + inner) {
                    write(out);
                }
                if let Some(tunnel) = &to.tunnel
                    && let Some(out) = out.get_mut(to.link_len.into()..)
                {
                    tunnel.write(out, entropy, payload.len(), || Sum::of(payload));
                }
            },
        );
    }

    /// One copy, behind `header` bytes from `write`.
    #[inline(always)]
    fn copy(
        &mut self,
        payload: &mut Payload,
        way: Way,
        header: usize,
        write: impl FnOnce(&mut [u8], &[u8]),
    ) {
        let Replicator { stash, transmitter, .. } = &mut *self.replicator;
        let size = header + payload.size();
        if size > way.longest {
            self.ledger.lose_copies(way.device, Drop::CopyTooBig, 1);
        } else if let Some(frame) = payload.frame(stash, header as u16, write) {
            transmitter.push(way.device, frame, size, way.account, self.ledger);
        } else {
            self.ledger.lose_copies(way.device, Drop::CopyNoBuffer, 1);
        }
    }
}

/// Where a copy leaves.
#[derive(Clone, Copy)]
struct Way {
    device: tables::DeviceId,
    account: Account,
    /// The longest frame that may.
    longest: usize,
}

impl Way {
    #[inline(always)]
    fn of(port: &Port, longest: usize) -> Self {
        Self { device: port.device, account: Account::of(port), longest }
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

/// Fills `out` with `bits` AND `mask`, in whole vectors as far as they go.
#[inline(always)]
fn and(bits: &[u8], mask: &[u8], out: &mut [u8]) {
    #[inline(always)]
    fn in_pieces<const N: usize>(bits: &[u8], mask: &[u8], out: &mut [u8]) {
        let pairs = bits.as_chunks::<N>().0.iter().zip(mask.as_chunks::<N>().0);
        for (out, (bits, mask)) in out.as_chunks_mut::<N>().0.iter_mut().zip(pairs) {
            let mut both = *bits;
            for (byte, mask) in both.iter_mut().zip(*mask) {
                *byte &= mask;
            }
            *out = both;
        }
    }
    if out.len() < 32 { in_pieces::<8>(bits, mask, out) } else { in_pieces::<32>(bits, mask, out) }
}
