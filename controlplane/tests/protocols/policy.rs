//! Group boundaries, the SSM range and its map, on a routed port.

use bierd_controlplane::explain::{Evidence, Question};
use tables::{Drop, FlowKey, Target};
use wire::membership::{Message, Version};

use crate::node::*;

const SSDP: &str = "239.255.255.250";
const DENY: &str = "deny-groups = ['239.255.255.0/24', 'ff05::/16']";
const S3: &str = "203.0.113.3";
const C: &str = "10.0.0.13";
const MAP: &str = "[membership.ssm-map]
    '232.0.0.0/8' = ['203.0.113.3']
    '232.1.0.0/16' = ['203.0.113.1']
    '232.9.0.0/16' = []
    'ff3e::/32' = ['2001:db8:9::1']";

fn join(group: &str) -> Message {
    Message::OlderReport(Version::V2, at(group))
}

fn reload(node: &mut Node, lan: &str, rest: &str) {
    let new = node.router.running().succeed(edge(1, lan, "", rest).parse().unwrap());
    node.router.reconfigure(node.now, new, node.router.hardware().clone());
    node.wait(0.0);
}

/// Which of the three sources of the SSM group reach the LAN.
fn sources(node: &Node) -> Vec<&'static str> {
    [S1, S2, S3].into_iter().filter(|source| node.delivers(source, SSM)).collect()
}

fn explained(node: &Node, source: &str, group: &str) -> String {
    let question =
        Question { source: Some(at(source)), group: at(group), port: None, bridge: None };
    format!("{:?}", node.router.explain(node.now, question, &Evidence::default()))
}

#[test]
fn a_refused_join_is_counted_and_neither_kept_nor_signalled_and_the_rest_of_its_report_is_heard() {
    let mut node = Node::edge(DENY, "", "");
    node.hear(A, join(SSDP));
    node.hear(A, Message::Leave(at(SSDP)));
    node.report("fe80::a", ToExclude, "ff05::c", &[]);
    let records =
        [record(Allow, SSDP, &[S1]), record(ToExclude, G, &[]), record(Block, SSDP, &[S1])];
    node.hear(B, Message::Report(records.into()));
    assert_eq!(node.dropped(Drop::JoinBoundary), 3);
    assert_eq!(node.records(false), [record(ToExclude, G, &[])]);
    assert!(node.sent.is_empty() && node.tables.flows.len() == 1 && node.delivers(S1, G));
}

#[test]
fn an_allow_list_refuses_all_else_but_link_local_groups() {
    let mut node =
        Node::edge("allow-groups = ['239.1.0.0/16']\ndeny-groups = ['239.1.1.2']", "", "");
    for group in [G, "239.1.1.2", "239.2.1.1", "224.0.0.251"] {
        node.hear(A, join(group));
    }
    node.report("fe80::a", ToExclude, "ff0e::1", &[]);
    node.report("fe80::a", ToExclude, "ff02::fb", &[]);
    assert_eq!((node.dropped(Drop::JoinBoundary), node.tables.flows.len()), (3, 1));
    assert!(node.delivers(S1, G));
}

#[test]
fn a_refused_group_is_not_asked_of_an_upstream_router_or_for_a_static_flow() {
    let upstream = "upstream = true\nsources = ['0.0.0.0/0']\n";
    let mut node = Node::edge(&format!("{upstream}{DENY}"), "", "");
    node.listener(2, ToExclude, SSDP, &[]);
    assert_eq!(node.records(true), []);
    reload(&mut node, upstream, "");
    assert_eq!(node.records(true), [record(ToExclude, SSDP, &[])]);
    reload(&mut node, &format!("{upstream}{DENY}"), "");
    assert_eq!(node.records(true), [record(ToInclude, SSDP, &[])]);

    let mut node =
        Node::new(&edge(1, DENY, "", &format!("[[flow]]\ngroup = '{SSDP}'\nports = ['lan']")));
    node.wait(5.0);
    assert!(!node.delivers(S1, SSDP) && node.records(false).is_empty());
}

#[test]
fn a_new_boundary_ends_the_memberships_at_once_and_its_removal_asks_for_them() {
    let mut node = Node::plain();
    let is_marked =
        |node: &Node| node.tables.flows.lookup(FlowKey::new(None, at(SSDP))).unwrap().bounded;
    node.report(A, ToExclude, SSDP, &[]);
    node.report(A, ToExclude, G, &[]);
    node.listener(2, ToExclude, SSDP, &[]);
    node.wait(5.0);
    node.sent.clear();
    reload(&mut node, DENY, "");
    assert!(!node.delivers(S1, SSDP) && node.delivers(S1, G) && is_marked(&node));
    assert_eq!(node.records(false), [record(ToInclude, SSDP, &[])]);
    node.wait(50.0);
    node.sent.clear();
    reload(&mut node, "", "");
    assert!(!is_marked(&node));
    assert_eq!(node.queries(true)[0].max_response, seconds(1.0));
}

#[test]
fn explain_names_the_rule() {
    let node =
        Node::edge(&format!("{DENY}\nallow-groups = ['239.0.0.0/8', '232.0.0.0/8']"), "", MAP);
    for (source, group, words) in [
        (
            A,
            SSDP,
            "GroupBoundary), why: \"Port lan refuses the group: deny-groups has 239.255.255.0/24",
        ),
        (S1, SSDP, "deny-groups has 239.255.255.0/24. Joins there are counted as join_boundary"),
        (A, "238.1.1.1", "allow-groups does not have it"),
        (S1, SSM, "a source get this one, by ssm-map's 232.1.0.0/16"),
        (S3, SSM, "do not get this one, by ssm-map's 232.1.0.0/16"),
    ] {
        let explanation = explained(&node, source, group);
        assert!(explanation.contains(words), "{explanation}");
    }
    assert!(!explained(&node, A, G).contains("refuses"));
}

#[test]
fn explain_names_a_join_without_a_source_for_as_long_as_it_would_hold() {
    type Join = fn(&mut Node);
    let joins: [(Join, &str); 3] = [
        (|node| node.hear(A, join(SSM)), "sources in [membership.ssm-map]"),
        (|node| node.report(A, ToExclude, SSM, &[]), "have the application name the source"),
        (
            |node| node.listener(2, ToExclude, SSM, &[]),
            "ssm-groups in [membership] on every router",
        ),
    ];
    for (join, remedy) in joins {
        let mut node = Node::plain();
        for other in 0..40 {
            node.report(B, ToExclude, &format!("232.9.9.{other}"), &[]);
        }
        join(&mut node);
        let explanation = explained(&node, S1, SSM);
        assert!(explanation.contains("cause: Refused"), "{explanation}");
        assert!(explanation.contains(remedy), "{explanation}");
        node.wait(300.0);
        assert!(explained(&node, S1, SSM).contains("cause: NoJoin"));
    }
}

#[test]
fn an_older_host_gets_the_sources_of_the_longest_prefix_and_the_domain_is_asked_for_those() {
    let mut node = Node::edge("", "", MAP);
    node.hear(A, join(SSM));
    node.hear(A, Message::OlderReport(Version::V1, at("232.2.1.1")));
    node.hear(A, join("232.9.1.1"));
    node.report(B, ToExclude, "232.1.1.2", &[]);
    node.hear("fe80::a", join("ff3e::8000:1"));
    assert_eq!(sources(&node), [S1]);
    assert!(node.delivers("2001:db8:9::1", "ff3e::8000:1"));
    assert_eq!(node.records(false), [record(Allow, SSM, &[S1]), record(Allow, "232.2.1.1", &[S3])]);
    assert_eq!((node.dropped(Drop::SsmAnySource), node.tables.flows.len()), (2, 3));
    node.wait(271.0);
    assert!(node.tables.flows.is_empty());
}

#[test]
fn mapped_and_source_specific_members_share_a_port_whoever_leaves_first() {
    for keys in ["", "explicit-tracking = false"] {
        let both = || {
            let mut node = Node::edge(keys, "", MAP);
            node.hear(A, join(SSM));
            node.report(B, Allow, SSM, &[S1, S2]);
            assert_eq!(sources(&node), [S1, S2]);
            node
        };
        let mut node = both();
        node.hear(A, Message::Leave(at(SSM)));
        assert_eq!(node.queries(true)[0].sources, [at(S1)]);
        node.report(B, IsInclude, SSM, &[S1]);
        node.wait(3.0);
        assert_eq!(sources(&node), [S1, S2], "{keys}");
        node.report(B, Block, SSM, &[S1, S2]);
        node.wait(2.0);
        assert!(node.tables.flows.is_empty(), "{keys}");

        let mut node = both();
        node.report(B, Block, SSM, &[S1, S2]);
        node.wait(0.9);
        node.hear(A, join(SSM));
        node.wait(3.0);
        assert_eq!(sources(&node), [S1], "{keys}");
        node.hear(A, Message::Leave(at(SSM)));
        node.wait(0.9);
        node.hear(C, join(SSM));
        node.wait(3.0);
        assert_eq!(sources(&node), [S1], "a host that had kept silent is still there");
        node.hear(C, Message::Leave(at(SSM)));
        node.wait(2.0);
        assert!(node.tables.flows.is_empty(), "{keys}");
    }
}

#[test]
fn no_leave_interrupts_a_mapped_igmpv1_host() {
    let mut node = Node::edge("", "", MAP);
    node.hear(A, Message::OlderReport(Version::V1, at(SSM)));
    node.report(B, Allow, SSM, &[S1, S2]);
    node.report(B, Block, SSM, &[S1, S2]);
    node.hear(C, Message::Leave(at(SSM)));
    node.wait(9.0);
    assert_eq!(sources(&node), [S1]);
}

#[test]
fn a_mapped_leave_works_under_an_older_querier_ours_or_another() {
    let mut node = Node::edge("igmp-version = 2", "", MAP);
    node.hear(A, join(SSM));
    node.hear(A, Message::Leave(at(SSM)));
    let asked = &node.queries(true)[0];
    assert_eq!((asked.version, asked.group), (Version::V2, Some(at(SSM))));
    node.wait(2.0);
    assert!(sources(&node).is_empty());

    let mut node = Node::edge("", "", MAP);
    node.hear("10.0.0.1", Message::Query(query(Version::V2, None)));
    node.hear(A, join(SSM));
    node.hear(A, Message::Leave(at(SSM)));
    node.hear("10.0.0.1", Message::Query(query(Version::V2, Some(SSM))));
    node.wait(1.9);
    assert_eq!(sources(&node), [S1]);
    node.wait(0.1);
    assert!(sources(&node).is_empty() && node.queries(true).is_empty());
}

#[test]
fn ssm_groups_replaces_the_range_for_hosts_listeners_and_upstream_routers() {
    const RANGE: &str = "[membership]\nssm-groups = ['239.1.0.0/16']";
    let mut node = Node::edge("", "", RANGE);
    for group in [G, SSM] {
        node.hear(A, join(group));
        node.listener(2, ToExclude, group, &[]);
    }
    assert_eq!(node.dropped(Drop::SsmAnySource), 2);
    assert!(node.delivers(S1, SSM) && node.bits(S1, SSM) == "2" && node.tables.flows.len() == 1);

    let mut node = Node::edge("upstream = true\nsources = ['0.0.0.0/0']", "", RANGE);
    node.hear("10.0.0.1", Message::Query(query(Version::V2, None)));
    for group in [G, SSM] {
        node.listener(2, Allow, group, &[S1]);
    }
    let on_lan = node.sent.iter().filter(|sent| sent.target == Target::Port(LAN));
    assert_eq!(Vec::from_iter(on_lan.map(|sent| &sent.packet.message)), [&join(SSM)]);
}

#[test]
fn a_reload_gives_the_members_what_the_new_range_and_map_would() {
    let mut node = Node::edge("", "", "[membership]\nssm-groups = []");
    node.hear(A, join(SSM));
    node.report(B, ToExclude, SSM, &[S3]);
    node.report(C, Allow, SSM, &[S2]);
    node.listener(2, ToExclude, SSM, &[]);
    assert_eq!(sources(&node), [S1, S2, S3]);
    for (rest, expected) in [
        (MAP, &[S1, S2][..]),
        (&MAP.replace("232.1.0.0", "232.7.0.0"), &[S2, S3]),
        ("[membership]\nssm-groups = []", &[S1, S2, S3]),
        ("", &[S2]),
    ] {
        reload(&mut node, "", rest);
        assert_eq!((&sources(&node)[..], &*node.bits(S1, SSM)), (expected, ""), "{rest}");
    }
}
