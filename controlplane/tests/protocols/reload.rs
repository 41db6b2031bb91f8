//! New configurations for a running edge router.

use bierd_controlplane::Prepared;

use crate::node::*;

fn reload(node: &mut Node, config: &str) {
    node.router.reconfigure(node.now, Prepared::new(config.parse().unwrap()));
    node.wait(0.0);
}

#[test]
fn longer_timers_are_first_answered_within_the_shorter_ones() {
    let mut node = Node::edge("query-interval = '2s'\nquery-response-interval = '1s'", "", "");
    reload(&mut node, &edge(1, "", "", ""));
    node.wait(130.0);
    let times = node.queries(true).into_iter().map(|query| query.max_response);
    assert_eq!(Vec::from_iter(times), [seconds(1.0), seconds(10.0)]);
}

#[test]
fn listeners_and_groups_that_are_no_longer_allowed_lose_their_streams() {
    for (keys, expected) in [
        ("nodes = '1-2'", ["2", "2"]),
        ("groups = ['232.0.0.0/8']", ["", "2-3"]),
        ("nodes = '1-3'", ["2-3", "2-3"]),
    ] {
        let mut node = Node::plain();
        for id in [2, 3] {
            node.listener(id, ToExclude, G, &[]);
            node.listener(id, Allow, SSM, &[S1]);
        }
        reload(&mut node, &edge(1, "", keys, ""));
        assert_eq!([G, SSM].map(|group| node.bits(S1, group)), expected, "{keys}");
    }
}

#[test]
fn a_port_that_ceases_to_be_upstream_asks_its_hosts_at_once() {
    let mut node = Node::edge("upstream = true\nforward = 'if-querier'", "", "");
    reload(&mut node, &edge(1, "forward = 'if-querier'", "", ""));
    assert_eq!(node.queries(true).len(), 1);
}

#[test]
fn a_trunk_that_becomes_an_upstream_port_joins_what_is_wanted() {
    let bridge = "[[bridge]]\nname = 'b'\nvni = 1\nports = ['lan.7']\ngroup = '239.255.0.1'";
    let routed = edge(1, "upstream = true", "", bridge);
    let mut node = Node::new(&routed.replace("addresses = [\"10.0.0.5/24\"]", ""));
    node.listener(2, ToExclude, G, &[]);
    reload(&mut node, &routed);
    assert!(node.records(true).contains(&record(ToExclude, G, &[])));
}

#[test]
fn a_neighbour_that_is_gone_leaves_the_metrics() {
    let mut node = Node::plain();
    reload(&mut node, &edge(1, "", "", "").replace(":99", ":98"));
    let macs = node.router.sizes().neighbors.into_iter().map(|it| it.mac.to_string());
    assert_eq!(Vec::from_iter(macs), ["02:00:00:00:00:98"]);
}
