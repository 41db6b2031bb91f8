//! EVPN and the bridges, as the router drives them.

use std::net::IpAddr;
use std::sync::Arc;

use tables::{
    AddressTable, BridgeTable, DeviceId, Drop, LaneKind, Note, Role, Sender, StationTable,
};
use wire::ethernet::{Frame, MacAddr};

use super::bridge::Bridge;
use super::bridges::Bridges;
use super::domain::Unused;
use super::entries::Entries;
use super::import::{self, Import, Importers};
use super::reachability::{self, Reachability};
use super::routers::Sign;
use super::segment::Segments;
use super::shared::Shared;
use super::stations::Learnt;
use super::vteps::Vteps;
use crate::bgp::{Path, Speaker};
use crate::directory::Directory;
use crate::membership;
use crate::protocol::{Changed, Clearing, Context, Duty, Protocol, Received};
use crate::time::Time;
use crate::underlay::Underlay;

#[derive(Default)]
pub(crate) struct Evpn {
    bridges: Bridges,
    shared: Shared,
    import: Import,
}

impl Evpn {
    pub fn speaker(&self) -> Option<&Speaker> {
        self.shared.advertiser.speaker()
    }

    pub fn speaker_mut(&mut self) -> Option<&mut Speaker> {
        self.shared.advertiser.speaker_mut()
    }

    /// Our originator address and next hop.
    pub fn address(&self) -> IpAddr {
        self.shared.advertiser.address()
    }

    pub fn bridges(&self) -> &Bridges {
        &self.bridges
    }

    pub fn segments(&self) -> &Segments {
        &self.shared.segments
    }

    pub fn vteps(&self) -> &Vteps {
        &self.shared.vteps
    }

    pub fn reachability(&self) -> &Reachability {
        &self.shared.reachability
    }

    pub fn entries(&self) -> &Entries {
        &self.shared.entries
    }

    pub fn snapshot(&mut self, workers: usize) -> (BridgeTable, StationTable, AddressTable) {
        self.shared.entries.snapshot(workers)
    }

    /// The bridges that a route is for.
    pub fn importers(&self, path: &Path) -> Result<Importers, Unused> {
        import::importers(path, &self.bridges, &self.shared)
    }

    pub fn is_unsettled(&self) -> bool {
        self.bridges.unsettled() > 0
    }

    /// How many groups of hosts' reports the last batch has left.
    pub fn unanswered(&self) -> usize {
        self.bridges.unanswered()
    }

    /// A PE is reached over BIER once its BFR-id is known, and until then as a VTEP.
    pub fn handle_directory(&mut self, cx: &mut Context<'_>, directory: Arc<Directory>) -> Changed {
        self.shared.directory = directory;
        let has_bier = cx.config.bridges.iter().any(|bridge| bridge.subdomain.is_some());
        if has_bier { self.reconfigure(cx) } else { Changed::empty() }
    }

    /// The underlay's paths have changed, or the VTEPs that they should lead to.
    pub fn follow_paths(&mut self, cx: &Context<'_>, underlay: &Underlay) {
        if let Some(speaker) = self.speaker_mut() {
            let ways_to = |peer| reachability::ways_to(peer, cx.ports, underlay);
            speaker.follow_uplinks(cx.now, ways_to, |device| !cx.ports.is_down(device));
        }
        let reachability = Reachability::new(cx, &self.shared.vteps, underlay);
        if reachability != self.shared.reachability {
            self.shared.reachability = reachability;
            for bridge in self.bridges.touch_each(|bridge| bridge.domain().evi.is_some()) {
                bridge.handle_ways();
            }
        }
    }

    /// Advertises the segments whose vote has changed, and has their bridges elect again.
    fn review_votes(&mut self, cx: &Context<'_>) {
        let (bridges, us) = (&self.bridges, self.address());
        let in_company = || bridges.iter().any(Bridge::is_in_company);
        let changed = self.shared.segments.review_votes(cx.now, us, in_company);
        if self.shared.segments.take_resumed() || !changed.is_empty() {
            self.shared.segments.advertise(cx.config, cx.ports, &mut self.shared.advertiser);
            self.bridges.touch_each(|bridge| changed.iter().any(|esi| bridge.is_on(*esi)));
        }
    }

    /// IGMP, MLD or a router's sign from a bridge's port, or IGMP or MLD from a PE without a proxy.
    fn handle_membership(
        &mut self,
        cx: &mut Context<'_>,
        packet: &Received<'_>,
    ) -> Result<(), Drop> {
        let ip = membership::ip_packet(packet.bytes)?;
        let (id, port) = match (packet.note, packet.port.role) {
            (Note::Core(bridge, _), _) => (bridge, None),
            (_, Role::Bridged { bridge, .. }) => (bridge, Some(packet.port.id)),
            _ => return Err(Drop::UnknownMembership),
        };
        let Some(bridge) = self.bridges.touch(id) else { return Ok(()) };
        if let Some(port) = port.filter(|_| Sign::is_in(&ip)) {
            if let Some(sign) = Sign::parse(&ip)? {
                bridge.handle_router(cx.now, port, sign);
            }
            return Ok(());
        }
        bridge.handle_membership(cx.now, port, membership::parse(&ip)?, &mut self.shared, cx.out)
    }

    /// The addresses of a frame whose source the table did not have there.
    fn handle_station(&mut self, cx: &mut Context<'_>, packet: &Received<'_>) {
        let (id, at) = match (packet.note, packet.port.role) {
            (Note::Core(bridge, Sender::Vtep(address)), _) => (bridge, Learnt::Vtep(address)),
            (Note::None, Role::Bridged { bridge, .. }) => (bridge, Learnt::Port(packet.port.id)),
            _ => return,
        };
        if let (Some(bridge), Some(source)) = (self.bridges.touch(id), packet.bytes.last_chunk()) {
            bridge.handle_station(cx.now, MacAddr(*source), at, &mut self.shared, cx.out);
        }
    }

    fn handle_resolution(
        &mut self,
        cx: &mut Context<'_>,
        packet: &Received<'_>,
    ) -> Result<(), Drop> {
        let frame = Frame::new(packet.bytes).ok_or(Drop::MalformedResolution)?;
        let Role::Bridged { bridge, .. } = packet.port.role else { return Ok(()) };
        let Some(bridge) = self.bridges.touch(bridge) else { return Ok(()) };
        bridge.handle_resolution(cx.now, packet.port, frame, &mut self.shared, cx.out)
    }

    /// Forgets the VTEPs that no bridge names any more.
    fn sweep_vteps(&mut self) {
        let named = |with_bgp: bool| {
            let bridges =
                self.bridges.iter().filter(|each| each.domain().evi.is_some() == with_bgp);
            bridges.flat_map(Bridge::vteps).collect()
        };
        if self.shared.vteps.keep_only(&named(true), &named(false)) {
            self.import = Import::Again(None);
        }
    }
}

/// Most inputs only mark what is to be worked out, so their changes come from `settle`.
impl Protocol for Evpn {
    fn reconfigure(&mut self, cx: &mut Context<'_>) -> Changed {
        self.shared.advertiser.reconfigure(cx.now, cx.config);
        let new_segment = self.shared.segments.reconfigure(cx.now, cx.config, cx.ports);
        if self.bridges.reconfigure(cx, &mut self.shared) || new_segment {
            self.import = Import::Again(None);
        }
        self.shared.segments.advertise(cx.config, cx.ports, &mut self.shared.advertiser);
        Changed::PORTS
    }

    fn takes(&self, packet: &Received<'_>) -> bool {
        let bridged = matches!(packet.note, Note::Core(..))
            || matches!(packet.port.role, Role::Bridged { .. });
        matches!(packet.kind, LaneKind::Learn | LaneKind::Resolution)
            || (packet.kind == LaneKind::Membership && bridged)
    }

    fn handle_packet(
        &mut self,
        cx: &mut Context<'_>,
        packet: &Received<'_>,
    ) -> Result<Changed, Drop> {
        match packet.kind {
            LaneKind::Learn => self.handle_station(cx, packet),
            LaneKind::Resolution => self.handle_resolution(cx, packet)?,
            _ => self.handle_membership(cx, packet)?,
        }
        Ok(Changed::empty())
    }

    fn handle_link(&mut self, cx: &mut Context<'_>, device: DeviceId, up: bool) -> Changed {
        self.shared.segments.handle_link(cx.now, device, up);
        self.shared.segments.advertise(cx.config, cx.ports, &mut self.shared.advertiser);
        let on_it =
            |bridge: &Bridge| bridge.circuits().iter().any(|each| each.port().device == device);
        for bridge in self.bridges.touch_each(on_it) {
            bridge.handle_link(cx.now, device, up, cx.out);
        }
        Changed::empty()
    }

    fn deadline(&self) -> Time {
        let Shared { vteps, segments, .. } = &self.shared;
        self.bridges.deadline().min(vteps.deadline()).min(segments.deadline())
    }

    fn handle_timeout(&mut self, cx: &mut Context<'_>) -> Changed {
        self.bridges.handle_timeout(cx.now, &mut self.shared, cx.out);
        self.review_votes(cx);
        // While a bridge is unsettled, its entries may still name a VTEP that it has given up.
        if self.shared.vteps.deadline() <= cx.now && !self.is_unsettled() {
            self.sweep_vteps();
        }
        Changed::empty()
    }

    fn backlog(&self) -> usize {
        self.bridges.unsettled()
            + self.import.backlog()
            + self.speaker().map_or(0, Speaker::backlog)
    }

    fn settle(&mut self, cx: &mut Context<'_>) -> Changed {
        self.import.run(cx.now, &mut self.bridges, &mut self.shared, cx.out);
        self.review_votes(cx);
        let changed = self.bridges.settle(cx.now, &mut self.shared, cx.out);
        // Settling is how a bridge finds that it has lost or found the other PEs.
        self.review_votes(cx);
        changed
            | Changed::ENTRIES.when(self.shared.entries.take_changed())
            | Changed::VTEPS.when(self.shared.vteps.take_changed())
    }

    fn drain(&mut self, cx: &mut Context<'_>, draining: bool) -> Changed {
        self.shared.segments.drain(cx.now, draining);
        self.shared.segments.advertise(cx.config, cx.ports, &mut self.shared.advertiser);
        let multi_homed = |bridge: &Bridge| bridge.circuits().iter().any(|it| it.esi().is_some());
        self.bridges.touch_each(multi_homed);
        Changed::empty()
    }

    fn duties(&self, now: Time) -> Vec<Duty> {
        self.shared.segments.duties(now)
    }

    fn clear(&mut self, cx: &mut Context<'_>, what: Clearing) -> usize {
        match what {
            Clearing::Members(scope, group) => {
                let bridges = self.bridges.touch_each(|it| scope.has_bridge(it.domain().id));
                bridges.into_iter().map(|it| it.clear_members(cx.now, scope, group, cx.out)).sum()
            }
            Clearing::Macs(scope) => {
                let bridges = self.bridges.touch_each(|it| scope.has_bridge(it.domain().id));
                bridges.into_iter().map(|bridge| bridge.clear_stations(scope.port)).sum()
            }
            Clearing::Bgp(peer) => self.speaker_mut().map_or(0, |it| it.reset(cx.now, peer)),
        }
    }

    fn shutdown(&mut self, cx: &mut Context<'_>) {
        if let Some(speaker) = self.speaker_mut() {
            speaker.shutdown(cx.now);
        }
    }
}
