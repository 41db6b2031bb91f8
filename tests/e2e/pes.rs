//! PEs on one underlay subnet, 198.19.0.0/24, with the bridge `blue` and its hosts.

use std::io::{Read, Write};
use std::net::{IpAddr, TcpListener, TcpStream};

use serde_json::Value;

use crate::net::{Net, PATIENCE, until};

pub const BLUE: &str = "name = \"blue\"\nvni = 100\nsubdomain = 0\nroute-target = \"65000:100\"\n\
                        querier = [\"198.18.1.254\", \"fe80::254\"]";

pub fn address(n: u8) -> String {
    format!("198.19.0.{n}")
}

pub fn peer(n: u8, keys: &str) -> String {
    format!("[[bgp.peer]]\naddress = \"{}\"\n{keys}\n", address(n))
}

/// `[bgp]` with these peers, which all get `keys`.
pub fn bgp(peers: &[u8], keys: &str) -> String {
    let peers: String = peers.iter().map(|n| peer(*n, keys)).collect();
    format!("[bgp]\nasn = 65000\nconnect-retry = \"300ms\"\n{peers}")
}

impl Net {
    /// Puts the nodes on the underlay by their interfaces `core`, numbered from 1.
    pub fn underlay(nodes: &[&str]) -> Self {
        let mut net = Self::new();
        let members: Vec<_> = nodes.iter().map(|node| (*node, "core")).collect();
        net.lan("underlay", "mcast_snooping 0", &members);
        for (node, n) in nodes.iter().zip(1..) {
            net.ip("underlay", &format!("link set to-{node} mtu 1700"));
            net.ip(
                node,
                &format!("link set core mtu 1700\naddress add {}/24 dev core", address(n)),
            );
        }
        net
    }

    /// Configures `peN` with an access port `NAME` on the interface `to-NAME` for each of `ports`.
    pub fn pe(&mut self, n: u8, ports: &[&str], bridge: &str, rest: &str) {
        let access = |name: &&str| {
            format!("[[port]]\nname = \"{name}\"\nrole = \"access\"\ninterface = \"to-{name}\"\n")
        };
        let routers: String = (1..=4).map(|n| format!("{n} = [\"{}\"]\n", address(n))).collect();
        let config = format!(
            "[router]\nname = \"pe{n}\"\nipv4 = \"{}\"\n[dpdk]\nidle = \"sleep\"\nhugepages = false\n\
             [membership]\nlast-member-query-interval = \"300ms\"\n\
             [[port]]\nname = \"core\"\nrole = \"core\"\ninterface = \"core\"\n{}\
             [[subdomain]]\nbfr-id = {n}\nbsl = 64\nunderlay = \"kernel\"\n[subdomain.routers]\n{routers}\
             [[bridge]]\nports = {ports:?}\n{bridge}\n{rest}",
            address(n),
            ports.iter().map(access).collect::<String>(),
        );
        self.configs.insert(format!("pe{n}"), config);
    }

    /// Attaches a host to `node`, as 198.18.1.STATION.
    pub fn attach(&mut self, node: &str, host: &str, station: u8) {
        self.link((node, &format!("to-{host}")), (host, "eth0"), 1500);
        self.host(host, 1, station);
    }

    /// Has a `switch` that stands in for a static LAG send on its link `to` one of two PEs.
    pub fn steer(&self, switch: &str, pes: [&str; 2], to: &str) {
        for pe in pes {
            let on = if pe == to { "on" } else { "off" };
            let floods = format!("flood {on} mcast_flood {on} bcast_flood {on}");
            self.run(switch, &format!("bridge link set dev to-{pe} {floods}"));
        }
    }

    /// Waits until `pe` can send to exactly these other PEs, each given as `N:tunnel`.
    #[track_caller]
    pub fn await_pes(&self, pe: &str, expected: &str) {
        until(&format!("{pe} knows {expected}"), || {
            let rows = self.rows(pe, "evpn --bridge blue").into_iter();
            let usable =
                rows.filter(|row| row["kind"] == "pe" && row["vtep_unreachable"].is_null());
            let each = |row: Value| {
                let n = row["address"].as_str()?.rsplit('.').next()?.to_owned();
                Some(format!("{n}:{}", row["tunnel"].as_str()?))
            };
            usable.filter_map(each).collect::<Vec<_>>().join(" ") == expected
        });
    }

    /// The routes of one type at `pe`, each as `NEXTHOP (S,G) FLAGS`, sorted.
    pub fn routes(&self, pe: &str, route_type: u8) -> Vec<String> {
        let rows = self.rows(pe, "evpn").into_iter().filter(|row| row["route_type"] == route_type);
        let each = |row: Value| {
            let [hop, source, group] =
                ["next_hop", "source", "group"].map(|field| row[field].as_str().unwrap_or("*"));
            format!(
                "{} ({source},{group}) {:#04x}",
                hop.rsplit('.').next().unwrap(),
                row["flags"].as_u64().unwrap_or(0)
            )
        };
        let mut routes: Vec<String> = rows.map(each).collect();
        routes.sort();
        routes
    }

    #[track_caller]
    pub fn await_routes(&self, pe: &str, route_type: u8, expected: &[&str]) {
        let deadline = std::time::Instant::now() + PATIENCE;
        while self.routes(pe, route_type) != expected && std::time::Instant::now() < deadline {
            std::thread::sleep(std::time::Duration::from_millis(20));
        }
        assert_eq!(self.routes(pe, route_type), expected, "type {route_type} at {pe}");
    }

    /// Pings `to` at `address`, and then moves a megabyte each way by TCP.
    #[track_caller]
    pub fn converse(&self, from: &str, to: &str, address: &str) {
        let ping = format!("ping -c 1 -W 1 -s 1400 {address}");
        until(&format!("{from} pings {to}"), || {
            self.inside(from, || self.command(from, &ping).output().expect("run `make test-deps`"))
                .status
                .success()
        });
        let address: IpAddr = address.parse().unwrap();
        let listener = self.inside(to, || TcpListener::bind((address, 0))).unwrap();
        let client =
            self.inside(from, || TcpStream::connect(listener.local_addr().unwrap())).unwrap();
        let (server, data) = (
            listener.accept().unwrap().0,
            (0..1 << 20).map(|n| (n % 251) as u8).collect::<Vec<u8>>(),
        );
        for (mut sender, mut receiver) in [(&client, &server), (&server, &client)] {
            let mut received = vec![0; data.len()];
            sender
                .set_write_timeout(Some(PATIENCE))
                .and(receiver.set_read_timeout(Some(PATIENCE)))
                .unwrap();
            std::thread::scope(|scope| {
                scope.spawn(|| sender.write_all(&data).unwrap());
                receiver.read_exact(&mut received).unwrap();
            });
            assert!(received == data);
        }
    }
}
