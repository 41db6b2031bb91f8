//! The IGMP and MLD proxy of RFC 9251 among bierd PEs.

use nix::sys::signal::Signal;

use crate::net::{Net, until};
use crate::pes::{BLUE, bgp};
use crate::traffic::*;

const G1: &str = "239.1.1.1";
const G2: &str = "239.2.2.2";

/// A PIM Hello from 198.18.1.99, with a holdtime of 105 seconds.
fn pim_hello() -> Vec<u8> {
    let ethernet = [1, 0, 0x5e, 0, 0, 13, 2, 0, 0, 0, 0, 0x99, 8, 0];
    let mut ip = [0x45, 0xc0, 0, 30, 0, 0, 0, 0, 1, 103, 0, 0, 198, 18, 1, 99, 224, 0, 0, 13];
    let words = ip.chunks(2).map(|word| u32::from(word[0]) << 8 | u32::from(word[1])).sum::<u32>();
    ip[10..12].copy_from_slice(&(!((words & 0xffff) + (words >> 16)) as u16).to_be_bytes());
    [&ethernet[..], &ip, &[0x20, 0, 0xdf, 0x93, 0, 1, 0, 2, 0, 105]].concat()
}

#[test]
fn the_three_pes_of_section_5_turn_reports_into_routes_and_back() {
    let mut net = Net::underlay(&["pe1", "pe2", "pe3"]);
    let sites: [&[(&str, u8)]; 3] = [
        &[("h1", 1), ("h2", 2), ("h3", 3), ("h4", 4)],
        &[("h6", 6), ("h7", 7), ("s2", 22)],
        &[("h5", 5), ("s1", 21), ("r1", 99)],
    ];
    for (hosts, n) in sites.into_iter().zip(1..) {
        hosts.iter().for_each(|(host, station)| net.attach(&format!("pe{n}"), host, *station));
        let others: Vec<u8> = (1..=3).filter(|other| *other != n).collect();
        net.pe(n, &hosts.iter().map(|host| host.0).collect::<Vec<_>>(), BLUE, &bgp(&others, ""));
    }
    for host in ["h1", "h2", "h6"] {
        net.sysctl(host, "ipv4/conf/eth0/force_igmp_version", "2");
    }
    net.start_all();
    for (pe, others) in
        [("pe1", "2:bier 3:bier"), ("pe2", "1:bier 3:bier"), ("pe3", "1:bier 2:bier")]
    {
        net.await_pes(pe, others);
    }
    let (router, bystander, core) = (
        Wire::open(&net, "r1", "eth0"),
        Wire::open(&net, "s2", "eth0"),
        Wire::open(&net, "underlay", "to-pe1"),
    );
    router.send(&pim_hello());
    until("pe3 has a router port", || net.rows("pe3", "ports --port r1")[0]["router_port"] == true);
    let smets = |expected: &[&str]| {
        until(&format!("pe2 has {expected:?}"), || {
            let mut routes = net.routes("pe2", 6);
            routes.retain(|route| !route.starts_with("3 (*,*)"));
            routes == expected
        })
    };
    let told = |filter: &str| {
        router.gather(|frames| {
            !frames.is_empty() && !fields(&net, frames, filter, "igmp.type").is_empty()
        });
    };
    until("the router port draws everything", || {
        net.routes("pe1", 6).iter().any(|route| route.starts_with("3 (*,*)"))
    });

    let h1 = Member::join(&net, "h1", G1, None);
    smets(&["1 (*,239.1.1.1) 0x02"]);
    told("igmp.type == 0x16 && igmp.maddr == 239.1.1.1");
    let (h2, h3) = (Member::join(&net, "h2", G1, None), Member::join(&net, "h3", G1, None));
    smets(&["1 (*,239.1.1.1) 0x0e"]);
    told("igmp.record_type == 4 && igmp.maddr == 239.1.1.1");
    let h4 = Member::join(&net, "h4", G2, Some("198.18.1.22"));
    told("igmp.record_type == 5 && igmp.maddr == 239.2.2.2 && igmp.saddr == 198.18.1.22");
    let (h6, h7) =
        (Member::join(&net, "h6", G1, None), Member::join(&net, "h7", G2, Some("198.18.1.22")));
    let h5 = Member::join(&net, "h5", G1, Some("198.18.1.21"));
    let mut all = vec![
        "1 (*,239.1.1.1) 0x0e",
        "1 (198.18.1.22,239.2.2.2) 0x04",
        "2 (*,239.1.1.1) 0x02",
        "2 (198.18.1.22,239.2.2.2) 0x04",
        "3 (198.18.1.21,239.1.1.1) 0x04",
    ];
    smets(&all);
    net.await_bits("pe3", G1, "1-2");
    net.await_bits("pe2", G2, "1,3");
    carries(&net, "s1", G1, &[&h1, &h2, &h3, &h5, &h6]);
    carries(&net, "s2", G2, &[&h4, &h7]);

    drop((h1, h2));
    all[0] = "1 (*,239.1.1.1) 0x0c";
    smets(&all);
    drop((h3, h4, h5, h6, h7));
    smets(&[]);
    told("igmp.record_type == 6 && igmp.maddr == 239.2.2.2 && igmp.saddr == 198.18.1.22");
    net.await_bits("pe3", G1, "");

    let heard = fields(
        &net,
        &bystander.frames(),
        &format!("(igmp && igmp.type != 0x11) || ip.dst == {G1}"),
        "ip.dst",
    );
    assert_eq!(heard, [""; 0], "a host gets neither reports nor groups that it has not joined");
    let is_igmp = |frame: &Vec<u8>| frame.windows(4).any(|option| option == [0x94, 4, 0, 0]);
    let crossed: Vec<_> =
        core.frames().into_iter().filter(|frame| frame[12..14] != [8, 0]).collect();
    assert!(crossed.len() >= 400 && !crossed.iter().any(is_igmp), "no IGMP crosses the core");
}

#[test]
fn a_bierd_reflector_without_ports_joins_bier_and_vxlan_pes_in_both_families() {
    let mut net = Net::underlay(&["pe1", "pe2", "pe3", "rr"]);
    for (host, n) in ["a", "b", "c"].into_iter().zip(1..) {
        net.attach(&format!("pe{n}"), host, n);
        net.pe(n, &[host], BLUE, &bgp(&[4], "password = \"sesame\""));
    }
    net.edit("pe3", "subdomain = 0\n", "");
    let clients = bgp(&[1, 2, 3], "reflector-client = true\npassword = \"sesame\"");
    net.append("rr", &format!("[router]\nname = \"rr\"\nipv4 = \"198.19.0.4\"\n{clients}"));
    net.start_all();
    net.await_pes("pe1", "2:bier 3:vxlan");
    net.await_pes("pe2", "1:bier 3:vxlan");
    net.await_pes("pe3", "1:vxlan 2:vxlan");
    let threads =
        std::fs::read_dir(format!("/proc/{}/task", net.routers["rr"].child.id())).unwrap();
    let names: String = threads
        .flatten()
        .filter_map(|task| std::fs::read_to_string(task.path().join("comm")).ok())
        .collect();
    assert!(
        names.contains("management") && !names.contains("worker") && !names.contains("eal-"),
        "{names}"
    );

    for (group, flags) in [(G1, "0x0c"), ("ff0e::1:1", "0x0a")] {
        let members = ["b", "c"].map(|host| Member::join(&net, host, group, None));
        net.await_routes(
            "pe1",
            6,
            &[&format!("2 (*,{group}) {flags}"), &format!("3 (*,{group}) {flags}")],
        );
        carries(&net, "a", group, &[&members[0], &members[1]]);
    }
    for (from, to, address) in
        [("a", "b", "198.18.1.2"), ("a", "c", "2001:db8:1::3"), ("c", "b", "198.18.1.2")]
    {
        net.converse(from, to, address);
    }
    assert!(net.rows("pe1", "macs").iter().any(|mac| mac["vteps"][0] == "198.19.0.2"));
    let _member = Member::join(&net, "a", G1, None);
    net.await_routes("pe1", 6, &[&format!("1 (*,{G1}) 0x0c")]);
    for what in ["bgp", "evpn", "macs", "flows --all", "ports", "members --all"] {
        let table = net.run("pe1", &format!("{} show {what}", crate::net::BIERD));
        assert!(
            table.lines().count() > 1 && table.lines().all(|line| line.chars().count() <= 80),
            "{table}"
        );
        assert!(!table.contains("sesame"));
    }

    assert!(!net.bierd("pe1", "show bgp --port a").status.success());

    net.routers["pe2"].signal(Signal::SIGTERM);
    assert!(net.routers.get_mut("pe2").unwrap().finish());
    net.await_pes("pe1", "3:vxlan");
    let goodbye = net.rows("rr", "bgp")[1]["last_error"].to_string().to_lowercase();
    assert!(goodbye.contains("shutdown") || goodbye.contains("shut down"), "{goodbye}");
}
