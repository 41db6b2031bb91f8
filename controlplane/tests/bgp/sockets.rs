//! Two speakers and their transports, on loopback.

use std::net::{IpAddr, SocketAddr, TcpListener};
use std::time::Instant;

use bierd_controlplane::Time;
use bierd_controlplane::bgp::{PeerRow, PeerState, Speaker, Transport};
use nix::poll::poll;

use crate::{router, seconds, shared, smet};

struct Pair {
    start: Instant,
    sides: [(Speaker, Transport); 2],
}

fn free_port(address: &str) -> SocketAddr {
    TcpListener::bind((address.parse::<IpAddr>().unwrap(), 0)).unwrap().local_addr().unwrap()
}

fn section(listen: SocketAddr, peer: SocketAddr, keys: &str) -> config::Bgp {
    let (address, port) = (peer.ip(), peer.port());
    let text = format!(
        "asn = 65000\nlisten = '{listen}'\nconnect-retry = '100ms'\n\
         [[peer]]\naddress = '{address}'\nport = {port}\n{keys}"
    );
    toml::from_str(&text).unwrap()
}

impl Pair {
    fn new(addresses: [&str; 2], keys: [&str; 2]) -> Self {
        // The first port stays taken while the second is chosen, so that they differ.
        let first = TcpListener::bind(free_port(addresses[0])).unwrap();
        let at = [first.local_addr().unwrap(), free_port(addresses[1])];
        drop(first);
        let sides = [0, 1].map(|side| {
            let (bgp, router) =
                (section(at[side], at[1 - side], keys[side]), router(1 + side as u16));
            (Speaker::new(Time::ZERO, &bgp, &router), Transport::new(&bgp, &router).unwrap())
        });
        Self { start: Instant::now(), sides }
    }

    fn now(&self) -> Time {
        Time::ZERO + self.start.elapsed()
    }

    fn row(&self, side: usize) -> PeerRow {
        self.sides[side].0.show_peers(self.now()).remove(0)
    }

    fn is_up(&self) -> bool {
        (0..2).all(|side| self.row(side).state == PeerState::Established)
    }

    /// Whether `done` came true within `limit` seconds.
    fn run(&mut self, limit: u64, mut done: impl FnMut(&mut Self) -> bool) -> bool {
        let end = self.now() + seconds(limit);
        while self.now() < end {
            let now = self.now();
            self.sides.iter_mut().for_each(|(speaker, transport)| transport.turn(now, speaker));
            if done(self) {
                return true;
            }
            if !self.sides.iter().any(|(speaker, transport)| transport.has_work(speaker)) {
                let descriptors = self.sides.iter().flat_map(|(_, it)| it.descriptors());
                poll(&mut Vec::from_iter(descriptors), 10u8).unwrap();
            }
        }
        false
    }
}

const IPV4: [&str; 2] = ["127.0.0.1", "127.0.0.2"];

#[test]
fn a_large_table_waits_for_its_reader_and_a_shutdown_is_heard() {
    let mut pair = Pair::new(IPV4, ["", ""]);
    (0..200_000).for_each(|group| pair.sides[0].0.originate(smet(1, group, 2), shared(1)));
    assert!(pair.run(30, |pair| pair.sides[1].0.is_saturated()));
    assert!(!pair.run(1, |pair| pair.sides[1].0.backlog() > 6000));
    assert!(pair.run(60, |pair| {
        while pair.sides[1].0.poll_change().is_some() {}
        pair.row(1).received == 200_000
    }));
    let now = pair.now();
    pair.sides[0].0.shutdown(now);
    assert!(pair.run(30, |pair| pair.sides[0].1.is_closed()));
    assert!(pair.row(1).last_error.unwrap().contains("administrative shutdown"));
}

#[test]
fn a_session_runs_over_ipv6() {
    if TcpListener::bind("[::1]:0").is_err() {
        return eprintln!("skipped: this host has no IPv6");
    }
    assert!(Pair::new(["::1", "::1"], ["passive = true", ""]).run(30, |pair| pair.is_up()));
}

#[test]
fn only_equal_passwords_make_a_session() {
    let bgp = section(free_port(IPV4[0]), free_port(IPV4[1]), "password = 'a'");
    if let Err(error) = Transport::new(&bgp, &router(1)) {
        assert!(error.to_string().contains("CONFIG_TCP_MD5SIG"), "{error}");
        return eprintln!("skipped: {error}");
    }
    let listening = "password = 'a'\npassive = true";
    assert!(Pair::new(IPV4, [listening, "password = 'a'"]).run(30, |pair| pair.is_up()));
    for other in ["password = 'b'", ""] {
        assert!(!Pair::new(IPV4, [listening, other]).run(1, |pair| pair.is_up()));
    }
}

#[test]
fn a_port_in_use_is_named_and_leaves_the_old_listener() {
    let (taken, old) = (TcpListener::bind("127.0.0.1:0").unwrap(), free_port(IPV4[0]));
    let (new, peer) = (taken.local_addr().unwrap(), free_port(IPV4[1]));
    let mut transport = Transport::new(&section(old, peer, ""), &router(1)).unwrap();
    let error = transport.reconfigure(&section(new, peer, ""), &router(1)).unwrap_err().to_string();
    assert!(error.contains(&new.to_string()) && error.contains("stop the program"), "{error}");
    assert!(TcpListener::bind(old).is_err());
}
