//! What an LSP says, as far as bierd understands it. The rest is flooded with the LSP's bytes.

use super::reachability::{Link, Prefix};
use super::tlv::{self, MAX_VALUE, Tlvs, code};
use crate::Error;
use crate::ip::Family;
use crate::reader::Reader;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Content {
    pub hostname: Option<String>,
    pub links: Vec<Link>,
    pub prefixes: Vec<Prefix>,
    /// Whether it lists neighbours with narrow metrics, which are not read.
    pub narrow: bool,
}

impl Content {
    pub(super) fn parse(tlvs: Tlvs<'_>) -> Self {
        let mut content = Self::default();
        for (code, value) in tlvs {
            // The rest of a bad TLV is ignored, and the LSP is not (RFC 8918 section 4).
            let _ = content.read(code, Reader(value));
        }
        content
    }

    fn read(&mut self, code: u8, mut value: Reader<'_>) -> Result<(), Error> {
        match code {
            code::HOSTNAME if !value.0.is_empty() => {
                // It goes into logs and onto terminals.
                let name = String::from_utf8_lossy(value.0).replace(char::is_control, "?");
                self.hostname = Some(name);
            }
            code::NARROW_LINKS => self.narrow = true,
            code::LINKS => {
                while !value.0.is_empty() {
                    self.links.push(Link::read(&mut value)?);
                }
            }
            code::IPV4_PREFIXES => self.read_prefixes(Family::V4, 0, value)?,
            code::IPV6_PREFIXES => self.read_prefixes(Family::V6, 0, value)?,
            code::MT_IPV4_PREFIXES | code::MT_IPV6_PREFIXES => {
                let family = if code == code::MT_IPV4_PREFIXES { Family::V4 } else { Family::V6 };
                // These TLVs may not name the standard topology (RFC 5120 section 7.3).
                if let topology @ 1.. = value.u16()? & 0xfff {
                    self.read_prefixes(family, topology, value)?;
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn read_prefixes(
        &mut self,
        family: Family,
        topology: u16,
        mut value: Reader<'_>,
    ) -> Result<(), Error> {
        while !value.0.is_empty() {
            self.prefixes.push(Prefix { topology, ..Prefix::read(&mut value, family)? });
        }
        Ok(())
    }

    /// The TLVs of a router's fragments, of at most `room` bytes each. `room` must hold any one TLV.
    ///
    /// What changes least comes first, so that it stays in its fragment.
    pub fn fragments(&self, area: &[u8], families: &[Family], room: usize) -> Vec<Vec<u8>> {
        let mut first = Vec::new();
        tlv::put_area(&mut first, area);
        tlv::put_protocols(&mut first, families);
        if let Some(name) = &self.hostname {
            tlv::put(&mut first, code::HOSTNAME, name.as_bytes());
        }
        let (own, others): (Vec<&Prefix>, _) = self.prefixes.iter().partition(|p| p.is_host());
        // RFC 1195 section 5.2 wants an address in the LSP.
        if let Some(ipnet::IpNet::V4(host)) = own.first().map(|prefix| prefix.net) {
            tlv::put(&mut first, code::IPV4_ADDRESSES, &host.addr().octets());
        }
        let mut packer = Packer { full: Vec::new(), current: first, open: None, room };
        packer.add_prefixes(&own);
        for link in &self.links {
            packer.add(code::LINKS, &link.emit());
        }
        packer.add_prefixes(&others);
        packer.full.push(packer.current);
        packer.full
    }
}

/// Fills TLVs with entries, and fragments with TLVs.
struct Packer {
    full: Vec<Vec<u8>>,
    current: Vec<u8>,
    /// Where the last TLV of `current` begins, if it may take more entries.
    open: Option<usize>,
    room: usize,
}

impl Packer {
    fn add_prefixes(&mut self, prefixes: &[&Prefix]) {
        for prefix in prefixes {
            for entry in prefix.emit() {
                self.add(prefix.code(), &entry);
            }
        }
    }

    fn add(&mut self, code: u8, entry: &[u8]) {
        if self.current.len() + 2 + entry.len() > self.room {
            self.full.push(std::mem::take(&mut self.current));
            self.open = None;
        }
        let takes_it = |at: &usize| {
            self.current[*at] == code
                && usize::from(self.current[at + 1]) + entry.len() <= MAX_VALUE
        };
        if let Some(at) = self.open.filter(takes_it) {
            self.current[at + 1] += entry.len() as u8;
            self.current.extend_from_slice(entry);
        } else {
            self.open = Some(self.current.len());
            tlv::put(&mut self.current, code, entry);
        }
    }
}
