//! EVPN beside speakers that we did not write.

use std::io::Write;

use crate::frr::Frr;
use crate::net::{Net, until};
use crate::pes::{BLUE, bgp};
use crate::traffic::*;

const GROUP: &str = "239.1.1.1";

/// The session has come up once, and never gone down.
#[track_caller]
fn assert_steady(net: &Net, pe: &str) {
    let peer = &net.rows(pe, "bgp")[0];
    assert!(peer["state"] == "established" && peer["sessions"] == 1, "{peer}");
}

#[test]
fn an_frr_pe_with_a_linux_vxlan_device_shares_the_domain() {
    let mut net = Net::underlay(&["pe1", "frr"]);
    net.attach("pe1", "a", 1);
    net.attach("frr", "b", 2);
    net.ip("frr", "link add br0 up type bridge mcast_snooping 0\nlink set to-b master br0\n\
         link add vx up mtu 1500 master br0 type vxlan id 100 local 198.19.0.2 dstport 4789 nolearning");
    net.pe(1, &["a"], BLUE, &bgp(&[2], "profile = \"basic\"\npassword = \"sesame\""));
    net.start_all();
    let _frr = Frr::start(
        &net,
        "frr",
        "bgpd",
        "router bgp 65000\n bgp router-id 198.19.0.2\n no bgp default ipv4-unicast\n neighbor 198.19.0.1 remote-as 65000\n \
         neighbor 198.19.0.1 password sesame\n address-family l2vpn evpn\n  neighbor 198.19.0.1 activate\n  advertise-all-vni\n",
    );
    net.await_pes("pe1", "2:vxlan");
    net.converse("a", "b", "198.18.1.2");
    net.converse("b", "a", "2001:db8:1::1");
    until("each knows the other's host from BGP", || {
        net.run("frr", "bridge fdb show dev vx").contains("extern_learn")
            && net.rows("pe1", "macs").iter().any(|mac| mac["vteps"][0] == "198.19.0.2")
    });
    for group in [GROUP, "ff0e::1:1"] {
        carries(&net, "a", group, &[&Member::join(&net, "b", group, None)]);
        let member = Member::join(&net, "a", group, None);
        until("pe1 has the join", || {
            net.rows("pe1", &format!("flows --group {group}"))
                .iter()
                .any(|flow| flow["ports"][0] == "a")
        });
        carries(&net, "b", group, &[&member]);
    }
    assert_steady(&net, "pe1");
}

#[test]
fn gobgp_reflects_the_basic_profile() {
    let mut net = Net::underlay(&["pe1", "pe2", "rr"]);
    let mut config = "[global.config]\nas = 65000\nrouter-id = \"198.19.0.3\"\n".to_owned();
    for (host, n) in ["a", "b"].into_iter().zip(1..) {
        net.attach(&format!("pe{n}"), host, n);
        net.pe(n, &[host], BLUE, &bgp(&[3], "profile = \"basic\""));
        config += &format!(
            "[[neighbors]]\nconfig = {{ neighbor-address = \"198.19.0.{n}\", peer-as = 65000 }}\ntransport.config.passive-mode = true\n\
             route-reflector.config = {{ route-reflector-client = true, route-reflector-cluster-id = \"198.19.0.3\" }}\n\
             [[neighbors.afi-safis]]\nconfig.afi-safi-name = \"l2vpn-evpn\"\n"
        );
    }
    let config = net.write("gobgpd.toml", &config);
    let _gobgp = net.spawn(
        "rr",
        "gobgpd.log",
        &format!("gobgpd -f {} --api-hosts 127.0.0.1:50051 --pprof-disable", config.display()),
    );
    net.start_all();
    net.await_pes("pe1", "2:vxlan");
    net.await_pes("pe2", "1:vxlan");
    let member = Member::join(&net, "b", GROUP, None);
    net.await_routes("pe2", 6, &["2 (*,239.1.1.1) 0x0c"]);
    carries(&net, "a", GROUP, &[&member]);
    net.converse("a", "b", "198.18.1.2");
    assert_eq!(net.routes("pe1", 6), [""; 0]);
    ["pe1", "pe2"].into_iter().for_each(|pe| assert_steady(&net, pe));
}

#[test]
fn exabgp_exchanges_smet_routes_with_us_and_tshark_reads_ours() {
    let mut net = Net::underlay(&["pe1", "exa"]);
    net.attach("pe1", "a", 1);
    net.pe(1, &["a"], BLUE, &bgp(&[2], "passive = true"));
    net.start_all();
    let (wire, commands, heard) =
        (Wire::open(&net, "exa", "core"), net.write("commands", ""), net.write("heard", ""));
    let pipe = format!(
        "tail --pid=$$ -s 0.05 -n +1 -f {} &\ncat > {}\n",
        commands.display(),
        heard.display()
    );
    let config = net.write("exabgp.conf", &format!(
        "process pipe {{ run /bin/sh {}; encoder json; }}\n\
         neighbor 198.19.0.1 {{\n router-id 198.19.0.2; local-address 198.19.0.2; local-as 65000; peer-as 65000;\n\
         family {{ l2vpn evpn; }}\n api {{ processes [ pipe ]; receive {{ parsed; update; }} }}\n}}\n",
        net.write("pipe.sh", &pipe).display()
    ));
    let _exabgp = net.spawn("exa", "exabgp.log", &format!(
        "env exabgp.daemon.user=root exabgp.api.cli=false exabgp.api.ack=false /usr/bin/python3 -B {}/tests/e2e/run_exabgp.py {}",
        env!("CARGO_MANIFEST_DIR"), config.display()
    ));
    let say = |verb: &str, route: &str, more: &str| {
        let mut file = std::fs::File::options().append(true).open(&commands).unwrap();
        writeln!(file, "evpn {verb} {route} next-hop 198.19.0.2 {more}").unwrap();
    };
    until("the session is up", || net.rows("pe1", "bgp")[0]["state"] == "established");

    let target = "extended-community [ target:65000:100 ]";
    let smet = |flags: &str| format!("6 0001c61300020001000000000020ef02020220c6130002{flags}");
    let unused =
        || net.rows("pe1", "evpn --group 239.2.2.2").first().map(|row| row["unused"].to_string());
    say("announce", "200 0102030405", target);
    say("announce", &smet("0c"), target);
    until("the route waits for its PE", || unused().is_some_and(|reason| reason.contains("IMET")));
    // The target, VXLAN and both proxies; and ingress replication to 198.19.0.2 with VNI 100.
    let imet = "extended-community [ target:65000:100 0x030c000000000008 0x0609000300000000 ] attribute [ 0x16 0xc0 0x0006000064c6130002 ]";
    say("announce", "3 0001c613000200010000000020c6130002", imet);
    let vteps =
        || net.rows("pe1", "flows --group 239.2.2.2").first().map(|flow| flow["vteps"][0].clone());
    until("the route draws the group", || vteps() == Some("198.19.0.2".into()));
    say("announce", &smet("01"), target);
    until("IGMPv1 counts as withdrawn", || {
        vteps().is_none() && unused().is_some_and(|reason| reason.contains("withdrawn"))
    });
    say("announce", &smet("02"), target);
    until("the route is back", || vteps().is_some());
    say("withdraw", &smet("02"), "");
    until("a withdrawal without a target clears it", || vteps().is_none());

    let member = Member::join(&net, "a", GROUP, Some("198.18.1.9"));
    let ours = "0001c613000100640000000020c612010920ef01010120c613000104";
    let times = || {
        std::fs::read_to_string(&heard)
            .unwrap()
            .to_lowercase()
            .matches(&ours[..ours.len() - 2])
            .count()
    };
    until("ExaBGP has our route", || {
        std::fs::read_to_string(&heard).unwrap().to_lowercase().contains(ours)
    });
    drop(member);
    until("ExaBGP has its withdrawal", || times() == 2);
    assert_steady(&net, "pe1");
    let decoded = fields(
        &net,
        &wire.frames(),
        "ip.src == 198.19.0.1 && bgp.evpn.nlri.rt == 6",
        "bgp.mcast_vpn_nlri_source_addr_ipv4 bgp.mcast_vpn_nlri_group_addr_ipv4 bgp.evpn.nlri.or_addr_ipv4 bgp.evpn.nlri.igmp_mc_flags",
    );
    assert_eq!(decoded[0], "198.18.1.9 239.1.1.1 198.19.0.1 0x04");
}
