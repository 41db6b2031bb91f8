//! Multicast Router Discovery (RFC 4286).

use bierd_controlplane::Time;
use tables::{Drop, LaneKind, Note};
use wire::ip::Family;
use wire::membership::{Discovery, Message, Query, Version};

use crate::node::*;

/// Takes what was sent in `family`, each with its time in seconds.
fn take(node: &mut Node, family: Family) -> Vec<(f64, Discovery)> {
    let sent = node.discoveries.extract_if(.., |sent| sent.1 == family);
    sent.map(|(time, _, message)| ((time - Time::ZERO).as_secs_f64(), message)).collect()
}

#[test]
fn three_advertisements_come_soon_and_then_one_in_twenty_seconds_whoever_queries() {
    let mut node = Node::new(&edge(1, "", "", ""));
    let other = Query { interval: seconds(60.0), robustness: 3, ..query(Version::V3, None) };
    node.hear("10.0.0.1", Message::Query(other));
    node.wait(70.0);
    for (family, query_interval, robustness) in [(Family::V4, 60, 3), (Family::V6, 125, 2)] {
        let sent = take(&mut node, family);
        let gaps = Vec::from_iter(sent.windows(2).map(|pair| pair[1].0 - pair[0].0));
        assert_eq!((sent[0].0, gaps.len()), (0.0, 5));
        assert!(gaps[..2].iter().all(|gap| *gap < 2.0), "{gaps:?}");
        assert!(gaps[2..].iter().all(|gap| (19.499..=20.5).contains(gap)), "{gaps:?}");
        assert_eq!(
            sent[5].1,
            Discovery::Advertisement { interval: 20, query_interval, robustness }
        );
    }
    node.router.shutdown(node.now);
    node.wait(60.0);
    assert_eq!(take(&mut node, Family::V6), [(70.0, Discovery::Termination)]);
}

#[test]
fn solicitations_get_one_answer_unless_they_are_from_off_the_link() {
    for (source, answers) in [("10.0.0.2", 1), ("fe80::2", 1), ("2001:db8::2", 0)] {
        let mut node = Node::plain();
        node.discoveries.clear();
        for _ in 0..3 {
            node.punt(
                LaneKind::Membership,
                LAN,
                Note::None,
                Discovery::Solicitation.emit(at(source)),
            );
        }
        node.wait(2.0);
        assert_eq!(take(&mut node, Family::of(at(source))).len(), answers, "{source}");
        assert_eq!(node.dropped(Drop::UnknownMembership), 0);
    }
}

#[test]
fn an_upstream_port_and_one_that_is_told_not_to_do_not_advertise() {
    for keys in ["upstream = true", "advertisement-interval = '0s'"] {
        assert_eq!(Node::edge(keys, "", "").discoveries, [], "{keys}");
    }
}
