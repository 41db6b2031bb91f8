//! What the BIFTs and the routes are made from, and each rule of what to ignore.

use std::collections::BTreeSet;

use wire::bier::BfrId;
use wire::isis::{BierInfo, Content, LabelRange, Link, MAX_LINK_METRIC, NodeId, Prefix};

use crate::network::{Condition, Network};
use crate::node::{Plan, label, prefix, seconds, system};
use crate::peer::{Peers, bfr, lsp_id, tlvs};

fn info(content: &mut Content) -> &mut BierInfo {
    &mut content.prefixes[0].bier[0]
}

fn range(first: u32, bsl_code: u8) -> LabelRange {
    LabelRange { first, max_si: 3, bsl_code }
}

#[test]
fn each_rule_of_rfc_8401_ignores_a_router_and_says_why() {
    type Spoil = fn(&mut Content);
    let rules: [(Spoil, &str); 11] = [
        (|it| it.prefixes[0].net = "198.18.0.0/24".parse().unwrap(), "no /32 or /128"),
        (|it| it.prefixes[0].flags = Some(0), "lacks the N flag"),
        (|it| it.prefixes[0].flags = Some(0x60), "has the R flag"),
        (|it| info(it).bar = 1, "BAR 1 and IPA 0"),
        (|it| info(it).ipa = 128, "BAR 0 and IPA 128"),
        (|it| info(it).ranges.push(range(5000, 3)), "one BitString length twice"),
        (|it| info(it).ranges.push(range(1997, 4)), "overlap"),
        (
            |it| {
                let other =
                    BierInfo { subdomain: 9, ranges: vec![range(2000, 3)], ..BierInfo::default() };
                it.prefixes[0].bier.push(other);
            },
            "overlap",
        ),
        (|it| info(it).ranges = vec![range(0xf_fffd, 3)], "exceeds 20 bits"),
        (|it| info(it).ranges = vec![range(15, 3)], "reserved labels"),
        (|it| info(it).ranges = vec![range(2000, 4)], "no labels for BitStrings of 256 bits"),
    ];
    let mut peers = Peers::up(|_| {});
    for (spoil, reason) in rules {
        let mut content = bfr(2, &[1]);
        peers.advertise(2, &content);
        assert_eq!(peers.node.ports_to(2), [0]);
        spoil(&mut content);
        peers.advertise(2, &content);
        let why = peers.node.why_not(2);
        assert!(why.starts_with("r2 (0000.0000.0002) is ignored") && why.contains(reason), "{why}");
        assert_eq!(peers.node.bift(), [(3, 1, None, 3000)].into());
    }
}

#[test]
fn a_sub_domain_in_another_topology_is_ignored_in_both() {
    let mut peers = Peers::up(|_| {});
    let topology_2 = [235, 19, 0, 2, 0, 0, 0, 0, 0x60, 198, 18, 0, 2, 7, 32, 5, 0, 0, 0, 0, 2];
    peers.originate(lsp_id(2, 1), &topology_2);
    assert!(peers.node.why_not(2).contains("in topology 2"));
}

#[test]
fn what_the_rules_leave_is_used() {
    let mut peers = Peers::up(|_| {});
    let mut content = bfr(2, &[1]);
    info(&mut content).ranges.extend([range(1996, 4), range(0xf_ffff, 5), range(3, 6)]);
    // As freeRtr does, with one range on a prefix of each family.
    let net = "2001:db8::2/128".parse().unwrap();
    content.prefixes.push(Prefix { net, ..content.prefixes[0].clone() });
    content.prefixes[0].bier.push(BierInfo { subdomain: 9, bar: 1, ..BierInfo::default() });
    peers.advertise(2, &content);
    assert!(peers.node.bift().contains(&(2, 0, None, 2000)));
}

#[test]
fn a_duplicate_bfr_id_is_unused_and_names_both_routers() {
    let mut network = Network::running(&[(1, 2, 10), (2, 3, 10), (3, 4, 10)], |_| {});
    network.reload(4, |plan| plan.subdomain = Some("bfr-id = 2".into()));
    network.run(seconds(1));
    for router in 1..=4 {
        let (why, status) = (network[router].why_not(2), network[router].status());
        assert!(why.contains("r2 (0000.0000.0002) and r4 (0000.0000.0004)"), "{why}");
        assert_eq!((status.duplicates, status.duplicates_found), (1, 1));
    }
    // Both still forward.
    assert_eq!(network[1].bift(), [(3, 0, None, 2000)].into());
    // The LSP that router 4 leaves behind is no rival.
    network.stop(4);
    network.run(seconds(1));
    assert_eq!((network.flood(1, 0), network[1].status().duplicates), (vec![1, 2, 3], 0));
}

#[test]
fn a_router_in_a_new_set_gives_every_router_a_label_for_it() {
    let mut network = Network::running(&[(1, 2, 10), (2, 3, 10)], |_| {});
    network.reload(3, |plan| plan.subdomain = Some("bfr-id = 600\nbift-id = 3000".into()));
    network.run(seconds(1));
    assert!(network[1].bift().contains(&(600, 0, None, 2002)));
    assert!(network[2].bift().contains(&(600, 1, None, 3002)));
    assert_eq!(network[1].router.fabric().subdomains[0].sets.len(), 3);
}

#[test]
fn a_set_without_a_label_here_or_at_the_next_hop_says_so() {
    let second = "bfr-id = 1\n[[subdomain]]\nid = 1\nbift-id = 1002\nunderlay = 'isis'";
    let mut peers = Peers::up(|plan| plan.subdomain = Some(second.into()));
    peers.advertise(2, &bfr(2, &[1, 300, 600]));
    peers.advertise(300, &bfr(300, &[2]));
    peers.advertise(600, &bfr(600, &[2]));
    assert!(peers.node.why_not(300).contains("r2 (0000.0000.0002) has no label for set 1"));
    assert!(peers.node.why_not(600).contains("no BIFT-id for set 2"));
    let ours = peers.take_lsps(1).into_iter().rfind(|lsp| lsp.summary().id == lsp_id(1, 0));
    let infos = ours.unwrap().content().prefixes.remove(0).bier;
    let labels: Vec<_> = infos.iter().map(|info| (info.bfr_id, info.ranges[0].labels())).collect();
    assert_eq!(labels, [(BfrId::new(1), 1000..=1001), (None, 1002..=1002)]);
}

#[test]
fn a_link_counts_only_if_both_ends_advertise_it_below_the_highest_metric() {
    let mut peers = Peers::up(|_| {});
    let mut two = bfr(2, &[1, 4, 5, 6]);
    two.links[2].metric = MAX_LINK_METRIC;
    peers.advertise(2, &two);
    peers.advertise(4, &bfr(4, &[]));
    peers.advertise(5, &bfr(5, &[2]));
    peers.originate(lsp_id(6, 1), &tlvs(&bfr(6, &[2])));
    peers.advertise(3, &bfr(3, &[]));
    assert_eq!(peers.node.bift(), [(2, 0, None, 2000)].into());
    assert_eq!(peers.node.why_not(4), "IS-IS has no path to r4 (0000.0000.0004)");
    let last = peers.node.router.show_isis_lsps(peers.now).pop().unwrap();
    assert_eq!(last.unused, Some("its fragment 0 is missing"));
}

#[test]
fn a_lan_elsewhere_is_crossed_by_all_equal_paths() {
    let mut peers = Peers::up(|plan| plan.isis = "tunnels = false".into());
    let lan = NodeId { system: system(9), pseudonode: 1 };
    for (router, neighbors) in [(2, &[1, 4][..]), (3, &[1]), (4, &[2, 5]), (5, &[4])] {
        let mut content = bfr(router, neighbors);
        content
            .links
            .extend([3, 4].contains(&router).then_some(Link { neighbor: lan, metric: 10 }));
        peers.advertise(router, &content);
    }
    let links = [3, 4].map(|router| Link { neighbor: system(router).node(), metric: 0 }).into();
    peers.originate(lan.fragment(0), &tlvs(&Content { links, ..Content::default() }));
    assert_eq!((peers.node.ports_to(4), peers.node.ports_to(5)), (vec![0, 1], vec![0, 1]));
}

/// Router 2 has no BIER, and the way round it is longer.
const AROUND: [(usize, usize, u32); 5] =
    [(1, 2, 10), (2, 3, 10), (1, 4, 30), (4, 3, 30), (3, 5, 10)];

#[test]
fn a_router_without_bier_is_crossed_in_a_tunnel_to_the_next_bfr() {
    let network =
        Network::running(&AROUND, |plan| drop(plan.subdomain.take_if(|_| plan.number == 2)));
    let tunnelled = |id| (id, 0, Some(prefix(3)), label(3));
    assert_eq!(network[1].bift(), [tunnelled(3), tunnelled(5), (4, 1, None, 4000)].into());
    assert_eq!(network.flood(5, 0), [1, 3, 4, 5]);
    let mtu = |router: usize| network[router].router.fabric().subdomains[0].mtu;
    assert_eq!((mtu(1), mtu(5)), (1500 - 44 - 28, 1500 - 44));
}

#[test]
fn without_mpls_it_is_avoided_and_all_share_one_bift_id() {
    let mut network = Network::running(&AROUND, |plan: &mut Plan| {
        let keys = format!("bfr-id = {}\nencapsulation = 'ethernet'\nbift-id = 7", plan.number);
        plan.subdomain = (plan.number != 2).then_some(keys);
    });
    assert_eq!(network[1].bift(), BTreeSet::from([3, 4, 5].map(|id| (id, 1, None, 7))));
    network.set(2, Condition::Cut);
    network.run(seconds(1));
    assert!(network[1].why_not(5).contains("crosses a router without BIER"));
}

#[test]
fn routes_have_every_equal_gateway_and_none_of_our_own_prefixes() {
    let mut peers = Peers::up(|_| {});
    for router in [2, 3] {
        let mut content = bfr(router, &[1]);
        let others = [("0.0.0.0/0", 5), ("10.9.0.0/16", router as u32), ("10.1.0.0/24", 1)];
        let unused = [("127.0.0.0/8", 1), ("10.8.0.0/16", 0xfe00_0001), ("2001:db8::/32", 1)];
        let all = others.into_iter().chain(unused);
        content.prefixes.extend(all.map(|(net, metric)| Prefix::new(net.parse().unwrap(), metric)));
        peers.advertise(router, &content);
    }
    let routes = peers.node.router.isis_routes();
    let lines = routes.iter().map(|(net, route)| {
        let gateways = route.gateways.iter().map(|it| format!(" {} {}", it.interface, it.address));
        format!("{net} {}{}", route.metric, gateways.collect::<String>())
    });
    let expected = [
        "0.0.0.0/0 15 eth0 10.1.0.2 eth1 10.1.1.2",
        "10.9.0.0/16 12 eth0 10.1.0.2",
        "198.18.0.2/32 10 eth0 10.1.0.2",
        "198.18.0.3/32 10 eth1 10.1.1.2",
    ];
    assert_eq!(lines.collect::<Vec<_>>(), expected);
}
