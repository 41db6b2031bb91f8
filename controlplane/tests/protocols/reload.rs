//! New configurations for a running edge router.

use crate::node::*;

fn reload(node: &mut Node, config: &str) {
    let new = node.router.running().succeed(config.parse().unwrap());
    node.router.reconfigure(node.now, new, node.router.hardware().clone());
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
    assert!(node.queries(true).iter().any(|query| query.max_response <= seconds(1.0)));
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

#[test]
fn a_sub_domain_keeps_its_listeners_when_another_takes_its_place_in_the_file() {
    let mut node = Node::plain();
    node.listener(2, ToExclude, G, &[]);
    let first = "[[subdomain]]\nid = 7\nbfr-id = 1\nbift-id = 900\n[[subdomain]]";
    let both = edge(1, "", "subdomain = 0", "").replace("[[subdomain]]", first);
    reload(&mut node, &both);
    let flow = node.tables.flows.lookup(tables::FlowKey::new(None, at(G))).unwrap();
    assert_eq!(Vec::from_iter(flow.sets().map(|(set, _)| set.subdomain)), [1]);
    assert_eq!(node.bits(S1, G), "2");
}

#[test]
fn a_router_leaves_its_groups_under_its_old_bfr_id_and_joins_under_the_new() {
    let mut node = Node::plain();
    node.report(A, ToExclude, G, &[]);
    node.wait(5.0);
    node.sent.clear();
    let config = edge(1, "", "", "").replace("bfr-id = 1", "bfr-id = 7");
    let new = node.router.running().succeed(config.parse().unwrap());
    node.router.reconfigure(node.now, new, node.router.hardware().clone());
    assert!(node.router.has_farewells());
    node.wait(0.0);
    assert_eq!(node.records(false), [record(ToInclude, G, &[]), record(ToExclude, G, &[])]);
}

#[test]
fn a_lower_limit_holds_at_once_and_a_higher_one_asks_for_what_was_refused() {
    for (key, low) in [
        ("groups-per-port", 1),
        ("hosts-per-port", 1),
        ("memberships", 2),
        ("memberships-per-host", 1),
        ("sources-per-group", 1),
    ] {
        let mut node = Node::plain();
        node.report(A, ToExclude, G, &[]);
        node.report(B, Allow, SSM, &[S1, S2]);
        reload(&mut node, &edge(1, "", "", &format!("[limits]\n{key} = {low}")));
        let kept = [(S1, G), (S1, SSM), (S2, SSM)].map(|(s, g)| node.delivers(s, g));
        assert!(kept.contains(&true) && kept.contains(&false), "{key}: {kept:?}");
        assert!(node.router.sizes().tables.iter().all(|it| it.entries <= it.limit), "{key}");

        node.wait(45.0);
        node.sent.clear();
        reload(&mut node, &edge(1, "", "", ""));
        assert_eq!(node.queries(true).len(), 1, "{key}");
    }
}

#[test]
fn no_stream_is_interrupted_when_hosts_cease_to_be_tracked() {
    let mut node = Node::plain();
    node.report(A, ToExclude, G, &[S1, S2]);
    node.report(B, Allow, G, &[S2]);
    node.report(B, Allow, SSM, &[S1]);
    reload(&mut node, &edge(1, "explicit-tracking = false", "", ""));
    let flows = [("203.0.113.9", G), (S1, G), (S2, G), (S1, SSM), (S2, SSM)];
    assert_eq!(flows.map(|(s, g)| node.delivers(s, g)), [true, false, true, true, false]);
}
