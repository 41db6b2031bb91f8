//! The Downstream Detailed Mapping TLV, or DDMAP (section 3.3.4).

use std::net::{IpAddr, Ipv4Addr};

use super::tlv::{self, Malformed, SiBitString, Tlv};
use crate::Error;
use crate::ip::Family;
use crate::reader::Reader;

/// The Address Types, which the Ingress Interface TLV shares.
pub(super) mod address_type {
    pub const IPV4_NUMBERED: u8 = 1;
    pub const IPV4_UNNUMBERED: u8 = 2;
    pub const IPV6_GLOBAL: u8 = 3;
    pub const IPV6_LINK_LOCAL: u8 = 4;
}

const MULTIPATH: u16 = 1;
const EGRESS_BIT_STRING: u16 = 2;
/// What a request has as its Downstream Address.
const ALL_ROUTERS: IpAddr = IpAddr::V4(Ipv4Addr::new(224, 0, 0, 2));
/// Stands for a neighbour whose address is unknown, as in RFC 8029 section 3.4.
const UNKNOWN: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);

/// One neighbour that a request is replicated to. In a request, it asks for those.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Mapping {
    /// The largest BIER packet that fits, with its header.
    pub mtu: u16,
    /// The neighbour's BFR-prefix.
    pub neighbor: Option<IpAddr>,
    /// The index of the interface that leads there, or 0 where an address was given instead.
    pub interface: u32,
    /// The BitString that the neighbour gets.
    pub egress: Option<SiBitString>,
    /// The offset of a Multipath Entropy Data sub-TLV, which is neither read nor written.
    pub multipath: Option<usize>,
}

impl Mapping {
    pub(super) fn parse(tlv: &Tlv<'_>) -> Result<Self, Malformed> {
        let (mut mapping, rest) = Self::parse_fields(tlv.value).map_err(|_| tlv.malformed())?;
        let start = tlv.at + tlv::OVERHEAD + tlv.value.len() - rest.len();
        for sub in tlv::split(rest, start)? {
            match sub.kind {
                MULTIPATH => mapping.multipath = Some(sub.at),
                EGRESS_BIT_STRING => mapping.egress = Some(SiBitString::parse(&sub)?),
                _ => return Err(sub.malformed()),
            }
        }
        Ok(mapping)
    }

    /// Also gives the sub-TLVs.
    fn parse_fields(value: &[u8]) -> Result<(Self, &[u8]), Error> {
        let mut reader = Reader(value);
        let (mtu, kind, _flags) = (reader.u16()?, reader.u8()?, reader.u8()?);
        let (family, is_numbered) = match kind {
            address_type::IPV4_NUMBERED => (Family::V4, true),
            address_type::IPV4_UNNUMBERED => (Family::V4, false),
            address_type::IPV6_GLOBAL => (Family::V6, true),
            address_type::IPV6_LINK_LOCAL => (Family::V6, false),
            _ => return Err(Error::Type),
        };
        let neighbor =
            Some(reader.address(family)?).filter(|it| ![ALL_ROUTERS, UNKNOWN].contains(it));
        let interface =
            if is_numbered { reader.address(family).map(|_| 0)? } else { reader.u32()? };
        if usize::from(reader.u16()?) != reader.0.len() {
            return Err(Error::Length);
        }
        Ok((Self { mtu, neighbor, interface, ..Self::default() }, reader.0))
    }

    pub(super) fn put_in_request(&self, out: &mut Vec<u8>) {
        // Of the last hop's mapping, section 3.3.4 lets a request keep only the sub-TLVs.
        Self { egress: self.egress.clone(), neighbor: Some(ALL_ROUTERS), ..Self::default() }
            .put(out);
    }

    pub(super) fn put(&self, out: &mut Vec<u8>) {
        let (kind, neighbor) = match self.neighbor.unwrap_or(UNKNOWN) {
            IpAddr::V4(address) => (address_type::IPV4_UNNUMBERED, address.octets().to_vec()),
            IpAddr::V6(address) => (address_type::IPV6_LINK_LOCAL, address.octets().to_vec()),
        };
        let mut subs = Vec::new();
        if let Some(egress) = &self.egress {
            egress.put(&mut subs, EGRESS_BIT_STRING);
        }
        let value = [
            &self.mtu.to_be_bytes()[..],
            &[kind, 0],
            &neighbor,
            &self.interface.to_be_bytes(),
            &(subs.len() as u16).to_be_bytes(),
            &subs,
        ];
        tlv::put(out, tlv::kind::MAPPING, &value.concat());
    }
}
