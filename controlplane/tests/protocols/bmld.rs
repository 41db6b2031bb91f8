//! Sections 5 and 6 of draft-ietf-bier-mld-01.

use tables::{Drop, Target};
use wire::membership::{Message, Query, Record, Version};

use crate::node::*;

#[test]
fn a_query_goes_to_all_nodes_from_the_bfr_prefix_without_router_alert() {
    let node = Node::new(&edge(1, "", "nodes = \"1-5\"\nqueriers = \"1-2\"", ""));
    let over_bier = node.sent.iter().filter(|sent| sent.target != Target::Port(LAN));
    let seen = over_bier.map(|sent| {
        let (Target::Bier(_, proto), packet) = (sent.target, &sent.packet) else { unreachable!() };
        assert_eq!((packet.ttl, packet.router_alert), (64, false));
        assert_eq!(packet.message, Message::Query(query(Version::V3, None)));
        (proto, packet.source, packet.destination, sent.routers().to_string())
    });
    let expected = [
        (4, at("192.0.2.1"), at(ALL_NODES), "2-5".into()),
        (6, at("2001:db8::1"), at("ff15::77:1"), "2-9".into()),
    ];
    assert_eq!(seen.collect::<Vec<_>>(), expected);
}

#[test]
fn a_change_goes_to_all_queriers_and_is_repeated() {
    let mut node = Node::edge("", "queriers = \"1-3\"\nrobustness = 3", "");
    node.wait(30.0);
    node.sent.clear();
    node.report(A, Allow, SSM, &[S1]);
    node.wait(3.0);
    let sent = node.take(false);
    assert_eq!(sent.len(), 3);
    for sent in sent {
        let packet = &sent.packet;
        assert_eq!((packet.source, packet.destination), (at("192.0.2.1"), at(ALL_QUERIERS)));
        assert_eq!(
            (packet.ttl, packet.router_alert, sent.routers().to_string()),
            (64, false, "2-3".into())
        );
        assert_eq!(packet.message, Message::Report(vec![record(Allow, SSM, &[S1])]));
    }
}

#[test]
fn a_change_during_retransmission_is_merged_with_the_earlier_one() {
    let mut node = Node::plain();
    node.report(A, Allow, G, &[S1]);
    node.report(A, Allow, G, &[S2]);
    node.report(A, Block, G, &[S1]);
    node.wait(2.0);
    let [allow_1, allow_2, block_1] =
        [(Allow, S1), (Allow, S2), (Block, S1)].map(|(kind, source)| record(kind, G, &[source]));
    assert_eq!(
        node.records(false),
        [allow_1, record(Allow, G, &[S1, S2]), allow_2, block_1.clone(), block_1]
    );
}

#[test]
fn a_listener_answers_each_kind_of_query() {
    let mut node = Node::plain();
    node.report(A, ToExclude, G, &[S1]);
    node.wait(2.0);
    let about_sources = |sources: &[&str]| Query {
        sources: sources.iter().copied().map(at).collect(),
        ..query(Version::V3, Some(G))
    };
    for (query, answer) in [
        (query(Version::V3, None), vec![record(IsExclude, G, &[S1])]),
        (query(Version::V3, Some(G)), vec![record(IsExclude, G, &[S1])]),
        (query(Version::V3, Some(SSM)), vec![]),
        (about_sources(&[S1, S2]), vec![record(IsInclude, G, &[S2])]),
        (about_sources(&[S1]), vec![]),
    ] {
        node.sent.clear();
        node.hear_bmld(2, "192.0.2.2", ALL_NODES, Message::Query(query));
        assert!(node.sent.is_empty(), "never at once");
        node.wait(1.0);
        assert_eq!(node.records(false), answer);
    }
}

#[test]
fn a_listener_answers_its_own_routers_queries_for_the_other_queriers() {
    let mut node = Node::edge("", "", "[[flow]]\ngroup = \"239.1.1.1\"\nports = [\"lan\"]");
    node.wait(130.0);
    assert_eq!(node.records(false), [record(IsExclude, G, &[])]);
}

#[test]
fn each_listeners_own_filter_sets_its_bit_and_its_leave_clears_it_at_once() {
    let mut node = Node::plain();
    node.listener(2, ToExclude, G, &[S1]);
    node.listener(3, Allow, G, &[S1]);
    node.listener(4, ToExclude, G, &[]);
    assert_eq!([S1, S2].map(|source| node.bits(source, G)), ["3-4", "2,4"]);
    node.listener(4, ToInclude, G, &[]);
    node.listener(3, Block, G, &[S1]);
    assert_eq!([S1, S2].map(|source| node.bits(source, G)), ["", "2"]);
}

#[test]
fn a_silent_listener_expires_alone() {
    let mut node = Node::plain();
    node.listener(2, ToExclude, G, &[]);
    node.wait(100.0);
    node.listener(3, ToExclude, G, &[]);
    node.wait(170.0);
    assert_eq!(node.bits(S1, G), "3");
    assert_eq!(node.router.show_bmld()[0].listeners.len(), 1);
}

#[test]
fn a_querier_that_lost_the_election_still_starts_with_queries_and_tracks_reports() {
    let mut node = Node::new(&edge(5, "", "", ""));
    node.hear_bmld(2, "192.0.2.2", ALL_NODES, Message::Query(query(Version::V3, None)));
    node.wait(40.0);
    assert_eq!(node.queries(false).len(), 6);
    node.listener(3, ToExclude, G, &[]);
    node.wait(139.0);
    assert_eq!((node.bits(S1, G), node.queries(false).len()), ("3".into(), 0));

    // The elected querier may not reach that listener.
    node.wait(1.0);
    assert_eq!(Vec::from_iter(node.take(false).iter().map(|it| it.routers().to_string())), ["3"]);
}

#[test]
fn the_ipv6_election_compares_whole_addresses() {
    let mut node = Node::plain();
    node.hear_bmld(2, "2001:db7::ffff", "ff15::77:1", Message::Query(query(Version::V3, None)));
    assert_eq!(node.router.show_bmld()[1].querier, Some(at("2001:db7::ffff")));
}

#[test]
fn other_messages_and_older_versions_are_dropped() {
    let mut node = Node::plain();
    let report = || Message::Report(vec![record(ToExclude, G, &[])]);
    for (group, message) in [
        (ALL_NODES, report()),
        (ALL_QUERIERS, Message::Query(query(Version::V3, None))),
        (ALL_NODES, Message::Query(query(Version::V2, None))),
        (ALL_QUERIERS, Message::OlderReport(Version::V2, at(G))),
    ] {
        node.hear_bmld(2, "192.0.2.2", group, message);
    }
    assert_eq!((node.dropped(Drop::BmldUnexpected), node.tables.flows.len()), (4, 0));
}

#[test]
fn a_report_must_agree_with_the_routers_table() {
    let mut node =
        Node::edge("", "", "[subdomain.routers]\n2 = [\"192.0.2.2\"]\n3 = [\"192.0.2.3\"]");
    for (id, source) in
        [(2, "192.0.2.3"), (4, "192.0.2.4"), (0, "192.0.2.2"), (1, "192.0.2.7"), (3, "192.0.2.3")]
    {
        node.hear_bmld(id, source, ALL_QUERIERS, Message::Report(vec![record(ToExclude, G, &[])]));
    }
    assert_eq!((node.dropped(Drop::BmldUnknownSender), node.bits(S1, G)), (4, "3".into()));
}

#[test]
fn a_listener_that_changes_its_bfr_id_takes_its_groups_along() {
    let mut node = Node::plain();
    node.listener(2, Allow, SSM, &[S1]);
    node.hear_bmld(7, "192.0.2.2", ALL_QUERIERS, Message::Report(vec![record(ToExclude, G, &[])]));
    assert_eq!([node.bits(S1, SSM), node.bits(S1, G)], ["7", "7"]);
}

#[test]
fn nobody_can_join_a_control_group() {
    let mut node = Node::plain();
    node.report(A, ToExclude, ALL_NODES, &[]);
    node.listener(2, ToExclude, ALL_QUERIERS, &[]);
    assert_eq!((node.dropped(Drop::RefusedGroup), node.tables.flows.len()), (2, 0));
}

#[test]
fn link_local_groups_stay_on_their_link() {
    let mut node = Node::plain();
    node.report(A, ToExclude, "224.0.0.251", &[]);
    node.report("fe80::a", ToExclude, "ff02::fb", &[]);
    assert!(node.tables.flows.is_empty() && node.sent.is_empty());
}

#[test]
fn reports_are_split_to_fit() {
    let mut node = Node::edge("", "max-report-size = 200", "");
    let sources: Vec<_> = (1..=100).map(|n| at(&format!("203.0.113.{n}"))).collect();
    let groups = (1..=50).map(|n| record(ToExclude, &format!("239.2.0.{n}"), &[]));
    let long = [(Allow, SSM), (ToExclude, G)]
        .map(|(kind, group)| Record { sources: sources.clone(), ..record(kind, group, &[]) });
    node.hear(A, Message::Report(groups.chain(long).collect()));
    assert!(node.sent.iter().all(|sent| sent.bytes.len() <= 200));
    let records = node.records(false);
    let of = |group| records.iter().filter(move |record| record.group == at(group));
    assert_eq!(of(SSM).flat_map(|record| record.sources.clone()).collect::<Vec<_>>(), sources);
    assert_eq!(
        of(G).map(|record| record.sources.len()).collect::<Vec<_>>(),
        [41],
        "an exclude list is cut"
    );
    assert_eq!(records.iter().filter(|record| record.sources.is_empty()).count(), 50);
}

#[test]
fn a_large_answer_is_spread_over_the_response_time_and_is_complete() {
    let mut node = Node::plain();
    for high in 0..50 {
        node.hear(
            A,
            Message::Report(
                (0..100)
                    .map(|low| record(ToExclude, &format!("239.2.{high}.{low}"), &[]))
                    .collect(),
            ),
        );
    }
    node.wait(2.0);
    node.sent.clear();
    node.hear_bmld(2, "192.0.2.2", ALL_NODES, Message::Query(query(Version::V3, None)));
    node.wait(0.5);
    let early = node.records(false).len();
    node.wait(0.5);
    assert!((1000..4000).contains(&early), "{early}");
    assert_eq!(early + node.records(false).len(), 5000);
}

#[test]
fn instances_keep_to_their_groups_and_a_router_in_two_gets_one_copy() {
    let second = r#"[[subdomain]]
        id = 1
        bfr-id = 1
        neighbor = [{ port = "core", mac = "02:00:00:00:00:99", reaches = "1-40" }]
        [[bmld]]
        subdomain = 1
        all-nodes = "239.255.78.1"
        all-queriers = "239.255.78.2""#;
    let mut node = Node::edge("", "groups = [\"239.0.0.0/8\"]", second);
    node.report(A, Allow, SSM, &[S1]);
    assert_eq!(
        node.take(false).iter().map(|sent| sent.packet.destination).collect::<Vec<_>>(),
        [at("239.255.78.2")]
    );

    node.listener(2, ToExclude, G, &[]);
    for (id, source) in [(22, "192.0.2.2"), (33, "192.0.2.3")] {
        let message = Message::Report(vec![record(ToExclude, G, &[])]);
        let packet = wire::membership::Packet {
            destination: at("239.255.78.2"),
            ..wire::membership::Packet::on_link(at(source), message)
        };
        node.punt(tables::LaneKind::Bmld, 0, tables::Note::Bier(1, id), packet.emit());
    }
    assert_eq!(node.bits(S1, G), "2,33");
}
