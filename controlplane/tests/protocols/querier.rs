//! IGMP and MLD on an access port.

use bierd_controlplane::Time;
use tables::{Drop, Role, Target};
use wire::ip::Family;
use wire::membership::{Message, Packet, Query, Version};

use crate::node::*;

fn v2_report(group: &str) -> Message {
    Message::OlderReport(Version::V2, at(group))
}

#[test]
fn the_first_query_wants_answers_within_a_second_and_the_rest_follow_section_8() {
    let mut node = Node::new(&edge(1, "", "", ""));
    node.wait(300.0);
    let schedule = node.take(true).into_iter().map(|sent| match sent.packet.message {
        Message::Query(query) => {
            ((sent.time - Time::ZERO).as_millis(), query.max_response.as_secs())
        }
        other => panic!("{other:?}"),
    });
    assert_eq!(schedule.collect::<Vec<_>>(), [(0, 1), (31_250, 10), (156_250, 10), (281_250, 10)]);

    node.router.handle_link(node.now, 1, false);
    node.router.handle_link(node.now, 1, true);
    node.wait(0.0);
    assert_eq!(node.queries(true)[0].max_response, seconds(1.0));
}

#[test]
fn the_last_tracked_host_stops_the_traffic_at_once() {
    for [a, b, source, group] in [[A, B, S1, G], ["fe80::a", "fe80::b", "2001:db8:9::1", "ff0e::1"]]
    {
        let mut node = Node::plain();
        node.report(a, ToExclude, group, &[]);
        node.report(b, ToExclude, group, &[]);
        node.report(a, ToInclude, group, &[]);
        assert!(node.delivers(source, group));
        assert!(
            node.sent.iter().all(|sent| sent.target != Target::Port(LAN)),
            "B is known, so nobody is asked"
        );
        node.report(b, ToInclude, group, &[]);
        assert!(!node.delivers(source, group) && node.tables.flows.is_empty());
    }
}

#[test]
fn one_viewers_leave_does_not_freeze_a_silent_viewers_stream() {
    let mut node = Node::plain();
    node.hear(A, v2_report(G));
    node.hear(A, Message::Leave(at(G)));
    node.wait(0.9);
    assert!(node.delivers(S1, G));
    node.hear(B, v2_report(G));
    node.wait(100.0);
    assert!(node.delivers(S1, G));
    let asked: Vec<_> =
        node.queries(true).iter().map(|query| (query.group, query.suppress)).collect();
    assert_eq!(asked, [(Some(at(G)), false), (Some(at(G)), true)]);

    node.hear(B, Message::Leave(at(G)));
    node.wait(1.999);
    assert!(node.delivers(S1, G));
    node.wait(0.001);
    assert!(!node.delivers(S1, G));
}

#[test]
fn a_group_query_names_its_group_everywhere() {
    let mut node = Node::plain();
    node.hear(A, v2_report(G));
    node.hear(A, Message::Leave(at(G)));
    let Sent { before, packet, .. } = node.take(true).remove(0);
    assert_eq!(before[..6], [0x01, 0x00, 0x5e, 1, 1, 1]);
    assert_eq!(
        (packet.source, packet.destination, packet.ttl, packet.router_alert),
        (at("10.0.0.5"), at(G), 1, true)
    );
    assert_eq!(packet.message, Message::Query(query(Version::V3, Some(G))));
}

#[test]
fn a_silent_host_expires_after_270_seconds() {
    let mut node = Node::plain();
    node.report(A, Allow, SSM, &[S1]);
    node.wait(269.999);
    assert!(node.delivers(S1, SSM));
    node.wait(0.001);
    assert!(node.tables.flows.is_empty());
}

#[test]
fn a_host_that_changes_version_has_no_gap_and_the_older_mode_ends_on_its_timer() {
    let mut node = Node::plain();
    let version =
        |node: &Node| node.router.show_members(node.now, Default::default(), false).0[0].version;
    node.hear(A, v2_report(G));
    for second in 1..600 {
        node.wait(1.0);
        if second % 125 == 0 {
            node.report(A, IsExclude, G, &[]);
        }
        assert!(node.delivers(S1, G));
        assert_eq!(version(&node), if second < 260 { "IGMPv2" } else { "IGMPv3" });
    }
}

#[test]
fn beside_an_older_host_a_leave_runs_the_last_member_queries_first() {
    let mut node = Node::plain();
    node.hear(A, v2_report(G));
    node.report(B, ToExclude, G, &[S1]);
    assert!(node.delivers(S1, G), "the older host wants every source");
    node.report(B, ToInclude, G, &[]);
    node.wait(1.9);
    assert!(node.delivers(S1, G));
    node.wait(0.1);
    assert!(!node.delivers(S1, G));
    assert_eq!(node.queries(true).len(), 2);
}

#[test]
fn with_an_igmpv1_host_leaves_are_ignored() {
    let mut node = Node::plain();
    node.hear(A, Message::OlderReport(Version::V1, at(G)));
    node.hear(B, Message::Leave(at(G)));
    node.wait(100.0);
    assert!(node.delivers(S1, G) && node.queries(true).is_empty());
}

#[test]
fn an_excluded_source_hides_the_any_source_entry_until_another_host_wants_it() {
    let mut node = Node::plain();
    node.report(A, ToExclude, G, &[S1]);
    assert_eq!([S1, S2].map(|source| node.delivers(source, G)), [false, true]);
    node.report(B, Allow, G, &[S1]);
    assert_eq!([S1, S2].map(|source| node.delivers(source, G)), [true, true]);
    node.report(A, ToInclude, G, &[]);
    assert_eq!([S1, S2].map(|source| node.delivers(source, G)), [true, false]);
}

#[test]
fn without_tracking_a_blocked_source_is_queried_and_then_stops() {
    let mut node = Node::edge("explicit-tracking = false", "", "");
    node.report(A, ToExclude, G, &[]);
    node.report(A, Block, G, &[S1, S2]);
    node.wait(0.5);
    node.report(B, IsInclude, G, &[S2]);
    node.wait(1.4);
    assert!(node.delivers(S1, G));
    node.wait(0.1);
    assert_eq!([S1, S2].map(|source| node.delivers(source, G)), [false, true]);
    let asked: Vec<_> =
        node.queries(true).into_iter().map(|query| (query.sources, query.suppress)).collect();
    assert_eq!(asked, [(vec![at(S1), at(S2)], false), (vec![at(S2)], true), (vec![at(S1)], false)]);
}

#[test]
fn a_long_include_list_in_two_reports_loses_no_source() {
    let mut node = Node::plain();
    node.report(A, ToExclude, G, &[]);
    node.report(A, ToInclude, G, &[S1]);
    node.report(A, ToInclude, G, &[S2]);
    node.wait(0.5);
    node.report(A, IsInclude, G, &[S1]);
    node.wait(10.0);
    assert!(node.delivers(S1, G) && node.delivers(S2, G));
}

#[test]
fn an_ssm_group_needs_its_sources_named() {
    let mut node = Node::plain();
    node.report(A, ToExclude, SSM, &[]);
    node.hear(A, v2_report(SSM));
    assert!(node.tables.flows.is_empty());
    assert_eq!(node.dropped(Drop::SsmAnySource), 2);
}

#[test]
fn real_equipment_is_heard() {
    for host in [A, "169.254.67.194", "0.0.0.0"] {
        let mut node = Node::plain();
        node.hear_packet(&Packet {
            router_alert: false,
            ..Packet::on_link(at(host), v2_report(G))
        });
        assert!(node.delivers(S1, G), "{host}");
    }
}

#[test]
fn two_hosts_without_an_address_are_not_taken_for_one() {
    let mut node = Node::plain();
    node.report("0.0.0.0", ToExclude, G, &[]);
    node.report("0.0.0.0", ToInclude, G, &[]);
    assert!(node.delivers(S1, G));
    assert_eq!(node.queries(true).len(), 1);
}

#[test]
fn messages_from_off_the_link_are_counted_and_ignored() {
    let mut node = Node::plain();
    let mld = Packet::on_link(at("fe80::a"), v2_report("ff0e::1"));
    node.hear_packet(&Packet { source: at("::"), ..mld.clone() });
    node.hear_packet(&Packet { source: at("2001:db8::a"), ..mld.clone() });
    node.hear_packet(&Packet { router_alert: false, ..mld.clone() });
    node.hear_packet(&Packet { ttl: 2, ..mld });
    node.hear_packet(&Packet { ttl: 2, ..Packet::on_link(at(A), v2_report(G)) });
    assert!(node.tables.flows.is_empty());
    assert_eq!(
        [Drop::UnspecifiedSource, Drop::OffLinkMembership].map(|reason| node.dropped(reason)),
        [1, 4]
    );
}

#[test]
fn the_lowest_address_queries_but_0_0_0_0_never_does() {
    let mut node = Node::plain();
    let elected = |node: &Node| node.router.querier(LAN, Family::V4).unwrap();
    for higher in ["0.0.0.0", "10.0.0.6"] {
        node.hear(higher, Message::Query(query(Version::V3, None)));
        assert_eq!(elected(&node), at("10.0.0.5"));
    }
    node.wait(0.1);
    assert_eq!(node.queries(true).len(), 1, "the newcomer is told at once");

    node.hear(
        "10.0.0.4",
        Message::Query(Query {
            interval: seconds(60.0),
            robustness: 3,
            ..query(Version::V3, None)
        }),
    );
    node.wait(184.9);
    assert_eq!((elected(&node), node.queries(true).len()), (at("10.0.0.4"), 0));
    node.wait(0.1);
    assert_eq!((elected(&node), node.queries(true).len()), (at("10.0.0.5"), 1));
}

#[test]
fn a_non_querier_follows_the_queriers_group_queries() {
    let mut node = Node::plain();
    node.hear("10.0.0.4", Message::Query(query(Version::V3, None)));
    node.hear(A, v2_report(G));
    node.hear(A, Message::Leave(at(G)));
    node.hear("10.0.0.4", Message::Query(Query { suppress: true, ..query(Version::V3, Some(G)) }));
    node.wait(5.0);
    assert!(node.delivers(S1, G) && node.queries(true).is_empty());
    node.hear("10.0.0.4", Message::Query(query(Version::V3, Some(G))));
    node.wait(2.0);
    assert!(!node.delivers(S1, G));
}

#[test]
fn with_if_querier_only_the_querier_forwards_in_either_direction() {
    let mut node = Node::edge("forward = \"if-querier\"", "", "");
    node.hear("10.0.0.4", Message::Query(query(Version::V3, None)));
    node.wait(100.0);
    node.report(A, ToExclude, G, &[]);
    assert!(!node.delivers(S1, G) && node.records(false).is_empty());
    assert_eq!(node.tables.fabric.ports[1].role, Role::Access { forwards: [false, true] });
    node.wait(155.0);
    assert!(node.delivers(S1, G));
    assert_eq!(node.tables.fabric.ports[1].role, Role::Access { forwards: [true, true] });
}

#[test]
fn the_oldest_querier_on_the_lan_sets_the_version() {
    let mut node = Node::plain();
    node.hear("10.0.0.9", Message::Query(query(Version::V2, None)));
    node.wait(400.0);
    let versions: Vec<_> = node.queries(true).iter().map(|query| query.version).collect();
    assert_eq!(versions, [Version::V2, Version::V2, Version::V2, Version::V3]);
}
