//! `allow-groups` and `deny-groups`, for data in both directions.

use tables::Drop;

use crate::Rig;
use crate::frames::*;
use crate::pe::{self, BLUE, in_vxlan};

const OTHER: &str = "239.2.2.2";

/// Port 3 has the `rules`.
fn rig(rules: &str, flows: &str) -> Rig {
    Rig::new(&edge("", flows).replace("\"ring3\"", &format!("\"ring3\"\n{rules}")))
}

fn devices(copies: Vec<(usize, Vec<u8>)>) -> Vec<usize> {
    copies.into_iter().map(|copy| copy.0).collect()
}

#[test]
fn a_refused_group_does_not_come_in_whether_or_not_somebody_wants_it() {
    for rules in ["deny-groups = ['239.1.0.0/16', 'ff0e::/16']", "allow-groups = ['239.2.2.2']"] {
        let flows = [GROUP, OTHER, "ff0e::1"].map(|it| flow("*", it, "to = '10'\nports = ['p4']"));
        let mut rig = rig(rules, &flows.concat());
        for (source, group) in
            [(SOURCE, GROUP), (SOURCE, "239.1.9.9"), ("2001:db8:3::7", "ff0e::1")]
        {
            rig.drops(3, &from_host(&datagram(source, group, 9, 64)), Drop::GroupBoundary);
        }
        assert_eq!(devices(rig.pass(3, &from_host(&datagram(SOURCE, OTHER, 9, 64)))), [1, 4]);
        assert_eq!(devices(rig.pass(0, &Bier::to(&[1]).frame())), [4], "other ports still get it");
    }
}

#[test]
fn a_static_flow_does_not_leave_by_a_port_that_refuses_it() {
    let (deny, frame) = ("deny-groups = ['239.1.0.0/16']", Bier::to(&[1]).frame());
    rig(deny, &flow("*", GROUP, "ports = ['p3']")).drops(0, &frame, Drop::GroupBoundary);
    let mut rig = rig(deny, &flow("*", GROUP, "ports = ['p3', 'p4']"));
    assert_eq!((devices(rig.pass(0, &frame)), rig.dropped(Drop::CopyBoundary)), (vec![4], 1));
}

#[test]
fn a_bridge_refuses_a_group_from_its_ports_and_from_the_core_with_or_without_its_proxy() {
    for proxy in [true, false] {
        let keys = format!(
            "name = 'blue'\nigmp-proxy = {proxy}\nrouter-ports = ['p7']\nallow-groups = ['{OTHER}']"
        );
        let mut rig = Rig::new(&pe::config().replace("name = \"blue\"", &keys));
        pe::meet_the_others(&mut rig.router);
        rig.publish();
        let frame = |group| from_host(&datagram(SOURCE, group, 1, 64));
        let from_core = |group| {
            Bier { bfir_id: 30, payload: in_vxlan(BLUE, &frame(group)), ..Bier::to(&[1]) }.frame()
        };
        // Another PE has asked for the first.
        for group in [GROUP, "239.9.9.9"] {
            rig.drops(5, &frame(group), Drop::GroupBoundary);
            rig.drops(0, &from_core(group), Drop::GroupBoundary);
        }
        for group in [OTHER, "224.0.0.251"] {
            assert!(devices(rig.pass(5, &frame(group))).contains(&7), "{group}");
            assert!(devices(rig.pass(0, &from_core(group))).contains(&7), "{group}");
        }
    }
}
