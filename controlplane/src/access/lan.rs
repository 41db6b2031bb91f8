//! One routed access port in one family: a querier or, towards an upstream router, a host.

use std::net::IpAddr;
use std::time::Duration;

use config::Forward;
use tables::{Drop, PortId};
use wire::groups::Boundary;
use wire::ip::Family;
use wire::membership::{Discovery, Message, Packet, Version};

use super::advertiser::Advertiser;
use crate::membership::{
    Filter, Host, IP_OVERHEAD, Policy, Querier, Reporter, Settings, Startup, check_on_link,
    is_link_local, send_on_link, send_to_group,
};
use crate::output::Output;
use crate::protocol::{Changed, Context};
use crate::time::Time;

/// One family on one port.
pub(crate) struct Lan {
    port: tables::Port,
    name: String,
    family: Family,
    /// The source of our messages.
    address: IpAddr,
    querier: Option<Querier>,
    /// Reports the domain's groups (RFC 4605 section 4.1).
    upstream: Option<Host>,
    boundary: Boundary,
    /// An upstream port has none: it is a host there.
    advertiser: Option<Advertiser>,
    has_link: bool,
    /// False while another router forwards for the LAN.
    forwards: bool,
    /// Whether the members' streams are to come here even so, ready for a takeover.
    stands_by: bool,
    explicit_tracking: bool,
}

impl Lan {
    pub(super) fn new(
        cx: &mut Context<'_>,
        port: &tables::Port,
        section: &config::Port,
        family: Family,
    ) -> Self {
        let (config, now, seed) = (cx.config, cx.now, cx.rng.u64(..));
        let mut addresses = section.addresses.iter().map(ipnet::IpNet::addr);
        let address = match family {
            Family::V4 => addresses.find(IpAddr::is_ipv4).or(config.router.address(family)),
            Family::V6 => {
                addresses.find(|at| is_link_local(*at)).or(Some(port.mac.link_local().into()))
            }
        };
        let version = match (family, section.igmp_version(), section.mld_version()) {
            (Family::V4, 1, _) => Version::V1,
            (Family::V4, 2, _) | (Family::V6, _, 1) => Version::V2,
            _ => Version::V3,
        };
        let settings = Settings {
            port: Some(port.id),
            address: address.unwrap_or(family.unspecified()),
            timers: section.membership(&config.membership).into(),
            version,
            older_hosts: section.older_hosts(),
            immediate_leave: false,
            asks: true,
            startup: Startup::OnLink,
            max_size: port.mtu.min(1500) - IP_OVERHEAD,
            limits: config.limits,
            policy: Policy::routed(config, section.boundary()),
        };
        let if_querier = section.forward == Forward::IfQuerier;
        let interval = section.advertisement_interval.map(|interval| interval.0);
        Self {
            port: port.clone(),
            name: section.name.clone(),
            family,
            address: settings.address,
            // An upstream port has no router side, unless that is to elect the forwarder.
            querier: (!section.upstream || if_querier).then(|| Querier::new(settings.clone(), now)),
            upstream: section.upstream.then(|| Host::new(&settings, seed)),
            advertiser: Advertiser::new(now, interval, &settings.timers, seed)
                .filter(|_| !section.upstream),
            has_link: cx.ports.has_link(port.id),
            forwards: section.forward == Forward::Always,
            stands_by: false,
            boundary: section.boundary(),
            explicit_tracking: section.explicit_tracking(),
        }
    }

    pub fn port(&self) -> PortId {
        self.port.id
    }

    pub(super) fn address(&self) -> IpAddr {
        self.address
    }

    pub fn has_link(&self) -> bool {
        self.has_link
    }

    pub(super) fn is_querier(&self) -> bool {
        self.querier.as_ref().is_some_and(Querier::is_elected)
    }

    pub fn family(&self) -> Family {
        self.family
    }

    pub fn forwards(&self) -> bool {
        self.forwards
    }

    pub fn querier(&self) -> Option<&Querier> {
        self.querier.as_ref()
    }

    pub fn upstream(&self) -> Option<&Host> {
        self.upstream.as_ref()
    }

    pub(super) fn upstream_mut(&mut self) -> Option<&mut Host> {
        self.upstream.as_mut()
    }

    /// Takes over the state of `old`, which was this port before a reload.
    pub(super) fn succeed(&mut self, mut old: Self, now: Time, out: &mut Output) {
        let served = old.serving().is_some();
        (self.forwards, self.stands_by) = (old.forwards, old.stands_by);
        if let Some(fresh) = &mut self.querier
            && let Some(mut kept) = old.querier.take()
        {
            kept.reconfigure(now, fresh.settings(), out);
            if old.explicit_tracking && !self.explicit_tracking {
                kept.stop_tracking(out);
            }
            // An upstream port has ignored its hosts' reports.
            if old.upstream.is_some() && self.upstream.is_none() {
                kept.restart(now);
            }
            if served != ((self.forwards || self.stands_by) && self.upstream.is_none()) {
                kept.members().touch_all(out);
            }
            *fresh = kept;
        }
        if let Some(fresh) = &mut self.upstream
            && let Some(mut kept) = old.upstream.take()
        {
            std::mem::swap(fresh, &mut kept);
            fresh.reconfigure(kept);
        }
        if let Some(fresh) = &mut self.advertiser
            && let Some(kept) = old.advertiser.take().filter(|it| it.interval() == fresh.interval())
        {
            *fresh = kept;
        }
        old.retire(now, out);
    }

    pub(super) fn retire(mut self, now: Time, out: &mut Output) {
        if let Some(querier) = self.querier.take() {
            querier.members().touch_all(out);
        }
        if let Some(host) = &mut self.upstream {
            host.leave_all(now);
        }
        self.terminate(out);
        self.transmit(out);
    }

    /// RFC 4286 section 5.3.
    pub(super) fn terminate(&mut self, out: &mut Output) {
        if self.advertiser.take().is_some() {
            self.send_discovery(Discovery::Termination, out);
        }
    }

    /// The querier whose members' streams are to come to this port.
    pub fn serving(&self) -> Option<&Querier> {
        self.querier
            .as_ref()
            .filter(|_| (self.forwards || self.stands_by) && self.upstream.is_none())
    }

    pub(super) fn handle(
        &mut self,
        now: Time,
        packet: Packet,
        out: &mut Output,
    ) -> Result<(), Drop> {
        check_on_link(&packet)?;
        let Packet { source, message, .. } = packet;
        match (&mut self.upstream, &message) {
            (Some(host), Message::Query(query)) => host.handle_query(now, query),
            (Some(_), _) => return Ok(()),
            (None, _) => {}
        }
        // Any number of hosts may report from 0.0.0.0.
        let tracked = self.explicit_tracking && !source.is_unspecified();
        let reporter = tracked.then_some(Reporter { address: source, bfr_id: None });
        if let Some(querier) = &mut self.querier {
            querier.handle(now, source, reporter, message, out);
        }
        self.transmit(out);
        Ok(())
    }

    pub(super) fn handle_discovery(&mut self, now: Time, source: IpAddr, message: Discovery) {
        if let (Some(advertiser), Discovery::Solicitation) = (&mut self.advertiser, message)
            && (source.is_ipv4() || is_link_local(source))
        {
            advertiser.handle_solicitation(now);
        }
    }

    pub(super) fn handle_link(&mut self, now: Time, up: bool, out: &mut Output) {
        self.has_link = up;
        if !up {
            if let Some(querier) = &mut self.querier {
                querier.retain(|_| true, |_| false, out);
            }
            return;
        }
        self.reintroduce(now);
        if let Some(querier) = &mut self.querier {
            querier.restart(now);
        }
    }

    /// Asks the upstream router for `group`.
    pub(super) fn want(&mut self, now: Time, group: IpAddr, filter: &Filter) {
        if let Some(host) = &mut self.upstream {
            let is_refused = self.boundary.refuses(group);
            host.set(now, group, if is_refused { Filter::default() } else { filter.clone() });
        }
    }

    /// The LAN's switches and upstream routers may have forgotten us, or missed a join.
    pub(super) fn reintroduce(&mut self, now: Time) {
        if let Some(host) = &mut self.upstream {
            host.report_all(now, Duration::from_secs(1));
        }
        if let Some(advertiser) = &mut self.advertiser {
            advertiser.restart(now);
        }
    }

    pub(super) fn stand_aside(&mut self, now: Time, aside: bool) {
        if let Some(querier) = &mut self.querier {
            querier.stand_aside(now, aside);
        }
    }

    pub(super) fn clear(&mut self, now: Time, group: Option<IpAddr>, out: &mut Output) -> usize {
        self.querier.as_mut().map_or(0, |querier| querier.clear(now, group, out))
    }

    pub(super) fn assert_querier(&mut self, now: Time) {
        if let Some(querier) = &mut self.querier {
            querier.assert(now);
        }
    }

    pub(super) fn handle_resignation(&mut self, now: Time, address: IpAddr) {
        if let Some(querier) = &mut self.querier {
            querier.handle_resignation(now, address);
        }
    }

    /// Asks for all members, whoever the querier is.
    pub(super) fn probe(&self, now: Time, max_response: Duration, out: &mut Output) {
        if let Some(querier) = &self.querier {
            let query = querier.general_query(now, max_response);
            self.send(querier.source(), Message::Query(query), out);
        }
    }

    pub(super) fn assign(&mut self, forwards: bool, stands_by: bool, out: &mut Output) -> Changed {
        let (forwarded, served) = (self.forwards, self.serving().is_some());
        (self.forwards, self.stands_by) = (forwards, stands_by);
        if let Some(querier) = self.querier.as_ref().filter(|_| served != self.serving().is_some())
        {
            querier.members().touch_all(out);
        }
        if forwards != forwarded {
            let verb = if forwards { "forwards" } else { "leaves to another router" };
            tracing::info!("port {} {verb} {}", self.name, self.family);
        }
        Changed::PORTS.when(forwards != forwarded)
    }

    pub(super) fn deadline(&self) -> Time {
        let querier = self.querier.as_ref().map_or(Time::NEVER, Querier::deadline);
        let advertiser = self.advertiser.as_ref().map_or(Time::NEVER, Advertiser::deadline);
        querier.min(advertiser).min(self.upstream.as_ref().map_or(Time::NEVER, Host::deadline))
    }

    pub(super) fn handle_timeout(&mut self, now: Time, out: &mut Output) {
        if self.deadline() > now {
            return;
        }
        if let Some(querier) = &mut self.querier {
            querier.handle_timeout(now, out);
            let (timers, version) = (querier.timers(), querier.settings().version);
            let robustness = if version == Version::V1 { 0 } else { timers.robustness };
            if let Some(message) =
                self.advertiser.as_mut().and_then(|it| it.poll(now, timers, robustness))
            {
                self.send_discovery(message, out);
            }
        }
        if let Some(host) = &mut self.upstream {
            host.handle_timeout(now);
        }
        self.transmit(out);
    }

    /// Sends what is waiting.
    pub(super) fn transmit(&mut self, out: &mut Output) {
        let source = self.querier.as_ref().map_or(self.address, Querier::source);
        while let Some(query) = self.querier.as_mut().and_then(Querier::poll_query) {
            self.send(source, Message::Query(query), out);
        }
        while let Some(report) = self.upstream.as_mut().and_then(Host::poll_report) {
            self.send(self.address, report, out);
        }
    }

    fn send(&self, source: IpAddr, message: Message, out: &mut Output) {
        if self.has_link {
            send_on_link(&self.port, source, message, out);
        }
    }

    fn send_discovery(&self, message: Discovery, out: &mut Output) {
        if self.has_link {
            let group = message.destination(self.family);
            send_to_group(&self.port, group, &message.emit(self.address), out);
        }
    }
}
