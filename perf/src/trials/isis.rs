//! IS-IS in a large network, whose other routers the benchmark speaks for.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use api::show::{AdjacencyState, BiftEntry, Filter, IsisRow};
use ipnet::IpNet;
use wire::bier::{BfrId, Bsl};
use wire::isis::{
    self, BierInfo, Content, Hello, LabelRange, Link, Lsp, Prefix, Snp, State, SystemId, ThreeWay,
};

use crate::bench::Bench;
use crate::cable::Cable;
use crate::layout::{ADDRESS, BFR_ID, LABEL, address_of, neighbor_mac};
use crate::process::ip;
use crate::results::Figure;
use crate::router::{Dpdk, Router, SLEEP};

const AREA: [u8; 3] = [0x49, 0, 1];
const LINKS_PER_ROUTER: u16 = 4;
/// Ours are routers 2 to 9: as many as the average router has.
const NEIGHBORS: u16 = 2 * LINKS_PER_ROUTER;
const CHANGES: u32 = 200;

fn system(router: u16) -> SystemId {
    let [high, low] = router.to_be_bytes();
    SystemId([0, 0, 0, 0, high, low])
}

/// Routers whose BFR-ids are their numbers.
struct Network {
    routers: u16,
    /// Both ends, and the metric.
    links: Vec<([u16; 2], u32)>,
}

impl Network {
    /// A chain, so that it is connected, and then links at random.
    fn new(routers: u16) -> Self {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut ends: Vec<[u16; 2]> = (2..2 + NEIGHBORS).map(|other| [BFR_ID, other]).collect();
        ends.extend((2..routers).map(|router| [router, router + 1]));
        while ends.len() < usize::from(routers * LINKS_PER_ROUTER) {
            let first = rng.u16(2..routers);
            ends.push([first, rng.u16(first + 1..=routers)]);
        }
        // Few metrics make many equal-cost paths, which are the dearer kind.
        Self { routers, links: ends.into_iter().map(|ends| (ends, 10 * rng.u32(1..=2))).collect() }
    }

    /// With an address of each family, and a subnet for each link.
    fn lsp(&self, router: u16, sequence: u32, connected: bool) -> Lsp {
        let bsl = Bsl::default();
        let max_si = (usize::from(self.routers - 1) / bsl.bits()) as u8;
        let ranges = vec![LabelRange { first: LABEL, max_si, bsl_code: bsl.code() }];
        let bier = vec![BierInfo { bfr_id: BfrId::new(router), ranges, ..BierInfo::default() }];
        let ipv6 = Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, router);
        let mut content = Content { hostname: Some(format!("r{router}")), ..Content::default() };
        content
            .prefixes
            .push(Prefix { bier, ..Prefix::new(IpNet::V4(address_of(router).into()), 0) });
        content.prefixes.push(Prefix::new(IpNet::V6(ipv6.into()), 0));
        for (number, &([a, b], metric)) in (0..).zip(&self.links) {
            if connected && [a, b].contains(&router) {
                let neighbor = system(if a == router { b } else { a }).node();
                let subnet = IpNet::new_assert(link_address(number, 0).into(), 31);
                content.links.push(Link { neighbor, metric });
                content.prefixes.push(Prefix::new(subnet, metric));
            }
        }
        let tlvs = content.fragments(&AREA, &wire::ip::Family::BOTH, 1400).concat();
        Lsp::new(system(router).node().fragment(0), sequence, 1200, false, &tlvs, None)
    }
}

fn link_address(link: u32, end: u32) -> Ipv4Addr {
    Ipv4Addr::from_bits(0x6440_0000 + 2 * link + end)
}

struct Neighbor {
    cable: Cable,
    port: u16,
}

impl Neighbor {
    fn new(port: u16) -> Result<Self> {
        let cable = Cable::new()?;
        ip(&format!("address add {}/31 dev {}", link_address(port.into(), 0), cable.name))?;
        Ok(Self { cable, port })
    }

    fn send(&self, pdu: &[u8]) -> Result<()> {
        self.cable.send(&isis::frame(neighbor_mac(self.port.into()), None, pdu))
    }

    fn greet(&self) -> Result<()> {
        let (state, circuit) = (State::Initializing, Some(1));
        let hello = Hello {
            source: system(self.port + 2),
            level_2: true,
            holding_time: 600,
            three_way: Some(ThreeWay { state, circuit, neighbor: None, neighbor_circuit: None }),
            addresses: vec![link_address(self.port.into(), 1).into()],
            padded_to: None,
            authenticated: false,
        };
        self.send(&hello.emit(&AREA, &[], None))
    }

    fn acknowledge(&self, lsps: &[Lsp]) -> Result<()> {
        let entries = lsps.iter().map(Lsp::summary).collect();
        self.send(&Snp { source: system(self.port + 2), range: None, entries }.emit(None))
    }
}

fn configuration(network: &Network, neighbors: &[Neighbor]) -> String {
    let mut text = format!(
        "[router]\nname = \"bench\"\nipv4 = \"{ADDRESS}\"\n[isis]\nnet = \"49.0001.{}.00\"\n\
         [[subdomain]]\nbfr-id = {BFR_ID}\nunderlay = \"isis\"\n\
         [[bmld]]\nall-nodes = \"239.255.77.1\"\nall-queriers = \"239.255.77.2\"\n",
        system(BFR_ID)
    );
    for (Neighbor { cable, port }, (_, metric)) in neighbors.iter().zip(&network.links) {
        text += &format!(
            "[[port]]\nname = \"core{port}\"\nrole = \"core\"\ninterface = \"{}\"\n\
             descriptors = 256\nmetric = {metric}\n",
            cable.name
        );
    }
    text
}

/// How many of the other routers `show bift` has a path to.
fn reachable(router: &Router<'_>) -> Result<usize> {
    let entries: Vec<BiftEntry> = router.show(Filter::default())?;
    let routed = entries.iter().filter(|entry| entry.port.is_some());
    Ok(routed.flat_map(|entry| entry.bfr_ids.iter()).collect::<wire::bier::BfrIds>().iter().count())
}

/// From an LSP on the wire until `show bift` has its change, as the last router leaves and returns.
pub fn convergence(bench: &Bench<'_>, routers: u32) -> Result<Vec<Figure>> {
    let network = Network::new(routers as u16);
    let neighbors: Vec<Neighbor> = (0..NEIGHBORS).map(Neighbor::new).collect::<Result<_>>()?;
    let text = configuration(&network, &neighbors);
    let mut router = Router::start(bench, &text, &Dpdk::one_worker(bench, SLEEP))?;
    for neighbor in &neighbors {
        neighbor.greet()?;
        let port = format!("core{}", neighbor.port);
        router.wait_for(|row: &IsisRow| {
            matches!(row, IsisRow::Neighbor(it) if it.port == port && it.state == AdjacencyState::Up)
        })?;
    }
    let flood = |lsps: &[Lsp]| -> Result<()> {
        lsps.iter().try_for_each(|lsp| neighbors[0].send(&lsp.emit(1200)))?;
        neighbors[1..].iter().try_for_each(|neighbor| neighbor.acknowledge(lsps))
    };
    let wait_for = |expected: u32| -> Result<()> {
        let start = Instant::now();
        while reachable(&router)? != expected as usize {
            ensure!(start.elapsed() < Duration::from_secs(10), "the BIFT never got {expected} ids");
        }
        Ok(())
    };

    let empty = router.process.resident_mib()?;
    let all: Vec<Lsp> = (2..=network.routers).map(|number| network.lsp(number, 1, true)).collect();
    for lsps in all.chunks(20) {
        flood(lsps)?;
        bench.pause(Duration::from_millis(20))?;
    }
    wait_for(routers - 1)?;
    let mut delays = Vec::new();
    for change in 0..CHANGES {
        let connected = change % 2 == 1;
        let lsp = network.lsp(network.routers, change + 2, connected);
        bench.pause(Duration::from_millis(50))?;
        let sent = Instant::now();
        flood(&[lsp])?;
        wait_for(routers - 2 + u32::from(connected))?;
        delays.push(sent.elapsed().as_secs_f64() * 1e3);
    }
    delays.sort_by(f64::total_cmp);
    let at = |name: &str, percent: usize| {
        let delay = delays[(delays.len() - 1) * percent / 100];
        Figure::new(&format!("IS-IS routers: LSP to BIFT, {name}"), routers, delay, "ms")
    };
    let memory = router.process.resident_mib()? - empty;
    Ok(vec![
        at("p50", 50),
        at("p99", 99).at_most(20.0),
        Figure::new("IS-IS routers: added memory", routers, memory, "MiB").at_most(64.0),
    ])
}
