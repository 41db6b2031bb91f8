//! Extended communities (RFC 4360, RFC 5701). Parsing and emitting one keeps every bit.

use super::evpn::{Label, RouteTarget};
use crate::ethernet::MacAddr;

const TRANSITIVE_IPV6: u8 = 0x00;
const ROUTE_TARGET: u8 = 0x02;
const OPAQUE: u8 = 0x03;
const ENCAPSULATION: u8 = 0x0c;
const NON_TRANSITIVE: u8 = 0x40;

const EVPN: u8 = 0x06;
const MAC_MOBILITY: u8 = 0x00;
const ESI_LABEL: u8 = 0x01;
const ES_IMPORT: u8 = 0x02;
const DF_ELECTION: u8 = 0x06;
const ARP_ND: u8 = 0x08;
const MULTICAST_FLAGS: u8 = 0x09;
const EVI_RT_FIRST: u8 = 0x0a;
const EVI_RT_IPV6: u8 = 0x0d;

/// The bits of a community's value that bierd gives no meaning, kept for reflection.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Spare([u8; 6]);

impl Spare {
    pub const NONE: Self = Self([0; 6]);

    fn under(self, known: [u8; 6]) -> [u8; 6] {
        std::array::from_fn(|index| self.0[index] | known[index])
    }
}

/// What a PE asks of its segment's election (RFC 8584 section 2.2, RFC 9785 section 3).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct DfElection {
    pub algorithm: u8,
    /// The D bit.
    pub dont_preempt: bool,
    /// The other bits of the bitmap.
    pub capabilities: u16,
    pub preference: u16,
}

impl DfElection {
    const DONT_PREEMPT: u16 = 0x8000;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ExtendedCommunity {
    RouteTarget(RouteTarget),
    /// RFC 9012 section 4.1.
    Encapsulation {
        tunnel_type: u16,
        spare: Spare,
    },
    /// RFC 7432 section 7.7.
    MacMobility {
        sticky: bool,
        sequence: u32,
        spare: Spare,
    },
    /// RFC 7432 section 7.5.
    EsiLabel {
        single_active: bool,
        label: Label,
        spare: Spare,
    },
    /// RFC 7432 section 7.6.
    EsImport(MacAddr),
    /// RFC 8584 section 2.2.
    DfElection {
        election: DfElection,
        spare: Spare,
    },
    /// RFC 9047 section 2.
    ArpNd {
        router: bool,
        overrides: bool,
        immutable: bool,
        spare: Spare,
    },
    /// RFC 9251 section 9.4.
    MulticastFlags {
        igmp: bool,
        mld: bool,
        spare: Spare,
    },
    /// RFC 9251 section 9.5.
    EviRouteTarget(RouteTarget),
    Unknown([u8; 8]),
    UnknownWide([u8; 20]),
}

impl ExtendedCommunity {
    /// RFC 8365 section 5.1.3.
    pub const VXLAN_TUNNEL: u16 = 8;
    pub const VXLAN: Self =
        Self::Encapsulation { tunnel_type: Self::VXLAN_TUNNEL, spare: Spare::NONE };

    pub const fn mac_mobility(sticky: bool, sequence: u32) -> Self {
        Self::MacMobility { sticky, sequence, spare: Spare::NONE }
    }

    /// With the label zero, as VXLAN has no use for it (RFC 8365 section 8.3.1).
    pub const fn esi_label(single_active: bool) -> Self {
        Self::EsiLabel { single_active, label: Label::ZERO, spare: Spare::NONE }
    }

    pub const fn df_election(election: DfElection) -> Self {
        Self::DfElection { election, spare: Spare::NONE }
    }

    pub const fn multicast_flags(igmp: bool, mld: bool) -> Self {
        Self::MulticastFlags { igmp, mld, spare: Spare::NONE }
    }

    /// Whether it may leave the AS (RFC 4360 section 6).
    pub fn is_transitive(self) -> bool {
        self.to_bytes()[0] & NON_TRANSITIVE == 0
    }

    pub fn from_bytes(bytes: [u8; 8]) -> Self {
        let [kind, subtype, value @ ..] = bytes;
        let [a, b, c, d, e, f] = value;
        let known = match (kind, subtype) {
            (OPAQUE, ENCAPSULATION) => Some(Self::Encapsulation {
                tunnel_type: u16::from_be_bytes([e, f]),
                spare: Spare([a, b, c, d, 0, 0]),
            }),
            (EVPN, MAC_MOBILITY) => Some(Self::MacMobility {
                sticky: a & 1 != 0,
                sequence: u32::from_be_bytes([c, d, e, f]),
                spare: Spare([a & !1, b, 0, 0, 0, 0]),
            }),
            (EVPN, ESI_LABEL) => Some(Self::EsiLabel {
                single_active: a & 1 != 0,
                label: Label([d, e, f]),
                spare: Spare([a & !1, b, c, 0, 0, 0]),
            }),
            (EVPN, ES_IMPORT) => Some(Self::EsImport(MacAddr(value))),
            (EVPN, DF_ELECTION) => Some(Self::DfElection {
                election: DfElection {
                    algorithm: a & 0x1f,
                    dont_preempt: u16::from_be_bytes([b, c]) & DfElection::DONT_PREEMPT != 0,
                    capabilities: u16::from_be_bytes([b, c]) & !DfElection::DONT_PREEMPT,
                    preference: u16::from_be_bytes([e, f]),
                },
                spare: Spare([a & !0x1f, 0, 0, d, 0, 0]),
            }),
            (EVPN, ARP_ND) => Some(Self::ArpNd {
                router: a & 1 != 0,
                overrides: a & 2 != 0,
                immutable: a & 8 != 0,
                spare: Spare([a & !0b1011, b, c, d, e, f]),
            }),
            (EVPN, MULTICAST_FLAGS) => Some(Self::MulticastFlags {
                igmp: b & 1 != 0,
                mld: b & 2 != 0,
                spare: Spare([a, b & !3, c, d, e, f]),
            }),
            (EVPN, EVI_RT_FIRST..) => {
                RouteTarget::from_parts(subtype - EVI_RT_FIRST, value).map(Self::EviRouteTarget)
            }
            (_, ROUTE_TARGET) => RouteTarget::from_parts(kind, value).map(Self::RouteTarget),
            _ => None,
        };
        known.unwrap_or(Self::Unknown(bytes))
    }

    /// One of the IPv6 Address Specific attribute. RFC 9251 gives EVI-RT type 3 the whole value of
    /// its route target, which fits nowhere else.
    pub fn from_wide_bytes(bytes: [u8; 20]) -> Self {
        let [kind, subtype, address @ .., high, low] = bytes;
        let target =
            RouteTarget::Ipv6 { address: address.into(), number: u16::from_be_bytes([high, low]) };
        match (kind, subtype) {
            (TRANSITIVE_IPV6, ROUTE_TARGET) => Self::RouteTarget(target),
            (EVPN, EVI_RT_IPV6) => Self::EviRouteTarget(target),
            _ => Self::UnknownWide(bytes),
        }
    }

    /// Whether it has 20 bytes, and not eight.
    pub fn is_wide(self) -> bool {
        matches!(
            self,
            Self::RouteTarget(RouteTarget::Ipv6 { .. })
                | Self::EviRouteTarget(RouteTarget::Ipv6 { .. })
                | Self::UnknownWide(_)
        )
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let of_target =
            |kind, subtype, target: RouteTarget| [vec![kind, subtype], target.value()].concat();
        let (kind, subtype, [a, b, c, d, e, f]) = match self {
            Self::RouteTarget(target) => {
                let kind = if self.is_wide() { TRANSITIVE_IPV6 } else { target.kind() };
                return of_target(kind, ROUTE_TARGET, target);
            }
            Self::Encapsulation { tunnel_type, spare } => {
                let [e, f] = tunnel_type.to_be_bytes();
                (OPAQUE, ENCAPSULATION, spare.under([0, 0, 0, 0, e, f]))
            }
            Self::MacMobility { sticky, sequence, spare } => {
                let [c, d, e, f] = sequence.to_be_bytes();
                (EVPN, MAC_MOBILITY, spare.under([sticky.into(), 0, c, d, e, f]))
            }
            Self::EsiLabel { single_active, label: Label([d, e, f]), spare } => {
                (EVPN, ESI_LABEL, spare.under([single_active.into(), 0, 0, d, e, f]))
            }
            Self::EsImport(address) => (EVPN, ES_IMPORT, address.0),
            Self::DfElection { election, spare } => {
                let d_bit = if election.dont_preempt { DfElection::DONT_PREEMPT } else { 0 };
                let [b, c] = (election.capabilities | d_bit).to_be_bytes();
                let [e, f] = election.preference.to_be_bytes();
                (EVPN, DF_ELECTION, spare.under([election.algorithm & 0x1f, b, c, 0, e, f]))
            }
            Self::ArpNd { router, overrides, immutable, spare } => {
                let flags = u8::from(router) | u8::from(overrides) << 1 | u8::from(immutable) << 3;
                (EVPN, ARP_ND, spare.under([flags, 0, 0, 0, 0, 0]))
            }
            Self::MulticastFlags { igmp, mld, spare } => {
                let flags = u8::from(igmp) | u8::from(mld) << 1;
                (EVPN, MULTICAST_FLAGS, spare.under([0, flags, 0, 0, 0, 0]))
            }
            Self::EviRouteTarget(target) => {
                return of_target(EVPN, EVI_RT_FIRST + target.kind(), target);
            }
            Self::Unknown(bytes) => return bytes.into(),
            Self::UnknownWide(bytes) => return bytes.into(),
        };
        vec![kind, subtype, a, b, c, d, e, f]
    }
}
