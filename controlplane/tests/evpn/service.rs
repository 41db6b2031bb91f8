//! A segment's links: LACP, core isolation, and the flush after a single-active change.

use bierd_controlplane::service::{Isolated, Lacp, Outage, Unbundled};
use tables::{Drop, Gate, LaneKind, Note};
use wire::ethernet::{Frame as Ethernet, MacAddr, ethertype};
use wire::lacp::{Identity, Pdu};

use crate::segments::{forwarders, multihomed};
use crate::words::*;

const LACP: &str = "lacp = { system-id = '02:00:00:00:aa:01', key = 1 }";
const CORE: u16 = 0;

/// PEs 1 and 2, a server with a link to each, and the remote PE 3.
struct Rack {
    net: Network,
    server: [Lacp; 2],
    /// How many of the network's frames the server has seen.
    seen: usize,
}

impl Rack {
    fn new(keys: &str) -> Self {
        let net = multihomed(BIER, &[keys; 2]);
        let server = [1, 2].map(|port| {
            let mut link = Lacp::new(Identity { port, key: 9, ..Identity::default() }, true);
            link.set_link(net.now, true);
            link
        });
        Self { seen: net.frames.len(), net, server }
    }

    fn bundled(keys: &str) -> Self {
        let mut rack = Self::new(keys);
        assert_eq!(rack.wait(5.0), [1, 2]);
        rack
    }

    /// Gives the PEs to which the server then sends.
    fn wait(&mut self, time: f64) -> Vec<u8> {
        for _ in 0..(time * 100.0) as u32 {
            for ((pe, _), frame) in &self.net.frames[self.seen..] {
                let pdu = Pdu::parse(Ethernet::new(frame).unwrap().payload).unwrap();
                self.server[usize::from(pe - 1)].handle_pdu(self.net.now, pdu);
            }
            self.seen = self.net.frames.len();
            for (pe, link) in (1..).zip(&mut self.server) {
                if let Some(pdu) = link.poll_pdu(self.net.now) {
                    self.net.punt((pe, ES), LaneKind::Lacp, Note::None, pdu.emit());
                }
            }
            self.net.wait(0.01);
        }
        let links = (1..).zip(&self.server);
        links.filter(|(_, link)| link.check_bundled().is_ok()).map(|(pe, _)| pe).collect()
    }
}

fn outage(net: &Network, pe: u8) -> Option<Outage> {
    net.router(pe).show_standing("p3").outage
}

fn is_lowered(net: &Network, pe: u8) -> bool {
    net.router(pe).lowered_links().next().is_some()
}

#[test]
fn a_link_serves_only_while_lacp_has_bundled_it() {
    let mut rack = Rack::new(LACP);
    assert_eq!(outage(&rack.net, 1), Some(Outage::Unbundled(Unbundled::NoPartner)));
    assert_eq!((rack.net.gate((1, ES)), rack.net.paths(3, 4).len()), (Gate::Closed, 0));

    assert_eq!(rack.wait(5.0), [1, 2]);
    let [first, second] = rack.server.each_ref().map(|link| link.partner().unwrap().identity);
    assert_eq!((Identity { port: 0x202, ..first }, first.port), (second, 0x201));
    assert_eq!(forwarders(&rack.net, (3, 1), Frame::Broadcast), [1]);

    rack.server[0].set_link(rack.net.now, false);
    rack.wait(3.1);
    assert_eq!(outage(&rack.net, 1), Some(Outage::Unbundled(Unbundled::Silent)));
    assert_eq!(forwarders(&rack.net, (3, 1), Frame::Broadcast), [2]);
    assert!(!is_lowered(&rack.net, 1));
}

#[test]
fn a_carrier_that_returns_does_not_put_the_link_back_before_lacp_does() {
    let mut rack = Rack::bundled(LACP);
    for up in [false, true] {
        rack.net.set_link((1, ES), up);
        rack.net.wait(0.0);
        assert_eq!((rack.net.gate((1, ES)), rack.net.paths(3, 4).len()), (Gate::Closed, 1));
    }
    assert_eq!((rack.wait(1.0), rack.net.paths(3, 4).len()), (vec![1, 2], 2));
}

#[test]
fn a_malformed_pdu_is_counted_and_changes_nothing() {
    let mut rack = Rack::bundled(LACP);
    for bytes in [vec![1, 1], vec![1; 110], vec![2; 110]] {
        rack.net.punt((1, ES), LaneKind::Lacp, Note::None, bytes);
    }
    assert_eq!((rack.net.dropped(1, Drop::LacpMalformed), outage(&rack.net, 1)), (3, None));
}

#[test]
fn a_pe_without_sessions_leaves_the_lag_and_returns_only_with_its_routes() {
    for seed in 0..5 {
        let mut rack = Rack::bundled(LACP);
        let station = MacAddr([2, 0, 0, 0, 0xaa, 1]);
        rack.net.rng.seed(seed);
        rack.net.speak((3, 1), station);
        rack.net.isolate(1, true);
        assert_eq!(rack.wait(0.05), [2]);
        assert_eq!(outage(&rack.net, 1), Some(Outage::Isolated(Isolated::NoSession)));
        assert_eq!((rack.wait(5.0), rack.net.gate((1, ES))), (vec![2], Gate::Closed));

        rack.net.delay = 300;
        rack.net.isolate(1, false);
        let returned = (0..1000).any(|_| rack.wait(0.01) == [1, 2]);
        assert!(returned && !rack.net.paths(1, 3).is_empty(), "seed {seed}");
    }
}

#[test]
fn a_pe_without_uplinks_leaves_the_lag_unless_it_is_told_not_to() {
    for (keys, serving) in [("", &[2][..]), ("core-isolation = false", &[1, 2])] {
        let mut rack = Rack::bundled(&format!("{LACP}\n{keys}"));
        rack.net.set_link((1, CORE), false);
        assert_eq!(rack.wait(0.05), serving);
        rack.net.set_link((1, CORE), true);
        assert_eq!(rack.wait(3.0), [1, 2]);
    }
}

#[test]
fn without_lacp_the_link_is_set_down_but_only_where_that_is_asked_for() {
    let mut net = multihomed(BIER, &["core-isolation = true", ""]);
    assert!(!is_lowered(&net, 1));
    net.isolate(3, true);
    net.wait(1.0);
    assert!(!is_lowered(&net, 1), "one session is enough");
    net.isolate(1, true);
    net.wait(1.0);
    assert_eq!([1, 2].map(|pe| is_lowered(&net, pe)), [true, false]);
    assert_eq!([1, 2].map(|pe| net.gate((pe, ES))), [Gate::Closed, Gate::Open]);

    net.reload(1, &meshed(1, 3, &(bridge(BIER) + &segment(""))));
    net.wait(4.0);
    assert_eq!((is_lowered(&net, 1), net.gate((1, ES))), (false, Gate::Open));
}

#[test]
fn a_reload_interrupts_no_link_that_serves_and_says_goodbye_for_one_that_goes() {
    let mut rack = Rack::bundled(&format!("{LACP}\ncore-isolation = false"));
    rack.wait(4.0);
    let slow = LACP.replace(" }", ", rate = 'slow' }");
    rack.net.reload(1, &meshed(1, 3, &(bridge(BIER) + &segment(&slow))));
    for _ in 0..40 {
        assert_eq!((rack.wait(1.0), rack.net.gate((1, ES))), (vec![1, 2], Gate::Open));
    }
    rack.net.reload(1, &meshed(1, 3, &bridge(BIER)));
    assert_eq!(rack.wait(0.05), [2]);
    rack.net.with(2, |router, now| router.shutdown(now));
    assert!(rack.wait(0.05).is_empty());
}

#[test]
fn a_drained_pe_takes_frames_until_the_server_has_stopped_sending_them() {
    let mut rack = Rack::bundled(LACP);
    rack.net.with(1, |router, now| router.drain(now, true));
    // The server is slow to answer.
    rack.net.wait(0.5);
    assert_eq!(rack.net.gate((1, ES)), Gate::LocalOnly);
    assert_eq!(rack.net.router(1).duties(rack.net.now).len(), 1);
    assert_eq!((rack.wait(0.05), rack.net.gate((1, ES))), (vec![2], Gate::Closed));
    assert_eq!(rack.net.router(1).duties(rack.net.now), []);

    rack.net.set_link((2, ES), false);
    rack.server[1].set_link(rack.net.now, false);
    assert_eq!(rack.wait(1.5), [1], "it is the last PE, and so serves again");
}

#[test]
fn a_new_single_active_forwarder_announces_every_station_that_is_not_on_the_segment() {
    for (mode, rounds) in [("mode = 'single-active'", 2), ("", 0)] {
        let mut net = multihomed(BIER, &[mode; 2]);
        let station = |n| MacAddr([2, 0, 0, 0, 0xaa, n]);
        net.speak((1, ES), station(0));
        for n in 1..=250 {
            net.speak((1 + n % 3, 1), station(n));
        }
        net.frames.clear();
        net.with(1, |router, now| router.drain(now, true));
        net.wait(10.0);
        let sent = net.frames.iter().map(|(link, frame)| {
            let frame = Ethernet::new(frame).unwrap();
            (*link, frame.ethertype, frame.source())
        });
        let round = Vec::from_iter((1..=250).map(|n| ((2, ES), ethertype::RARP, station(n))));
        assert_eq!(Vec::from_iter(sent), round.repeat(rounds));
    }
}
