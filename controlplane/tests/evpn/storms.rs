//! What one host sends costs the other hosts and bridges nothing.

use std::net::Ipv4Addr;
use std::time::Instant;

use bierd_controlplane::{Router, Time};
use tables::{Drop, LaneKind, Note, PortId, Punt, Sender};
use wire::membership::{Message, Packet, Query, Record, RecordType, Version};

use crate::segments::dual;
use crate::words::*;

/// A report that the router has heard, and not yet worked off.
fn offer(
    router: &mut Router,
    now: Time,
    port: PortId,
    kind: RecordType,
    groups: std::ops::Range<u32>,
) {
    let group = |n| Ipv4Addr::from_bits(0xef02_0000 + n).into();
    let records = groups.map(|n| Record { kind, group: group(n), sources: Vec::new() });
    let bytes = Packet::on_link(at("10.0.0.9"), Message::Report(records.collect())).emit();
    let punt = Punt { port, note: Note::None, received: Instant::now(), bytes };
    router.handle_punt(now, LaneKind::Membership, &punt);
}

fn two_bridges(rest: &str) -> Network {
    let bridge = |n| {
        format!("[[bridge]]\nname = 'b{n}'\nvni = {n}\nports = ['p{n}']\nroute-target = '1:{n}'\n")
    };
    mesh(&[&(bridge(1) + &bridge(2) + rest), ""])
}

#[test]
fn a_bridge_that_is_never_done_starves_neither_another_nor_its_own_last_group() {
    two_bridges("").with(1, |router, now| {
        offer(router, now, 2, ToExclude, 9000..9001);
        offer(router, now, 1, ToExclude, 9001..9002);
        for kind in [ToExclude, ToInclude].repeat(3) {
            offer(router, now, 1, kind, 0..2000);
            router.handle_timeout(now);
            router.poll_tables(now);
        }
        let last = |key: &tables::BridgeKey| {
            key.flow.group() >= at("239.2.35.40") && key.flow.group() < at("240.0.0.0")
        };
        assert_eq!(router.tables().bridged.iter().filter(|(key, _)| last(key)).count(), 2);
    });
}

#[test]
fn bridged_joins_stop_at_the_limit_of_flows() {
    two_bridges("[limits]\nflows = 5000").with(1, |router, now| {
        for report in 0..500 {
            while router.is_saturated()
                && (router.poll_tables(now).is_some() || router.backlog() > 0)
            {}
            offer(router, now, 1, ToExclude, report * 100..(report + 1) * 100);
        }
        assert!((5000..5100).contains(&router.tables().bridged.len()));
        assert!(router.drops()[Drop::FlowLimit].get() > 44_000);
    });
}

#[test]
fn hellos_that_come_and_go_do_not_flap_the_router_port() {
    let mut net = mesh(&[&*bridge(""); 2]);
    for holdtime in [105, 0].repeat(20) {
        net.receive((1, 1), hello(holdtime));
        net.watch(0.1, |net| assert_eq!(net.routes(1, 6).len(), 1));
    }
    net.wait(3.0);
    assert_eq!(net.routes(2, 6), [""; 0]);
}

#[test]
fn an_igmpv1_query_does_not_make_a_bridge_speak_it() {
    let mut net = mesh(&[&*bridge(""); 2]);
    let Message::Query(query) = general_query() else { unreachable!() };
    net.tell((1, 1), 255, Message::Query(Query { version: Version::V1, ..query }));
    net.wait(200.0);
    let queries = net.queries((1, 1));
    assert!(!queries.is_empty() && queries.iter().all(|(_, query)| query.version == Version::V3));
    assert_eq!(net.dropped(1, Drop::OlderHost), 1);
}

#[test]
fn the_sources_of_one_leave_on_a_segment_share_their_queries() {
    let mut net = dual();
    net.tell((1, ES), 1, report(Allow, SSM, &[S1, S2]));
    net.sent.clear();
    net.tell((1, ES), 1, report(Block, SSM, &[S1, S2]));
    net.wait(2.0);
    let queries = net.queries((1, ES)).into_iter().map(|(ago, query)| (ago, query.sources.len()));
    assert_eq!(Vec::from_iter(queries), [(2.0, 2), (1.0, 2)]);
}

#[test]
fn senders_that_are_learnt_from_traffic_leave_room_for_the_pes() {
    let flooded = "[[bridge]]\nname = 'b'\nvni = 3\nports = ['p3']\ngroup = '239.1.1.100'\n\
                   [[bmld]]\nall-nodes = '239.255.77.1'\nall-queriers = '239.255.77.2'";
    two_bridges(flooded).with(1, |router, now| {
        for n in 0..20_480_u32 {
            let note = Note::Core(2, Sender::Vtep(Ipv4Addr::from_bits(0x0a00_0000 + n).into()));
            let bytes = [&[0xff; 6][..], &[2, 0], &n.to_be_bytes()].concat();
            let punt = Punt { port: 0, note, received: Instant::now(), bytes };
            router.handle_punt(now, LaneKind::Learn, &punt);
        }
        router.poll_tables(now);
        assert_eq!(router.fabric().vteps.len(), 2048);
        assert_eq!(router.drops()[Drop::VtepLimit].get(), 20_480 - 2048);
    });
}
