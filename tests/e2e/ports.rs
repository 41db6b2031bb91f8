//! Ports that come, go and change by reload, beside a stream that must lose nothing.

use std::fs;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use serde_json::Value;

use crate::net::{BIERD, Net, text, until};
use crate::pes::{BLUE, bgp};
use crate::streams::{GROUP, PAIR};
use crate::traffic::*;

/// For the host `b` on LAN 3, at `pe2`.
const PORT_B: &str = "[[port]]\nname = 'b'\nrole = 'access'\ninterface = 'to-b'\n\
                      addresses = ['198.18.3.1/24']\nquery-response-interval = '200ms'\n";

/// Two routers that carry a stream from `src` to `a`. The host `b` has a link but no port.
struct Scene {
    net: Net,
    member: Member,
    stream: Stream,
    /// The configuration that `pe2` started with.
    plain: String,
}

impl Scene {
    fn new() -> Self {
        let mut net = Net::started(PAIR);
        net.link(("pe2", "to-b"), ("b", "eth0"), 1500);
        net.host("b", 3, 2);
        let member = Member::join(&net, "a", GROUP, None);
        net.await_bits("pe1", GROUP, "2");
        let (stream, plain) =
            (Source::new(&net, "src", GROUP).stream(), net.configs["pe2"].clone());
        Self { net, member, stream, plain }
    }

    /// Puts `sections` before the first port of `pe2`.
    fn configure(&mut self, sections: &str) {
        let config = self.plain.replacen("[[port]]", &format!("{sections}\n[[port]]"), 1);
        self.net.configs.insert("pe2".into(), config);
    }

    #[track_caller]
    fn reload(&mut self, sections: &str) -> String {
        self.configure(sections);
        self.net.reload("pe2")
    }

    #[track_caller]
    fn refusal(&mut self, sections: &str, arguments: &str) -> String {
        self.configure(sections);
        self.net.config_file("pe2");
        let refused = self.net.bierd("pe2", &format!("reload {arguments}"));
        assert!(!refused.status.success(), "{refused:?}");
        text(&refused.stderr).split_whitespace().collect::<Vec<_>>().join(" ")
    }

    fn port_names(&self) -> String {
        let name = |row: Value| row["name"].as_str().unwrap().to_owned();
        Vec::from_iter(self.net.rows("pe2", "ports").into_iter().map(name)).join(" ")
    }

    #[track_caller]
    fn assert_nothing_lost(self) {
        let numbers = self.member.through(self.stream.next() + 100);
        assert_eq!((numbers[0], missing(&numbers)), (0, 0));
        drop(self.stream);
        self.net.await_balance("pe2");
    }
}

impl Net {
    #[track_caller]
    pub fn port(&self, router: &str, port: &str) -> Value {
        self.rows(router, &format!("ports --port {port}")).remove(0)
    }

    pub fn descriptors(&self, router: &str) -> usize {
        fs::read_dir(format!("/proc/{}/fd", self.pid(router))).unwrap().count()
    }

    /// How many of a router's mappings are the rings of packet sockets.
    fn rings(&self, router: &str) -> usize {
        let maps = fs::read_to_string(format!("/proc/{}/maps", self.pid(router))).unwrap();
        maps.matches("socket:").count()
    }

    pub fn scrape(&self, router: &str, address: &str) -> Option<String> {
        let (mut server, mut page) =
            (self.inside(router, || TcpStream::connect(address)).ok()?, String::new());
        server.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
        server.read_to_string(&mut page).unwrap();
        Some(page)
    }
}

#[test]
fn a_port_comes_changes_and_goes_beside_a_stream() {
    let mut scene = Scene::new();
    let (before, b) = (scene.port_names(), Member::join(&scene.net, "b", GROUP, None));
    assert_eq!(scene.reload(PORT_B), "Reloaded:\n  add port b\n");
    assert_eq!(scene.port_names(), format!("b {before}"));
    assert_eq!(missing(&b.through(scene.stream.next() + 100)), 0);

    // Its members stay through a new name, a new address, and a new place in the file.
    let moved = PORT_B.replace("'b'", "'beta'") + "mac = '02:00:00:00:0b:0b'\n";
    scene.net.configs.insert("pe2".into(), format!("{}\n{moved}", scene.plain));
    let (first, lan) = (b.through(0)[0], Wire::open(&scene.net, "b", "eth0"));
    scene.net.reload("pe2");
    assert_eq!(scene.port_names(), format!("{before} beta"));
    lan.gather(|frames| frames.iter().any(|frame| frame[6..12] == [2, 0, 0, 0, 11, 11]));
    assert_eq!(missing(&[vec![first], b.through(scene.stream.next() + 100)].concat()), 0);

    scene.reload("");
    assert_eq!(scene.port_names(), before);
    assert!(!scene.net.run("pe2", "ip -details link show to-b").contains("allmulti 1"));
    // The next port gets its ids, and none of its counts.
    scene.reload("[[port]]\nname = 'c'\nrole = 'core'\nvdev = 'net_null0,no-rx=1'");
    let port = scene.net.port("pe2", "c");
    assert_eq!((&port["rx_packets"], &port["tx_packets"]), (&0.into(), &0.into()));
    scene.assert_nothing_lost();
}

#[test]
fn vlans_come_and_go_on_the_device_that_carries_a_stream() {
    let mut scene = Scene::new();
    let lan = Wire::open(&scene.net, "a", "eth0");
    let vlan = |id| {
        format!("[[port]]\nname = 'v{id}'\nrole = 'access'\ninterface = 'to-a'\nvlan = {id}\n")
    };
    let flow = format!("[[flow]]\ngroup = '{GROUP}'\nports = ['v8']\n");
    // The host's kernel takes the tag off, so it sees each datagram twice.
    let has_copies =
        |frames: &[Vec<u8>]| frames.windows(2).any(|pair| pair[0] == pair[1] && pair[0][23] == 17);
    scene.reload(&(vlan(7) + &vlan(8) + &flow));
    lan.gather(has_copies);
    scene.reload(&(vlan(8) + &flow));
    let sent = || scene.net.port("pe2", "v8")["tx_packets"].as_u64().unwrap();
    let before = sent();
    until("the VLAN that stays has its stream", || sent() > before + 20);

    scene.reload("[[bridge]]\nname = 'x'\nvni = 1\nports = ['a.9']\ngroup = '239.255.0.1'");
    assert_eq!(scene.net.port("pe2", "a")["filter"], "promiscuous");
    assert!(scene.net.port("pe2", "a.9")["tx_packets"].as_u64() < Some(20));
    scene.reload("");
    assert_eq!(scene.net.port("pe2", "a")["filter"], "all-multicast");
    scene.assert_nothing_lost();
}

#[test]
fn a_larger_mtu_carries_jumbo_frames_without_a_restart() {
    let mut net = Net::started(PAIR);
    let member = Member::join(&net, "a", GROUP, None);
    net.await_bits("pe1", GROUP, "2");
    for (router, host) in [("pe1", "src"), ("pe2", "a")] {
        net.ip(host, "link set eth0 mtu 9000");
        let config = net.configs[router].lines().filter(|line| !line.starts_with("mtu"));
        net.configs.insert(router.into(), Vec::from_iter(config).join("\n"));
        net.edit(router, "role = \"access\"", "role = \"access\"\nmtu = 9000");
        net.edit(router, "role = \"core\"", "role = \"core\"\nmtu = 9100");
        net.reload(router);
        assert_eq!(net.port(router, host)["mtu"], 9000);
    }
    until("every port is back", || {
        let ports = ["pe1", "pe2"].into_iter().flat_map(|router| net.rows(router, "ports"));
        ports.into_iter().all(|port| port["link"] == "up")
    });
    net.await_bits("pe1", GROUP, "2");
    Source::new(&net, "src", GROUP).send(0..50, 8900);
    member.expect(0..50);
    net.await_balance("pe1");
}

#[test]
fn whatever_cannot_be_had_refuses_the_whole_reload_and_leaves_no_trace() {
    let mut scene = Scene::new();
    let _taken = scene.net.inside("pe2", || TcpListener::bind("127.0.0.1:9000").unwrap());
    let good = format!(
        "{PORT_B}mtu = 4000\n[[flow]]\ngroup = '239.9.9.9'\nports = ['b']\n\
         [[port]]\nname = 'n'\nrole = 'core'\nvdev = 'net_null0,no-rx=1'\ntap = 'twin'\n"
    );
    let port = |keys: &str| format!("[[port]]\nname = 'x'\nrole = 'core'\n{keys}");
    let state = |scene: &Scene| {
        let links = scene.net.run("pe2", "ip -details link");
        (scene.port_names(), links, scene.net.rings("pe2"), scene.net.rows("pe2", "flows").len())
    };
    until("the link is up", || scene.net.run("pe2", "ip link show to-b").contains("state UP"));
    let before = state(&scene);
    for (bad, cause) in [
        (port("interface = 'nowhere'"), "port x: there is no interface nowhere"),
        (port("interface = 'lo'"), "port x: lo is not an Ethernet interface"),
        (port("pci = 'ffff:ff:1f.7'"), "port x: there is no PCI device ffff:ff:1f.7"),
        (port("vdev = 'net_nothing0'"), "net_nothing0 is neither"),
        (port("vdev = 'net_null1,size=x,y=1'"), "port x (net_null1)"),
        (port("vdev = 'net_null1,no-rx=1'\ntap = 'lo'"), "cannot make the TAP twin lo"),
        ("[management]\nmetrics = '127.0.0.1:9000'".into(), "cannot serve metrics at"),
        ("[bgp]\nasn = 1\nlisten = '127.0.0.1:9000'".into(), "127.0.0.1:9000"),
    ] {
        let said = scene.refusal(&(good.clone() + &bad), "");
        assert!(said.contains(cause), "{said}");
        assert_eq!(state(&scene), before, "{bad}");
    }
    let said = scene.refusal(&port("interface = 'nowhere'"), "--dry-run");
    assert!(said.contains("there is no interface nowhere"), "{said}");
    scene.reload(&good);
    assert!(scene.net.run("pe2", "ip link show twin").contains("LOWER_UP"));
    scene.assert_nothing_lost();
}

#[test]
fn the_metrics_come_move_and_go() {
    let mut scene = Scene::new();
    let addresses = ["127.0.0.1:9637", "127.0.0.2:9637", "127.0.0.1:9638"];
    for (address, served) in [
        ("127.0.0.1:9637", [true, false, false]),
        ("0.0.0.0:9637", [true, true, false]),
        ("127.0.0.1:9638", [false, false, true]),
    ] {
        let said = scene.reload(&format!("{PORT_B}[management]\nmetrics = '{address}'"));
        assert!(said.contains("the metrics address"), "{said}");
        let pages = addresses.map(|address| scene.net.scrape("pe2", address));
        let has_port = |page: String| page.contains("bierd_port_resets_total{port=\"b\"} 0");
        assert_eq!(pages.map(|page| page.is_some_and(has_port)), served);
    }
    // One that cannot be had leaves the one that was.
    scene.refusal("[management]\nmetrics = '192.0.2.77:9638'", "");
    assert!(scene.net.scrape("pe2", addresses[2]).is_some());
    scene.reload("");
    assert_eq!(scene.net.scrape("pe2", addresses[2]), None);
    scene.assert_nothing_lost();
}

#[test]
fn a_sub_domain_comes_first_and_goes_again_beside_a_stream() {
    let mut scene = Scene::new();
    let said = scene.reload("[[subdomain]]\nid = 7\nbfr-id = 9\nbift-id = 5000");
    assert!(said.contains("add sub-domain 7"), "{said}");
    scene.reload("");
    let Scene { mut net, member, stream, .. } = scene;
    let numbers = member.through(stream.next() + 100);
    assert_eq!((numbers[0], missing(&numbers)), (0, 0));

    // A router that leaves a sub-domain says so first.
    let config = &net.configs["pe2"];
    let ports_only = config[..config.find("[[subdomain]]").unwrap()].to_owned();
    net.configs.insert("pe2".into(), ports_only + "[[subdomain]]\nid = 7\nbift-id = 5000");
    net.reload("pe2");
    net.await_bits("pe1", GROUP, "");
}

#[test]
fn bgp_comes_and_goes() {
    let mut net = Net::underlay(&["pe1", "pe2"]);
    for (host, n) in [("a", 1), ("b", 2)] {
        net.attach(&format!("pe{n}"), host, n);
        net.pe(n, &[host], BLUE, &bgp(&[3 - n], ""));
    }
    let with = net.configs["pe1"].clone();
    let without = with[..with.find("[[bridge]]").unwrap()].to_owned();
    net.configs.insert("pe1".into(), without.clone());
    net.start_all();
    let member = Member::join(&net, "b", GROUP, None);
    for _ in 0..2 {
        net.configs.insert("pe1".into(), with.clone());
        assert!(net.reload("pe1").contains("add [bgp]"));
        net.await_pes("pe2", "1:bier");
        net.await_bits("pe1", GROUP, "2");
        carries(&net, "a", GROUP, &[&member]);

        net.configs.insert("pe1".into(), without.clone());
        net.reload("pe1");
        net.await_pes("pe2", "");
        assert!(net.rows("pe1", "bgp").is_empty() && net.run("pe1", "ss -Hltn").is_empty());
        until("its routes are gone", || net.rows("pe1", "evpn").is_empty());
    }
    net.routers["pe2"].await_output("peer removed from the configuration");
}

#[test]
fn a_route_reflector_says_that_its_first_port_needs_a_restart() {
    let mut net = Net::new();
    net.add("rr");
    net.append("rr", "[router]\nname = 'rr'\nipv4 = '192.0.2.9'\n[bgp]\nasn = 1\nlisten = []");
    net.start("rr");
    net.append("rr", "[[port]]\nname = 'n'\nrole = 'core'\nvdev = 'net_null0'");
    net.config_file("rr");
    assert!(text(&net.bierd("rr", "reload").stderr).contains("needs a restart"));
    net.run("rr", &format!("{BIERD} show bgp"));
}

/// `BIERD_ROUNDS=500` is the full size.
#[test]
fn rounds_of_adding_and_removing_ports_leak_nothing() {
    let rounds: u64 = std::env::var("BIERD_ROUNDS").map_or(10, |text| text.parse().unwrap());
    let mut scene = Scene::new();
    let more = format!(
        "{PORT_B}[[flow]]\ngroup = '{GROUP}'\nports = ['b', 'n']\n\
         [[port]]\nname = 'n'\nrole = 'access'\nvdev = 'net_null0,no-rx=1'\n\
         [[port]]\nname = 't'\nrole = 'core'\nvdev = 'net_null1,no-rx=1'\ntap = 'twin'\n\
         [[subdomain]]\nid = 7\nbift-id = 5000\n[management]\nmetrics = '127.0.0.1:9637'\n\
         [bgp]\nasn = 1\nlisten = '127.0.0.1:179'"
    );
    let mut numbers = Vec::new();
    let mut go_round = |scene: &mut Scene, count| {
        for _ in 0..count {
            scene.reload(&more);
            scene.reload("");
            numbers.extend(std::iter::from_fn(|| scene.member.waiting()));
        }
    };
    // A client's descriptor may linger for a moment.
    let descriptors = |net: &Net| (0..20).map(|_| net.descriptors("pe2")).min().unwrap();
    go_round(&mut scene, 3);
    let net = &scene.net;
    let (open, rings, kib) = (descriptors(net), net.rings("pe2"), net.resident_kib("pe2"));
    let buffers = net.show("pe2", "counters")["buffers"].clone();
    go_round(&mut scene, rounds);

    let Scene { net, member, stream, .. } = scene;
    numbers.extend(member.through(stream.next() + 100));
    assert_eq!((numbers[0], missing(&numbers)), (0, 0));
    drop(stream);
    net.await_balance("pe2");
    until("no descriptor is left over", || descriptors(&net) <= open);
    assert_eq!((net.rings("pe2"), &net.show("pe2", "counters")["buffers"]), (rings, &buffers));
    let grown = net.resident_kib("pe2").saturating_sub(kib);
    eprintln!("{rounds} rounds: {grown} KiB more, {} datagrams", numbers.len());
    assert!(grown < 1536, "{rounds} rounds have cost {grown} KiB");
}
