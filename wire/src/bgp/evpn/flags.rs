//! The flags of the multicast routes, whose meaning depends on the family (RFC 9251 section 9.1).

use std::net::IpAddr;

use crate::bgp::fault::Fault;
use crate::ip::Family;

const V1: u8 = 0x01;
const V2: u8 = 0x02;
const V3: u8 = 0x04;
const EXCLUDE: u8 = 0x08;

/// The byte as it is on the wire.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MulticastFlags(pub u8);

/// What the flags say.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Versions {
    /// IGMPv2 or MLDv1.
    pub older: bool,
    /// IGMPv3 or MLDv2.
    pub newer: bool,
    /// Counts only together with `newer`.
    pub exclude: bool,
}

/// The bits of the older and the newer version.
const fn bits(family: Family) -> (u8, u8) {
    match family {
        Family::V4 => (V2, V3),
        Family::V6 => (V1, V2),
    }
}

impl MulticastFlags {
    pub fn new(family: Family, Versions { older, newer, exclude }: Versions) -> Self {
        let (older_bit, newer_bit) = bits(family);
        let bit = |set: bool, bit: u8| if set { bit } else { 0 };
        Self(bit(older, older_bit) | bit(newer, newer_bit) | bit(newer && exclude, EXCLUDE))
    }

    pub fn versions(self, family: Family) -> Versions {
        let (older_bit, newer_bit) = bits(family);
        let newer = self.0 & newer_bit != 0;
        Versions { older: self.0 & older_bit != 0, newer, exclude: newer && self.0 & EXCLUDE != 0 }
    }

    /// Both versions together must have the exclude flag (RFC 9251 section 4.1.1, rule 5).
    pub fn lacks_exclude(self, family: Family) -> bool {
        self.versions(family) == Versions { older: true, newer: true, exclude: false }
    }

    /// Why a route with these flags is treated as withdrawn (RFC 9251 sections 4.1.2, 9.7 and 10).
    pub fn check(self, source: Option<IpAddr>, group: Option<IpAddr>) -> Result<(), Fault> {
        // (*,*) has no family, and so its flags have no defined meaning.
        let Some(group) = group else { return source.map_or(Ok(()), |_| Err(Fault::Group)) };
        let family = Family::of(group);
        let Versions { older, newer, .. } = self.versions(family);
        let unfit = |source: IpAddr| {
            Family::of(source) != family || source.is_multicast() || source.is_unspecified()
        };
        Err(match family {
            _ if !group.is_multicast() => Fault::Group,
            _ if source.is_some_and(unfit) => Fault::Source,
            Family::V6 if self.0 & V3 != 0 => Fault::MldV3,
            Family::V4 if self.0 & (V1 | V2 | V3) == V1 => Fault::IgmpV1,
            _ if !older && !newer => Fault::NoVersion,
            _ if source.is_some() && older => Fault::SourceInOlderVersion,
            _ => return Ok(()),
        })
    }
}
