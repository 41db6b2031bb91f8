//! The hello by which the bierd routers on a LAN agree on who forwards there.
//!
//! It is no IP packet: so one election serves both families, a snooping switch floods it, no
//! router passes it on, and a PIM router does not take its sender for a neighbour.
//!
//! ```text
//! "bier" (4)  version 1 (1)  flags (1)  hold time in ms (2)  priority (2)  missing (2)  groups (4)
//! MAC address (6)  IPv4 address (4)  IPv6 address (16)  seconds of IGMPv1, IGMPv2 and MLDv1 (3 × 2)
//! count (1) × [sub-domain (1), BFR-id (2)]  count (1) × MAC address (6)
//! ```

use std::net::IpAddr;
use std::time::Duration;

use crate::Error;
use crate::bfr::{self, Bfr};
use crate::ethernet::MacAddr;
use crate::ip::{Family, put_address};
use crate::reader::Reader;

/// A locally administered group address, which spells the name.
pub const ALL_ROUTERS: MacAddr = MacAddr(*b"\x03bierd");
/// Others may use the Ethertype too.
const MAGIC: [u8; 4] = *b"bier";
const VERSION: u8 = 1;

/// How well a router could serve a LAN. Each field outweighs those after it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Fitness {
    /// False if nothing at all comes from the LAN, not even answers to queries.
    pub hears_lan: bool,
    /// Whether it has a path to a router that is not on this LAN.
    pub connected: bool,
    pub knows_members: bool,
    /// False while it is drained.
    pub in_service: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hello {
    pub sender: MacAddr,
    /// For how long the hello holds. Zero is a goodbye.
    pub hold: Duration,
    /// Whether the sender takes part in the election, or only tells of its querier.
    pub elects: bool,
    pub forwards: bool,
    /// False while it leaves the querier's role to any other router.
    pub queries: bool,
    /// Whether it had heard no host, or not all, when it began to learn the members again.
    pub was_cut_off: bool,
    pub fitness: Fitness,
    pub priority: u16,
    /// How many routers of the domain it has no path to.
    pub missing: u16,
    /// How many groups it knows members of.
    pub groups: u32,
    /// Those of its queries, by family.
    pub addresses: [IpAddr; 2],
    /// For how many more seconds an upstream querier of IGMPv1, of IGMPv2 and of MLDv1 is present.
    pub older_queriers: [u16; 3],
    /// The sender in each of its sub-domains.
    pub names: Vec<Bfr>,
    /// The routers whose hellos it hears.
    pub heard: Vec<MacAddr>,
}

impl Hello {
    /// Padding and later fields are skipped.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let mut reader = Reader(bytes);
        if reader.array()? != MAGIC {
            return Err(Error::Type);
        }
        if reader.u8()? != VERSION {
            return Err(Error::Version);
        }
        let flags = reader.u8()?;
        let [
            elects,
            forwards,
            queries,
            was_cut_off,
            hears_lan,
            connected,
            knows_members,
            in_service,
        ] = std::array::from_fn(|bit| flags & 0x80 >> bit != 0);
        Ok(Self {
            elects,
            forwards,
            queries,
            was_cut_off,
            fitness: Fitness { hears_lan, connected, knows_members, in_service },
            hold: Duration::from_millis(reader.u16()?.into()),
            priority: reader.u16()?,
            missing: reader.u16()?,
            groups: reader.u32()?,
            sender: MacAddr(reader.array()?),
            addresses: [reader.address(Family::V4)?, reader.address(Family::V6)?],
            older_queriers: [reader.u16()?, reader.u16()?, reader.u16()?],
            names: bfr::bfrs(&mut reader)?,
            heard: bfr::macs(&mut reader)?,
        })
    }

    /// What follows the Ethernet header.
    pub fn emit(&self) -> Vec<u8> {
        let Self { elects, forwards, queries, was_cut_off, .. } = *self;
        let Fitness { hears_lan, connected, knows_members, in_service } = self.fitness;
        let flags = [
            elects,
            forwards,
            queries,
            was_cut_off,
            hears_lan,
            connected,
            knows_members,
            in_service,
        ];
        let mut out = MAGIC.to_vec();
        out.extend([VERSION, flags.into_iter().fold(0, |byte, flag| byte << 1 | u8::from(flag))]);
        out.extend(u16::try_from(self.hold.as_millis()).unwrap_or(u16::MAX).to_be_bytes());
        out.extend(self.priority.to_be_bytes());
        out.extend(self.missing.to_be_bytes());
        out.extend(self.groups.to_be_bytes());
        out.extend(self.sender.0);
        for address in self.addresses {
            put_address(&mut out, address);
        }
        out.extend(self.older_queriers.map(u16::to_be_bytes).as_flattened());
        bfr::put_bfrs(&mut out, &self.names);
        bfr::put_macs(&mut out, &self.heard);
        out
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bier::BfrId;

    #[test]
    fn a_hello_has_its_fields_in_place_and_no_part_of_one_is_taken() {
        let hello = Hello {
            sender: MacAddr([2, 0, 0, 0, 0, 1]),
            hold: Duration::from_millis(350),
            elects: true,
            forwards: false,
            queries: true,
            was_cut_off: false,
            fitness: Fitness {
                hears_lan: true,
                connected: true,
                knows_members: false,
                in_service: true,
            },
            priority: 100,
            missing: 2,
            groups: 3,
            addresses: ["192.0.2.1", "fe80::1"].map(|address| address.parse().unwrap()),
            older_queriers: [0, 300, 5],
            names: vec![Bfr { subdomain: 7, id: BfrId::new(258).unwrap() }],
            heard: vec![MacAddr([2, 0, 0, 0, 0, 2])],
        };
        let bytes = hello.emit();
        assert_eq!(bytes[..16], *b"bier\x01\xad\x01\x5e\x00\x64\x00\x02\x00\x00\x00\x03");
        assert_eq!(bytes[42..], [0, 0, 1, 44, 0, 5, 1, 7, 1, 2, 1, 2, 0, 0, 0, 0, 2]);
        assert_eq!(Hello::parse(&[&bytes[..], &[0; 9]].concat()), Ok(hello));
        assert!((0..bytes.len()).all(|len| Hello::parse(&bytes[..len]).is_err()));
    }
}
