//! One router beside others that may be of an earlier release, or of another make.

use tables::{Drop, LaneKind, Note};
use wire::election::Hello;
use wire::ethernet::MacAddr;
use wire::ip::Family;
use wire::membership::{Heartbeat, Message, Packet, Query, Version};

use crate::node::*;

fn forwards(node: &Node) -> bool {
    node.tables.fabric.ports[usize::from(LAN)].forwards(Family::V4)
}

fn hear_hello(node: &mut Node, hello: &Hello) {
    node.punt(LaneKind::Election, LAN, Note::None, hello.emit());
}

/// The routers that each BMLD query went to.
fn asked(node: &mut Node) -> Vec<String> {
    let sent = node.take(false).into_iter().filter(|it| it.packet.destination == at(ALL_NODES));
    sent.map(|sent| sent.routers().to_string()).collect()
}

#[test]
fn a_querier_with_a_short_interval_is_replaced_after_that_interval() {
    let timers = "query-interval = '200ms'\nquery-response-interval = '100ms'";
    // Both send 1 s in their queries, but the second really takes that long.
    for (pace, takeover) in [(0.2, 0.45), (1.0, 2.05)] {
        let mut node = Node::edge(&format!("forward = 'if-querier'\n{timers}"), "", "");
        for _ in 0..5 {
            node.wait(pace);
            node.hear(
                "10.0.0.4",
                Message::Query(Query { interval: seconds(1.0), ..query(Version::V3, None) }),
            );
        }
        node.wait(takeover - 0.002);
        assert!(!forwards(&node), "{pace}");
        node.wait(0.003);
        assert!(forwards(&node), "{pace}");
    }
}

#[test]
fn until_it_knows_the_members_a_router_queries_from_addresses_that_win_no_election() {
    let mut node = Node::new(&edge(1, "forward = 'if-querier'", "", ""));
    let sources = |node: &mut Node| {
        let on_lan = node.sent.drain(..).filter(|sent| sent.packet.ttl == 1);
        let sources = std::collections::BTreeSet::from_iter(on_lan.map(|sent| sent.packet.source));
        Vec::from_iter(sources.iter().map(ToString::to_string))
    };
    node.report(A, IsExclude, G, &[]);
    assert_eq!(node.records(false), [record(ToExclude, G, &[])], "the stream is fetched meanwhile");
    node.wait(1.1);
    assert!(!forwards(&node));
    assert_eq!(sources(&mut node), ["0.0.0.0", "fe80::ffff:ffff:ffff:ffff"]);
    node.wait(0.1);
    assert!(forwards(&node));
    assert_eq!(sources(&mut node), ["10.0.0.5", "fe80::ff:fe00:1"]);
}

#[test]
fn a_querier_without_a_core_link_serves_its_lan_only_until_any_other_queries() {
    let mut node = Node::edge("forward = 'if-querier'", "", "");
    node.router.handle_link(node.now, 0, false);
    node.wait(300.0);
    assert!(forwards(&node));
    assert!(node.take(true).iter().all(|sent| sent.packet.source.is_unspecified()));
    node.hear("10.0.0.200", Message::Query(query(Version::V3, None)));
    assert!(!forwards(&node));
}

#[test]
fn an_older_querier_counts_for_its_own_interval_however_short_ours_is() {
    let timers = "query-interval = '1s'\nquery-response-interval = '500ms'";
    let mut node = Node::edge(&format!("upstream = true\n{timers}"), "", "");
    node.hear("10.0.0.1", Message::Query(query(Version::V2, None)));
    node.wait(250.0);
    node.listener(2, ToExclude, G, &[]);
    assert_eq!(node.take(true)[0].packet.message, Message::OlderReport(Version::V2, at(G)));

    let mut node = Node::edge(timers, "", "");
    node.hear("10.0.0.9", Message::Query(query(Version::V2, None)));
    node.wait(250.0);
    assert!(node.queries(true).iter().all(|query| query.version == Version::V2));
}

#[test]
fn a_port_without_a_link_gives_up_its_members_and_its_static_flows() {
    let flow = format!("[[flow]]\nsource = '{S1}'\ngroup = '{SSM}'\nports = ['lan']");
    let mut node = Node::edge("", "", &flow);
    node.report(A, ToExclude, G, &[]);
    node.wait(2.0);
    for (up, expected) in [
        (false, vec![record(Block, SSM, &[S1]), record(ToInclude, G, &[])]),
        (true, vec![record(Allow, SSM, &[S1])]),
    ] {
        node.sent.clear();
        node.router.handle_link(node.now, 1, up);
        node.wait(0.0);
        assert_eq!(node.records(false), expected);
        node.wait(2.0);
    }
}

#[test]
fn a_listener_that_hears_no_querier_reports_by_itself() {
    let mut node =
        Node::edge("", "queriers = '2'", &format!("[[flow]]\ngroup = '{G}'\nports = ['lan']"));
    node.wait(270.0);
    assert_eq!(node.records(false), vec![record(IsExclude, G, &[]); 2]);
}

#[test]
fn a_new_next_hop_repeats_the_reports_and_asks_the_routers_behind_it() {
    let backup =
        r#", { port = "core2", mac = "02:00:00:00:00:98", reaches = "1-3", backup = true }]"#;
    let port = "[[port]]\nname = 'core2'\nrole = 'core'\ninterface = 'eth2'";
    let mut node =
        Node::new(&edge(1, "", "", port).replace("\"1-9\" }]", &format!("\"1-9\" }}{backup}")));
    node.report(A, ToExclude, G, &[]);
    node.wait(100.0);
    node.sent.clear();
    node.router.handle_link(node.now, 0, false);
    node.wait(0.5);
    let sent = node.take(false);
    assert_eq!(
        (sent[0].packet.destination, sent[0].routers().to_string()),
        (at(ALL_NODES), "2-3".into())
    );
    assert_eq!(sent[1].packet.message, Message::Report(vec![record(IsExclude, G, &[])]));
}

#[test]
fn a_group_query_of_another_querier_ends_no_membership_and_ours_ends_none_there() {
    let mut node = Node::plain();
    node.listener(3, ToExclude, G, &[]);
    node.hear_bmld(2, "192.0.2.2", ALL_NODES, Message::Query(query(Version::V3, Some(G))));
    node.wait(10.0);
    assert_eq!(node.bits(S1, G), "3");
    node.listener(3, ToInclude, G, &[]);
    assert!(node.queries(false).pop().is_some_and(|it| it.group.is_some() && it.suppress));
}

#[test]
fn a_listener_is_asked_for_as_long_as_its_heartbeats_show_a_gap() {
    let mut node = Node::plain();
    let mut beat = |reports: usize, serial, complete_since| {
        (0..reports).for_each(|_| node.listener(3, IsExclude, G, &[]));
        let (interval, names, unheard_by) = (seconds(0.4), Vec::new(), Vec::new());
        let heartbeat =
            Heartbeat { interval, groups: 1, serial, complete_since, names, unheard_by };
        let report = Packet::on_link(at("192.0.2.3"), Message::Report(Vec::new()));
        let bytes = heartbeat.emit(&Packet { destination: at(ALL_QUERIERS), ..report });
        node.punt(LaneKind::Bmld, 0, Note::Bier(0, 3), bytes);
        node.wait(0.4);
        asked(&mut node).concat()
    };
    assert_eq!([beat(2, 102, 100), beat(0, 102, 100)], ["", ""], "nothing is lost");
    assert_eq!(
        [beat(1, 104, 100), beat(0, 104, 100)],
        ["3", "3"],
        "a report is, and then our query"
    );
    assert_eq!(beat(0, 105, 104), "3", "and then the answer");
    assert_eq!([beat(1, 106, 105), beat(0, 106, 105)], ["", ""]);
}

#[test]
fn a_listener_sends_heartbeats_only_while_it_wants_something() {
    let mut node = Node::plain();
    node.report(A, ToExclude, G, &[]);
    node.wait(4.0);
    node.report(A, ToInclude, G, &[]);
    node.wait(100.0);
    assert_eq!(node.heartbeats.len(), 10);
    let last = node.heartbeats.pop().unwrap();
    assert_eq!((last.groups, last.serial - last.complete_since), (1, 2));
}

#[test]
fn a_router_that_a_table_names_in_two_sub_domains_gets_a_static_flow_through_one() {
    let flows = [(0, 2), (1, 22)]
        .map(|(id, to)| format!("[[flow]]\nsubdomain = {id}\ngroup = '{G}'\nto = '{to}'"));
    let rest = format!(
        "routers.2 = ['192.0.2.2']\n{}\n{}
        [[port]]\nname = 'core2'\nrole = 'core'\ninterface = 'eth2'
        [[subdomain]]\nid = 1\nbfr-id = 1\nrouters.22 = ['192.0.2.2']
        neighbor = [{{ port = 'core2', mac = '02:00:00:00:00:98', reaches = '22' }}]",
        flows[0], flows[1]
    );
    let mut node = Node::edge("", "", &rest);
    for (up, expected) in [(true, "2"), (false, "22"), (true, "2")] {
        node.router.handle_link(node.now, 0, up);
        node.wait(0.0);
        assert_eq!(node.bits(S1, G), expected);
    }
}

#[test]
fn hellos_that_are_damaged_our_own_or_too_many_are_counted_and_change_nothing() {
    let mut node = Node::edge("forward = 'elected'", "", "");
    let own = node.hellos.pop().unwrap();
    node.punt(LaneKind::Election, LAN, Note::None, own.emit()[..20].to_vec());
    hear_hello(&mut node, &own);
    for n in 0..20 {
        let sender = MacAddr([2, 9, 0, 0, 0, n]);
        hear_hello(&mut node, &Hello { sender, forwards: false, priority: 1, ..own.clone() });
    }
    assert_eq!(
        (node.dropped(Drop::BadHello), node.router.show_forwarders(node.now).len()),
        (6, 17)
    );
    assert!(forwards(&node));
}
