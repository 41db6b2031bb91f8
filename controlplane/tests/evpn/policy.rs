//! Group boundaries and the SSM map in a bridge.

use tables::Drop;
use wire::membership::{Message, Version};

use crate::segments::forwarders;
use crate::words::*;

const DENY: &str = "deny-groups = ['239.1.0.0/16']";
const MAP: &str = "[membership.ssm-map]\n'232.1.0.0/16' = ['203.0.113.1']\n";

#[test]
fn a_refused_group_is_neither_advertised_nor_reported_to_a_router() {
    let mut net = mesh(&[&bridge(DENY), &bridge("")]);
    net.receive((1, 3), hello(105));
    net.tell((1, 1), 1, older_report(G));
    net.tell((2, 1), 2, older_report(G));
    net.wait(2.0);
    assert_eq!(net.dropped(1, Drop::JoinBoundary), 1);
    assert!(net.routes(2, 6).iter().all(|route| !route.starts_with("1 (*,239")));
    assert_eq!(net.reports(), []);

    net.reload(1, &meshed(1, 2, &bridge("")));
    net.wait(2.0);
    assert_eq!(net.reports(), [((1, 3), older_report(G))]);
}

#[test]
fn a_new_boundary_withdraws_the_routes_of_its_groups_and_keeps_the_others() {
    let mut net = mesh(&[&*(bridge(BIER) + &segment("")); 2]);
    net.wait(4.0);
    for link in [(1, 1), (1, ES)] {
        net.tell(link, 1, older_report(G));
    }
    net.tell((1, 1), 1, older_report("239.2.2.2"));
    net.reload(1, &meshed(1, 2, &(bridge(&format!("{BIER}\n{DENY}")) + &segment(""))));
    net.tell((1, ES), 1, leave(G));
    net.wait(60.0);
    assert_eq!([6, 7, 8].map(|kind| net.routes(2, kind)).concat(), ["1 (*,239.2.2.2) 0x02"]);
}

#[test]
fn a_mapped_host_of_either_version_is_a_source_specific_member_to_the_other_pes() {
    for version in [Version::V1, Version::V2] {
        let mut net = mesh(&[&(bridge("") + MAP), &bridge("")]);
        net.tell((1, 1), 1, Message::OlderReport(version, at(SSM)));
        assert_eq!(net.routes(2, 6), ["1 (203.0.113.1,232.1.1.1) 0x04"]);
        assert_eq!(net.send((2, 1), flow(S1, SSM)).links, [(1, 1)]);
        assert_eq!(net.send((2, 1), flow(S2, SSM)).links, NOWHERE);
    }
}

#[test]
fn a_mapped_hosts_leave_at_the_other_pe_of_its_segment_ends_its_stream() {
    let on_segment = bridge(BIER) + &segment("") + MAP;
    let mut net = mesh(&[&on_segment, &on_segment, &bridge(BIER)]);
    net.wait(4.0);
    net.tell((1, ES), 1, older_report(SSM));
    assert_eq!(forwarders(&net, (3, 1), flow(S1, SSM)).len(), 1);
    net.tell((2, ES), 1, leave(SSM));
    assert_eq!(net.routes(1, 8), ["2 (203.0.113.1,232.1.1.1) 0x04"]);
    net.wait(4.0);
    assert!(forwarders(&net, (3, 1), flow(S1, SSM)).is_empty());
}
