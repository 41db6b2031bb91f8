//! The links and prefixes of an LSP, with wide metrics (RFC 5305, RFC 5308).

use std::net::IpAddr;

use ipnet::IpNet;

use super::bier::BierInfo;
use super::ids::NodeId;
use super::tlv::{self, MAX_VALUE, Tlvs, code};
use crate::Error;
use crate::ip::Family;
use crate::reader::Reader;

/// A link with this metric is not for shortest paths (RFC 5305 section 3).
pub const MAX_LINK_METRIC: u32 = (1 << 24) - 1;
/// Nor is a prefix with more than this (RFC 5305 section 4).
pub const MAX_PATH_METRIC: u32 = 0xfe00_0000;

/// The Prefix Attribute Flags (RFC 7794 section 2.1).
pub mod prefix_flags {
    /// The prefix was leaked from another level.
    pub const READVERTISED: u8 = 0x40;
    /// The prefix stands for the router that advertises it.
    pub const NODE: u8 = 0x20;
}

const PREFIX_FLAGS: u8 = 4;
const BIER_INFO: u8 = 32;
/// The bit of an entry's control byte that says that sub-TLVs follow, by family.
const HAS_SUB_TLVS: [u8; 2] = [0x40, 0x20];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Link {
    pub neighbor: NodeId,
    pub metric: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Prefix {
    pub net: IpNet,
    pub metric: u32,
    /// Zero is the standard topology (RFC 5120), and the only one that is emitted.
    pub topology: u16,
    /// See [`prefix_flags`].
    pub flags: Option<u8>,
    pub bier: Vec<BierInfo>,
}

impl Link {
    pub(super) fn read(reader: &mut Reader<'_>) -> Result<Self, Error> {
        let (neighbor, word) = (NodeId::read(reader)?, reader.u32()?);
        reader.take(word as usize & 0xff)?;
        Ok(Self { neighbor, metric: word >> 8 })
    }

    pub(super) fn emit(self) -> Vec<u8> {
        let NodeId { system, pseudonode } = self.neighbor;
        [&system.0[..], &[pseudonode], &(self.metric << 8).to_be_bytes()].concat()
    }
}

impl Prefix {
    pub fn new(net: IpNet, metric: u32) -> Self {
        Self { net, metric, topology: 0, flags: None, bier: Vec::new() }
    }

    pub fn is_host(&self) -> bool {
        self.net.prefix_len() == self.net.max_prefix_len()
    }

    pub(super) fn read(reader: &mut Reader<'_>, family: Family) -> Result<Self, Error> {
        let (metric, control) = (reader.u32()?, reader.u8()?);
        let len = if family == Family::V4 { control & 0x3f } else { reader.u8()? };
        let (given, mut octets) = (reader.take(usize::from(len).div_ceil(8))?, [0; 32]);
        octets[..given.len()].copy_from_slice(given);
        let net = IpNet::new(Reader(&octets).address(family)?, len).map_err(|_| Error::Length)?;
        let mut prefix = Self::new(net.trunc(), metric);
        if control & HAS_SUB_TLVS[family as usize] != 0 {
            let len = reader.u8()?;
            for (code, value) in Tlvs::new(reader.take(len.into())?)? {
                match code {
                    PREFIX_FLAGS => prefix.flags = Some(value.first().copied().unwrap_or(0)),
                    // A bad sub-TLV costs only itself (RFC 8918 section 4).
                    BIER_INFO => prefix.bier.extend(BierInfo::parse(value)),
                    _ => {}
                }
            }
        }
        Ok(prefix)
    }

    pub(super) fn code(&self) -> u8 {
        if self.net.addr().is_ipv4() { code::IPV4_PREFIXES } else { code::IPV6_PREFIXES }
    }

    /// Its entry; or several, if one TLV cannot hold all its sub-domains.
    pub(super) fn emit(&self) -> Vec<Vec<u8>> {
        /// What the longest prefix leaves of a TLV.
        const ROOM: usize = MAX_VALUE - 23;
        let mut flags = Vec::new();
        if let Some(bits) = self.flags {
            tlv::put(&mut flags, PREFIX_FLAGS, &[bits]);
        }
        let (mut entries, mut sub_tlvs) = (Vec::new(), flags.clone());
        for info in self.bier.iter().map(BierInfo::emit) {
            if sub_tlvs.len() + 2 + info.len() > ROOM {
                entries.push(self.entry(&std::mem::replace(&mut sub_tlvs, flags.clone())));
            }
            tlv::put(&mut sub_tlvs, BIER_INFO, &info);
        }
        entries.push(self.entry(&sub_tlvs));
        entries
    }

    fn entry(&self, sub_tlvs: &[u8]) -> Vec<u8> {
        let (address, len) = (self.net.network(), self.net.prefix_len());
        let more = if sub_tlvs.is_empty() { 0 } else { HAS_SUB_TLVS[Family::of(address) as usize] };
        let (control, octets) = match address {
            IpAddr::V4(address) => (vec![more | len], address.octets().to_vec()),
            IpAddr::V6(address) => (vec![more, len], address.octets().to_vec()),
        };
        let given = &octets[..usize::from(len).div_ceil(8)];
        let mut entry = [&self.metric.to_be_bytes()[..], &control, given].concat();
        if !sub_tlvs.is_empty() {
            entry.push(sub_tlvs.len() as u8);
            entry.extend_from_slice(sub_tlvs);
        }
        entry
    }
}
