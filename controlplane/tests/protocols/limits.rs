//! At a limit, what is there keeps working and what is new is refused by name.

use tables::Drop;
use wire::membership::Message;

use crate::node::*;

#[test]
fn of_ten_times_the_limit_exactly_the_limit_is_kept_and_the_rest_is_counted() {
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
