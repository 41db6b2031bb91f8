//! IS-IS as the router drives it, and what the other protocols read of it.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use tables::{DeviceId, Drop, LaneKind, PortId};
use wire::ethernet::Frame;
use wire::ip::Family;

use super::domain::Ways;
use super::instance::{Drain, Instance};
use super::routes::IsisRoutes;
use super::settings::Settings;
use crate::directory::Directory;
use crate::protocol::{Changed, Context, Duty, Protocol, Received};
use crate::time::Time;

/// Nothing says when the other routers have acted on our overload bit. A drain gives them this long.
const REROUTING: Duration = Duration::from_secs(1);

/// An adjacency that is up.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Neighbor {
    pub port: PortId,
    /// Its address of each family that both ends have on the link.
    pub addresses: Vec<IpAddr>,
}

#[derive(Default)]
pub(crate) struct Isis {
    instance: Option<Instance>,
    /// Since when a drain has asked for overload. That outlasts a reload.
    drained: Option<Time>,
    /// After the goodbye the paths stay as they are, for the other protocols' last words.
    stopped: bool,
    /// The routes of a router without IS-IS.
    no_routes: Arc<IsisRoutes>,
}

impl Isis {
    pub(super) fn instance(&self) -> Option<&Instance> {
        self.instance.as_ref()
    }

    fn running(&mut self) -> Option<&mut Instance> {
        self.instance.as_mut().filter(|_| !self.stopped)
    }

    pub fn lsp_count(&self) -> usize {
        self.instance().map_or(0, |instance| instance.update.database.len())
    }

    /// It changes with [`Changed::PATHS`].
    pub fn ways(&self, section: &config::Subdomain) -> Option<&Ways> {
        self.instance()?.decision.ways.get(&(section.id, section.bsl))
    }

    /// It changes with [`Changed::ROUTERS`].
    pub fn directory(&self) -> Arc<Directory> {
        self.instance().map(|it| Arc::clone(&it.decision.directory)).unwrap_or_default()
    }

    /// The pointer changes only with the routes, and with [`Changed::ROUTES`].
    pub fn routes(&self) -> Arc<IsisRoutes> {
        Arc::clone(self.instance().map_or(&self.no_routes, |it| &it.decision.routes))
    }

    /// They change with [`Changed::ADJACENCIES`].
    pub fn neighbors(&self) -> impl Iterator<Item = Neighbor> {
        let circuits = self.instance().into_iter().flat_map(|it| it.update.circuits.values());
        circuits.filter(|circuit| circuit.neighbor().is_some()).map(|circuit| Neighbor {
            port: circuit.port().id,
            addresses: Family::BOTH.iter().filter_map(|family| circuit.gateway(*family)).collect(),
        })
    }

    /// The BFD session of a port's neighbour was up, and has failed (RFC 5882 section 4.2).
    pub fn handle_bfd_down(&mut self, cx: &mut Context<'_>, port: PortId) -> Changed {
        let now = cx.now;
        self.running().map_or(Changed::empty(), |instance| {
            instance.on_circuit(now, port, |it, _, _| it.take_down(now, "its BFD session failed"))
        })
    }

    fn follow_ports(&mut self, cx: &mut Context<'_>) -> Changed {
        self.running().map_or(Changed::empty(), |instance| instance.follow_ports(cx))
    }
}

impl Protocol for Isis {
    fn reconfigure(&mut self, cx: &mut Context<'_>) -> Changed {
        let (settings, mut changed) = (Settings::new(cx.config), Changed::empty());
        let system = settings.as_ref().map(|settings| settings.net.system);
        if let Some(mut old) = self.instance.take_if(|it| Some(it.settings.net.system) != system) {
            old.say_goodbye(cx);
            changed = Changed::PATHS | Changed::ROUTERS | Changed::ROUTES | Changed::ADJACENCIES;
        }
        if let Some(settings) = settings.filter(|_| !self.stopped) {
            let instance =
                self.instance.get_or_insert_with(|| Instance::new(cx.now, settings.clone()));
            instance.set_drained(cx.now, self.drained.is_some());
            changed |= instance.reconfigure(cx, settings);
        }
        changed
    }

    fn takes(&self, packet: &Received<'_>) -> bool {
        packet.kind == LaneKind::Isis
    }

    fn handle_packet(
        &mut self,
        cx: &mut Context<'_>,
        packet: &Received<'_>,
    ) -> Result<Changed, Drop> {
        let instance = self.running().ok_or(Drop::IsisNoAdjacency)?;
        let frame = Frame::new(packet.bytes).ok_or(Drop::IsisMalformed)?;
        let pdu = wire::isis::pdu_in(&frame).ok_or(Drop::IsisMalformed)?;
        instance.handle_pdu(cx.now, packet.port.id, frame.source(), pdu)
    }

    fn handle_link(&mut self, cx: &mut Context<'_>, _: DeviceId, _up: bool) -> Changed {
        self.follow_ports(cx)
    }

    fn handle_interfaces(&mut self, cx: &mut Context<'_>) -> Changed {
        self.follow_ports(cx)
    }

    fn deadline(&self) -> Time {
        self.instance().filter(|_| !self.stopped).map_or(Time::NEVER, Instance::deadline)
    }

    fn handle_timeout(&mut self, cx: &mut Context<'_>) -> Changed {
        let due = self.running().filter(|instance| instance.deadline() <= cx.now);
        due.map_or(Changed::empty(), |instance| instance.handle_timeout(cx))
    }

    /// Asks the other routers to send no transit traffic this way, or allows it again.
    fn drain(&mut self, cx: &mut Context<'_>, draining: bool) -> Changed {
        self.drained = draining.then(|| self.drained.unwrap_or(cx.now));
        if let Some(instance) = self.running() {
            instance.set_drained(cx.now, draining);
        }
        Changed::empty()
    }

    /// A router with one neighbour has no transit traffic.
    fn duties(&self, now: Time) -> Vec<Duty> {
        let is_rerouting = self.drained.is_some_and(|since| now < since + REROUTING);
        let obstacle = match self.instance().and_then(|instance| instance.drain) {
            _ if is_rerouting && self.neighbors().nth(1).is_some() => None,
            Some(Drain::HighestMetric) => Some("some routers have had no other path"),
            Some(Drain::Overload) | None => return Vec::new(),
        };
        vec![Duty { what: "transit in IS-IS".into(), obstacle }]
    }

    fn shutdown(&mut self, cx: &mut Context<'_>) {
        if let Some(instance) = self.running() {
            instance.say_goodbye(cx);
        }
        self.stopped = true;
    }
}
