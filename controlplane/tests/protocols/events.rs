//! The record of what has happened.

use bierd_controlplane::events::{Happening, Step};
use wire::membership::{Message, Version};

use crate::node::*;

fn happenings(node: &Node) -> Vec<Happening> {
    node.router.events().into_iter().map(|event| event.what).collect()
}

#[test]
fn a_leave_is_told_from_silence_and_a_renewal_is_no_event() {
    let mut node = Node::plain();
    for (host, kind) in [(A, ToExclude), (B, ToExclude), (A, IsExclude), (A, ToInclude)] {
        node.report(host, kind, G, &[]);
    }
    node.wait(300.0);
    let steps = happenings(&node).into_iter().filter_map(|what| match what {
        Happening::Membership { step, host, .. } => Some((step, host?)),
        _ => None,
    });
    let expected = [(Step::Join, A), (Step::Join, B), (Step::Leave, A), (Step::Expiry, B)];
    assert_eq!(Vec::from_iter(steps), expected.map(|(step, host)| (step, at(host))));
}

#[test]
fn a_storm_of_joins_is_bounded_and_hides_no_election() {
    let mut node = Node::plain();
    node.hear("10.0.0.2", Message::Query(query(Version::V3, None)));
    for n in 0..30 {
        let records = (0..100).map(|m| record(ToExclude, &format!("239.1.{n}.{m}"), &[]));
        node.hear(A, Message::Report(records.collect()));
    }
    let all = happenings(&node);
    assert_eq!(all.iter().filter(|it| matches!(it, Happening::Membership { .. })).count(), 1024);
    assert!(all.contains(&Happening::Querier { address: at("10.0.0.2"), is_ours: false }));
    node.wait(300.0);
    let ours = Happening::Querier { address: at("10.0.0.5"), is_ours: true };
    assert!(happenings(&node).contains(&ours));
}
