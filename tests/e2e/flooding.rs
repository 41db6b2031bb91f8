//! Bridges without BGP, which flood to a group: appendix A of the BMLD draft.

use crate::net::{Net, until};
use crate::traffic::*;

const BMLD: &str = "[[bmld]]\nall-nodes = \"239.255.77.1\"\nall-queriers = \"239.255.77.2\"\n";
const FLOODS: &str = "239.1.1.100";

fn bridge(name: &str, vni: u32) -> String {
    format!("name = \"{name}\"\nvni = {vni}\ngroup = \"{FLOODS}\"")
}

#[test]
fn bridges_share_a_group_keep_apart_and_leave_it_when_they_are_removed() {
    let mut net = Net::underlay(&["pe1", "pe2", "pe3"]);
    for (host, n) in ["a", "b", "c"].into_iter().zip(1..) {
        net.attach(&format!("pe{n}"), host, n);
        net.pe(n, &[host], &if n == 3 { bridge("red", 200) } else { bridge("blue", 100) }, BMLD);
    }
    net.start_all();
    net.await_bits("pe1", FLOODS, "2-3");
    net.await_bits("pe2", FLOODS, "1,3");
    let [member, stranger] = ["b", "c"].map(|host| Member::join(&net, host, "239.5.5.5", None));
    carries(&net, "a", "239.5.5.5", &[&member]);
    until("pe3 has dropped them", || net.dropped("pe3", "unknown_vni") >= 200);
    stranger.expect(0..0);
    net.converse("a", "b", "198.18.1.2");
    assert!(net.rows("pe1", "macs").iter().any(|mac| mac["vteps"][0] == "198.19.0.2"));

    net.edit("pe3", &format!("[[bridge]]\nports = [\"c\"]\n{}", bridge("red", 200)), "");
    net.edit(
        "pe3",
        "interface = \"to-c\"",
        "interface = \"to-c\"\naddresses = [\"198.18.1.254/24\"]",
    );
    assert!(net.reload("pe3").contains("remove bridge red"));
    net.await_bits("pe1", FLOODS, "2");
}

#[test]
fn a_linux_vxlan_device_in_group_mode_takes_part_from_behind_a_routed_port() {
    let mut net = Net::underlay(&["pe1", "pe2"]);
    net.attach("pe1", "a", 1);
    net.pe(1, &["a"], &bridge("blue", 100), BMLD);
    net.link(("pe2", "to-linux"), ("linux", "outer"), 1600);
    net.pe(2, &["linux"], "", BMLD);
    net.edit("pe2", "[[bridge]]\nports = [\"linux\"]\n", "");
    net.edit(
        "pe2",
        "interface = \"to-linux\"",
        "interface = \"to-linux\"\naddresses = [\"198.18.7.1/24\"]",
    );
    // Known unicast goes from VTEP to VTEP, which is the kernel's business at pe2.
    net.sysctl("pe2", "ipv4/ip_forward", "1");
    net.ip("pe2", "address add 198.18.7.1/24 dev to-linux");
    net.ip("pe1", "route add 198.18.7.0/24 via 198.19.0.2");
    net.start_all();
    net.ip(
        "linux",
        &format!(
            "address add 198.18.7.2/24 dev outer\nroute add 198.19.0.0/24 via 198.18.7.1\n\
         link add eth0 up mtu 1500 type vxlan id 100 group {FLOODS} dev outer dstport 4789 ttl 8"
        ),
    );
    net.host("linux", 1, 2);
    net.await_bits("pe1", FLOODS, "2");
    net.await_bits("pe2", FLOODS, "1");
    carries(&net, "a", "239.5.5.5", &[&Member::join(&net, "linux", "239.5.5.5", None)]);
    carries(&net, "linux", "239.6.6.6", &[&Member::join(&net, "a", "239.6.6.6", None)]);
    net.converse("a", "linux", "198.18.1.2");
}
