//! A routed access port: a querier for each family or, towards an upstream router, a host.

use std::net::IpAddr;
use std::time::Duration;

use config::{Config, Forward};
use tables::{Drop, Target};
use wire::ethernet::MacAddr;
use wire::ip::{self, Family};
use wire::membership::{Message, Packet, Version};

use crate::Time;
use crate::membership::{Filter, Host, Querier, Reporter, Settings, Startup};
use crate::output::Output;

/// The longest IP header of a membership message: IPv6 with its Router Alert.
pub(crate) const IP_OVERHEAD: usize = 48;

/// One family on one port.
pub(crate) struct AccessPort {
    pub port: tables::Port,
    pub family: Family,
    /// The source of our messages.
    pub address: IpAddr,
    pub querier: Option<Querier>,
    /// Reports the domain's groups (RFC 4605 section 4.1).
    pub upstream: Option<Host>,
    /// False while another router is the LAN's querier, if that was asked for.
    pub forwards: bool,
    if_querier: bool,
    explicit_tracking: bool,
}

impl AccessPort {
    pub fn new(config: &Config, port: &tables::Port, family: Family, now: Time, seed: u64) -> Self {
        let section = &config.ports[usize::from(port.id)];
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

    /// Takes over the state of `old`, which was this port before a reload.
    pub fn succeed(&mut self, mut old: Self, now: Time, out: &mut Output) {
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
        old.retire(now, out);
    }

    pub fn retire(mut self, now: Time, out: &mut Output) {
        self.querier.take().into_iter().for_each(|querier| querier.members().touch_all(out));
        self.upstream.iter_mut().for_each(|host| host.leave_all(now));
        self.settle(out);
    }

    /// The querier whose members get traffic from us.
    pub fn serving(&self) -> Option<&Querier> {
        self.querier.as_ref().filter(|_| self.forwards && self.upstream.is_none())
    }

    pub fn handle(&mut self, now: Time, packet: Packet, out: &mut Output) {
        if let Err(reason) = check_on_link(&packet) {
            return out.drop(reason);
        }
        let Packet { source, message, .. } = packet;
        match (&mut self.upstream, &message) {
            (Some(host), Message::Query(query)) => host.handle_query(now, query),
            (Some(_), _) => return,
            (None, _) => {}
        }
        // Any number of hosts may report from 0.0.0.0.
        let tracked = self.explicit_tracking && !source.is_unspecified();
        let reporter = tracked.then_some(Reporter { address: source, bfr_id: None });
        if let Some(querier) = &mut self.querier {
            querier.handle(now, source, reporter, message, out);
        }
        self.settle(out);
    }

    pub fn handle_link_up(&mut self, now: Time) {
        self.querier.iter_mut().for_each(|querier| querier.restart(now));
        self.upstream.iter_mut().for_each(|host| host.report_all(now, Duration::from_secs(1)));
    }

    /// Asks the upstream router for `group`.
    pub fn want(&mut self, now: Time, group: IpAddr, filter: &Filter) {
        if let Some(host) = &mut self.upstream {
            host.set(now, group, filter.clone());
        }
    }

    pub fn deadline(&self) -> Time {
        let querier = self.querier.as_ref().map_or(Time::NEVER, Querier::deadline);
        querier.min(self.upstream.as_ref().map_or(Time::NEVER, Host::deadline))
    }

    pub fn handle_timeout(&mut self, now: Time, out: &mut Output) {
        self.querier.iter_mut().for_each(|querier| querier.handle_timeout(now, out));
        self.upstream.iter_mut().for_each(|host| host.handle_timeout(now));
        self.settle(out);
    }

    /// Sends what is waiting, and follows the election.
    pub fn settle(&mut self, out: &mut Output) {
        while let Some(query) = self.querier.as_mut().and_then(Querier::poll_query) {
            send_on_link(&self.port, self.address, Message::Query(query), out);
        }
        while let Some(report) = self.upstream.as_mut().and_then(Host::poll_report) {
            send_on_link(&self.port, self.address, report, out);
        }
        if let Some(querier) = self.querier.as_ref().filter(|_| self.if_querier)
            && self.forwards != querier.is_elected()
        {
            self.forwards = querier.is_elected();
            querier.members().touch_all(out);
        }
    }
}

pub(crate) fn send_on_link(
    port: &tables::Port,
    source: IpAddr,
    message: Message,
    out: &mut Output,
) {
    let packet = Packet::on_link(source, message);
    let header = port.header(MacAddr::of_group(packet.destination), Family::of(source).ethertype());
    out.send(Target::Port(port.id), header.frame(&packet.emit()));
}

/// The IP packet that a worker has handed over.
pub(crate) fn ip_packet(bytes: &[u8]) -> Result<ip::Packet<'_>, Drop> {
    let family =
        if bytes.first().is_some_and(|first| first >> 4 == 6) { Family::V6 } else { Family::V4 };
    ip::Packet::parse(family, bytes).map_err(|_| Drop::MalformedMembership)
}

pub(crate) fn parse(packet: &ip::Packet<'_>) -> Result<Packet, Drop> {
    Packet::parse(packet).map_err(|error| match error {
        wire::Error::Type => Drop::UnknownMembership,
        _ => Drop::MalformedMembership,
    })
}

/// RFC 9777 sections 5.1.14, 5.2.14 and 7.4. For IGMP, real equipment leaves out the Router Alert
/// and reports from other subnets, so only the TTL is checked.
pub(crate) fn check_on_link(packet: &Packet) -> Result<(), Drop> {
    match packet.source {
        IpAddr::V6(source) if source.is_unspecified() => Err(Drop::UnspecifiedSource),
        IpAddr::V6(_) if !is_link_local(packet.source) || !packet.router_alert => {
            Err(Drop::OffLinkMembership)
        }
        _ if packet.ttl != 1 || packet.source.is_multicast() => Err(Drop::OffLinkMembership),
        _ => Ok(()),
    }
}

fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}
