//! The TLVs of an Echo Reply (section 4.5).

use std::net::IpAddr;

use super::header::{HEADER_LEN, Header};
use super::mapping::{Mapping, address_type};
use super::tlv::{self, Malformed, SiBitString, Tlv, kind};
use crate::bier::BfrId;
use crate::ip::Family;
use crate::reader::Reader;

/// A note is cut to this many characters.
const LONGEST_NOTE: usize = 160;
/// The Address Types of the Responder BFR TLV, which has a table of its own.
const PREFIX_IPV4: u8 = 1;
const PREFIX_IPV6: u8 = 2;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Reply {
    /// The BitString that the request came with.
    pub incoming: Option<SiBitString>,
    pub ingress: Option<Ingress>,
    /// The responder's id, if the request was for it.
    pub bfr_id: Option<BfrId>,
    /// The responder's BFR-prefix.
    pub prefix: Option<IpAddr>,
    pub mappings: Vec<Mapping>,
    pub erroneous: Option<Erroneous>,
    pub notes: Notes,
}

/// The interface that the request came in by (section 3.3.7).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ingress {
    pub address: IpAddr,
    /// Whether the interface only borrows that address.
    pub is_unnumbered: bool,
}

/// What is wrong with a request (section 3.3.8).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Erroneous {
    pub pointer: u32,
    /// As much of the request as fits.
    pub request: Vec<u8>,
}

/// What a bierd responder adds for people.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Notes {
    pub router: Option<String>,
    /// The port of the first mapping.
    pub port: Option<String>,
    /// What lies behind a return code that is no success.
    pub reason: Option<String>,
}

impl Reply {
    /// TLVs that are unknown, or belong in a request, are skipped.
    pub fn parse(message: &[u8]) -> Result<Self, Malformed> {
        let mut reply = Self::default();
        for tlv in &tlv::of_message(message)? {
            match tlv.kind {
                kind::INCOMING => reply.incoming = Some(SiBitString::parse(tlv)?),
                kind::MAPPING => reply.mappings.push(Mapping::parse(tlv)?),
                kind::RESPONDER_BFER => {
                    let &[_, _, high, low] = tlv.value else { return Err(tlv.malformed()) };
                    reply.bfr_id = BfrId::new(u16::from_be_bytes([high, low]));
                }
                kind::RESPONDER_BFR => reply.prefix = Some(parse_address(tlv)?.1),
                kind::INGRESS => {
                    let (kind, address) = parse_address(tlv)?;
                    let is_unnumbered = kind == address_type::IPV4_UNNUMBERED;
                    reply.ingress = Some(Ingress { address, is_unnumbered });
                }
                kind::ERRONEOUS => {
                    let (pointer, request) =
                        tlv.value.split_first_chunk().ok_or(tlv.malformed())?;
                    let pointer = u32::from_be_bytes(*pointer);
                    reply.erroneous = Some(Erroneous { pointer, request: request.to_vec() });
                }
                kind::ROUTER_NAME => reply.notes.router = Some(printable(tlv.value)),
                kind::PORT_NAME => reply.notes.port = Some(printable(tlv.value)),
                kind::REASON => reply.notes.reason = Some(printable(tlv.value)),
                _ => {}
            }
        }
        Ok(reply)
    }

    /// The message. Mappings, notes and the erroneous request go in as far as they fit `mtu`.
    pub fn emit(&self, header: &Header, mtu: usize) -> Vec<u8> {
        let (mut tlvs, room) = (Vec::new(), mtu.min(u16::MAX.into()).saturating_sub(HEADER_LEN));
        self.put_identity(&mut tlvs);
        if let Some(Erroneous { pointer, request }) = &self.erroneous {
            let pointer = pointer.to_be_bytes();
            let left = room.saturating_sub(tlvs.len() + tlv::OVERHEAD + pointer.len());
            let value = [&pointer[..], &request[..left.min(request.len())]].concat();
            tlv::put(&mut tlvs, kind::ERRONEOUS, &value);
        }
        let mut put_if_it_fits = |put: &dyn Fn(&mut Vec<u8>)| {
            let before = tlvs.len();
            put(&mut tlvs);
            if tlvs.len() > room {
                tlvs.truncate(before);
            }
        };
        for mapping in &self.mappings {
            put_if_it_fits(&|out| mapping.put(out));
        }
        let Notes { router, port, reason } = &self.notes;
        for (kind, note) in
            [(kind::ROUTER_NAME, router), (kind::PORT_NAME, port), (kind::REASON, reason)]
        {
            if let Some(note) = note {
                put_if_it_fits(&|out| tlv::put(out, kind, printable(note.as_bytes()).as_bytes()));
            }
        }
        header.emit(&tlvs)
    }

    /// Who answers, and what it got.
    fn put_identity(&self, out: &mut Vec<u8>) {
        if let Some(incoming) = &self.incoming {
            incoming.put(out, kind::INCOMING);
        }
        if let Some(id) = self.bfr_id {
            tlv::put(out, kind::RESPONDER_BFER, &u32::from(id.get()).to_be_bytes());
        }
        if let Some(prefix) = self.prefix {
            let kind = if prefix.is_ipv4() { PREFIX_IPV4 } else { PREFIX_IPV6 };
            tlv::put(out, kind::RESPONDER_BFR, &address_value(kind, prefix));
        }
        if let Some(Ingress { address, is_unnumbered }) = self.ingress {
            let kind = match address {
                IpAddr::V4(_) if is_unnumbered => address_type::IPV4_UNNUMBERED,
                IpAddr::V4(_) => address_type::IPV4_NUMBERED,
                IpAddr::V6(it) if it.is_unicast_link_local() => address_type::IPV6_LINK_LOCAL,
                IpAddr::V6(_) => address_type::IPV6_GLOBAL,
            };
            tlv::put(out, kind::INGRESS, &address_value(kind, address));
        }
    }
}

fn address_value(kind: u8, address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => [&[0, 0, 0, kind], &address.octets()[..]].concat(),
        IpAddr::V6(address) => [&[0, 0, 0, kind], &address.octets()[..]].concat(),
    }
}

/// The Address Type, and an address of the family that the length gives.
fn parse_address(tlv: &Tlv<'_>) -> Result<(u8, IpAddr), Malformed> {
    let (&[.., kind], address) = tlv.value.split_first_chunk::<4>().ok_or(tlv.malformed())?;
    let family = match address.len() {
        4 => Family::V4,
        16 => Family::V6,
        _ => return Err(tlv.malformed()),
    };
    Ok((kind, Reader(address).address(family).map_err(|_| tlv.malformed())?))
}

/// Text from the network ends on an operator's terminal, which must not take it for commands.
fn printable(text: &[u8]) -> String {
    let text = String::from_utf8_lossy(text);
    text.chars().filter(|it| !it.is_control()).take(LONGEST_NOTE).collect()
}
