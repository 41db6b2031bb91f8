//! Which routes cross a session, and how their attributes change on the way.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use config::{DfAlgorithm, Profile};
use wire::bgp::evpn::{RouteTarget, route_type};
use wire::bgp::{Attributes, ExtendedCommunity, Tunnel};

use super::rib::{DEFAULT_LOCAL_PREF, Relation, Source};

/// What this router is to its peers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Identity {
    pub asn: u32,
    pub identifier: Ipv4Addr,
    pub cluster_id: Ipv4Addr,
    pub addresses: [Option<IpAddr>; 2],
}

impl Identity {
    pub fn new(bgp: &config::Bgp, router: &config::Router) -> Self {
        let identifier = bgp.identifier(router).unwrap_or(Ipv4Addr::UNSPECIFIED);
        let addresses = [router.ipv4.map(IpAddr::V4), router.ipv6.map(IpAddr::V6)];
        Self {
            asn: bgp.asn,
            identifier,
            cluster_id: bgp.cluster_id.unwrap_or(identifier),
            addresses,
        }
    }
}

/// One direction of the rewriting of route targets.
#[derive(Clone, PartialEq, Eq)]
struct Rewrite {
    targets: BTreeMap<RouteTarget, RouteTarget>,
    /// From one AS to another.
    asn: Option<(u32, u32)>,
}

impl Rewrite {
    /// EVI-RTs change along with the targets that they copy (RFC 9251 section 9.6).
    fn apply(&self, attributes: &mut Attributes) {
        let by_asn = |target: RouteTarget| {
            let ((from, to), (asn, number)) = self.asn.zip(target.as_specific())?;
            RouteTarget::new(to, number).filter(|_| asn == from)
        };
        for community in &mut attributes.communities {
            if let ExtendedCommunity::RouteTarget(target)
            | ExtendedCommunity::EviRouteTarget(target) = community
            {
                *target = self.targets.get(target).copied().or(by_asn(*target)).unwrap_or(*target);
            }
        }
    }
}

#[derive(Clone, PartialEq, Eq)]
pub struct Policy {
    pub us: Identity,
    pub peer_asn: u32,
    pub relation: Relation,
    profile: Profile,
    allow_own_as: u8,
    inward: Rewrite,
    outward: Rewrite,
}

impl Policy {
    pub fn new(us: Identity, peer: &config::Peer) -> Self {
        let peer_asn = peer.asn.unwrap_or(us.asn);
        let relation = match peer.reflector_client {
            _ if peer_asn != us.asn => Relation::External,
            true => Relation::Client,
            false => Relation::Internal,
        };
        let inward = Rewrite {
            targets: peer.rewrite_targets.iter().map(|(ours, theirs)| (*theirs, *ours)).collect(),
            asn: peer.rewrite_as.then_some((peer_asn, us.asn)),
        };
        let outward = Rewrite {
            targets: peer.rewrite_targets.clone(),
            asn: peer.rewrite_as.then_some((us.asn, peer_asn)),
        };
        Self {
            us,
            peer_asn,
            relation,
            profile: peer.profile,
            allow_own_as: peer.allow_own_as,
            inward,
            outward,
        }
    }

    pub fn is_external(&self) -> bool {
        self.relation == Relation::External
    }

    /// Whether the route has been here before (RFC 4271 sections 6.3 and 9.1.2, RFC 4456 section 8).
    pub fn is_loop(&self, attributes: &Attributes) -> bool {
        attributes.originator_id == Some(self.us.identifier)
            || attributes.cluster_list.contains(&self.us.cluster_id)
            || attributes.as_path.numbers().filter(|asn| *asn == self.us.asn).count()
                > self.allow_own_as.into()
            || self.us.addresses.contains(&Some(attributes.next_hop))
    }

    pub fn import(&self, attributes: &mut Attributes) {
        self.inward.apply(attributes);
        if self.profile == Profile::Basic {
            drop_promises(attributes);
        }
    }

    /// Whether the peer gets routes of this type from `source` (RFC 4456 section 6).
    pub fn admits(&self, source: &Source, route_type: u8) -> bool {
        let within_mesh =
            (source.relation, self.relation) == (Relation::Internal, Relation::Internal);
        !within_mesh && (self.profile != Profile::Basic || route_type < route_type::SMET)
    }

    /// The attributes as the peer gets them, unless they forbid it. The next hop always stays,
    /// for it is the tunnel's end (RFC 8365 section 10.2).
    pub fn export(&self, source: &Source, attributes: &Attributes) -> Option<Attributes> {
        if source.relation != Relation::Local && !attributes.may_advertise(self.is_external()) {
            return None;
        }
        let mut sent = attributes.clone();
        if self.is_external() {
            // A MED goes no further than the AS next to its author (RFC 4271 section 5.1.4).
            sent.med = sent.med.filter(|_| sent.as_path.hops() == 0);
            sent.as_path.prepend(self.us.asn);
            (sent.local_pref, sent.originator_id, sent.cluster_list) = (None, None, Vec::new());
            sent.communities.retain(|community| community.is_transitive());
            self.outward.apply(&mut sent);
        } else {
            sent.local_pref.get_or_insert(DEFAULT_LOCAL_PREF);
            if matches!(source.relation, Relation::Client | Relation::Internal) {
                sent.originator_id.get_or_insert(source.identifier);
                sent.cluster_list.insert(0, self.us.cluster_id);
            }
        }
        if self.profile == Profile::Basic {
            drop_promises(&mut sent);
        }
        if self.profile != Profile::Full {
            hide_bier(&mut sent);
        }
        Some(sent)
    }
}

/// A peer that does not know the BIER tunnel cannot send to it, and FRR even resets the session.
fn hide_bier(attributes: &mut Attributes) {
    if let Some(pmsi) = attributes.pmsi.as_mut().filter(|pmsi| pmsi.tunnel.is_bier()) {
        pmsi.tunnel = Tunnel::IngressReplication { endpoint: attributes.next_hop };
    }
}

/// Drops what holds only if it holds in both directions. A PE's proxy flag promises routes of types
/// 6 to 8, which this session will not bring. GoBGP drops a route with that flag, and one with a DF
/// Election community, so the PEs fall back to the default (RFC 8584 section 2.2). An election by
/// preference stays, as FRR knows no other.
fn drop_promises(attributes: &mut Attributes) {
    attributes.communities.retain(|community| match community {
        ExtendedCommunity::MulticastFlags { .. } => false,
        ExtendedCommunity::DfElection { election, .. } => {
            election.algorithm >= DfAlgorithm::HighestPreference as u8
        }
        _ => true,
    });
}
