//! BFD with FRR's bfdd, between two routers, and under load.

use std::net::UdpSocket;
use std::time::Duration;

use nix::sys::signal::Signal;
use serde_json::Value;
use wire::bfd::{Control, Diagnostic, Discriminator, State};

use crate::frr::Frr;
use crate::net::{BIERD, Net, until};
use crate::storms::noise;
use crate::streams::{GROUP, PAIR};
use crate::traffic::*;
use crate::underlay::{await_paths, use_memif};

/// Waits until a router has `count` sessions, and all are up at 50 ms times 3.
#[track_caller]
pub fn await_sessions(net: &Net, router: &str, count: usize) {
    until(&format!("{router} has {count} BFD sessions"), || {
        let rows = net.rows(router, "bfd");
        let is_up = |row: &Value| row["state"] == "up" && row["detection_ms"] == 150;
        rows.len() == count && rows.iter().all(is_up)
    });
}

fn column(net: &Net, router: &str, subject: &str, field: &str) -> Vec<Value> {
    net.rows(router, subject).iter().map(|row| row[field].clone()).collect()
}

/// The routers of [`PAIR`], each watching the other at 198.18.100.N, which is still to be added.
fn watching_pair() -> Net {
    let mut net = Net::rendered(PAIR);
    for (router, peer) in [("pe1", 2), ("pe2", 1)] {
        let reaches = format!("reaches = \"{peer}\"");
        net.edit(router, &reaches, &format!("{reaches}\nbfd = \"198.18.100.{peer}\""));
    }
    net
}

fn add_addresses(net: &Net) {
    net.ip("pe1", "address add 198.18.100.1/24 dev to-pe2\naddress add fe80::1/64 dev to-pe2");
    net.ip("pe2", "address add 198.18.100.2/24 dev to-pe1\naddress add fe80::2/64 dev to-pe1");
}

#[test]
fn frr_agrees_on_every_kind_of_session_and_its_silence_ends_what_they_watch() {
    let mut net = watching_pair();
    add_addresses(&net);
    for (router, n, peer) in [("pe1", 1, 2), ("pe2", 2, 1)] {
        net.ip(
            router,
            &format!(
                "address add 198.19.0.{n} dev lo\naddress add 2001:db8:ffff::{n} dev lo\n\
                 route add 198.19.0.{peer} via 198.18.100.{peer}\n\
                 route add 2001:db8:ffff::{peer} via fe80::{peer} dev to-pe{peer}"
            ),
        );
    }
    net.append(
        "pe1",
        "[[subdomain.neighbor]]\nport = 'pe2'\nmac = '02:00:00:00:00:03'\nreaches = '3'\nbfd = 'fe80::2'\n\
         [[subdomain.neighbor]]\ntunnel = '2001:db8:ffff::2'\nreaches = '4'\nbfd = '2001:db8:ffff::2'\n\
         [bgp]\nasn = 65000\nconnect-retry = '200ms'\n\
         peer = [{ address = '198.19.0.2', profile = 'basic', bfd = true },\n\
         { address = '198.18.100.2', local-address = '198.18.100.1', bfd = true }]",
    );
    net.start("pe1");
    await_paths(&net, "pe1", "2", "the BFD session with 198.18.100.2 is not up");
    until("the reason is known", || {
        net.run("pe1", &format!("{BIERD} show bfd")).matches("never answered").count() == 4
    });

    let wire = Wire::open(&net, "pe2", "to-pe1");
    let peers = [
        "198.18.100.1 interface to-pe1",
        "fe80::1 local-address fe80::2 interface to-pe1",
        "198.19.0.1 multihop local-address 198.19.0.2",
        "2001:db8:ffff::1 multihop local-address 2001:db8:ffff::2",
    ];
    let timers = "receive-interval 50\ntransmit-interval 50\nexit";
    let bgpd = "router bgp 65000\nneighbor 198.19.0.1 remote-as 65000\nneighbor 198.19.0.1 passive\n\
                address-family l2vpn evpn\nneighbor 198.19.0.1 activate\n";
    let frr = Frr::start(&net, "pe2", "bfdd", "").and(&net, "bgpd", bgpd);
    frr.run(&format!(
        "configure\nbfd\n{}",
        peers.map(|it| format!("peer {it}\n{timers}")).join("\n")
    ));
    await_sessions(&net, "pe1", 4);
    let frr_has = |field: &str, value: Value| {
        let peers = frr.show("bfd peers");
        peers
            .as_array()
            .unwrap()
            .iter()
            .filter(|it| it["status"] == "up" && it[field] == value)
            .count()
    };
    until("FRR has them too", || frr_has("remote-transmit-interval", 50.into()) == 4);
    assert!(column(&net, "pe1", "bfd", "clients").contains(&["neighbor", "bgp"].into()));
    ["2", "3", "4"].into_iter().for_each(|id| await_paths(&net, "pe1", id, "pe2"));
    let bgp = |net: &Net| net.rows("pe1", "bgp").pop().unwrap();
    until("BGP is up", || bgp(&net)["state"] == "established");
    let ours = "bfd.version == 1 && !icmp && !icmpv6 && \
                (ip.src in {198.18.100.1, 198.19.0.1} || ipv6.dst in {fe80::2, 2001:db8:ffff::2})";
    let right = "udp.srcport >= 49152 && !_ws.malformed && \
                 (ip.ttl == 255 && ip.dsfield.dscp == 48 || ipv6.hlim == 255 && ipv6.tclass.dscp == 48)";
    let frames = wire.frames();
    let ports = |filter: &str| fields(&net, &frames, filter, "udp.dstport");
    let sent = ports(ours);
    assert!(sent.len() >= 8 && sent == ports(&format!("{ours} && {right}")), "{sent:?}");

    // New timers, and a session that is turned off, are no failures.
    net.append("pe1", "[bfd]\nmultiplier = 5");
    net.config_file("pe1");
    assert!(net.run("pe1", &format!("{BIERD} reload")).contains("[bfd]"));
    until("FRR has the new timers", || frr_has("remote-detect-multiplier", 5.into()) == 4);
    let all = |command: &str| {
        let peers = peers.map(|peer| format!("peer {peer}\n{command}\nexit"));
        frr.run(&format!("configure\nbfd\n{}", peers.join("\n")));
    };
    all("shutdown");
    await_paths(&net, "pe1", "4", "the BFD session with 2001:db8:ffff::2 is not up");
    all("no shutdown");
    await_sessions(&net, "pe1", 4);
    assert_eq!(column(&net, "pe1", "bfd", "failures"), [0; 4]);
    assert_eq!((&bgp(&net)["state"], &bgp(&net)["sessions"]), (&"established".into(), &1.into()));

    frr.daemons[1].signal(Signal::SIGSTOP);
    until("every session has failed", || column(&net, "pe1", "bfd", "failures") == [1; 4]);
    await_paths(&net, "pe1", "3", "the BFD session with fe80::2 is not up");
    net.routers["pe1"].await_output("BGP peer 198.19.0.2: its BFD session failed");
    net.routers["pe1"].await_output("fe80::2 on port pe2 is down: the peer has fallen silent");
    frr.daemons[1].signal(Signal::SIGCONT);
    await_paths(&net, "pe1", "3", "pe2");
}

#[test]
fn a_stranger_s_packets_are_counted_and_an_access_port_s_never_arrive() {
    let mut net = watching_pair();
    add_addresses(&net);
    net.ip("pe1", "address add 198.19.0.1 dev lo\naddress add 198.18.1.1/24 dev to-src");
    net.append(
        "pe1",
        "[bgp]\nasn = 1\npeer = [{ address = '198.18.1.3', local-address = '198.18.1.1', bfd = true },\n\
         { address = '198.18.1.2', bfd = true }]",
    );
    let squatter = net.inside("pe2", || UdpSocket::bind("0.0.0.0:3784").unwrap());
    net.start_all();
    net.routers["pe1"].await_output("cannot start: BFD is not accepted on access ports");
    net.routers["pe2"].await_output("stop the BFD daemon that has it");
    drop(squatter);
    await_paths(&net, "pe1", "2", "pe2");

    let down = Control {
        diagnostic: Diagnostic::NONE,
        state: State::Down,
        poll: false,
        is_final: false,
        demand: false,
        detect_mult: 3.try_into().unwrap(),
        my_discriminator: Discriminator::MIN,
        your_discriminator: None,
        desired_min_tx: Duration::from_secs(1),
        required_min_rx: Duration::from_secs(1),
    };
    let send = |node: &str, ttl: u32, to: &str, bytes: &[u8]| {
        let socket = net.inside(node, || UdpSocket::bind("0.0.0.0:0").unwrap());
        socket.set_ttl(ttl).and_then(|()| socket.send_to(bytes, to)).unwrap();
    };
    for to in ["198.19.0.1:4784", "198.18.1.1:3784", "198.18.100.1:3784"] {
        send("src", 255, to, &down.emit());
        send("src", 255, to, b"junk");
    }
    let guessed = Control { your_discriminator: Some(Discriminator::MIN), ..down };
    let signed = [&[0x20, 0x44, 3, 28], &down.emit()[4..], &[1, 4, 1, b'x']].concat();
    for (ttl, bytes, reason) in [
        (254, &down.emit()[..], "off_link_bfd"),
        (255, &signed, "bfd_authenticated"),
        (255, &guessed.emit(), "bfd_unknown_session"),
        (255, &down.emit()[..23], "malformed_bfd"),
    ] {
        send("pe2", ttl, "198.18.100.1:3784", bytes);
        until(&format!("{reason} is counted"), || net.dropped("pe1", reason) > 0);
        assert_eq!(net.dropped("pe1", reason), 1);
    }
    let routed = &net.rows("pe1", "bfd")[0];
    assert_eq!((&routed["peer"], &routed["received"]), (&"198.18.1.2".into(), &0.into()));

    net.routers["pe2"].signal(Signal::SIGTERM);
    net.routers["pe1"].await_output("the peer has turned the session off");
    assert_eq!(column(&net, "pe1", "bfd --port pe2", "failures"), [0]);
}

#[test]
fn a_session_from_before_a_lost_carrier_does_not_end_the_next_adjacency() {
    let timers = "bfd = { interval = '500ms', multiplier = 8 }";
    let net = Net::started(&format!("underlay = 'isis'\n{timers}\n{PAIR}"));
    let has_session = || column(&net, "pe1", "bfd", "state").contains(&"up".into());
    until("a session is up", has_session);
    // Stands for the second in which an address that has come back cannot yet be used.
    let rules =
        "table inet t { chain c { type filter hook output priority 0; udp dport 3784 drop; }; }";
    net.run("pe2", &format!("nft -f {}", net.write("silent.nft", rules).display()));
    net.ip("pe2", "link set to-pe1 down");
    net.routers["pe1"].await_output("is down: the port lost its link");
    assert!(net.run("pe1", &format!("{BIERD} show bfd")).contains("the port has no link"));
    net.ip("pe2", "link set to-pe1 up");
    await_paths(&net, "pe1", "2", "pe2");
    until("no session is up", || !has_session());
    net.run("pe2", "nft delete table inet t");
    until("a session is up again", has_session);
    let log = net.routers["pe1"].output();
    assert!(!log.contains("its BFD session failed") && !log.contains("cannot start"), "{log}");
}

/// Has pe2 take joins and data as fast as they can be sent, while it reloads many flows.
fn load(net: &mut Net) {
    await_sessions(net, "pe1", 1);
    await_sessions(net, "pe2", 1);
    let _member = Member::join(net, "a", GROUP, None);
    net.await_bits("pe1", GROUP, "2");
    let flow = |n: u32| {
        format!("[[flow]]\ngroup = '{}'\nto = '1'\n", std::net::Ipv4Addr::from(0xe500_0000 + n))
    };
    net.append("pe2", &(0..15_000).map(flow).collect::<String>());
    net.config_file("pe2");
    let (wire, mut rng) = (Wire::open(net, "a", "eth0"), fastrand::Rng::with_seed(1));
    let _data = Source::new(net, "src", GROUP).stream_every(Duration::ZERO);
    let mut reload = net.spawn("pe2", "reload.log", &format!("{BIERD} reload"));
    for n in 0.. {
        wire.send(&noise(n, &mut rng)[0]);
        if n >= 20_000 && reload.child.try_wait().unwrap().is_some() {
            break;
        }
    }
    assert!(reload.finish());
    assert!(net.dropped("pe2", "control_queue_full") + net.dropped("pe2", "control_rate") > 0);
    for router in ["pe1", "pe2"] {
        await_sessions(net, router, 1);
        assert_eq!(column(net, router, "bfd", "failures"), [0], "{router}");
    }
}

#[test]
fn a_join_storm_a_large_reload_and_a_flood_of_data_fail_no_session_and_no_adjacency() {
    let mut net = Net::rendered(&format!("underlay = 'isis'\n{PAIR}"));
    // The reload of an unoptimised router on a busy machine can outlast the lab's holding time.
    for router in ["pe1", "pe2"] {
        net.edit(router, "hello-interval = \"1s\"", "hello-interval = \"10s\"");
    }
    net.start_all();
    load(&mut net);
    for router in net.routers.values() {
        let log = router.output();
        assert_eq!(log.lines().filter(|line| line.contains("IS-IS neighbour")).count(), 1, "{log}");
    }
}

#[test]
fn a_session_through_tap_twins_survives_the_same() {
    let mut net = watching_pair();
    use_memif(&mut net, "pe1", "pe2");
    ["pe1", "pe2"].into_iter().for_each(|router| net.start(router));
    add_addresses(&net);
    // These threads stand for ones with cores of their own, whatever else the machine is running.
    for router in ["pe1", "pe2"] {
        for task in std::fs::read_dir(format!("/proc/{}/task", net.pid(router))).unwrap().flatten()
        {
            let name = std::fs::read_to_string(task.path().join("comm")).unwrap_or_default();
            if ["worker0", "twins"].contains(&name.trim()) {
                net.run(router, &format!("renice -n -10 -p {}", task.file_name().display()));
            }
        }
    }
    load(&mut net);
}
