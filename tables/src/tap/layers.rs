//! A frame's headers from the outside in, as far as they can be read. Unlike the forwarding path,
//! this refuses nothing: a faulty packet is the one that a watcher is after.

use std::net::IpAddr;

use wire::bier::{self, Bsl, Encapsulation, Numbering, proto};
use wire::ethernet::{self, ethertype};
use wire::ip::{self, Family, protocol};
use wire::membership::is_membership;
use wire::{udp, vxlan};

/// A bridged frame in a group, in BIER, in a tunnel has ten.
const MOST_LAYERS: u8 = 12;

#[derive(Clone, Copy, Debug)]
pub enum Layer<'a> {
    Ethernet(ethernet::Header),
    Bier { encapsulation: Encapsulation, header: bier::Header, bits: &'a [u8] },
    Ip(Ip<'a>),
    Udp { source: u16, destination: u16 },
    Vxlan(u32),
}

#[derive(Clone, Copy, Debug)]
pub struct Ip<'a> {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub ttl: u8,
    pub protocol: u8,
    /// From the header to the end of the frame.
    pub bytes: &'a [u8],
}

impl<'a> Ip<'a> {
    pub fn packet(&self) -> Option<ip::Packet<'a>> {
        ip::Packet::parse(Family::of(self.source), self.bytes).ok()
    }

    /// The IGMP or MLD message that it carries.
    pub fn membership(&self) -> Option<&'a [u8]> {
        Some(self.packet().filter(|packet| is_membership(packet))?.payload()?.bytes)
    }
}

#[derive(Clone, Copy)]
enum Next {
    Ethernet,
    Bier(Encapsulation),
    Ip(Family),
    Udp,
    Vxlan,
}

pub struct Layers<'a> {
    next: Option<Next>,
    rest: &'a [u8],
    /// The bytes of the frame that lie beyond `rest`.
    cut: usize,
    depth: u8,
}

type Step<'a> = (Layer<'a>, &'a [u8], Option<Next>);

impl<'a> Layers<'a> {
    /// `start` is the beginning of a frame of `size` bytes.
    pub fn new(start: &'a [u8], size: usize) -> Self {
        let cut = size.saturating_sub(start.len());
        Self { next: Some(Next::Ethernet), rest: start, cut, depth: 0 }
    }

    /// How many bytes of `frame` are headers.
    pub fn headers_len(frame: &'a [u8]) -> usize {
        let mut layers = Self::new(frame, frame.len());
        layers.by_ref().for_each(drop);
        frame.len() - layers.rest.len()
    }

    fn ethernet(&self) -> Option<Step<'a>> {
        let (header, rest) = ethernet::Header::parse(self.rest).ok()?;
        let next = match header.ethertype {
            ethertype::MPLS => Some(Next::Bier(Encapsulation::Mpls)),
            ethertype::BIER => Some(Next::Bier(Encapsulation::Ethernet)),
            other => Family::from_ethertype(other).map(Next::Ip),
        };
        Some((Layer::Ethernet(header), rest, next))
    }

    /// A copy has its neighbour's BIFT-id, which says nothing of the numbering. So that is the one
    /// by which the payload makes sense.
    fn bier(&self, encapsulation: Encapsulation) -> Option<Step<'a>> {
        let (header, rest) = bier::Header::parse(self.rest).ok()?;
        let read = |numbering: Numbering| {
            let bsl =
                Bsl::ALL.into_iter().find(|bsl| numbering.bsl_code(*bsl) == header.bsl_code())?;
            let (bits, payload) = rest.split_at_checked(bsl.bytes())?;
            let family =
                Family::BOTH.into_iter().find(|each| numbering.proto(*each) == header.proto());
            let next =
                family.map(Next::Ip).or((header.proto() == proto::VXLAN).then_some(Next::Vxlan));
            Some((Layer::Bier { encapsulation, header, bits }, payload, next))
        };
        let readings = [read(Numbering::Rfc), read(Numbering::Vpp)];
        let sensible = readings.into_iter().flatten().find(|step| self.begins(step.2, step.1));
        let bare = (Layer::Bier { encapsulation, header, bits: &[] }, rest, None);
        sensible.or(readings[0]).or(Some(bare))
    }

    fn begins(&self, next: Option<Next>, payload: &[u8]) -> bool {
        // The shortest BIER packet needs six bytes of Ethernet's padding.
        let fills = |len: usize| (len..=len + 6).contains(&(payload.len() + self.cut));
        let len = |high: &u8, low: &u8| usize::from(u16::from_be_bytes([*high, *low]));
        match (next, payload) {
            (Some(Next::Ip(Family::V4)), [0x45..=0x4f, _, high, low, ..]) => fills(len(high, low)),
            (Some(Next::Ip(Family::V6)), [0x60..=0x6f, _, _, _, high, low, ..]) => {
                fills(40 + len(high, low))
            }
            (Some(Next::Vxlan), [8, 0, 0, 0, ..]) => true,
            _ => false,
        }
    }

    fn ip(&self, family: Family) -> Option<Step<'a>> {
        let (bytes, header) = (self.rest, self.rest.get(..family.header_len())?);
        let (ip, len, first_fragment) = match (family, header[0] >> 4) {
            (Family::V4, 4) => {
                let addresses = header[12..].as_chunks::<4>().0;
                let (source, destination) = (addresses[0].into(), addresses[1].into());
                let ip = Ip { source, destination, ttl: header[8], protocol: header[9], bytes };
                (ip, usize::from(header[0] & 0xf).max(5) * 4, header[6] & 0x1f | header[7] == 0)
            }
            (Family::V6, 6) => {
                let addresses = header[8..].as_chunks::<16>().0;
                let (source, destination) = (addresses[0].into(), addresses[1].into());
                (Ip { source, destination, ttl: header[7], protocol: header[6], bytes }, 40, true)
            }
            _ => return None,
        };
        let next = (first_fragment && ip.protocol == protocol::UDP).then_some(Next::Udp);
        Some((Layer::Ip(ip), bytes.get(len..).unwrap_or_default(), next))
    }

    fn udp(&self) -> Option<Step<'a>> {
        let (header, rest) = self.rest.split_first_chunk::<{ udp::HEADER_LEN }>()?;
        let [source, destination] =
            [0, 2].map(|at| u16::from_be_bytes([header[at], header[at + 1]]));
        let next = match destination {
            udp::MPLS_PORT => Some(Next::Bier(Encapsulation::Mpls)),
            vxlan::PORT => Some(Next::Vxlan),
            _ => None,
        };
        Some((Layer::Udp { source, destination }, rest, next))
    }
}

impl<'a> Iterator for Layers<'a> {
    type Item = Layer<'a>;

    fn next(&mut self) -> Option<Layer<'a>> {
        let (layer, rest, next) = match self.next.take()? {
            Next::Ethernet => self.ethernet()?,
            Next::Bier(encapsulation) => self.bier(encapsulation)?,
            Next::Ip(family) => self.ip(family)?,
            Next::Udp => self.udp()?,
            Next::Vxlan => {
                let (vni, rest) = vxlan::parse(self.rest)?;
                (Layer::Vxlan(vni), rest, Some(Next::Ethernet))
            }
        };
        self.depth += 1;
        (self.rest, self.next) = (rest, next.filter(|_| self.depth < MOST_LAYERS));
        Some(layer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame(numbering: Numbering) -> Vec<u8> {
        let (source, destination) = ("2001:db8::1".parse().unwrap(), "ff3e::1".parse().unwrap());
        let ip = ip::Header {
            source,
            destination,
            protocol: protocol::UDP,
            ttl: 9,
            class: 0,
            router_alert: false,
        };
        let subdomain = crate::Subdomain { numbering, ..Default::default() };
        let header = subdomain.header(numbering.proto(Family::V6), 0).to_bytes();
        [&[2; 12][..], &[0x88, 0x47], &header, &[0x66; 32], &udp::packet(&ip, (1, 2), b"data")]
            .concat()
    }

    #[test]
    fn the_payload_is_found_in_either_numbering() {
        for frame in [Numbering::Rfc, Numbering::Vpp].map(frame) {
            assert_eq!(&frame[Layers::headers_len(&frame)..], b"data");
        }
    }

    #[test]
    fn a_damaged_or_cut_frame_still_has_its_outer_layer() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let mut frame = frame(Numbering::Rfc);
            (0..3).for_each(|_| frame[rng.usize(14..110)] = rng.u8(..));
            frame.truncate(rng.usize(14..120));
            assert!((14..=frame.len()).contains(&Layers::headers_len(&frame)));
        }
    }
}
