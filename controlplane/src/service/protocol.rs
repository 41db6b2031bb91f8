//! The segments' links, as the router drives them.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::Ipv4Addr;

use config::{LacpRate, Role};
use tables::{DeviceId, Drop, Fabric, LaneKind, PortId, Target};
use wire::bgp::evpn::Esi;
use wire::ethernet::MacAddr;
use wire::lacp::Pdu;

use super::isolation::{Core, Isolated, Isolation};
use super::lacp::{Lacp, Unbundled};
use crate::evpn::Evpn;
use crate::output::Output;
use crate::protocol::{Changed, Context, Duty, Protocol, Received};
use crate::time::Time;
use crate::underlay::Routes;

/// Why a segment's link is out of service.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outage {
    Isolated(Isolated),
    Unbundled(Unbundled),
}

impl fmt::Display for Outage {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Isolated(cause) => cause.fmt(out),
            Self::Unbundled(cause) => cause.fmt(out),
        }
    }
}

/// The link to a segment that has `lacp` or `core-isolation`.
pub(crate) struct Link {
    esi: Esi,
    port: PortId,
    mac: MacAddr,
    isolates: bool,
    pub lacp: Option<Lacp>,
    pub outage: Option<Outage>,
    /// When a drain has moved the segment's traffic to its other PEs.
    handed_over: Option<Time>,
    /// How many PDUs.
    pub received: u64,
    pub sent: u64,
}

impl Link {
    fn send(&mut self, pdu: Pdu, out: &mut Output) {
        self.sent += 1;
        out.send_urgent(Target::Port(self.port), pdu.frame(self.mac));
    }

    /// Spares the partner its timeout, which may be 90 s.
    fn say_goodbye(&mut self, now: Time, out: &mut Output) {
        let Some(mut lacp) = self.lacp.take() else { return };
        if lacp.actor().state.synchronization {
            lacp.set_standby(now, true);
            out.send(Target::Port(self.port), Pdu::Lacp(lacp.lacpdu()).frame(self.mac));
        }
    }

    /// Runs LACP, and gives what keeps the link out of service.
    fn follow(&mut self, cx: &mut Context<'_>, isolated: Option<Isolated>) -> Option<Outage> {
        let isolated = isolated.filter(|_| self.isolates).map(Outage::Isolated);
        let Some(lacp) = &mut self.lacp else { return isolated };
        let is_drained = self.handed_over.is_some_and(|since| since <= cx.now);
        lacp.set_link(cx.now, cx.ports.has_carrier(self.port));
        lacp.set_standby(cx.now, isolated.is_some() || is_drained);
        let pdu = lacp.poll_pdu(cx.now);
        // A drain loses nothing: frames are taken in until the partner has moved them.
        let is_emptying = self.outage.is_none() && lacp.emptied_by().is_some_and(|by| cx.now < by);
        let unbundled = lacp.check_bundled().err().filter(|_| !is_emptying);
        if let Some(pdu) = pdu {
            self.send(pdu, cx.out);
        }
        isolated.or(unbundled.map(Outage::Unbundled))
    }

    fn deadline(&self, now: Time) -> Time {
        let Some(lacp) = &self.lacp else { return Time::NEVER };
        let steps = self.handed_over.into_iter().chain(lacp.emptied_by());
        steps.filter(|step| *step > now).fold(lacp.deadline(), Time::min)
    }

    fn log(&self, outage: Option<Outage>, cx: &mut Context<'_>) {
        let (esi, port) = (self.esi, cx.ports.name(self.port));
        match (self.outage, outage) {
            (Some(_), None) => tracing::info!("segment {esi} on port {port} is in service"),
            (None, Some(cause)) => {
                tracing::warn!("segment {esi} on port {port} is out of service: {cause}");
            }
            _ => {}
        }
    }
}

#[derive(Default)]
pub(crate) struct Service {
    links: BTreeMap<DeviceId, Link>,
    isolation: Isolation,
    uplinks: Vec<PortId>,
    withheld: BTreeSet<DeviceId>,
    /// When [`follow`](Self::follow) last ran.
    followed: Time,
}

impl Service {
    pub fn link(&self, device: DeviceId) -> Option<&Link> {
        self.links.get(&device)
    }

    /// The devices whose links are out of service.
    pub fn withheld(&self) -> &BTreeSet<DeviceId> {
        &self.withheld
    }

    /// The links that have no LACP, and so tell the other end by their carrier: those that are to be
    /// `up`, or those that are not.
    pub fn carriers(&self, up: bool) -> impl Iterator<Item = DeviceId> {
        let is_meant = move |link: &Link| link.lacp.is_none() && link.outage.is_none() == up;
        self.links.iter().filter(move |(_, link)| is_meant(link)).map(|(device, _)| *device)
    }

    /// Acts on every input, since BGP's sessions change without one of their own.
    pub fn follow(&mut self, cx: &mut Context<'_>, evpn: &Evpn, routes: &[Routes]) {
        if cx.config.segments.is_empty() {
            self.isolation = Isolation::default();
            return;
        }
        let has_link = |port: &PortId| cx.ports.has_link(*port);
        let is_serving = self.isolation.state().is_none();
        let core = Core {
            has_uplink: self.uplinks.is_empty() || self.uplinks.iter().any(has_link),
            routes_by: evpn.speaker().and_then(|speaker| speaker.routes_by()),
            is_ready: is_serving || (evpn.backlog() == 0 && has_paths(cx.fabric, routes)),
        };
        self.isolation.follow(cx.now, core);
        for (device, link) in &mut self.links {
            link.handed_over = evpn.segments().own(link.esi).and_then(|it| it.handed_over());
            let outage = link.follow(cx, self.isolation.state());
            if outage != link.outage {
                link.log(outage, cx);
                link.outage = outage;
            }
            if outage.is_some() {
                self.withheld.insert(*device);
            } else {
                self.withheld.remove(device);
            }
        }
        self.followed = cx.now;
    }
}

/// Whether the underlay leads to some other PE, if there is any.
fn has_paths(fabric: &Fabric, routes: &[Routes]) -> bool {
    let mut vteps = fabric.vteps.iter().flatten().peekable();
    vteps.peek().is_none()
        || vteps.any(|vtep| !vtep.next_hops.is_empty())
        || routes.iter().any(|routes| !routes.reachable.is_empty())
}

impl Protocol for Service {
    fn reconfigure(&mut self, cx: &mut Context<'_>) -> Changed {
        let (config, ports) = (cx.config, cx.ports);
        let core_ports = ports.sections().filter(|(_, section)| section.role == Role::Core);
        self.uplinks = core_ports.map(|(port, _)| port).collect();
        let identifier = config.bgp.as_ref().and_then(|bgp| bgp.identifier(&config.router));
        let mut former = std::mem::take(&mut self.links);
        for section in config.segments.iter().filter(|it| it.lacp.is_some() || it.isolates()) {
            let Some(port) = ports.named(&section.port) else { continue };
            let (Some(device), Some(mac)) = (ports.device(port), ports.mac(port)) else { continue };
            let (esi, isolates) = (section.esi, section.isolates());
            let mut link = former.remove(&device).unwrap_or(Link {
                esi,
                port,
                mac,
                isolates,
                lacp: None,
                outage: None,
                handed_over: None,
                received: 0,
                sent: 0,
            });
            match section.lacp {
                Some(keys) => {
                    let identity = keys.identity(identifier.unwrap_or(Ipv4Addr::UNSPECIFIED));
                    let is_fast = keys.rate == LacpRate::Fast;
                    let lacp = link.lacp.get_or_insert_with(|| Lacp::new(identity, is_fast));
                    lacp.reconfigure(cx.now, identity, is_fast);
                }
                None => link.say_goodbye(cx.now, cx.out),
            }
            self.links.insert(device, Link { esi, port, mac, isolates, ..link });
        }
        for (device, mut link) in former {
            link.say_goodbye(cx.now, cx.out);
            self.withheld.remove(&device);
        }
        Changed::empty()
    }

    fn takes(&self, packet: &Received<'_>) -> bool {
        packet.kind == LaneKind::Lacp
    }

    fn handle_packet(
        &mut self,
        cx: &mut Context<'_>,
        packet: &Received<'_>,
    ) -> Result<Changed, Drop> {
        let pdu = Pdu::parse(packet.bytes).map_err(|_| Drop::LacpMalformed)?;
        if let Some(link) = self.links.get_mut(&packet.port.device)
            && let Some(lacp) = &mut link.lacp
        {
            link.received += 1;
            if let Some(response) = lacp.handle_pdu(cx.now, pdu) {
                link.send(response, cx.out);
            }
        }
        Ok(Changed::empty())
    }

    /// The timers run in [`follow`](Self::follow).
    fn deadline(&self) -> Time {
        let of_links = self.links.values().map(|link| link.deadline(self.followed));
        of_links.fold(self.isolation.deadline(), Time::min)
    }

    fn duties(&self, _now: Time) -> Vec<Duty> {
        let is_leaving = |link: &&Link| {
            link.lacp.is_some() && link.handed_over.is_some() && link.outage.is_none()
        };
        let duty =
            |link: &Link| Duty { what: format!("the LAG of segment {}", link.esi), obstacle: None };
        self.links.values().filter(is_leaving).map(duty).collect()
    }

    fn shutdown(&mut self, cx: &mut Context<'_>) {
        for mut link in std::mem::take(&mut self.links).into_values() {
            link.say_goodbye(cx.now, cx.out);
        }
    }
}
