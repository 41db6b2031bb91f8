//! The path attributes that the routes of one UPDATE share (RFC 4271 section 5).

use std::net::{IpAddr, Ipv4Addr};

use super::attribute_types::code;
use super::evpn::RouteTarget;
use super::{AsPath, DfElection, ExtendedCommunity, PmsiTunnel};
use crate::ethernet::MacAddr;
use crate::ip::Family;

/// In the order of preference.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Origin {
    Igp,
    Egp,
    Incomplete,
}

/// A transitive attribute that is only passed on. An AGGREGATOR is held in its four-byte form.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct RawAttribute {
    pub flags: u8,
    pub code: u8,
    pub value: Vec<u8>,
}

/// Which attributes came with the Partial bit, which must stay set (RFC 4271 section 5).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Partial {
    pub communities: bool,
    pub wide_communities: bool,
    pub pmsi: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Attributes {
    pub next_hop: IpAddr,
    pub origin: Origin,
    pub as_path: AsPath,
    pub local_pref: Option<u32>,
    pub med: Option<u32>,
    pub originator_id: Option<Ipv4Addr>,
    pub cluster_list: Vec<Ipv4Addr>,
    pub communities: Vec<ExtendedCommunity>,
    pub pmsi: Option<PmsiTunnel>,
    pub partial: Partial,
    pub others: Vec<RawAttribute>,
}

/// The first community that matches a pattern, as a value made of its fields.
macro_rules! first {
    ($attributes:ident, $pattern:pat => $value:expr) => {
        $attributes.communities.iter().find_map(|community| match *community {
            $pattern => Some($value),
            _ => None,
        })
    };
}

impl Attributes {
    /// Those of a route that starts here.
    pub fn new(next_hop: IpAddr, communities: Vec<ExtendedCommunity>) -> Self {
        Self {
            next_hop,
            origin: Origin::Igp,
            as_path: AsPath::default(),
            local_pref: None,
            med: None,
            originator_id: None,
            cluster_list: Vec::new(),
            communities,
            pmsi: None,
            partial: Partial::default(),
            others: Vec::new(),
        }
    }

    pub fn route_targets(&self) -> impl Iterator<Item = RouteTarget> + '_ {
        self.communities.iter().filter_map(|community| match community {
            ExtendedCommunity::RouteTarget(target) => Some(*target),
            _ => None,
        })
    }

    /// The EVI-RT, if there is exactly one (RFC 9251 section 9.5).
    pub fn evi_route_target(&self) -> Option<RouteTarget> {
        let mut targets = self.communities.iter().filter_map(|community| match community {
            ExtendedCommunity::EviRouteTarget(target) => Some(*target),
            _ => None,
        });
        targets.next().filter(|_| targets.next().is_none())
    }

    /// The tunnel types of the Encapsulation communities.
    pub fn encapsulations(&self) -> impl Iterator<Item = u16> + '_ {
        self.communities.iter().filter_map(|community| match community {
            ExtendedCommunity::Encapsulation { tunnel_type, .. } => Some(*tunnel_type),
            _ => None,
        })
    }

    /// Whether the labels are VNIs (RFC 8365 section 5.1.3).
    pub fn is_vxlan(&self) -> bool {
        self.encapsulations().any(|tunnel_type| tunnel_type == ExtendedCommunity::VXLAN_TUNNEL)
    }

    /// Whether the MAC address is sticky, and its sequence number.
    pub fn mac_mobility(&self) -> Option<(bool, u32)> {
        first!(self, ExtendedCommunity::MacMobility { sticky, sequence, .. } => (sticky, sequence))
    }

    /// `None` without an ESI Label community.
    pub fn single_active(&self) -> Option<bool> {
        first!(self, ExtendedCommunity::EsiLabel { single_active, .. } => single_active)
    }

    pub fn es_import(&self) -> Option<MacAddr> {
        first!(self, ExtendedCommunity::EsImport(address) => address)
    }

    /// Several are as good as none (RFC 8584 section 2.2).
    pub fn df_election(&self) -> Option<DfElection> {
        let mut all = self.communities.iter().filter_map(|community| match *community {
            ExtendedCommunity::DfElection { election, .. } => Some(election),
            _ => None,
        });
        all.next().filter(|_| all.next().is_none())
    }

    /// Whether the PE has the IGMP or MLD proxy, and so wants only what it asks for.
    pub fn has_proxy(&self, family: Family) -> bool {
        let flags =
            first!(self, ExtendedCommunity::MulticastFlags { igmp, mld, .. } => (igmp, mld));
        flags.is_some_and(|(igmp, mld)| if family == Family::V4 { igmp } else { mld })
    }

    /// Whether the well-known communities of RFC 1997 let the route go to such a peer.
    pub fn may_advertise(&self, external: bool) -> bool {
        const NO_EXPORT: u32 = 0xffff_ff01;
        const NO_ADVERTISE: u32 = 0xffff_ff02;
        const NO_EXPORT_SUBCONFED: u32 = 0xffff_ff03;
        let lists = self.others.iter().filter(|other| other.code == code::COMMUNITIES);
        lists.flat_map(|list| list.value.as_chunks().0).all(|community| {
            match u32::from_be_bytes(*community) {
                NO_ADVERTISE => false,
                NO_EXPORT | NO_EXPORT_SUBCONFED => !external,
                _ => true,
            }
        })
    }
}
