//! From neighbours, kernel routes and links to the BIFT.

use bierd_controlplane::{KernelHop, KernelRoutes};
use wire::ethernet::MacAddr;

use crate::node::*;

fn router(rest: &str) -> Node {
    let port = |n| format!("[[port]]\nname = \"c{n}\"\nrole = \"core\"\ninterface = \"eth{n}\"\n");
    let ports: String = (0..3).map(port).collect();
    Node::new(&format!(
        "[router]\nname = \"r\"\nipv4 = \"192.0.2.1\"\n{ports}[[subdomain]]\nbfr-id = 1\n{rest}"
    ))
}

/// The rows for other routers, as "ids: port and BIFT-id" or "ids: reason".
fn bift(node: &Node) -> Vec<String> {
    let rows = node.router.show_bift().into_iter().filter(|row| !row.local);
    rows.map(|row| match row.unreachable {
        Some(reason) => format!("{}: {reason}", row.bfr_ids),
        None => format!("{}: {} {}", row.bfr_ids, row.port.unwrap(), row.out_bift_id.unwrap()),
    })
    .collect()
}

fn hop(interface: &str, gateway: &str, resolved: bool) -> KernelHop {
    KernelHop {
        interface: interface.into(),
        gateway: at(gateway),
        is_connected: false,
        mac: resolved.then_some(MacAddr([2; 6])),
    }
}

#[test]
fn a_backup_takes_over_when_the_last_equal_cost_link_is_gone() {
    let mut node = router(
        r#"neighbor = [
            { port = "c0", mac = "02:00:00:00:00:01", reaches = "2-3" },
            { port = "c1", mac = "02:00:00:00:00:02", reaches = "2" },
            { port = "c2", mac = "02:00:00:00:00:03", reaches = "2", backup = true, bift-id = 50 },
        ]"#,
    );
    assert_eq!(bift(&node), ["2-3: c0 1000", "2: c1 1000"]);
    node.router.handle_link(node.now, 0, false);
    assert_eq!(bift(&node), ["2: c1 1000", "3: port c0 has no link"]);
    node.router.handle_link(node.now, 1, false);
    assert_eq!(bift(&node)[0], "2: c2 50");
    node.router.handle_link(node.now, 0, true);
    assert_eq!(bift(&node), ["2-3: c0 1000"]);
}

#[test]
fn each_fault_of_a_kernel_route_costs_only_its_own_id_and_is_named() {
    let routers: String =
        (2..=6).map(|id| format!("{id} = [\"192.0.2.{id}\", \"2001:db8::{id}\"]\n")).collect();
    let mut node = router(&format!("underlay = \"kernel\"\n[subdomain.routers]\n{routers}"));
    let routes = KernelRoutes::from([
        (at("192.0.2.2"), vec![hop("eth0", "10.0.0.2", true), hop("eth1", "10.0.1.2", false)]),
        (at("192.0.2.3"), vec![hop("eth1", "10.0.1.2", false)]),
        (at("192.0.2.4"), vec![hop("mgmt", "10.9.9.9", true)]),
        (at("2001:db8::6"), vec![hop("eth2", "fe80::6", true)]),
    ]);
    node.router.handle_kernel_routes(node.now, routes);
    let expected = [
        "2: c0 1000",
        "6: c2 1000",
        "5: the kernel has no route to it",
        "4: its route leaves by mgmt, which is no core port",
        "3: next hop 10.0.1.2 does not answer ARP or ND",
    ];
    assert_eq!(bift(&node), expected);
}

#[test]
fn a_copy_has_the_bift_id_of_its_next_hop_not_of_its_receiver() {
    let mut node = router(
        r#"underlay = "kernel"
        [subdomain.routers]
        2 = { addresses = ["192.0.2.2", "10.0.0.2"], bift-id = 2000 }
        3 = { addresses = ["192.0.2.3"], bift-id = 3000 }
        4 = { addresses = ["192.0.2.4"], bift-id = 4000 }
        5 = ["192.0.2.5"]
        6 = { addresses = ["192.0.2.6"], bift-id = 6000 }"#,
    );
    let via = [(2, 0), (3, 0), (4, 1), (5, 2), (6, 2)];
    let routes = via.map(|(id, n)| {
        (at(&format!("192.0.2.{id}")), vec![hop(&format!("eth{n}"), &format!("10.0.{n}.2"), true)])
    });
    node.router.handle_kernel_routes(node.now, routes.into());
    let unknown =
        "5-6: the bift-id of next hop 10.0.2.2 is unknown; add that address to its router";
    assert_eq!(bift(&node), ["2-3: c0 2000", "4: c1 4000", unknown]);
}

#[test]
fn when_routers_come_within_reach_bmld_asks_and_reports_again() {
    let mut node = Node::plain();
    node.router.handle_link(node.now, 0, false);
    node.report(A, ToExclude, G, &[]);
    node.wait(5.0);
    node.sent.clear();
    node.router.handle_link(node.now, 0, true);
    node.wait(0.999);
    let kinds: Vec<_> = node.take(false).iter().map(|sent| sent.packet.destination).collect();
    assert_eq!(kinds, [at(ALL_NODES), at(ALL_QUERIERS)]);
}
