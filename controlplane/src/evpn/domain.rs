//! A broadcast domain as it is configured, and which routes are of use to it.

use std::collections::BTreeMap;
use std::net::IpAddr;

use config::Config;
use tables::BridgeId;
use wire::bgp::Tunnel;
use wire::bgp::evpn::{Label, RouteKey};
use wire::bier::{BfrId, BfrIds, Bsl};
use wire::ethernet::MacAddr;
use wire::ip::{self, Family};
use wire::membership::Version;

use super::routes::Evi;
use crate::bgp::Path;
use crate::directory::Directory;
use crate::membership::{IP_OVERHEAD, Policy, Settings, Startup};

/// Why a route is unused.
pub(super) type Unused = &'static str;

/// It never changes: a reload makes another.
#[derive(PartialEq)]
pub(crate) struct Domain {
    pub id: BridgeId,
    pub section: config::Bridge,
    pub table: tables::Bridge,
    /// `None` without EVPN.
    pub evi: Option<Evi>,
    /// The sub-domain's place in the tables, and its length.
    pub subdomain: Option<(u8, Bsl)>,
    /// Ours in the sub-domain.
    bfr_id: Option<BfrId>,
    /// The ids that the sub-domain has tables for.
    known_ids: BfrIds,
    /// The BFR-id of each BFR-prefix, as far as the underlay tells.
    ids_by_prefix: BTreeMap<IpAddr, BfrId>,
    /// How a circuit's querier is set, but for its address, version and size.
    settings: Settings,
}

impl Domain {
    pub(super) fn new(
        id: BridgeId,
        config: &Config,
        directory: &Directory,
        section: &config::Bridge,
    ) -> Self {
        let index = section.subdomain.and_then(|id| config.subdomain_index(id));
        let subdomain = index.map(|index| &config.subdomains[index]);
        let routers = subdomain.map(|each| directory.routers(each));
        let mut ids_by_prefix = BTreeMap::new();
        // Only a segment asks, and there may be thousands of bridges and of routers.
        for routers in routers.iter().filter(|_| !config.segments.is_empty()) {
            for (id, prefixes) in &routers.prefixes {
                let prefixes = Family::BOTH.into_iter().filter_map(|family| prefixes.get(family));
                ids_by_prefix.extend(prefixes.map(|prefix| (prefix, *id)));
            }
        }
        Self {
            id,
            section: section.clone(),
            table: table(config, section),
            evi: Evi::new(config, section),
            subdomain: index.map(|index| (index as u8, config.subdomains[index].bsl)),
            bfr_id: subdomain.and_then(|subdomain| subdomain.bfr_id),
            known_ids: routers.map(|routers| routers.ids.clone()).unwrap_or_default(),
            ids_by_prefix,
            settings: Settings {
                port: None,
                address: Family::V4.unspecified(),
                timers: section.membership(&config.membership).into(),
                version: Version::V3,
                older_hosts: true,
                immediate_leave: section.immediate_leave,
                asks: true,
                startup: Startup::OnLink,
                max_size: 1280 - IP_OVERHEAD,
                limits: config.limits,
                policy: Policy::new(&config.membership, section.boundary()),
            },
        }
    }

    /// Whether `section` is this domain, perhaps with other ports, timers or further targets.
    pub(super) fn is(&self, config: &Config, section: &config::Bridge) -> bool {
        table(config, section) == self.table
            && Evi::new(config, section) == self.evi
            && self.section.imports().all(|ours| section.imports().any(|theirs| theirs == ours))
    }

    /// Whether each route means to `other` what it means to this one.
    pub(super) fn imports_as(&self, other: &Self) -> bool {
        self.known_ids == other.known_ids && self.section.imports().eq(other.section.imports())
    }

    /// Whether the sub-domain has tables for `id`.
    pub(super) fn knows(&self, id: BfrId) -> bool {
        self.known_ids.contains(id)
    }

    pub(super) fn bfr_id_at(&self, prefix: IpAddr) -> Option<BfrId> {
        self.ids_by_prefix.get(&prefix).copied()
    }

    /// How the other PEs are to send to us (RFC 9624 section 2).
    pub(super) fn own_tunnel(&self, evi: &Evi) -> Tunnel {
        match (self.section.subdomain, self.bfr_id) {
            (Some(subdomain), Some(bfr_id)) => {
                Tunnel::Bier { subdomain, bfr_id, prefix: evi.originator }
            }
            _ => Tunnel::IngressReplication { endpoint: evi.originator },
        }
    }

    pub(super) fn policy(&self) -> &Policy {
        &self.settings.policy
    }

    pub(super) fn snoops(&self, family: Family) -> bool {
        self.table.snoops[family as usize]
    }

    /// The families that it has a proxy for.
    pub(super) fn families(&self) -> impl Iterator<Item = Family> {
        Family::BOTH.into_iter().filter(|family| self.snoops(*family))
    }

    /// The proxy's messages come from the anycast address, which all the bridge's PEs share.
    pub(super) fn settings_for(&self, family: Family, mac: MacAddr) -> Settings {
        let configured =
            self.section.querier.iter().copied().find(|address| Family::of(*address) == family);
        let default =
            if family == Family::V4 { family.unspecified() } else { mac.link_local().into() };
        let (address, version) = (configured.unwrap_or(default), self.section.version(family));
        Settings { address, version, ..self.settings.clone() }
    }

    /// Whether a route that has this bridge's target is of use to it.
    pub fn check(&self, path: &Path) -> Result<(), Unused> {
        let (attributes, key) = (&path.attributes, path.route.key);
        if let Some((_, group)) = key.flow() {
            return match group {
                Some(group) if !ip::is_routable_group(group) => {
                    Err("link-local groups are always flooded")
                }
                Some(group) if !self.snoops(Family::of(group)) => {
                    Err("the bridge has no proxy for its family")
                }
                _ => Ok(()),
            };
        }
        // Without the community it is whatever is configured, which is VXLAN (RFC 8365 section 5.1.3).
        if attributes.encapsulations().next().is_some() && !attributes.is_vxlan() {
            return Err("its encapsulation is not VXLAN");
        }
        match key {
            RouteKey::Imet { .. } => self.tunnel(path).map(drop),
            RouteKey::Mac { mac, .. } if !mac.is_station() => {
                Err("its MAC is a group address, or zero")
            }
            _ => Ok(()),
        }
    }

    /// The VNI in a PE's `label`, unless it is the bridge's own (RFC 8365 section 5.1.1). FRR passes
    /// A-D per EVI routes on with the label zero.
    pub(super) fn vni_of(&self, label: Label) -> Option<u32> {
        Some(label.vni()).filter(|vni| ![0, self.section.vni].contains(vni))
    }

    /// The VTEP of an IMET route, and its BFR-id if that is in our sub-domain (RFC 9624 section 2).
    pub(super) fn tunnel(&self, path: &Path) -> Result<(IpAddr, Option<BfrId>), Unused> {
        let pmsi = path.attributes.pmsi.as_ref().ok_or("it has no PMSI Tunnel attribute")?;
        match pmsi.tunnel {
            Tunnel::IngressReplication { endpoint } => Ok((endpoint, None)),
            Tunnel::Bier { subdomain, bfr_id, .. } => {
                // All that get one BIER packet must have one VNI.
                let ours =
                    self.section.subdomain == Some(subdomain) && self.vni_of(pmsi.label).is_none();
                Ok((path.attributes.next_hop, ours.then_some(bfr_id)))
            }
            Tunnel::Other { .. } => Err("its tunnel is neither BIER nor ingress replication"),
        }
    }
}

fn table(config: &Config, section: &config::Bridge) -> tables::Bridge {
    let group = section.group.and_then(|remote| {
        Some(tables::Tunnel { remote, local: config.router.address(Family::of(remote))? })
    });
    tables::Bridge {
        vni: section.vni,
        snoops: section.proxies(),
        subdomain: section.subdomain,
        group,
        suppresses: section.arp_suppression,
        inner_tags: section.inner_tags,
    }
}
