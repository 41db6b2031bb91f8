//! The work that a Linux sender leaves to its NIC, and that nobody does on a virtual link.

use std::ops::Range;

use crate::checksum::Sum;
use crate::ip::{self, Family, protocol};
use crate::udp::{self, Datagram};
use crate::{ethernet, vxlan};

/// Where an IP packet lies in a frame.
#[derive(Clone, Copy)]
struct Layer {
    family: Family,
    start: usize,
    /// Where its TCP or UDP header begins.
    upper: usize,
    end: usize,
    protocol: u8,
}

/// The frame's IP packet and, if that is VXLAN, first the one in the frame that it carries.
/// `transport` is where the sender's own TCP or UDP header begins, if that is known. It shows VXLAN
/// on any port, and that a datagram to VXLAN's port is the sender's own.
fn layers(frame: &[u8], transport: Option<usize>) -> [Option<Layer>; 2] {
    let layer = |part: Range<usize>| {
        let link = ethernet::Frame::new(&frame[part.clone()])?;
        let packet =
            ip::Packet::parse(Family::from_ethertype(link.ethertype)?, link.payload).ok()?;
        let (payload, start) = (packet.payload()?, part.end - link.payload.len());
        let end = start + packet.bytes.len();
        let upper = end - payload.bytes.len();
        let tunnel = Datagram::parse(&packet)
            .filter(|udp| transport.map_or(udp.destination_port == vxlan::PORT, |at| at > upper));
        let carried = tunnel
            .and_then(|udp| vxlan::parse(udp.payload))
            .map(|(_, inner)| end - inner.len()..end);
        let (family, protocol) = (packet.family(), payload.protocol);
        Some((Layer { family, start, upper, end, protocol }, carried))
    };
    match layer(0..frame.len()) {
        Some((outer, Some(carried))) => [layer(carried).map(|inner| inner.0), Some(outer)],
        outer => [outer.map(|outer| outer.0), None],
    }
}

impl Layer {
    /// Where the checksum lies, and the pseudo-header's sum.
    fn checksum(&self, frame: &[u8]) -> Option<(Range<usize>, Sum)> {
        let at = match self.protocol {
            protocol::UDP => self.upper + 6,
            protocol::TCP => self.upper + 16,
            _ => return None,
        };
        let packet = ip::Packet::parse(self.family, &frame[self.start..]).ok()?;
        (at + 2 <= self.end).then_some((at..at + 2, packet.pseudo_header(&packet.payload()?)))
    }

    /// Completes a checksum whose field holds the pseudo-header's sum.
    fn finish(&self, frame: &mut [u8], field: Range<usize>) {
        let sum = Sum::of(&frame[self.upper..self.end]);
        let finished =
            if self.protocol == protocol::UDP { udp::checksum(sum) } else { sum.checksum() };
        frame[field].copy_from_slice(&finished);
    }
}

/// Finishes the checksum that the kernel says is unfinished: it covers the frame from `start` on,
/// and lies `offset` bytes behind that. SCTP's, which is a CRC, is left alone.
pub fn finish_checksum(frame: &mut [u8], start: usize, offset: usize) {
    const SCTP_OFFSET: usize = 8;
    let Some(covered) = frame.get_mut(start..).filter(|_| offset != SCTP_OFFSET) else { return };
    let finished = udp::checksum(Sum::of(covered));
    if let Some(field) = covered.get_mut(offset..).and_then(|rest| rest.first_chunk_mut()) {
        *field = finished;
    }
}

/// Finishes the UDP and TCP checksums of a frame, where nobody says whether they are unfinished.
///
/// Linux leaves the pseudo-header's sum in an unfinished one. Any other value is left alone, so a
/// wrong checksum stays wrong; a right one that happens to equal that sum is computed to itself.
pub fn finish_checksums(frame: &mut [u8]) {
    for layer in layers(frame, None).into_iter().flatten() {
        if let Some((field, pseudo)) = layer.checksum(frame)
            && frame[field.clone()] == pseudo.fold()
        {
            layer.finish(frame, field);
        }
    }
}

/// How a sender wants a frame cut.
#[derive(Clone, Copy)]
pub struct Segmentation {
    /// The payload of each piece but the last: TCP's MSS, or the value of `UDP_SEGMENT`.
    pub size: usize,
    /// Where the TCP or UDP header begins, if that is known.
    pub transport: Option<usize>,
}

/// One of the TCP segments or UDP datagrams that a sender has handed over as one frame.
pub struct Segment<'a> {
    frame: &'a [u8],
    layers: [Option<Layer>; 2],
    /// The length of all headers.
    headers: usize,
    data: Range<usize>,
    number: u16,
}

/// Cuts TCP or UDP, bare or in VXLAN. `None` for anything else.
pub fn segments(frame: &[u8], how: Segmentation) -> Option<impl Iterator<Item = Segment<'_>>> {
    let layers = layers(frame, how.transport);
    let own = layers[0].filter(|layer| how.transport.is_none_or(|at| at == layer.upper))?;
    let header = match own.protocol {
        protocol::TCP => usize::from(frame.get(own.upper + 12)? >> 4).max(5) * 4,
        protocol::UDP => udp::HEADER_LEN,
        _ => return None,
    };
    let (headers, size) = (own.upper + header, how.size.min(own.end));
    if size == 0 || headers >= own.end {
        return None;
    }
    let pieces =
        (headers..own.end).step_by(size).map(move |start| start..own.end.min(start + size));
    Some(pieces.zip(0..=u16::MAX).map(move |(data, number)| Segment {
        frame,
        layers,
        headers,
        data,
        number,
    }))
}

impl Segment<'_> {
    pub fn size(&self) -> usize {
        self.headers + self.data.len()
    }

    /// Fills `out`, which has [`size`](Self::size) bytes.
    pub fn write(&self, out: &mut [u8]) {
        const FIN_PSH: u8 = 0x09;
        const CWR: u8 = 0x80;
        out[..self.headers].copy_from_slice(&self.frame[..self.headers]);
        out[self.headers..].copy_from_slice(&self.frame[self.data.clone()]);
        let end = out.len();
        for original in self.layers.into_iter().flatten() {
            let layer = Layer { end, ..original };
            ip::resize(layer.family, &mut out[layer.start..], self.number);
            let upper = &mut out[layer.upper..];
            if layer.protocol == protocol::TCP {
                let sequence = u32::from_be_bytes([upper[4], upper[5], upper[6], upper[7]]);
                let sequence = sequence.wrapping_add((self.data.start - self.headers) as u32);
                upper[4..8].copy_from_slice(&sequence.to_be_bytes());
                upper[13] &= !if self.data.end < original.end { FIN_PSH } else { 0 }
                    & !if self.number > 0 { CWR } else { 0 };
            } else {
                upper[4..6].copy_from_slice(&((end - layer.upper) as u16).to_be_bytes());
            }
            if let Some((field, pseudo)) = layer.checksum(out) {
                out[field.clone()].copy_from_slice(&pseudo.fold());
                layer.finish(out, field);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ethernet::MacAddr;

    fn header(family: Family, protocol: u8) -> ip::Header {
        let [source, destination] = if family == Family::V4 {
            ["192.0.2.1", "192.0.2.2"]
        } else {
            ["2001:db8::1", "2001:db8::2"]
        }
        .map(|at| at.parse().unwrap());
        ip::Header { source, destination, protocol, ttl: 9, class: 0, router_alert: false }
    }

    fn frame(family: Family, packet: &[u8]) -> Vec<u8> {
        ethernet::Header {
            destination: MacAddr([2; 6]),
            source: MacAddr([4; 6]),
            vlan: None,
            ethertype: family.ethertype(),
        }
        .frame(packet)
    }

    #[test]
    fn an_unfinished_checksum_is_finished_and_a_wrong_one_stays_wrong() {
        for family in Family::BOTH {
            let ip = header(family, protocol::UDP);
            let (good, at) =
                (frame(family, &udp::packet(&ip, (1, 2), b"hello")), 14 + ip.size() + 6);
            let after = |field: [u8; 2]| {
                let mut bytes = good.clone();
                bytes[at..at + 2].copy_from_slice(&field);
                finish_checksums(&mut bytes);
                [bytes[at], bytes[at + 1]]
            };
            assert_eq!(
                after(Sum::pseudo_header(ip.source, ip.destination, 17, 13).fold()),
                good[at..at + 2]
            );
            assert_eq!(after([0xde, 0xad]), [0xde, 0xad]);
        }
    }

    #[test]
    fn a_checksum_is_finished_where_the_kernel_says_that_it_lies() {
        let ip = header(Family::V4, protocol::UDP);
        let good = frame(Family::V4, &udp::packet(&ip, (1, 2), b"hello"));
        let mut bytes = good.clone();
        bytes[40..42]
            .copy_from_slice(&Sum::pseudo_header(ip.source, ip.destination, 17, 13).fold());
        for (start, offset) in [(34, 12), (48, 0), (34, 6)] {
            finish_checksum(&mut bytes, start, offset);
        }
        assert_eq!(bytes, good);
    }

    #[test]
    fn each_piece_of_udp_is_a_datagram_of_its_own() {
        let data = Vec::from_iter((0..700).map(|n| n as u8));
        for family in Family::BOTH {
            let ip = header(family, protocol::UDP);
            let bare = |port| frame(family, &udp::packet(&ip, (1, port), &data));
            let tunnelled = |port| {
                let payload = [&vxlan::header(1)[..], &bare(2)].concat();
                frame(family, &udp::packet(&ip, (1, port), &payload))
            };
            for whole in [bare(2), bare(vxlan::PORT), tunnelled(vxlan::PORT), tunnelled(8472)] {
                let transport = Some(whole.len() - data.len() - udp::HEADER_LEN);
                let pieces = segments(&whole, Segmentation { size: 200, transport }).unwrap();
                let payloads = pieces.map(|piece| {
                    let mut out = vec![0; piece.size()];
                    piece.write(&mut out);
                    let found = Vec::from_iter(layers(&out, transport).into_iter().flatten());
                    for layer in &found {
                        assert!(
                            layer.checksum(&out).unwrap().1.and(&out[layer.upper..]).is_valid()
                        );
                    }
                    let packet = ip::Packet::parse(family, &out[found[0].start..]).unwrap();
                    Datagram::parse(&packet).unwrap().payload.to_vec()
                });
                assert_eq!(Vec::from_iter(payloads), Vec::from_iter(data.chunks(200)));
            }
        }
    }

    #[test]
    fn an_unknown_tunnel_is_not_cut_as_if_it_were_udp() {
        let whole = frame(Family::V4, &udp::packet(&header(Family::V4, 17), (1, 6081), &[0; 900]));
        assert!(segments(&whole, Segmentation { size: 200, transport: Some(84) }).is_none());
    }

    #[test]
    fn the_segments_carry_the_data_in_sequence_with_right_checksums() {
        let data: Vec<u8> = (0..3000).map(|n| n as u8).collect();
        let tcp = [
            &[0, 1, 0, 2, 0xff, 0xff, 0xff, 0, 0, 0, 0, 0, 0x50, 0x99, 0, 0, 0, 0, 0, 0][..],
            &data,
        ]
        .concat();
        for (family, tunnelled) in
            Family::BOTH.into_iter().flat_map(|family| [(family, false), (family, true)])
        {
            let mut whole = frame(family, &header(family, protocol::TCP).packet(&tcp));
            if tunnelled {
                whole = frame(
                    family,
                    &udp::packet(
                        &header(family, protocol::UDP),
                        (1, vxlan::PORT),
                        &[&vxlan::header(1)[..], &whole].concat(),
                    ),
                );
            }
            let (mut carried, mut flags) = (Vec::new(), Vec::new());
            for segment in segments(&whole, Segmentation { size: 1400, transport: None }).unwrap() {
                let mut out = vec![0; segment.size()];
                segment.write(&mut out);
                let found: Vec<Layer> = layers(&out, None).into_iter().flatten().collect();
                assert_eq!(found.len(), 1 + usize::from(tunnelled));
                assert!(found.iter().all(|layer| {
                    layer.checksum(&out).unwrap().1.and(&out[layer.upper..]).is_valid()
                }));
                let tcp = &out[found[0].upper..];
                assert!(out.len() - found[0].start <= 1500);
                assert_eq!(
                    tcp[4..8],
                    0xffff_ff00_u32.wrapping_add(carried.len() as u32).to_be_bytes()
                );
                carried.extend_from_slice(&tcp[20..]);
                flags.push(tcp[13]);
            }
            assert_eq!((carried, flags), (data.clone(), vec![0x90, 0x10, 0x19]));
        }
    }
}
