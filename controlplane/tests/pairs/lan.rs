//! A LAN's switch, which may snoop (RFC 4541), and what its hosts say.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use bierd_controlplane::Time;
use wire::groups::Prefixes;
use wire::ip::{self, Family};
use wire::membership::{Discovery, Message, Packet, Query, Record, RecordType, Version};

use crate::design::{HOSTS, STREAMS};

/// The defaults of a Linux bridge.
const ROUTER_TIME: Duration = Duration::from_secs(255);
const MEMBER_TIME: Duration = Duration::from_secs(260);
pub const QUERY_INTERVAL: Duration = Duration::from_secs(125);

/// Who is on a port of the switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Station {
    Router(usize),
    Host(usize),
    ForeignQuerier,
}

pub struct Switch {
    pub snoops: bool,
    /// The newest version of the reports that it, and the router behind it, understand.
    pub version: Version,
    routers: BTreeMap<(Station, bool), Time>,
    members: BTreeMap<(Station, IpAddr), Time>,
}

impl Switch {
    pub fn new(snoops: bool, version: Version) -> Self {
        Self { snoops, version, routers: BTreeMap::new(), members: BTreeMap::new() }
    }

    /// Learns from an IP packet, and gives its message.
    pub fn snoop(&mut self, now: Time, from: Station, packet: &ip::Packet<'_>) -> Option<Message> {
        let (port, message) = ((from, packet.source().is_ipv6()), Packet::parse(packet).ok());
        let message = message.map(|packet| packet.message);
        let is_query =
            matches!(message, Some(Message::Query(_))) && !packet.source().is_unspecified();
        let discovery = Discovery::parse(packet);
        if discovery == Ok(Discovery::Termination) {
            self.routers.remove(&port);
        } else if discovery.is_ok() || is_query {
            self.routers.insert(port, now + ROUTER_TIME);
        }
        // Each port has one station, and each group one source.
        let mut note = |group, joins: bool| {
            self.members.insert((from, group), if joins { now + MEMBER_TIME } else { now });
        };
        match &message {
            Some(Message::OlderReport(_, group)) => note(*group, true),
            Some(Message::Leave(group)) => note(*group, false),
            Some(Message::Report(records)) if self.version == Version::V3 => {
                for Record { kind, group, sources } in records {
                    let leaves = *kind == RecordType::Block
                        || (*kind == RecordType::ToInclude && sources.is_empty());
                    note(*group, !leaves);
                }
            }
            _ => {}
        }
        message
    }

    pub fn forget(&mut self, station: Station) {
        self.routers.retain(|key, _| key.0 != station);
        self.members.retain(|key, _| key.0 != station);
    }

    pub fn passes_reports(&self, now: Time, to: Station, family: Family) -> bool {
        !self.snoops
            || self.routers.get(&(to, family == Family::V6)).is_some_and(|until| *until > now)
    }

    pub fn passes_stream(&self, now: Time, to: Station, group: IpAddr) -> bool {
        self.passes_reports(now, to, Family::of(group)) || self.has_member(now, to, group)
    }

    pub fn has_member(&self, now: Time, at: Station, group: IpAddr) -> bool {
        self.members.get(&(at, group)).is_some_and(|until| *until > now)
    }
}

fn address(lan: usize, station: u8, family: Family) -> IpAddr {
    match family {
        Family::V4 => Ipv4Addr::new(10, 0, lan as u8, station).into(),
        Family::V6 => Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, station.into()).into(),
    }
}

pub fn foreign_query(lan: usize, family: Family, version: Version) -> Vec<u8> {
    let query = Query {
        version,
        group: None,
        sources: Vec::new(),
        max_response: Duration::from_secs(10),
        suppress: false,
        robustness: 2,
        interval: QUERY_INTERVAL,
    };
    Packet::on_link(address(lan, 1, family), Message::Query(query)).emit()
}

/// What a host says of a stream: an answer or, as a `change`, its join or leave.
pub fn report(host: usize, stream: usize, member: bool, change: bool) -> Option<Vec<u8>> {
    let ((lan, version), stream) = (HOSTS[host], STREAMS[stream]);
    let (group, named) = (stream.group, Prefixes::source_specific().contains(stream.group));
    let kind = match (member, change, named) {
        (false, false, _) => return None,
        (true, false, true) => RecordType::IsInclude,
        (true, false, false) => RecordType::IsExclude,
        (true, true, true) => RecordType::Allow,
        (true, true, false) => RecordType::ToExclude,
        (false, true, true) => RecordType::Block,
        (false, true, false) => RecordType::ToInclude,
    };
    let message = match (version, member) {
        (Version::V3, _) => Message::Report(vec![Record {
            kind,
            group,
            sources: Vec::from_iter(named.then_some(stream.source)),
        }]),
        (_, true) => Message::OlderReport(version, group),
        (Version::V2, false) => Message::Leave(group),
        (Version::V1, false) => return None,
    };
    Some(Packet::on_link(address(lan, 50 + host as u8, Family::of(group)), message).emit())
}
