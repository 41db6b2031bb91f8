//! A bridge's static joins, and the versions that it is told to speak.

use tables::Target;
use wire::membership::{Message, Version};

use crate::segments::forwarders;
use crate::words::*;

const ROUTER: Link = (2, 3);

fn join(port: &str, source: Option<&str>, group: &str) -> String {
    let source = source.map(|source| format!("source = '{source}'")).unwrap_or_default();
    format!("[[bridge.join]]\nports = ['{port}']\ngroup = '{group}'\n{source}\n")
}

#[test]
fn a_static_join_draws_its_stream_whatever_the_hosts_say() {
    let joins = join("p1", None, G6) + &join("p2", Some(S1), SSM);
    let mut net = mesh(&[&(bridge("") + &joins), &bridge("")]);
    net.tell((1, 1), 1, report(ToExclude, G6, &[S6]));
    net.tell((1, 1), 1, report(ToInclude, G6, &[]));
    net.tell((1, 2), 1, report(Block, SSM, &[S1]));
    net.watch(600.0, |net| {
        let links =
            [flow(S6, G6), flow(S1, SSM), flow(S2, SSM)].map(|it| net.send((2, 1), it).links);
        assert_eq!(links, [vec![(1, 1)], vec![(1, 2)], vec![]]);
    });
    assert_eq!(net.routes(2, 6), ["1 (*,ff15::1) 0x0a", "1 (203.0.113.1,232.1.1.1) 0x04"]);
}

#[test]
fn a_static_join_follows_its_link_and_its_configuration() {
    let joined = meshed(1, 2, &(bridge("") + &join("p1", None, G)));
    let mut net = mesh(&[&*bridge(""); 2]);
    let mut routes = Vec::new();
    net.reload(1, &joined);
    for up in [false, true] {
        routes.push(net.routes(2, 6).len());
        net.set_link((1, 1), up);
        net.wait(0.0);
    }
    routes.push(net.routes(2, 6).len());
    net.reload(1, &meshed(1, 2, &bridge("")));
    assert_eq!(
        (routes, net.routes(2, 6), net.router(1).bridge_sizes()),
        (vec![1, 0, 1], vec![], (0, 0))
    );
}

#[test]
fn a_router_is_told_of_a_static_join_even_on_its_own_port() {
    for port in ["p1", "p3"] {
        let mut net = mesh(&[&bridge(""), &(bridge("") + &join(port, Some(S1), SSM))]);
        net.receive(ROUTER, hello(105));
        assert_eq!(net.reports(), [(ROUTER, report(Allow, SSM, &[S1]))]);
    }
}

#[test]
fn a_static_join_at_any_pe_of_a_segment_is_served_by_its_df() {
    for mode in ["mode = 'all-active'", "mode = 'single-active'"] {
        let plain = bridge("") + &segment(mode);
        let joined = bridge("") + &join("p3", None, G) + &segment(mode);
        let mut net = mesh(&[&plain, &joined, &bridge("")]);
        for up in [false, true] {
            net.set_link((2, ES), up);
            net.wait(60.0);
            assert_eq!(forwarders(&net, (3, 1), flow(S1, G)).len(), usize::from(up), "{mode}");
        }
    }
}

#[test]
fn each_family_is_queried_in_its_configured_version() {
    for (keys, igmp, mld) in [
        ("igmp-version = 2", Version::V2, Version::V3),
        ("mld-version = 1", Version::V3, Version::V2),
    ] {
        let mut net = mesh(&[&*bridge(""); 2]);
        net.reload(1, &meshed(1, 2, &bridge(keys)));
        let ours = net.sent.iter().filter(|sent| (sent.pe, sent.target) == (1, Target::Port(1)));
        let versions = ours.filter_map(|sent| match &sent.packet.message {
            Message::Query(query) => Some((sent.packet.source.is_ipv4(), query.version)),
            _ => None,
        });
        let changed = if igmp == Version::V2 { (true, igmp) } else { (false, mld) };
        assert_eq!(Vec::from_iter(versions), [changed]);
    }
}

#[test]
fn an_older_bridge_reports_and_joins_in_its_own_version() {
    let older = bridge("igmp-version = 2\nrouter-ports = ['p3']");
    let mut net = mesh(&[&bridge(""), &older]);
    net.tell((1, 1), 1, report(ToExclude, G, &[]));
    assert_eq!(net.reports(), [(ROUTER, older_report(G))]);
    net.reload(2, &meshed(2, 2, &(older + &join("p1", None, "239.2.2.2"))));
    assert!(net.routes(1, 6).contains(&"2 (*,239.2.2.2) 0x02".to_owned()));
}
