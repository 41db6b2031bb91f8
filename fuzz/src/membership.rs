//! IGMP, MLD, BMLD and PIM hellos through the control core: once all fall silent, nothing is left.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use controlplane::{Router, Time};
use rig::frames::{GROUP, SOURCE};
use rig::pe;
use tables::{LaneKind, Note, Punt, Role};
use wire::checksum::Sum;
use wire::ip::{self, Family, protocol};
use wire::membership::{Message, Packet, Query, Record, RecordType, Version};

use crate::trial::{self, Trial};

/// An action's low bits choose among the ports 3 to 8 and BMLD's two groups.
const PLACE: u8 = 0x07;
const IPV6: u8 = 0x08;
const OTHER_HOST: u8 = 0x10;
const HELLO: u8 = 0x20;
/// The last two bits choose the time until the next step.
const PAUSES: [Duration; 4] =
    [Duration::ZERO, Duration::from_millis(700), Duration::from_secs(20), Duration::from_secs(300)];
/// Longer than the longest timers that a query can ask for.
const SILENCE: Duration = Duration::from_secs(3 * 86400);

pub fn messages() -> Vec<(IpAddr, Message)> {
    let mut messages = Vec::new();
    for addresses in [["198.51.100.9", SOURCE, GROUP], ["fe80::9", "2001:db8:3::7", "ff15::1"]] {
        let [host, source, group]: [IpAddr; 3] = addresses.map(|each| each.parse().unwrap());
        let record = |kind| Record { kind, group, sources: vec![source] };
        let query = Query {
            version: Version::V3,
            group: Some(group),
            sources: vec![source],
            max_response: Duration::from_secs(1),
            suppress: false,
            robustness: 2,
            interval: Duration::from_secs(125),
        };
        let kinds = [
            Message::Report(vec![record(RecordType::Allow), record(RecordType::ToExclude)]),
            Message::OlderReport(Version::V2, group),
            Message::Query(Query { group: None, sources: Vec::new(), ..query.clone() }),
            Message::Query(query),
            Message::Report(vec![record(RecordType::ToInclude), record(RecordType::Block)]),
            Message::Leave(group),
        ];
        messages.extend(kinds.map(|message| (host, message)));
    }
    messages
}

pub fn seeds() -> Vec<Vec<u8>> {
    let step = |place: u8, (host, message): (IpAddr, Message)| {
        let packet = Packet::on_link(host, message).emit();
        let payload = ip::Packet::parse(Family::of(host), &packet).unwrap().payload().unwrap();
        (0x40 | place | if host.is_ipv6() { IPV6 } else { 0 }, payload.bytes.to_vec())
    };
    let script = |place| {
        let hello = (HELLO | 2, vec![0x20, 0, 0, 0, 0, 1, 0, 2, 0, 105]);
        trial::script([hello].into_iter().chain(messages().into_iter().map(|it| step(place, it))))
    };
    (0..=PLACE).map(script).collect()
}

fn punt(router: &Router, action: u8, bytes: &[u8]) -> (LaneKind, Punt) {
    let (place, host) = (action & PLACE, if action & OTHER_HOST == 0 { 10 } else { 11 });
    let [source, destination] = match (place, action & IPV6 != 0) {
        (6.., false) => [format!("192.0.2.{host}"), format!("239.255.77.{}", place - 5)],
        (6.., true) => [format!("2001:db8::{host}"), format!("ff15::77:{}", place - 5)],
        (_, false) => [format!("10.0.0.{host}"), "224.0.0.13".to_owned()],
        (_, true) => [format!("fe80::{host}"), "ff02::d".to_owned()],
    }
    .map(|address| address.parse::<IpAddr>().unwrap());
    let protocol = match source {
        _ if action & HELLO != 0 => protocol::PIM,
        IpAddr::V4(_) => protocol::IGMP,
        IpAddr::V6(_) => protocol::ICMPV6,
    };
    let mut bytes = bytes.to_vec();
    let pseudo = Sum::pseudo_header(source, destination, protocol, bytes.len());
    trial::mend(&mut bytes, 2, if source.is_ipv6() { pseudo } else { Sum::of(&[]) });
    let header = ip::Header { source, destination, protocol, ttl: 1, class: 0, router_alert: true };
    let heard =
        |port: &&tables::Port| matches!(port.role, Role::Access { .. } | Role::Bridged { .. });
    let (kind, port, note) = match router.fabric().ports.iter().filter(heard).nth(place.into()) {
        Some(port) if place < 6 => (LaneKind::Membership, port.id, Note::None),
        _ => (LaneKind::Bmld, 0, Note::Bier(0, host)),
    };
    (kind, Punt { port, note, received: Instant::now(), bytes: header.packet(&bytes) })
}

pub fn start() -> Trial {
    let config = rig::router(&pe::config().replace("\"ring4\"", "\"ring4\"\nupstream = true"));
    let config = config.config().clone();
    Box::new(move |input| {
        let (mut router, mut now) = (rig::start(config.clone()), Time::ZERO);
        pe::meet_the_others(&mut router);
        let sizes = |router: &mut Router| {
            let routes = router.speaker().map(|speaker| speaker.table_len());
            (router.tables().flows.len(), router.tables().bridged.len(), routes)
        };
        let (before, mut heard) = (sizes(&mut router), false);
        for (action, bytes) in trial::steps(input).filter(|step| step.1.len() < 9000) {
            let (kind, punt) = punt(&router, action, bytes);
            // A Hold Time of all ones never ends (RFC 7761 section 4.9.2).
            if action & HELLO != 0 && bytes.windows(2).any(|pair| pair == [0xff; 2]) {
                continue;
            }
            router.handle_punt(now, kind, &punt);
            pe::settle(&mut router, now);
            heard |= sizes(&mut router) != before;
            now = now + PAUSES[usize::from(action >> 6)];
            pe::settle(&mut router, now);
        }
        trial::inspect(&router, now);
        for _ in 0..3 {
            now = now + SILENCE;
            pe::settle(&mut router, now);
        }
        assert_eq!(sizes(&mut router), before);
        heard
    })
}
