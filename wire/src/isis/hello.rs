//! The point-to-point hello (ISO 10589 section 9.7), with the three-way handshake (RFC 5303).

use std::net::IpAddr;

use super::authentication::{Key, seal};
use super::header::{Kind, View};
use super::ids::SystemId;
use super::tlv::{self, MAX_VALUE, code};
use crate::Error;
use crate::ip::Family;
use crate::reader::Reader;

const LEVEL_2: u8 = 0b10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Up = 0,
    Initializing = 1,
    Down = 2,
}

/// RFC 5303 section 3.1. Each field may be left out, and those after it are then too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ThreeWay {
    pub state: State,
    pub circuit: Option<u32>,
    pub neighbor: Option<SystemId>,
    pub neighbor_circuit: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hello {
    pub source: SystemId,
    /// Whether the sender's circuit has level 2.
    pub level_2: bool,
    /// In seconds.
    pub holding_time: u16,
    pub three_way: Option<ThreeWay>,
    /// The sender's on this link, IPv4 first.
    pub addresses: Vec<IpAddr>,
    /// The size that it is padded to, if it is.
    pub padded_to: Option<usize>,
    /// Whether a received hello had an Authentication TLV.
    pub authenticated: bool,
}

impl Hello {
    pub(super) fn parse(view: View<'_>) -> Result<Self, Error> {
        let mut fields = view.fields();
        let mut hello = Self {
            level_2: fields.u8()? & LEVEL_2 != 0,
            source: SystemId(fields.array()?),
            holding_time: fields.u16()?,
            three_way: None,
            addresses: Vec::new(),
            padded_to: None,
            authenticated: false,
        };
        for (code, value) in view.tlvs {
            match code {
                code::THREE_WAY => hello.three_way = Some(ThreeWay::parse(value)?),
                code::IPV4_ADDRESSES => {
                    hello
                        .addresses
                        .extend(value.as_chunks::<4>().0.iter().copied().map(IpAddr::from));
                }
                code::IPV6_ADDRESSES => {
                    hello
                        .addresses
                        .extend(value.as_chunks::<16>().0.iter().copied().map(IpAddr::from));
                }
                code::PADDING => hello.padded_to = Some(view.bytes.len()),
                code::AUTHENTICATION => hello.authenticated = true,
                _ => {}
            }
        }
        hello.addresses.sort_by_key(IpAddr::is_ipv6);
        Ok(hello)
    }

    pub fn emit(&self, area: &[u8], families: &[Family], key: Option<&Key>) -> Vec<u8> {
        let mut pdu = Kind::Hello.begin();
        pdu.push(if self.level_2 { LEVEL_2 } else { 1 });
        pdu.extend(self.source.0);
        pdu.extend(self.holding_time.to_be_bytes());
        let circuit = self.three_way.and_then(|three_way| three_way.circuit).unwrap_or(0);
        pdu.extend([0, 0, circuit as u8]);
        seal(Kind::Hello, pdu, key, |pdu| {
            tlv::put_area(pdu, area);
            tlv::put_protocols(pdu, families);
            if let Some(three_way) = self.three_way {
                tlv::put(pdu, code::THREE_WAY, &three_way.emit());
            }
            self.put_addresses(pdu);
            pad(pdu, self.padded_to.unwrap_or(0));
        })
    }

    /// A few of each family: the neighbour needs one, and the hello must fit the smallest MTU.
    fn put_addresses(&self, pdu: &mut Vec<u8>) {
        const MOST: usize = 128;
        let (mut v4, mut v6) = (Vec::new(), Vec::new());
        for address in &self.addresses {
            match address {
                IpAddr::V4(address) => v4.extend(address.octets()),
                IpAddr::V6(address) => v6.extend(address.octets()),
            }
        }
        for (code, value) in [(code::IPV4_ADDRESSES, v4), (code::IPV6_ADDRESSES, v6)] {
            if !value.is_empty() {
                tlv::put(pdu, code, &value[..value.len().min(MOST)]);
            }
        }
    }
}

fn pad(pdu: &mut Vec<u8>, size: usize) {
    while let Some(room) = size.checked_sub(pdu.len() + 2) {
        // One byte left over could not hold another TLV.
        let len = if room == MAX_VALUE + 1 { MAX_VALUE - 1 } else { room.min(MAX_VALUE) };
        tlv::put(pdu, code::PADDING, &[0; MAX_VALUE][..len]);
    }
}

impl ThreeWay {
    fn parse(value: &[u8]) -> Result<Self, Error> {
        if !matches!(value.len(), 1 | 5 | 11 | 15) {
            return Err(Error::Length);
        }
        let mut reader = Reader(value);
        let state = match reader.u8()? {
            0 => State::Up,
            1 => State::Initializing,
            2 => State::Down,
            _ => return Err(Error::Type),
        };
        let (circuit, neighbor) = (reader.u32().ok(), reader.array().ok().map(SystemId));
        // freeRtr sends zeros where it knows no neighbour, instead of leaving the fields out.
        let neighbor = neighbor.filter(|system| state != State::Down || system.0 != [0; 6]);
        Ok(Self { state, circuit, neighbor, neighbor_circuit: neighbor.and(reader.u32().ok()) })
    }

    fn emit(self) -> Vec<u8> {
        let mut value = vec![self.state as u8];
        value.extend(self.circuit.into_iter().flat_map(u32::to_be_bytes));
        value.extend(self.neighbor.into_iter().flat_map(|system| system.0));
        value.extend(self.neighbor_circuit.into_iter().flat_map(u32::to_be_bytes));
        value
    }
}
