//! What is known of a packet that is going through the stages, and whether that makes an entry.

use arrayvec::ArrayVec;
use tables::{DeviceId, MeterId, PortId};
use wire::ethernet;
use wire::ip::{self, Family, Likeness, protocol};

use super::entry::{Aligned, Entry, Head, Ip, Layer, Shape};
use super::table::NONE;
use crate::verdict::{Fate, Tally};

/// The bytes of a payload up to the end of its class.
const CLASS_LEN: usize = 2;
const PORTS_LEN: usize = 4;

pub(super) struct Recording {
    pub device: DeviceId,
    pub head: Head,
    pub len: usize,
    pub vlan_port: Option<PortId>,
    pub layers: ArrayVec<Layer, 2>,
    /// Where the last header begins that a rule may have read, if it is not BIER's.
    pub ip: Option<u8>,
    pub tally: Option<Tally>,
    /// The payload whose copies are being made.
    pub payload: Option<Payload>,
    /// How much of the table's lists was in use before.
    pub used: [usize; 3],
    pub is_spoilt: bool,
}

/// A [`Layer`] that still lacks its copies.
#[derive(Clone, Copy)]
pub(super) struct Payload {
    pub start: u8,
    pub len: u16,
    pub is_routed: bool,
}

impl Recording {
    /// For a frame of `len` bytes that begins with `head`.
    pub fn new(device: DeviceId, head: Head, len: usize, used: [usize; 3]) -> Self {
        Self {
            device,
            head,
            len,
            vlan_port: None,
            layers: ArrayVec::new(),
            ip: None,
            tally: None,
            payload: None,
            used,
            is_spoilt: false,
        }
    }

    /// The entry, if every packet that it would match must fare as this one has.
    pub fn entry(&self, fate: Fate) -> Option<Entry> {
        let first = *self.layers.first().filter(|_| !self.is_spoilt)?;
        let mut ip = Ip { family: Family::V4, start: 0, likeness: Likeness::default(), longest: 0 };
        let (mut end, mut ignored) = (usize::from(first.start) + CLASS_LEN, 0);
        let mut shape = Shape::Opaque;
        if let Some(start) = self.ip {
            ip = self.plain_header(start)?;
            let is_routed = self.layers.last()?.is_routed;
            end =
                usize::from(start) + ip.family.header_len() + if is_routed { 0 } else { PORTS_LEN };
            ignored = u128::from(Likeness::varying(ip.family)) << start;
            let is_common = is_routed && self.layers.len() == 1 && ip.family == Family::V4;
            shape = if is_common { Shape::RoutedV4 } else { Shape::Other };
        }
        ignored |= u128::MAX.checked_shl(end as u32).unwrap_or(0);
        let longest = u16::try_from(self.len).ok().filter(|_| end <= self.len)?;
        let link = ethernet::Frame::new(self.head.get(..end)?)?;
        let is_tunnelled = Family::from_ethertype(link.ethertype).is_some()
            && usize::from(first.start) > end - link.payload.len();
        // A tunnel's headers must repeat exactly, and may have no checksum over the payload.
        let has_no_checksum = link.payload.first() == Some(&0x45)
            && link.payload.get(26..28).is_some_and(|checksum| checksum == [0, 0]);
        if is_tunnelled && !has_no_checksum {
            return None;
        }
        Some(Entry {
            ignored: [ignored as u64, (ignored >> 64) as u64],
            first,
            second: NONE,
            shortest: if is_tunnelled { longest } else { end as u16 },
            longest,
            vlan_port: self.vlan_port?,
            meter: self.tally.map_or(MeterId::NONE, |tally| tally.meter),
            ip,
            shape,
            device: self.device,
            is_forwarded: fate == Fate::Forwarded,
            is_bridged: self.tally.is_some_and(|tally| tally.is_bridged),
            head: Aligned(self.head),
        })
    }

    /// The header at `start`, if it is a valid one of UDP or TCP without options.
    fn plain_header(&self, start: u8) -> Option<Ip> {
        let rest = self.head.get(start.into()..)?;
        let family = match rest {
            [0x45, _, _, _, _, _, _, _, _, protocol::UDP | protocol::TCP, ..] => Family::V4,
            [0x60..=0x6f, _, _, _, _, _, protocol::UDP | protocol::TCP, ..] => Family::V6,
            _ => return None,
        };
        let len = ip::checked_len(family, rest).ok()?;
        let longest = u16::try_from(len).ok().filter(|_| usize::from(start) + len <= self.len)?;
        Some(Ip { family, start, likeness: Likeness::of(rest), longest })
    }
}
