//! Broadcast domains: EVPN (RFC 7432, 8365) with the IGMP and MLD proxy (RFC 9251), or with floods
//! that a BMLD group carries.
//!
//! Routes come in through [`import`], and reports through a [`circuit`]. Either marks groups or
//! stations of a [`bridge`] as changed; [`Evpn::settle`] then works out the tables and our routes.

mod bridge;
mod circuit;
mod election;
mod groups;
mod import;
mod interest;
mod pes;
mod proxy;
mod requests;
mod routes;
mod segment;
pub(crate) mod show;
mod stations;
mod sync;
mod vteps;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use bridge::Bridge;
use config::Config;
use routes::Advertiser;
use segment::Segments;
use tables::{
    Audience, BridgeId, BridgeKey, DeviceId, Fabric, MapWriter, Note, PortId, Role, Sender,
    Station, StationKey,
};
use vteps::Vteps;
use wire::bgp::evpn::{RouteKey, RouteTarget};
use wire::ethernet::MacAddr;
use wire::ip::Family;
use wire::membership::Packet;

use crate::Time;
use crate::bgp::Speaker;
use crate::flows::Interner;
use crate::output::Output;
use crate::worklist::Worklist;

/// How many routes or groups are worked off before timers and reports get their turn.
const BUDGET: usize = 1024;
/// A router that comes or goes has every PE work out every group, so hellos may not hurry that.
const SHORTEST_HOLDTIME: Duration = Duration::from_secs(3);

/// What the bridges share and write to.
#[derive(Default)]
pub(crate) struct Shared {
    pub advertiser: Advertiser,
    pub audiences: MapWriter<BridgeKey, Arc<Audience>>,
    pub stations: MapWriter<StationKey, Arc<Station>>,
    pub vteps: Vteps,
    segments: Segments,
    interner: Interner<Audience>,
    /// Whether `audiences` or `stations` differ from the last snapshot.
    pub unpublished: bool,
}

impl Shared {
    fn set_audience(&mut self, key: BridgeKey, audience: Option<Audience>) {
        let audience = audience.map(|audience| self.interner.intern(audience));
        self.unpublished |= self.audiences.set(key, audience);
    }
}

#[derive(Default)]
pub(crate) struct Evpn {
    pub shared: Shared,
    /// By id. A bridge keeps its id for as long as it exists.
    bridges: Vec<Option<Bridge>>,
    imports: BTreeMap<(RouteTarget, u32), BridgeId>,
    /// The bridges that have something to settle.
    touched: Worklist<BridgeId>,
    /// How many groups of reports were left by the last [`settle`](Self::settle).
    unanswered: usize,
    wakes: BTreeSet<(Time, BridgeId)>,
    /// After a reload, the route after which the table is still to be imported again.
    reimport: Option<Option<RouteKey>>,
}

impl Evpn {
    pub fn speaker(&self) -> Option<&Speaker> {
        self.shared.advertiser.speaker.as_ref()
    }

    pub fn speaker_mut(&mut self) -> Option<&mut Speaker> {
        self.shared.advertiser.speaker.as_mut()
    }

    fn bridges(&self) -> impl Iterator<Item = &Bridge> {
        self.bridges.iter().flatten()
    }

    /// A bridge, which will be settled afterwards.
    fn touch(&mut self, id: BridgeId) -> Option<(&mut Bridge, &mut Shared)> {
        let bridge = self.bridges.get_mut(usize::from(id))?.as_mut()?;
        self.touched.insert(id);
        Some((bridge, &mut self.shared))
    }

    /// Follows `config`. What it does not change keeps its state. `ports` gives each attachment's
    /// port, in the order of the bridges and their lists.
    pub fn reconfigure(
        &mut self,
        now: Time,
        config: &Config,
        ports: Vec<Vec<tables::Port>>,
        down: &[DeviceId],
        out: &mut Output,
    ) {
        self.shared.advertiser.reconfigure(now, config);
        let mut again = self.shared.segments.reconfigure(now, config, down);
        let kept =
            |bridge: &Bridge| config.bridges.iter().any(|section| bridge.is(config, section));
        for slot in self.bridges.iter_mut() {
            if let Some(bridge) = slot.take_if(|bridge| !kept(bridge)) {
                self.wakes.remove(&(bridge.wake, bridge.id));
                bridge.remove(now, &mut self.shared, out);
            }
        }
        let mut by_vni: BTreeMap<u32, usize> =
            self.bridges().map(|bridge| (bridge.section.vni, bridge.id.into())).collect();
        for (section, ports) in config.bridges.iter().zip(ports) {
            let index = *by_vni.entry(section.vni).or_insert_with(|| {
                let index =
                    self.bridges.iter().position(Option::is_none).unwrap_or(self.bridges.len());
                self.bridges.resize_with(self.bridges.len().max(index + 1), || None);
                self.bridges[index] =
                    Some(Bridge::new(index as BridgeId, config, section, now, &mut self.shared));
                again = true;
                index
            });
            if let Some((bridge, shared)) = self.touch(index as BridgeId) {
                again |= bridge.reconfigure(now, config, section, ports, down, shared);
            }
        }
        let import = |bridge: &Bridge| {
            Some(((bridge.section.route_target?, bridge.section.ethernet_tag), bridge.id))
        };
        self.imports = self.bridges().filter_map(import).collect();
        self.shared.segments.advertise(config, &mut self.shared.advertiser);
        if again {
            self.reimport = Some(None);
        }
    }

    /// IGMP or MLD from one of a bridge's ports, or through the core from a PE without a proxy.
    pub fn handle_membership(
        &mut self,
        now: Time,
        bridge: BridgeId,
        port: Option<PortId>,
        packet: Packet,
        out: &mut Output,
    ) {
        if let Some((bridge, shared)) = self.touch(bridge) {
            bridge.handle_membership(now, port, packet, shared, out);
        }
    }

    pub fn handle_hello(
        &mut self,
        now: Time,
        bridge: BridgeId,
        port: PortId,
        from: IpAddr,
        holdtime: Duration,
    ) {
        if let Some(circuit) = self.touch(bridge).and_then(|(bridge, _)| bridge.circuit(port)) {
            circuit.handle_hello(from, now + holdtime.max(SHORTEST_HOLDTIME));
        }
    }

    /// A frame came from `mac`, where the table did not have it.
    pub fn handle_station(
        &mut self,
        now: Time,
        port: &tables::Port,
        note: Note,
        mac: MacAddr,
        out: &mut Output,
    ) {
        let (id, learnt) = match (note, port.role) {
            (Note::Core(id, Sender::Vtep(address)), _) => (id, stations::Learnt::Vtep(address)),
            (Note::None, Role::Bridged { bridge, .. }) => (bridge, stations::Learnt::Port(port.id)),
            _ => return,
        };
        if let Some((bridge, shared)) = self.touch(id) {
            bridge.learn(now, mac, learnt, shared, out);
        }
    }

    pub fn handle_link(
        &mut self,
        now: Time,
        config: &Config,
        device: DeviceId,
        up: bool,
        out: &mut Output,
    ) {
        self.shared.segments.handle_link(now, device, up);
        self.shared.segments.advertise(config, &mut self.shared.advertiser);
        for id in self.bridges_on(|circuit| circuit.port.device == device) {
            if let Some((bridge, _)) = self.touch(id) {
                bridge.handle_link(now, device, up, out);
            }
        }
    }

    fn bridges_on(&self, has: impl Fn(&circuit::Circuit) -> bool) -> Vec<BridgeId> {
        self.bridges()
            .filter(|bridge| bridge.circuits.iter().any(&has))
            .map(|bridge| bridge.id)
            .collect()
    }

    pub fn deadline(&self) -> Time {
        self.wakes.first().map_or(Time::NEVER, |(wake, _)| *wake).min(self.shared.vteps.next_sweep)
    }

    pub fn handle_timeout(&mut self, now: Time, out: &mut Output) {
        for _ in 0..BUDGET {
            let Some(&(wake, id)) = self.wakes.first().filter(|(wake, _)| *wake <= now) else {
                break;
            };
            self.wakes.remove(&(wake, id));
            if let Some((bridge, shared)) = self.touch(id) {
                bridge.handle_timeout(now, shared, out);
            }
        }
        // While a bridge is unsettled, its entries may still name a VTEP that it has given up.
        if self.shared.vteps.next_sweep <= now && self.touched.is_empty() {
            let [announced, learnt] = [true, false].map(|with_bgp| {
                let bridges = self.bridges().filter(|bridge| bridge.evi.is_some() == with_bgp);
                bridges.flat_map(Bridge::vteps).collect()
            });
            if self.shared.vteps.keep_only(&announced, &learnt) {
                self.reimport = Some(None);
            }
        }
    }

    pub fn is_unsettled(&self) -> bool {
        !self.touched.is_empty()
    }

    pub fn unanswered(&self) -> usize {
        self.unanswered
    }

    /// How much waits for [`settle`](Self::settle).
    pub fn backlog(&self) -> usize {
        self.touched.len()
            + usize::from(self.reimport.is_some())
            + self.speaker().map_or(0, Speaker::backlog)
    }

    /// Takes in a batch of routes, and works off a batch of changes.
    pub fn settle(&mut self, now: Time, fabric: &mut Arc<Fabric>, out: &mut Output) {
        self.import(now, out);
        let mut budget = BUDGET;
        while budget > 0
            && let Some(id) = self.touched.pop()
        {
            let Some(Some(bridge)) = self.bridges.get_mut(usize::from(id)) else { continue };
            if !bridge.settle(now, &mut budget, &mut self.shared, out) {
                self.touched.insert(id);
            }
            for port in bridge.circuits.iter().map(|circuit| &circuit.port) {
                let known = &fabric.ports[usize::from(port.id)];
                if (known.role, &known.partners) != (port.role, &port.partners) {
                    Arc::make_mut(fabric).ports[usize::from(port.id)] = port.clone();
                    self.shared.unpublished = true;
                }
            }
            self.wakes.remove(&(bridge.wake, id));
            bridge.wake = bridge.deadline(now, &self.shared);
            self.wakes.insert((bridge.wake, id));
        }
        let unsettled = self.touched.iter().filter_map(|id| self.bridge(*id));
        self.unanswered = unsettled.map(|bridge| bridge.groups.reported.len()).sum();
    }

    /// Writes the bridges and the roles of their ports into `fabric`.
    pub fn describe(&self, fabric: &mut Fabric) {
        fabric.bridges = self
            .bridges
            .iter()
            .map(|slot| slot.as_ref().map(|bridge| bridge.table).unwrap_or_default())
            .collect();
        fabric.vnis = self.bridges().map(|bridge| (bridge.section.vni, bridge.id)).collect();
        fabric.vnis.sort_unstable();
        for circuit in self.bridges().flat_map(|bridge| &bridge.circuits) {
            fabric.ports[usize::from(circuit.port.id)] = circuit.port.clone();
        }
    }

    pub fn querier(&self, bridge: BridgeId, port: PortId, family: Family) -> Option<IpAddr> {
        let circuits = &self.bridges.get(usize::from(bridge))?.as_ref()?.circuits;
        Some(
            circuits.iter().find(|circuit| circuit.port.id == port)?.queriers[family as usize]
                .as_ref()?
                .elected(),
        )
    }
}
