//! Floods, and clients and peers that never read, cost only their own traffic.

use std::io::{BufRead, BufReader, Write};
use std::net::{IpAddr, Ipv4Addr, TcpStream};
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use wire::bgp::{self, Open};
use wire::ethernet::MacAddr;
use wire::ip;
use wire::membership::{Message, Packet, Record, RecordType};

use crate::commands::fails_with;
use crate::net::{Net, until};
use crate::streams::{GROUP, PAIR};
use crate::traffic::{Member, Wire, carries};

/// `noisy` and `b-noisy` share pe2 with the hosts that must not notice them.
const TOPOLOGY: &str = r#"
routers = ["pe1", "pe2"]
links = [["pe1", "pe2"]]
hosts = { src = "pe1", a = "pe2", noisy = "pe2", b-src = "pe1", b = "pe2", b-noisy = "pe2" }
bridge = [{ name = "blue", hosts = ["b-src", "b"] }, { name = "red", hosts = ["b-noisy"] }]
"#;
const LIMITS: &str =
    "[limits]\ngroups-per-port = 2000\nmacs-per-bridge = 2000\ncontrol-rate = 2000\n";

fn frame(to: MacAddr, station: u32, ethertype: u16, payload: &[u8]) -> Vec<u8> {
    [&to.0[..], &[2, 7], &station.to_be_bytes(), &ethertype.to_be_bytes(), payload].concat()
}

/// Joins of ever new groups, ARP from ever new stations, and reports that are damaged.
pub fn noise(n: u32, rng: &mut fastrand::Rng) -> [Vec<u8>; 3] {
    let record = |k| Record {
        kind: RecordType::ToExclude,
        group: Ipv4Addr::from_bits(0xe400_0000 + (n % 0x10_0000) * 16 + k).into(),
        sources: Vec::new(),
    };
    let report =
        Packet::on_link([10, 0, 0, 9].into(), Message::Report((0..16).map(record).collect()));
    let whole = frame(MacAddr::of_group(report.destination), 0, 0x0800, &report.emit());
    let mut damaged = whole[..rng.usize(30..=whole.len())].to_vec();
    let at = rng.usize(14..damaged.len());
    damaged[at] ^= rng.u8(1..);
    [whole, frame(MacAddr([0xff; 6]), n, 0x0806, &[0; 46]), damaged]
}

/// Raises its flag even if the test fails.
struct Done<'a>(&'a AtomicBool);

impl Drop for Done<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

#[test]
fn a_flood_on_one_port_leaves_the_others_joins_bmld_and_bgp_working() {
    let mut net = Net::new();
    let (_lab, files) = net.adopt_lab(TOPOLOGY);
    for router in ["pe1", "pe2"] {
        let file = files.join(format!("{router}.toml"));
        std::fs::write(&file, std::fs::read_to_string(&file).unwrap() + LIMITS).unwrap();
        assert!(net.bierd(router, "reload").status.success());
    }
    let (wires, done) =
        (["noisy", "b-noisy"].map(|host| Wire::open(&net, host, "eth0")), AtomicBool::new(false));
    let refused = |reason| net.dropped("pe2", reason);
    std::thread::scope(|scope| {
        let _done = Done(&done);
        scope.spawn(|| {
            let mut rng = fastrand::Rng::with_seed(1);
            for n in (0..).take_while(|_| !done.load(Ordering::Relaxed)) {
                noise(n, &mut rng)
                    .iter()
                    .for_each(|frame| wires.iter().for_each(|wire| wire.send(frame)));
                // The routers share the machine's few cores with this thread.
                if n % 16 == 0 {
                    std::thread::sleep(Duration::from_millis(1));
                }
            }
        });
        until("each limit has refused ten times its size", || {
            ["group_limit", "mac_limit", "control_rate"].iter().all(|it| refused(it) > 20_000)
        });
        let memory = net.resident_kib("pe2");
        for (n, (source, host)) in [("src", "a"), ("b-src", "b")].repeat(3).into_iter().enumerate()
        {
            let group = format!("239.1.1.{n}");
            let member = Member::join(&net, host, &group, None);
            net.await_bits("pe1", &group, "2");
            carries(&net, source, &group, &[&member]);
            drop(member);
            net.await_bits("pe1", &group, "");
        }
        let before = refused("group_limit");
        until("as many again are refused", || refused("group_limit") > 2 * before);
        assert!(net.resident_kib("pe2") < memory + 4096, "memory has grown from {memory} KiB");
    });
    assert!(refused("malformed_membership") > 0 && refused("bad_ip_header") > 0);
    assert_eq!(net.rows("pe1", "bgp")[0]["sessions"], 1);
    let log = std::fs::read_to_string(files.join("pe2.log")).unwrap();
    assert_eq!(["group_limit", "mac_limit"].map(|reason| log.matches(reason).count()), [1, 1]);
    assert!(log.lines().count() < 30, "{log}");
    net.await_balance("pe2");
}

#[test]
fn management_clients_that_never_read_hold_up_only_themselves() {
    let mut net = Net::rendered(PAIR);
    for n in 0..5000 {
        net.append(
            "pe1",
            &format!("[[flow]]\ngroup = \"239.2.{}.{}\"\nto = \"2\"", n / 256, n % 256),
        );
    }
    net.start_all();
    let ask = || {
        let mut client = UnixStream::connect(net.path("pe1.sock")).unwrap();
        // One that is refused may already have been shut out.
        let _ =
            client.write_all(b"{\"show\":{\"what\":\"flows\",\"all\":false,\"reset\":false}}\n");
        let mut first = String::new();
        BufReader::new(&client).read_line(&mut first).unwrap();
        first.starts_with("{\"row\"").then_some(client)
    };
    let mut deaf: Vec<UnixStream> = (0..8).map(|_| ask().unwrap()).collect();
    let member = Member::join(&net, "a", GROUP, None);
    net.await_bits("pe1", GROUP, "2");
    deaf.extend((0..320).filter_map(|_| ask()));
    assert!(deaf.len() <= 32);
    fails_with(&net.bierd("pe1", "show ports"), "already has 32 management clients");
    carries(&net, "src", GROUP, &[&member]);
    drop(deaf);
    until("the places are free", || net.bierd("pe1", "show ports").status.success());
}

#[test]
fn a_bgp_peer_that_never_reads_holds_up_only_its_own_routes() {
    let mut net = Net::underlay(&["pe1", "pe2", "deaf"]);
    for (n, host, peers) in [(1, "a", &[2, 3][..]), (2, "src", &[1])] {
        net.pe(n, &[host], crate::pes::BLUE, &crate::pes::bgp(peers, ""));
        net.attach(&format!("pe{n}"), host, n);
    }
    net.sysctl("deaf", "ipv4/tcp_rmem", "4096 4096 4096");
    net.sysctl("pe1", "ipv4/tcp_wmem", "4096 4096 4096");
    net.start_all();
    let mut deaf = net.inside("deaf", || TcpStream::connect(("198.19.0.1", bgp::PORT))).unwrap();
    let (identifier, mut greeting) = (Ipv4Addr::new(198, 19, 0, 3), Vec::new());
    Open {
        asn: 65000,
        hold_time: 0,
        identifier,
        evpn: true,
        four_octet_as: true,
        route_refresh: false,
        restart: None,
    }
    .emit(&mut greeting);
    bgp::emit_keepalive(&mut greeting);
    deaf.write_all(&greeting).unwrap();

    let (wire, mut rng) = (Wire::open(&net, "a", "eth0"), fastrand::Rng::with_seed(1));
    (0..1000).for_each(|n| wire.send(&noise(n, &mut rng)[0]));
    until("pe2 has every route", || {
        net.rows("pe2", "bgp")[0]["received_by_type"]["smet"] == 16_000
    });
    let member = Member::join(&net, "a", GROUP, None);
    net.await_bits("pe2", GROUP, "1");
    carries(&net, "src", GROUP, &[&member]);

    let sent = || net.rows("pe1", "bgp")[1]["sent"].as_u64().unwrap();
    assert!(sent() < 16_000);
    std::thread::spawn(move || std::io::copy(&mut deaf, &mut std::io::sink()));
    until("it catches up", || sent() > 16_000);
}

#[test]
fn a_frame_that_the_kernel_left_unsegmented_or_tagged_for_a_provider_does_no_harm() {
    let mut net = Net::rendered(PAIR);
    net.edit("pe1", "interface = \"to-src\"", "interface = \"to-src\"\nvlan = 7");
    net.append("pe1", &format!("[[flow]]\ngroup = \"{GROUP}\"\nto = \"2\""));
    net.start("pe1");
    [("pe1", "to-src"), ("src", "eth0")]
        .iter()
        .for_each(|(node, it)| net.ip(node, &format!("link set {it} mtu 9000")));
    let (source, destination): (IpAddr, IpAddr) = ([198, 18, 1, 2].into(), GROUP.parse().unwrap());
    let tagged = |tag, protocol, size| {
        let header =
            ip::Header { source, destination, protocol, ttl: 9, class: 0, router_alert: false };
        let packet = header.packet(&vec![0; size]);
        frame(MacAddr::of_group(destination), 1, tag, &[&[0, 7, 8, 0], &packet[..]].concat())
    };
    let wire = Wire::open(&net, "src", "eth0");
    for frame in [tagged(0x88a8, 253, 64), tagged(0x8100, 253, 64), tagged(0x8100, 6, 1600)] {
        wire.send(&frame);
    }
    until("the long frame is counted", || net.dropped("pe1", "frame_too_long") == 1);
    assert_eq!(net.rows("pe1", "ports --port src")[0]["rx_packets"], 2);
}
