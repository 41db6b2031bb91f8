//! One routed access port in one family: a querier or, towards an upstream router, a host.

use std::net::IpAddr;
use std::time::Duration;

use config::Forward;
use tables::{DeviceId, Drop, PortId};
use wire::ip::Family;
use wire::membership::{Message, Packet, Version};

use crate::membership::{
    Filter, Host, IP_OVERHEAD, Querier, Reporter, Settings, Startup, check_on_link, is_link_local,
    send_on_link,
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
    /// False while another router is the LAN's querier, if that was asked for.
    forwards: bool,
    if_querier: bool,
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
        let version = match (family, section.igmp_version, section.mld_version) {
            (Family::V4, Some(1), _) => Version::V1,
            (Family::V4, Some(2), _) | (Family::V6, _, Some(1)) => Version::V2,
            _ => Version::V3,
        };
        let settings = Settings {
            address: address.unwrap_or(family.unspecified()),
            timers: section.membership(&config.membership).into(),
            version,
            older_hosts: section.older_hosts.unwrap_or(true),
            immediate_leave: false,
            asks: true,
            startup: Startup::OnLink,
            max_size: port.mtu.min(1500) - IP_OVERHEAD,
            limits: config.limits,
        };
        let if_querier = section.forward == Forward::IfQuerier;
        Self {
            port: port.clone(),
            name: section.name.clone(),
            family,
            address: settings.address,
            // An upstream port has no router side, unless that is to elect the forwarder.
            querier: (!section.upstream || if_querier).then(|| Querier::new(settings, now)),
            upstream: section.upstream.then(|| Host::new(settings.timers, settings.max_size, seed)),
            forwards: true,
            if_querier,
            explicit_tracking: section.explicit_tracking.unwrap_or(true),
        }
    }

    pub fn port(&self) -> PortId {
        self.port.id
    }

    pub(super) fn device(&self) -> DeviceId {
        self.port.device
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

    /// Takes over the state of `old`, which was this port before a reload.
    pub(super) fn succeed(&mut self, mut old: Self, now: Time, out: &mut Output) {
        let served = old.serving().is_some();
        if let Some(fresh) = &mut self.querier
            && let Some(mut kept) = old.querier.take()
        {
            kept.reconfigure(now, *fresh.settings());
            // An upstream port has ignored its hosts' reports.
            if old.upstream.is_some() && self.upstream.is_none() {
                kept.restart(now);
            }
            self.forwards = !self.if_querier || kept.is_elected();
            if served != (self.forwards && self.upstream.is_none()) {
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
        if self.forwards != old.forwards {
            self.log_election();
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
        self.send_waiting(out);
    }

    /// The querier whose members get traffic from us.
    pub fn serving(&self) -> Option<&Querier> {
        self.querier.as_ref().filter(|_| self.forwards && self.upstream.is_none())
    }

    pub(super) fn handle(
        &mut self,
        now: Time,
        packet: Packet,
        out: &mut Output,
    ) -> Result<Changed, Drop> {
        check_on_link(&packet)?;
        let Packet { source, message, .. } = packet;
        match (&mut self.upstream, &message) {
            (Some(host), Message::Query(query)) => host.handle_query(now, query),
            (Some(_), _) => return Ok(Changed::empty()),
            (None, _) => {}
        }
        // Any number of hosts may report from 0.0.0.0.
        let tracked = self.explicit_tracking && !source.is_unspecified();
        let reporter = tracked.then_some(Reporter { address: source, bfr_id: None });
        if let Some(querier) = &mut self.querier {
            querier.handle(now, source, reporter, message, out);
        }
        Ok(self.transmit(out))
    }

    pub(super) fn handle_link_up(&mut self, now: Time) {
        if let Some(querier) = &mut self.querier {
            querier.restart(now);
        }
        if let Some(host) = &mut self.upstream {
            host.report_all(now, Duration::from_secs(1));
        }
    }

    /// Asks the upstream router for `group`.
    pub(super) fn want(&mut self, now: Time, group: IpAddr, filter: &Filter) {
        if let Some(host) = &mut self.upstream {
            host.set(now, group, filter.clone());
        }
    }

    pub(super) fn deadline(&self) -> Time {
        let querier = self.querier.as_ref().map_or(Time::NEVER, Querier::deadline);
        querier.min(self.upstream.as_ref().map_or(Time::NEVER, Host::deadline))
    }

    pub(super) fn handle_timeout(&mut self, now: Time, out: &mut Output) -> Changed {
        if let Some(querier) = &mut self.querier {
            querier.handle_timeout(now, out);
        }
        if let Some(host) = &mut self.upstream {
            host.handle_timeout(now);
        }
        self.transmit(out)
    }

    /// Sends what is waiting, and follows the election.
    pub(super) fn transmit(&mut self, out: &mut Output) -> Changed {
        self.send_waiting(out);
        match &self.querier {
            Some(querier) if self.if_querier && self.forwards != querier.is_elected() => {
                self.forwards = querier.is_elected();
                querier.members().touch_all(out);
                self.log_election();
                Changed::PORTS
            }
            _ => Changed::empty(),
        }
    }

    fn send_waiting(&mut self, out: &mut Output) {
        while let Some(query) = self.querier.as_mut().and_then(Querier::poll_query) {
            send_on_link(&self.port, self.address, Message::Query(query), out);
        }
        while let Some(report) = self.upstream.as_mut().and_then(Host::poll_report) {
            send_on_link(&self.port, self.address, report, out);
        }
    }

    fn log_election(&self) {
        let verb = if self.forwards { "forwards" } else { "leaves to the LAN's querier" };
        tracing::info!("port {} {verb} {}", self.name, self.family);
    }
}
