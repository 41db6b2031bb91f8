//! BMLD follows the routers that IS-IS finds, and flows do not follow its paths.

use std::net::IpAddr;
use std::time::Instant;

use tables::{Drop, LaneKind, Note, Punt};
use wire::membership::{Message, Packet, Record, RecordType};

use crate::network::{Condition, Network};
use crate::node::{Plan, prefix, seconds};

const BMLD: &str = "\n[[bmld]]\nall-nodes = '239.255.77.1'\nall-queriers = '239.255.77.2'\n\
                    [[bmld]]\nall-nodes = 'ff15::77:1'\nall-queriers = 'ff15::77:2'";

fn with_bmld(plan: &mut Plan) {
    *plan.subdomain.as_mut().unwrap() += BMLD;
}

/// Gives router 1 a report with this source and BFIR-id, and says whether it was believed.
fn report(network: &mut Network, source: IpAddr, bfir_id: u16) -> bool {
    let [destination, group] = match source {
        IpAddr::V4(_) => ["239.255.77.2", "239.1.1.1"],
        IpAddr::V6(_) => ["ff15::77:2", "ff15::1"],
    }
    .map(|text| text.parse().unwrap());
    let record = Record { kind: RecordType::ToExclude, group, sources: Vec::new() };
    let message = Message::Report(vec![record]);
    let bytes = Packet { source, destination, ttl: 64, router_alert: false, message }.emit();
    let (now, before) = (network.now, network[1].drops(Drop::BmldUnknownSender));
    let punt = Punt { port: 0, note: Note::Bier(0, bfir_id), received: Instant::now(), bytes };
    network.node(1).router.handle_punt(now, LaneKind::Bmld, &punt);
    network.node(1).router.poll_tables(now);
    network[1].drops(Drop::BmldUnknownSender) == before
}

fn nodes(network: &Network) -> String {
    network[1].router.show_bmld()[0].nodes.to_string()
}

#[test]
fn a_new_router_is_a_node_at_its_own_addresses_with_no_change_elsewhere() {
    let mut network = Network::planned(&[(1, 2, 10), (2, 3, 10)]);
    for router in 1..=3 {
        assert!(router == 1 || !report(&mut network, prefix(3), 3));
        with_bmld(network.plan(router));
        network.start(router);
        network.run(seconds(2));
    }
    assert_eq!(nodes(&network), "1-3");
    assert!(report(&mut network, prefix(3), 3) && !report(&mut network, prefix(2), 3));
    let ipv6 = |text: &str| text.parse().unwrap();
    assert!(
        report(&mut network, ipv6("2001:db8::3"), 3)
            && !report(&mut network, ipv6("2001:db8::9"), 3)
    );
}

#[test]
fn a_path_change_swaps_the_bifts_and_touches_no_flow() {
    let mut network = Network::running(&[(1, 2, 10), (2, 3, 10), (1, 3, 50)], with_bmld);
    assert!(report(&mut network, prefix(3), 3));
    for (link, ports) in [(1, vec![1]), (2, vec![])] {
        network.set(link, Condition::Cut);
        network.run(seconds(1));
        assert_eq!((network[1].ports_to(3), network[1].router.backlog()), (ports, 0));
    }
    assert_eq!(
        (nodes(&network), network[1].router.show_bmld()[0].listeners.len()),
        ("1-3".into(), 1)
    );
}

#[test]
fn a_router_whose_bfr_id_becomes_a_duplicate_loses_its_streams() {
    let mut network = Network::running(&[(1, 2, 10), (2, 3, 10)], with_bmld);
    assert!(report(&mut network, prefix(3), 3));
    network.reload(2, |plan| plan.subdomain = Some("bfr-id = 3".into()));
    network.run(seconds(1));
    assert_eq!(
        (nodes(&network), network[1].router.show_bmld()[0].listeners.len()),
        ("1".into(), 0)
    );
    assert!(!report(&mut network, prefix(3), 3));
}
