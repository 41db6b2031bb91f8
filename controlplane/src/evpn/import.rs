//! What a received route means to our bridges and segments, or why it means nothing.

use std::net::IpAddr;
use std::time::Duration;

use smallvec::SmallVec;
use tables::{BridgeId, Drop};
use wire::bgp::Tunnel;
use wire::bgp::evpn::{Esi, RouteKey};
use wire::ip::{self, Family};

use super::bridge::Bridge;
use super::pes::Reach;
use super::segment::MAX_ET;
use super::stations::Remote;
use super::{BUDGET, Evpn};
use crate::Time;
use crate::bgp::Path;
use crate::output::Output;

type Bridges = SmallVec<[BridgeId; 2]>;
/// Why a route is unused.
pub(super) type Unused = &'static str;

impl Evpn {
    /// Applying a route twice does no harm, so a second pass over the table can run beside the feed.
    pub(super) fn import(&mut self, now: Time, out: &mut Output) {
        if let (Some(after), Some(speaker)) = (self.reimport.take(), self.speaker()) {
            let paths: Vec<Path> = speaker.routes(after).take(BUDGET).collect();
            self.reimport = paths.last().map(|last| Some(last.route.key));
            paths
                .iter()
                .filter(|path| path.peer.is_some())
                .for_each(|path| self.apply(now, path, true, out));
        }
        for _ in 0..BUDGET {
            let Some(change) = self.speaker_mut().and_then(|speaker| speaker.poll_change()) else {
                break;
            };
            let stays = |old: &Path| {
                change.new.as_ref().is_some_and(|new| {
                    new.attributes.next_hop == old.attributes.next_hop
                        && self.importers(new) == self.importers(old)
                })
            };
            if let Some(old) = change.old.as_ref().filter(|old| !stays(old)) {
                self.apply(now, old, false, out);
            }
            change.new.iter().for_each(|new| self.apply(now, new, true, out));
        }
    }

    /// The bridges that a route is for. A segment's own routes are for none.
    pub(super) fn importers(&self, path: &Path) -> Result<Bridges, Unused> {
        let attributes = &path.attributes;
        let own_segment = |esi: Esi| match self.shared.segments.own.contains_key(&esi) {
            false => Err("no segment here has its ESI"),
            true if attributes.es_import() != Some(esi.es_import()) => {
                Err("its ES-Import target is not that of its ESI")
            }
            true => Ok(()),
        };
        let tag = match path.route.key {
            RouteKey::Imet { originator, .. }
            | RouteKey::Smet { originator, .. }
            | RouteKey::Segment { originator, .. }
                if originator == self.shared.advertiser.address =>
            {
                return Err("its originator has our address");
            }
            RouteKey::AutoDiscovery { tag: MAX_ET, .. } => return Ok(Bridges::new()),
            RouteKey::Segment { esi, .. } => return own_segment(esi).map(|()| Bridges::new()),
            RouteKey::JoinSync { esi, tag, .. } | RouteKey::LeaveSync { esi, tag, .. } => {
                own_segment(esi)?;
                let id = attributes
                    .evi_route_target()
                    .and_then(|target| self.imports.get(&(target, tag)));
                let on_it = |id: &&BridgeId| {
                    self.bridge(**id).is_some_and(|bridge| {
                        bridge.circuits.iter().any(|each| each.esi() == Some(esi))
                    })
                };
                return id
                    .filter(on_it)
                    .map(|id| [*id].into_iter().collect())
                    .ok_or("no bridge on its segment has its EVI-RT and tag");
            }
            RouteKey::AutoDiscovery { tag, .. }
            | RouteKey::Mac { tag, .. }
            | RouteKey::Imet { tag, .. }
            | RouteKey::Smet { tag, .. } => tag,
        };
        let bridges: Bridges = attributes
            .route_targets()
            .filter_map(|target| self.imports.get(&(target, tag)))
            .copied()
            .collect();
        if bridges.is_empty() { Err("no bridge has its route target and tag") } else { Ok(bridges) }
    }

    pub(super) fn bridge(&self, id: BridgeId) -> Option<&Bridge> {
        self.bridges.get(usize::from(id))?.as_ref()
    }

    /// Takes a route in or, unless it is `present`, out.
    fn apply(&mut self, now: Time, path: &Path, present: bool, out: &mut Output) {
        let (Ok(bridges), attributes) = (self.importers(path), &path.attributes) else { return };
        match path.route.key {
            RouteKey::AutoDiscovery { rd, esi, tag: MAX_ET } => {
                let single_active = present.then(|| attributes.single_active().unwrap_or(false));
                self.shared.segments.set_attached(esi, attributes.next_hop, rd, single_active);
                for bridge in self.bridges.iter_mut().flatten() {
                    if !bridge.stations.records.is_empty()
                        || bridge.circuit_on(esi).next().is_some()
                    {
                        bridge.stations.everything_changed = true;
                        self.touched.insert(bridge.id);
                    }
                }
            }
            RouteKey::Segment { rd, esi, originator } => {
                let election = present.then(|| attributes.df_election().unwrap_or_default());
                let left = self.shared.segments.set_member(esi, originator, rd, election);
                for id in self.bridges_on(|circuit| circuit.esi() == Some(esi)) {
                    if let Some((bridge, _)) = self.touch(id).filter(|_| left) {
                        bridge
                            .circuit_on(esi)
                            .for_each(|circuit| circuit.handle_partner_loss(now, originator));
                    }
                }
            }
            _ => bridges.into_iter().for_each(|id| self.apply_to(now, id, path, present, out)),
        }
    }

    fn apply_to(&mut self, now: Time, id: BridgeId, path: &Path, present: bool, out: &mut Output) {
        let Some((bridge, shared)) = self.touch(id) else { return };
        let (attributes, detail) = (&path.attributes, path.route.detail);
        let usable = present && bridge.check(path).is_ok();
        if !usable
            && matches!(
                path.route.key,
                RouteKey::Imet { .. } | RouteKey::Mac { .. } | RouteKey::AutoDiscovery { .. }
            )
        {
            shared.vteps.doubt(now);
        }
        match path.route.key {
            RouteKey::Imet { rd, originator, .. } => {
                let reach =
                    bridge.tunnel(path).ok().filter(|_| usable).and_then(|(vtep, bfr_id)| {
                        let vtep_id = shared.vteps.announce(vtep).or_else(|| {
                            out.refuse(Drop::VtepLimit);
                            None
                        })?;
                        Some(Reach {
                            vtep,
                            vtep_id,
                            bfr_id,
                            proxies: Family::BOTH.map(|family| attributes.has_proxy(family)),
                        })
                    });
                let (changed, has_groups) = bridge.pes.set_imet(originator, rd, reach);
                bridge.groups.pes_changed |= changed;
                bridge.groups.everything_changed |= changed && has_groups;
                bridge.stations.everything_changed |= changed;
            }
            RouteKey::Smet { rd, source, group, originator, .. } => {
                bridge.pes.set_smet(
                    originator,
                    rd,
                    (source, group),
                    usable.then_some(detail.flags),
                );
                bridge.groups.pes_changed |= group.is_none();
                bridge.groups.dirty.extend(group);
            }
            RouteKey::Mac { rd, mac, ip, .. } => {
                let (sticky, sequence) = attributes.mac_mobility().unwrap_or_default();
                let route = Remote {
                    key: (rd, ip),
                    vtep: attributes.next_hop,
                    esi: detail.esi,
                    sticky,
                    sequence,
                };
                bridge.stations.set_remote(mac, route.key, usable.then_some(route));
            }
            RouteKey::AutoDiscovery { rd, esi, .. } => {
                bridge.stations.set_alias((esi, attributes.next_hop, rd), usable)
            }
            RouteKey::JoinSync { rd, esi, source, group, originator, .. } => {
                let syncs = bridge.circuit_on(esi).filter_map(|circuit| circuit.sync.as_mut());
                syncs.for_each(|sync| {
                    sync.set_join(
                        now,
                        (source, group),
                        originator,
                        rd,
                        usable.then_some(detail.flags),
                    )
                });
                bridge.groups.dirty.extend(group);
            }
            RouteKey::LeaveSync { esi, source, group: Some(group), .. } if usable => {
                let wait = Duration::from_millis(100) * detail.max_response_time.into();
                bridge.with_circuits(out, |bridge, out| {
                    bridge.circuit_on(esi).for_each(|circuit| {
                        circuit.handle_remote_leave(now, group, source, wait, out)
                    });
                });
            }
            RouteKey::LeaveSync { .. } | RouteKey::Segment { .. } => {}
        }
    }
}

impl Bridge {
    /// Whether a route that has this bridge's target is of use to it.
    pub fn check(&self, path: &Path) -> Result<(), Unused> {
        let (attributes, key) = (&path.attributes, path.route.key);
        if let Some((_, group)) = key.flow() {
            return match group {
                Some(group) if !ip::is_routable_group(group) => {
                    Err("link-local groups are always flooded")
                }
                Some(group) if !self.table.snoops[Family::of(group) as usize] => {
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
            RouteKey::Mac { mac, .. } if mac.is_multicast() => Err("its MAC is a group address"),
            RouteKey::Mac { .. } if path.route.detail.label.vni() != self.section.vni => {
                Err("its VNI is not the bridge's")
            }
            _ => Ok(()),
        }
    }

    /// The VTEP of an IMET route, and its BFR-id if we can use that (RFC 9624 section 2).
    fn tunnel(&self, path: &Path) -> Result<(IpAddr, Option<wire::bier::BfrId>), Unused> {
        let pmsi = path.attributes.pmsi.as_ref().ok_or("it has no PMSI Tunnel attribute")?;
        match pmsi.tunnel {
            _ if pmsi.label.vni() != self.section.vni => Err("its VNI is not the bridge's"),
            Tunnel::IngressReplication { endpoint } => Ok((endpoint, None)),
            Tunnel::Bier { subdomain, bfr_id, .. } => {
                let ours =
                    self.section.subdomain == Some(subdomain) && self.known_ids.contains(bfr_id);
                Ok((path.attributes.next_hop, ours.then_some(bfr_id)))
            }
            Tunnel::Other { .. } => Err("its tunnel is neither BIER nor ingress replication"),
        }
    }
}
