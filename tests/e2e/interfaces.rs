//! Ports on the kernel's interfaces, through af_packet and af_xdp.

use nix::sys::signal::Signal;
use nix::sys::socket::{setsockopt, sockopt};

use crate::net::{BIERD, Net, text, until};
use crate::pes::{BLUE, bgp};
use crate::streams::{GROUP, PAIR};
use crate::traffic::*;

const DRIVERS: [&str; 2] = ["af_packet", "af_xdp"];

/// Gives every port of every router this driver.
fn drive(net: &mut Net, driver: &str) {
    for config in net.configs.values_mut() {
        *config = config.replace("\ninterface =", &format!("\ndriver = \"{driver}\"\ninterface ="));
    }
}

fn pair(driver: &str, options: &str) -> Net {
    let mut net = Net::rendered(&format!("{PAIR}{options}"));
    drive(&mut net, driver);
    net
}

fn join(net: &Net, group: &str) -> Member {
    let member = Member::join(net, "a", group, None);
    net.await_bits("pe1", group, "2");
    member
}

fn port_counter(net: &Net, router: &str, port: &str, field: &str) -> u64 {
    net.rows(router, &format!("ports --port {port}"))[0][field].as_u64().unwrap()
}

#[test]
fn a_router_leaves_its_interfaces_as_it_found_them() {
    for driver in DRIVERS {
        let mut net = pair(driver, "");
        net.ip(
            "pe1",
            "link set to-src promisc on\n\
             neigh add 198.18.1.7 lladdr 02:00:00:00:00:07 dev to-src nud permanent\n\
             neigh add 198.18.1.8 lladdr 02:00:00:00:00:08 dev to-src nud stale extern_learn",
        );
        let neighbors = |net: &Net| net.run("pe1", "ip -4 neigh show dev to-src");
        let link = |net: &Net| net.run("pe1", "ip -details link show to-src");
        until("the link is up", || link(&net).contains("state UP"));
        let before = (neighbors(&net), link(&net));
        for signal in [Signal::SIGKILL, Signal::SIGTERM] {
            net.start("pe1");
            assert_eq!(neighbors(&net), before.0);
            assert!(link(&net).contains("PROMISC"));
            let router = net.routers.get_mut("pe1").unwrap();
            router.signal(signal);
            assert_eq!(router.finish(), signal == Signal::SIGTERM);
            until("nothing of the router is left", || (neighbors(&net), link(&net)) == before);
        }
    }
}

#[test]
fn one_send_of_several_datagrams_arrives_as_those_datagrams() {
    let mut net = pair("af_packet", "");
    net.start_all();
    for group in [GROUP, "ff0e::1"] {
        let (member, source) = (join(&net, group), Source::new(&net, "src", group));
        // The last has more pieces than are left in a burst.
        for (count, size) in [(4, 200), (4, 1316), (48, 1316), (64, 100)] {
            setsockopt(&source.0, sockopt::UdpGsoSegment, &(size as i32)).unwrap();
            source.send_as_one(0..count, size);
            source.send_as_one(count..2 * count, size);
            member.expect(0..2 * count);
        }
    }
    net.await_balance("pe1");
}

#[test]
fn a_bridge_keeps_to_the_senders_segment_size_and_the_kernel_keeps_its_bgp() {
    for driver in DRIVERS {
        let mut net = Net::underlay(&["pe1", "pe2"]);
        for (host, n) in [("a", 1), ("b", 2)] {
            net.attach(&format!("pe{n}"), host, n);
            net.ip(host, "route replace 198.18.1.0/24 dev eth0 advmss 500");
            net.pe(n, &[host], BLUE, &bgp(&[3 - n], ""));
        }
        drive(&mut net, driver);
        net.start_all();
        net.await_pes("pe1", "2:bier");
        net.await_pes("pe2", "1:bier");
        let lan = Wire::open(&net, "pe2", "to-b");
        let sender = Wire::open(&net, "b", "eth0");
        net.converse("a", "b", "198.18.1.2");
        let is_tcp_to_b = |frame: &&Vec<u8>| frame[23] == 6 && frame[30..34] == [198, 18, 1, 2];
        let longest = sender.frames().iter().filter(is_tcp_to_b).map(Vec::len).max();
        assert_eq!(longest, Some(14 + 20 + 20 + 500), "{driver}");
        let came_whole = lan.frames().iter().any(|frame| frame.len() > 1514);
        assert_eq!(came_whole, driver == "af_packet", "XDP has the peer of a veth do the cutting");
    }
}

#[test]
fn frames_that_an_interface_refuses_are_counted_and_hold_up_no_others() {
    for (driver, reason) in DRIVERS.into_iter().zip(["copy_queue_full", "device_tx_error"]) {
        let mut net = pair(driver, "");
        net.start_all();
        let (member, source) = (join(&net, GROUP), Source::new(&net, "src", GROUP));
        // Only the far end of the veth knows, and so the router cannot.
        net.ip("a", "link set eth0 mtu 1300");
        let sent = || port_counter(&net, "pe2", "a", "tx_bytes");
        let before = sent();
        for number in 0..100 {
            source.send(1000..1001, 1400);
            source.send(number..number + 1, 100);
        }
        member.expect(0..100);
        until("the others are counted", || net.dropped("pe2", reason) == 100);
        // A query or two may have left as well.
        assert!(driver == "af_xdp" || (100 * 142..100 * 142 + 1000).contains(&(sent() - before)));
    }
}

#[test]
fn each_frame_that_comes_while_a_router_stands_still_is_delivered_or_counted() {
    const COUNT: u32 = 5000;
    for driver in DRIVERS {
        let mut net = pair(driver, "");
        net.start("pe1");
        let source = Source::new(&net, "src", GROUP);
        let unwanted = || ["no_receivers", "device_rx_missed"].map(|why| net.dropped("pe1", why));
        // Whatever else the hosts send would be missed too.
        for (node, interface) in [("src", "eth0"), ("pe2", "to-pe1")] {
            net.sysctl(node, &format!("ipv6/conf/{interface}/disable_ipv6"), "1");
        }
        net.routers["pe1"].signal(Signal::SIGSTOP);
        source.send(0..COUNT, 100);
        net.routers["pe1"].signal(Signal::SIGCONT);
        until("all are counted", || unwanted().iter().sum::<u64>() == u64::from(COUNT));
        assert!(unwanted().iter().all(|count| *count > 0), "{driver}: {:?}", unwanted());
    }
}

#[test]
fn xdp_takes_the_streams_and_leaves_the_kernel_its_own_traffic() {
    for (options, vlan) in [("", ""), ("encapsulation = \"ethernet\"", "\nvlan = 7")] {
        let mut net = pair("af_xdp", options);
        for (router, peer, n) in [("pe1", "pe2", 1), ("pe2", "pe1", 2)] {
            let interface = format!("interface = \"to-{peer}\"");
            net.edit(router, &interface, &format!("{interface}{vlan}"));
            net.ip(router, &format!("address add 198.19.0.{n}/24 dev to-{peer}"));
        }
        net.start_all();
        assert!(net.rows("pe1", "ports").iter().all(|port| port["driver"] == "net_af_xdp"));
        net.converse("pe1", "pe2", "198.19.0.2");
        for group in [GROUP, "ff15::1"] {
            let member = join(&net, group);
            let kernels = [Wire::open(&net, "pe1", "to-src"), Wire::open(&net, "pe2", "to-pe1")];
            carries(&net, "src", group, &[&member]);
            assert!(kernels.iter().flat_map(Wire::frames).all(|frame| frame.len() < 1400));
        }

        let member = join(&net, GROUP);
        for (state, link) in [("down", "down"), ("up", "up")] {
            net.ip("pe2", &format!("link set to-pe1 {state}"));
            for (router, port) in [("pe1", "pe2"), ("pe2", "pe1")] {
                until("the routers notice", || {
                    net.rows(router, &format!("ports --port {port}"))[0]["link"] == link
                });
            }
        }
        let _stream = Source::new(&net, "src", GROUP).stream();
        member.through(100);
    }
}

#[test]
fn xdp_serves_each_queue_with_only_the_capabilities_of_the_service() {
    let mut net = pair("af_xdp", "");
    let queues = "numrxqueues 3 numtxqueues 3";
    net.ip("pe1", "link delete to-src");
    net.ip("pe1", &format!("link add to-src {queues} type veth peer name eth0 {queues}"));
    let host = net.spawn("src", "host.log", "sleep 60");
    net.ip("pe1", &format!("link set eth0 netns {}\nlink set to-src up", host.child.id()));
    net.ip("src", "link set eth0 up");
    net.host("src", 1, 2);
    net.start("pe2");
    let run = |capabilities: &str| {
        let all = format!("-all,+ipc_lock,+net_admin,+net_raw{capabilities}");
        let file = net.config_file("pe1");
        let line = format!("setpriv --bounding-set={all} --inh-caps=-all {BIERD} run");
        net.spawn("pe1", "pe1.log", &format!("{line} {}", file.display()))
    };
    run("").await_output("it needs CAP_BPF");
    let router = run(",+bpf");
    router.await_output("is forwarding");
    let (member, kernel) = (join(&net, GROUP), Wire::open(&net, "pe1", "to-src"));
    // Each socket has a hash of its own, by which the veth chooses a queue.
    for number in 0..60 {
        Source::new(&net, "src", GROUP).send(number..number + 1, 1400);
    }
    let mut numbers = Vec::from_iter((0..60).map(|_| member.through(0)[0]));
    numbers.sort_unstable();
    assert_eq!(numbers, Vec::from_iter(0..60));
    assert!(kernel.frames().iter().all(|frame| frame.len() < 1400));
}

#[test]
fn an_interface_that_xdp_cannot_serve_is_refused_with_the_remedy() {
    let net = pair("af_xdp", "");
    net.ip("pe1", "link set to-src mtu 9000");
    for command in ["run", "doctor"] {
        let output = net.bierd("pe1", &format!("{command} {}", net.config_file("pe1").display()));
        let said = text(&output.stdout) + &text(&output.stderr);
        let said = Vec::from_iter(said.split_whitespace()).join(" ");
        assert!(!output.status.success() && said.contains("to 3500, or use af_packet"), "{said}");
    }
}

#[test]
fn reloads_change_the_driver_and_xdp_follows_an_interface_that_is_made_again() {
    let mut net = pair("af_xdp", "");
    net.start_all();
    let member = join(&net, GROUP);
    let go_round = |net: &mut Net| {
        for (from, to) in [("af_xdp", "af_packet"), ("af_packet", "af_xdp")] {
            net.edit("pe1", from, to);
            net.reload("pe1");
            assert_eq!(net.port("pe1", "src")["driver"], format!("net_{to}"));
            until("pe1 has its links", || {
                net.rows("pe1", "ports").iter().all(|port| port["link"] == "up")
            });
            net.await_bits("pe1", GROUP, "2");
            carries(net, "src", GROUP, &[&member]);
        }
    };
    go_round(&mut net);
    let (open, kib) = (net.descriptors("pe1"), net.resident_kib("pe1"));
    go_round(&mut net);
    go_round(&mut net);

    net.ip("pe1", "link del to-pe2");
    net.routers["pe1"].await_output("is gone");
    net.link(("pe1", "to-pe2"), ("pe2", "to-pe1"), 1500);
    let stream = Source::new(&net, "src", GROUP).stream();
    member.through(0);
    drop(stream);
    net.await_balance("pe1");
    until("no descriptor is left over", || net.descriptors("pe1") <= open);
    // The buffers of one queue would be 26 MiB.
    assert!(net.resident_kib("pe1") < kib + 8192);
}
