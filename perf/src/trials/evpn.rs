//! The EVPN trials.

use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use api::show::{self, Filter, Peer};
use wire::ethernet::{self, MacAddr, ethertype};
use wire::ip::Family;
use wire::membership::{Message, Packet, Record, RecordType};

use crate::bench::Bench;
use crate::cable::Cable;
use crate::frame::Flow;
use crate::layout::{GENERATOR_MAC, Input, Layout, Output, QUIET, sink};
use crate::peer::{self, Provider, Reflector, Updates};
use crate::results::{Figure, Spread};
use crate::router::{Dpdk, POLL, Router, SLEEP};

const PES: u16 = 256;
/// Each PE asks for this many of a bridge's [`FLOWS`], so each flow has as many PEs.
const JOINS: u32 = 4;
const FLOWS: u32 = PES as u32;

/// `routes` SMET routes from 256 PEs, through one reflector.
pub fn routes(bench: &Bench<'_>, routes: u32) -> Result<Vec<Figure>> {
    let bridges = (routes / (u32::from(PES) * JOINS)) as u16;
    let layout = Layout::four_neighbors(Input::Bridged, Some(257..=257));
    let mut text = layout.configuration(&[QUIET], sink) + peer::BGP;
    let mut updates = Updates::default();
    for bridge in 1..=bridges {
        text += &(peer::bridge(bridge, &[format!("in0.{bridge}")]) + peer::OVER_BIER);
        for pe in 0..PES {
            let flows = (0..JOINS).map(|n| Flow::new(Family::V4, (u32::from(pe) + 61 * n) % FLOWS));
            updates.join(Provider { pe: pe + 2, bridge, over_bier: true }, flows)?;
        }
    }
    let mut router = Router::start(bench, &text, &Dpdk::one_worker(bench, POLL))?;
    let start = Instant::now();
    let _reflector = Reflector::connect(&updates)?;
    router.wait_for(|peer: &Peer| peer.received as usize >= updates.count)?;
    let listeners = |bridge: Option<String>| -> Result<u32> {
        let flows: Vec<show::Flow> = router.show(Filter { bridge, ..Filter::default() })?;
        Ok(flows.iter().map(|flow| flow.bfr_ids.iter().count() as u32).sum())
    };
    while listeners(Some(format!("b{bridges}")))? < FLOWS * JOINS {
        ensure!(start.elapsed() < Duration::from_secs(60), "the last bridge never got its routes");
        bench.pause(Duration::from_millis(50))?;
    }
    let (time, memory) = (start.elapsed(), router.process.resident_mib()?);
    ensure!(listeners(None)? == routes, "some routes are not in the forwarding");
    Ok(vec![
        Figure::new("SMET routes: installed in", routes, time.as_secs_f64(), "s").at_most(10.0),
        Figure::new("SMET routes: memory", routes, memory, "MiB").at_most(1024.0),
    ])
}

/// From a host's report at one PE until `show flows` at another has it.
pub fn join(bench: &Bench<'_>) -> Result<Vec<Figure>> {
    const SAMPLES: u32 = 300;
    let host = Cable::new()?;
    let start = |input: &str, us: u8, them: u8| {
        let bridge = peer::bridge(1, &["in0".to_owned()]) + peer::OVER_BIER;
        let bgp = format!("[bgp]\nasn = 65000\n[[bgp.peer]]\naddress = \"127.0.0.{them}\"\n");
        let layout = Layout {
            bfr_id: us.into(),
            address: Ipv4Addr::new(127, 0, 0, us),
            sections: bridge + &bgp,
            ..Layout::new(Input::Bridged, [Output::Neighbor(vec![them.into()..=them.into()])])
        };
        Router::start(bench, &layout.configuration(&[input], sink), &Dpdk::one_worker(bench, SLEEP))
    };
    let (mut far, _near) = (start(QUIET, 1, 2)?, start(&host.device(), 2, 1)?);
    far.wait_for(|peer: &Peer| peer.received > 0)?;
    let mut delays = Vec::new();
    for n in 0..SAMPLES {
        let (group, destination) =
            (Ipv4Addr::from_bits(0xef01_0000 + n).into(), Ipv4Addr::new(224, 0, 0, 22).into());
        let message = Message::Report(vec![Record {
            kind: RecordType::ToExclude,
            group,
            sources: Vec::new(),
        }]);
        let report = Packet {
            source: Ipv4Addr::new(198, 18, 0, 1).into(),
            destination,
            ttl: 1,
            router_alert: true,
            message,
        };
        let link = ethernet::Header {
            destination: MacAddr::of_group(destination),
            source: GENERATOR_MAC,
            vlan: None,
            ethertype: ethertype::IPV4,
        };
        bench.pause(Duration::from_millis(5))?;
        let sent = Instant::now();
        host.send(&link.frame(&report.emit()))?;
        while far.show::<show::Flow>(Filter { group: Some(group), ..Filter::default() })?.is_empty()
        {
            ensure!(sent.elapsed() < Duration::from_secs(10), "a join never reached the other PE");
        }
        delays.push(sent.elapsed().as_secs_f64() * 1e3);
    }
    delays.sort_by(f64::total_cmp);
    let at = |name: &str, percent: usize| {
        Figure::new(
            &format!("join to a remote PE, {name}"),
            SAMPLES,
            delays[(delays.len() - 1) * percent / 100],
            "ms",
        )
    };
    Ok(vec![at("p50", 50), at("p99", 99).at_most(10.0), at("max", 100)])
}

/// The silence at a host on two PEs, when its link to the Designated Forwarder fails.
pub fn failover(bench: &Bench<'_>) -> Result<Vec<Figure>> {
    let runs: Vec<lab::Figures> = crate::process::demos(bench, "multihoming")?;
    let of = |field: fn(&lab::Figures) -> f64| Spread::of(runs.iter().map(field));
    let figure = |name, value, unit| Figure::new(name, runs.len() as u32, value, unit);
    Ok(vec![
        figure("DF's link fails: gap, median", of(|run| run.gap_ms).median, "ms"),
        figure("DF's link fails: gap, longest", of(|run| run.gap_ms).max, "ms").at_most(200.0),
        figure("DF's link returns: gap, median", of(|run| run.return_gap_ms).median, "ms"),
        figure("DF moves: duplicates, most", of(|run| run.duplicates as f64).max, "packets")
            .at_most(0.0),
    ])
}
