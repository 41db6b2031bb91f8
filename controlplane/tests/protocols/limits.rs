//! At a limit, what is there keeps working and what is new is refused by name.

use std::net::{IpAddr, Ipv4Addr};

use tables::{Drop, LaneKind, Note};
use wire::ethernet::MacAddr;
use wire::membership::{Message, Packet, Record, Version};
use wire::resolution::{Owner, Question};

use crate::node::*;

#[test]
fn at_a_limit_exactly_the_limit_is_kept_and_the_rest_is_counted() {
    type Join = fn(u32) -> (String, String, String);
    let groups: Join = |n| (A.into(), format!("239.1.{}.{}", n / 256, n % 256), S1.into());
    let sources: Join = |n| (A.into(), G.into(), format!("203.0.{}.{}", n / 256, n % 256));
    let hosts: Join = |n| {
        (
            format!("10.1.{}.{}", n / 256, n % 256),
            format!("239.1.{}.{}", n / 256, n % 256),
            S1.into(),
        )
    };
    for (key, reason, join) in [
        ("groups-per-port", Drop::GroupLimit, groups),
        ("flows", Drop::FlowLimit, groups),
        ("memberships", Drop::MembershipLimit, groups),
        ("memberships-per-host", Drop::HostMembershipLimit, groups),
        ("sources-per-group", Drop::SourceLimit, sources),
        ("hosts-per-port", Drop::HostLimit, hosts),
    ] {
        let mut node = Node::edge("", "", &format!("[limits]\n{key} = 100"));
        let send = |node: &mut Node, kind, n| {
            let (host, group, source) = join(n);
            node.report(&host, kind, &group, &[&source]);
            node.delivers(&source, &group)
        };
        assert!((0..1000).all(|n| send(&mut node, Allow, n) == (n < 100)), "{key}");
        assert_eq!((node.dropped(reason), node.tables.flows.len()), (900, 100), "{key}");

        node.wait(200.0);
        assert!((0..100).all(|n| send(&mut node, IsInclude, n)), "{key}");
        node.wait(200.0);
        assert_eq!(node.tables.flows.len(), 100, "{key}: answers still refresh what is there");
        send(&mut node, Block, 0);
        assert!(send(&mut node, Allow, 999), "{key}: a leave makes room");
    }
}

#[test]
fn link_local_groups_take_no_room_from_streams() {
    let mut node = Node::edge("", "", "[limits]\ngroups-per-port = 1");
    node.hear(
        A,
        Message::Report(["224.0.0.251", G].map(|group| record(ToExclude, group, &[])).into()),
    );
    assert!(node.delivers(S1, G));
}

#[test]
fn listeners_beyond_the_limit_are_refused() {
    let mut node = Node::edge("", "", "[limits]\nlisteners = 3");
    (2..=9).for_each(|id| node.listener(id, ToExclude, G, &[]));
    assert_eq!((node.bits(S1, G), node.dropped(Drop::ListenerLimit)), ("2-4".into(), 5));
}

fn numbered(first: u8, n: u32) -> IpAddr {
    Ipv4Addr::from_bits((u32::from(first) << 24) + n + 256).into()
}

fn resident_mib() -> f64 {
    let pages = std::fs::read_to_string("/proc/self/statm").unwrap();
    pages.split(' ').nth(1).unwrap().parse::<f64>().unwrap() / 256.0
}

/// With a thousandth of each default, or for `make test-limits` with the whole of it.
#[test]
fn of_ten_times_each_limit_one_tenth_is_kept() {
    /// For entry `n`: the numbers of its host, its group and its source.
    type Entry = fn(u32) -> [u32; 3];
    let (whole, all) =
        (std::env::var_os("BIERD_DEFAULT_LIMITS").is_some(), config::Limits::default());
    let trials: [(&str, u32, Drop, Entry); 9] = [
        ("sources-per-group", all.sources_per_group, Drop::SourceLimit, |n| [0, 0, n]),
        ("hosts-per-port", all.hosts_per_port, Drop::HostLimit, |n| [n, n, 0]),
        ("listeners", all.listeners, Drop::ListenerLimit, |n| [n, n, 0]),
        ("macs-per-bridge", all.macs_per_bridge, Drop::MacLimit, |n| [n, 0, 0]),
        ("addresses-per-bridge", all.addresses_per_bridge, Drop::AddressLimit, |n| [n, 0, 0]),
        ("groups-per-port", all.groups_per_port, Drop::GroupLimit, |n| [n >> 16, n, 0]),
        ("memberships-per-host", all.memberships_per_host, Drop::HostMembershipLimit, |n| {
            [0, n / 2, n % 2]
        }),
        ("flows", all.flows, Drop::FlowLimit, |n| [n >> 16, n / 4, n % 4]),
        ("memberships", all.memberships, Drop::MembershipLimit, |n| [n >> 16, n & 0xffff, 0]),
    ];
    for (key, default, reason, entry) in trials {
        let (limit, per_report) = if whole { (default, 64) } else { (default >> 10, 1) };
        let bridge = "[[port]]\nname = 'b'\nrole = 'access'\ninterface = 'eth2'\n\
                      [[bridge]]\nname = 'b'\nvni = 1\nports = ['b']\n\
                      route-target = '65000:1'\narp-suppression = true\n[bgp]\nasn = 65000";
        let bridge =
            if matches!(reason, Drop::MacLimit | Drop::AddressLimit) { bridge } else { "" };
        let mut node = Node::edge("", "", &format!("{bridge}\n[limits]\n{key} = {limit}"));
        let (start, mut at_limit) = (std::time::Instant::now(), 0.0);
        for first in (0..10 * limit).step_by(per_report) {
            let entries = Vec::from_iter((first..).take(per_report).map(entry));
            for entries in entries.chunk_by(|a, b| a[0] == b[0]) {
                let record = |&[_, group, source]: &[u32; 3]| Record {
                    kind: Allow,
                    group: numbered(228, group),
                    sources: vec![numbered(11, source)],
                };
                let (host, report) =
                    (entries[0][0], Message::Report(entries.iter().map(record).collect()));
                match reason {
                    Drop::MacLimit => node.punt(
                        LaneKind::Learn,
                        2,
                        Note::None,
                        [&[2, 0][..], &host.to_be_bytes()].concat(),
                    ),
                    Drop::AddressLimit => {
                        let (target, asker_address) = (numbered(10, host), at(A));
                        let question = Question { target, asker: MacAddr([4; 6]), asker_address };
                        let owner = Owner { mac: MacAddr([2; 6]), is_router: false };
                        node.punt(LaneKind::Resolution, 2, Note::None, question.answer(owner, None))
                    }
                    Drop::ListenerLimit => {
                        node.hear_bmld(2, &numbered(10, host).to_string(), ALL_QUERIERS, report)
                    }
                    _ => node.hear_packet(&Packet::on_link(numbered(10, host), report)),
                }
            }
            // Until the reports of the last joins have been repeated, they take memory too.
            if first + per_report as u32 == limit {
                node.wait(2.0);
                at_limit = resident_mib();
            }
            node.sent.clear();
        }
        assert_eq!(node.dropped(reason), 9 * u64::from(limit), "{key}");
        let (time, now) = (start.elapsed(), resident_mib());
        println!("{key} = {limit}: {at_limit:.0} MiB at the limit, {now:.0} MiB after {time:.0?}");
        // Beside other tests, the process's memory says nothing.
        assert!(!whole || now < at_limit + 2.0, "{key}");
    }
}

#[test]
fn repeated_leaves_of_many_sources_are_asked_about_once() {
    let mut node = Node::plain();
    let sources = Vec::from_iter((0..4096).map(|n| numbered(11, n)));
    node.hear(A, Message::Report(vec![Record { kind: Allow, group: at(G), sources }]));
    for _ in 0..10 {
        node.hear(A, Message::Report(vec![record(ToInclude, G, &["11.0.1.0"]); 120]));
    }
    node.wait(3.0);
    let asked: usize = node.queries(true).iter().map(|query| query.sources.len()).sum();
    assert_eq!(asked, 2 * 4095);
}

#[test]
fn queries_for_more_sources_than_are_remembered_are_answered_for_the_group() {
    let mut node = Node::edge("upstream = true", "", "");
    let groups = Vec::from_iter((0..100).map(|n| numbered(228, n).to_string()));
    groups.iter().for_each(|group| node.listener(2, ToExclude, group, &[]));
    node.wait(2.0);
    node.sent.clear();
    for group in &groups {
        let mut query = query(Version::V3, Some(group));
        query.sources.extend((0..300).map(|n| numbered(11, n)));
        node.hear("10.0.0.1", Message::Query(query));
    }
    node.wait(1.0);
    let answers = node.records(true);
    let whole = answers.iter().filter(|record| record.kind == IsExclude).count();
    assert_eq!((answers.len(), whole), (100, 100 - 16384 / 300));
}

#[test]
fn two_routers_with_one_address_do_not_take_turns() {
    let mut node = Node::plain();
    for id in [2, 3].repeat(10) {
        let report = Message::Report(vec![record(ToExclude, G, &[])]);
        node.hear_bmld(id, "192.0.2.2", ALL_QUERIERS, report);
    }
    assert_eq!((node.bits(S1, G), node.dropped(Drop::BmldUnknownSender)), ("3".into(), 9));
}
