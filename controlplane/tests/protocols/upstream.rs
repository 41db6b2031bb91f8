//! `upstream = true`: the domain's wishes, as a host reports them (RFC 4605).

use wire::membership::{Message, Version};

use crate::node::*;

fn upstream() -> Node {
    Node::edge("upstream = true\nsources = [\"0.0.0.0/0\"]", "", "")
}

#[test]
fn the_listeners_filters_are_merged_and_reported() {
    let mut node = upstream();
    node.listener(2, Allow, G, &[S1]);
    node.wait(2.0);
    node.listener(3, ToExclude, G, &[S1, S2]);
    node.wait(2.0);
    node.listener(3, ToInclude, G, &[]);
    let [allow, exclude] = [record(Allow, G, &[S1]), record(ToExclude, G, &[S2])];
    assert_eq!(
        node.records(true),
        [allow.clone(), allow, exclude.clone(), exclude, record(ToInclude, G, &[S1])]
    );
}

#[test]
fn it_never_queries_and_serves_no_host_there() {
    let mut node = upstream();
    node.report(A, ToExclude, G, &[]);
    node.wait(300.0);
    assert!(node.take(true).is_empty() && node.tables.flows.is_empty());
}

#[test]
fn it_answers_in_the_queriers_version() {
    let mut node = upstream();
    node.listener(2, ToExclude, G, &[]);
    node.wait(2.0);
    node.sent.clear();
    node.hear("10.0.0.1", Message::Query(query(Version::V2, None)));
    node.wait(1.0);
    node.listener(2, ToInclude, G, &[]);
    let sent: Vec<_> = node
        .take(true)
        .into_iter()
        .map(|sent| (sent.packet.destination, sent.packet.message))
        .collect();
    assert_eq!(
        sent,
        [
            (at(G), Message::OlderReport(Version::V2, at(G))),
            (at("224.0.0.2"), Message::Leave(at(G)))
        ]
    );

    node.wait(260.0);
    node.sent.clear();
    node.listener(2, ToExclude, G, &[]);
    assert_eq!(node.records(true), [record(ToExclude, G, &[])]);
}
