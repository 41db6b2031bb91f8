//! A viewer's router asks the others about a flow that does not come.

use std::time::Duration;

use bierd_controlplane::explain::{Cause, Evidence, Question};
use tables::{LaneKind, Note};

use crate::node::*;

/// Router 2 has the viewer, and router 1 has S1 behind a port with these further keys.
fn pair(keys: &str) -> [Node; 2] {
    let ingress = edge(1, &format!("sources = ['{S1}/32']\n{keys}"), "nodes = '1-2'", "");
    let mut nodes = [ingress, edge(2, "", "nodes = '1-2'", "")].map(|config| Node::new(&config));
    nodes[1].report(A, ToExclude, G, &[]);
    nodes
}

/// Carries what one router has sent over BIER to the other.
fn carry(nodes: &mut [Node; 2], from: usize) {
    for sent in nodes[from].take(false) {
        nodes[1 - from].punt(LaneKind::Bmld, 0, Note::Bier(0, from as u16 + 1), sent.bytes);
    }
}

/// The viewer's verdict, and whom it sends the reader to.
fn ask(nodes: &mut [Node; 2], source: Option<&str>) -> (Cause, Option<String>) {
    let flow = Question { source: source.map(at), group: at(G), port: None, bridge: None };
    let ticket = nodes[1].router.inquire(nodes[1].now, flow.source, flow.group);
    nodes[1].wait(0.0);
    carry(nodes, 1);
    carry(nodes, 0);
    assert!(!nodes[1].router.is_inquiring(ticket));
    let evidence =
        Evidence { watched: Some(Duration::ZERO), ticket: Some(ticket), ..Evidence::default() };
    let verdict = nodes[1].router.explain(nodes[1].now, flow, &evidence).verdict;
    (verdict.cause, verdict.next.unwrap().router)
}

#[test]
fn the_ingress_says_how_near_it_is_to_sending() {
    let r1 = || Some("r1".to_owned());
    let mut nodes = pair("");
    assert_eq!(ask(&mut nodes, Some(S1)), (Cause::NothingArrives, r1()));
    assert_eq!(ask(&mut nodes, None), (Cause::NothingArrives, r1()));
    assert_eq!(ask(&mut nodes, Some(S2)).0, Cause::WrongSource);
    nodes[0].router.handle_link(nodes[0].now, 1, false);
    assert_eq!(ask(&mut nodes, Some(S1)), (Cause::NoLink, r1()));

    assert_eq!(
        ask(&mut pair(&format!("deny-groups = ['{G}/32']")), Some(S1)),
        (Cause::Refused, r1())
    );
    assert_eq!(ask(&mut pair("forward = 'elected'"), Some(S1)), (Cause::Standby, r1()));
    let mut nodes = pair("");
    nodes[1].sent.clear();
    assert_eq!(ask(&mut nodes, Some(S1)), (Cause::NotSignalled, r1()));
}

#[test]
fn silent_routers_are_asked_three_times_and_many_in_rounds() {
    let mut node = Node::new(&edge(1, "", "", "").replace("1-9", "1-256"));
    node.wait(45.0);
    node.sent.clear();
    let ticket = node.router.inquire(node.now, None, at(G));
    node.wait(0.7);
    assert!(node.router.is_inquiring(ticket));
    node.wait(0.2);
    assert!(!node.router.is_inquiring(ticket));
    let asked = node.take(false).into_iter().map(|sent| sent.routers().iter().count());
    assert_eq!(Vec::from_iter(asked), [200, 200, 200, 165]);
}
