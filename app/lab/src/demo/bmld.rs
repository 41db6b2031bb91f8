//! `bierd lab demo`: a stream reaches exactly the hosts that join it.
//!
//! Every figure is read from the running routers and hosts, and compared with what the topology
//! says it must be.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use api::show::{Filter, Port};
use tools::probe::{self, Receiver, Sender, Stream, Tally};
use wire::bier::BfrIds;

use super::stage::{PATIENCE, Stage};
use crate::topology::{Node, Topology};

pub const TOPOLOGY: &str = include_str!("../../../../labs/demo.toml");
const GROUP: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(239, 1, 1, 1));
const DATAGRAMS: u64 = 50;
const RATE: u32 = 200;
const SIZE: usize = 1400;
const FRAME: usize = wire::ethernet::HEADER_LEN + 20 + wire::udp::HEADER_LEN + SIZE;

pub fn run(stage: Stage<'_>) -> Result<()> {
    let (network, topology) = (stage.network, stage.network.topology);
    let source = topology.hosts().next().context("the topology has no host")?;
    let stream = Stream { group: GROUP, port: 5001, interface: None };
    let sender = network.namespaces[source.index].enter(|| Sender::new(&stream, SIZE, 16))??;
    let mut demo = Demo { stage, source, stream, sender, members: BTreeMap::new() };
    writeln!(
        io::stdout(),
        "In each step, {} sends {DATAGRAMS} datagrams to {GROUP}.",
        source.name
    )?;
    demo.step("Nobody has joined", &[])?;
    demo.step("tv1 joins", &["tv1"])?;
    demo.step("tv2 and tv3 join", &["tv1", "tv2", "tv3"])?;
    demo.step("tv1 and tv2 leave", &["tv3"])?;
    demo.step("tv3 leaves", &[])?;
    let verdict = "Every member got every datagram once, and no copy went anywhere else.";
    Ok(writeln!(io::stdout(), "\n{verdict}")?)
}

struct Demo<'a> {
    stage: Stage<'a>,
    source: &'a Node,
    stream: Stream,
    sender: Sender,
    /// The hosts that have joined, by their index.
    members: BTreeMap<usize, Receiver>,
}

/// What has crossed each link, by the indices of the nodes that it went from and to.
type Sent = BTreeMap<(usize, usize), Volume>;

#[derive(Clone, Copy)]
struct Volume {
    packets: u64,
    bytes: u64,
}

impl Demo<'_> {
    fn step(&mut self, title: &str, members: &[&str]) -> Result<()> {
        let topology = self.stage.network.topology;
        let members: Vec<&Node> = members.iter().filter_map(|name| topology.node(name)).collect();
        self.members.retain(|index, _| members.iter().any(|member| member.index == *index));
        for member in &members {
            if !self.members.contains_key(&member.index) {
                let receiver = self.stage.network.namespaces[member.index]
                    .enter(|| Receiver::join(&self.stream, &[]))??;
                self.members.insert(member.index, receiver);
            }
        }
        let bit_string = self.await_bit_string(&members)?;

        let before = self.sent()?;
        self.sender.stream(RATE, |sent| sent < DATAGRAMS)?;
        let mut reports = BTreeMap::new();
        for (index, receiver) in &mut self.members {
            let mut tally = Tally::default();
            // Once all are there, only a moment more, for duplicates.
            let patience = |tally: &Tally| {
                Duration::from_millis(if tally.received() < DATAGRAMS { 2000 } else { 50 })
            };
            while let wait = patience(&tally)
                && receiver.receive(&mut tally, wait)?
            {}
            reports.insert(*index, tally.report(Some(DATAGRAMS)));
        }
        // With no member to wait for, the ingress may not have read the last datagrams yet.
        let (first, deadline) =
            ((self.source.index, self.source.peers[0]), Instant::now() + PATIENCE);
        let mut after = self.sent()?;
        while after[&first].bytes - before[&first].bytes < DATAGRAMS * FRAME as u64
            && Instant::now() < deadline
        {
            std::thread::sleep(Duration::from_millis(10));
            after = self.sent()?;
        }
        self.stage.check_interruption()?;

        let mut step =
            Step { topology, before, after, reports, lines: Vec::new(), faults: Vec::new() };
        let ingress = &topology.nodes[self.source.peers[0]];
        step.lines.push(self.source.name.clone());
        step.draw(self.source, ingress, "", true);
        let (drawing, ingress) = (step.lines.join("\n  "), &ingress.name);
        writeln!(io::stdout(), "\n{title}. Bit string at {ingress}: {bit_string}\n\n  {drawing}")?;
        ensure!(step.faults.is_empty(), "{}", step.faults.join("\n"));
        Ok(())
    }

    /// Waits until the ingress has the members' routers, and no others, and describes its bits.
    fn await_bit_string(&self, members: &[&Node]) -> Result<String> {
        let nodes = &self.stage.network.topology.nodes;
        let wanted: BfrIds =
            members.iter().filter_map(|member| nodes[member.peers[0]].bfr_id).collect();
        let ingress = &nodes[self.source.peers[0]];
        let mut last_byte = None;
        self.stage.settle(
            &format!("the BFR-ids at {}", ingress.name),
            &wanted.to_string(),
            || {
                let flows = self.stage.network.flows(ingress, GROUP)?;
                let Some(flow) = flows.first() else { return Ok(String::new()) };
                last_byte = flow.bit_strings.first().and_then(|string| string.bits.last().copied());
                Ok(flow.bfr_ids.to_string())
            },
        )?;
        Ok(match last_byte {
            Some(byte) if !wanted.is_empty() => format!("...{byte:08b} (BFR-ids {wanted})"),
            _ => "none".to_owned(),
        })
    }

    fn sent(&self) -> Result<Sent> {
        let mut sent = Sent::new();
        for router in self.stage.network.topology.routers() {
            let ports: Vec<Port> = self.stage.network.show(router, Filter::default())?;
            for (&peer, port) in router.peers.iter().zip(ports) {
                sent.insert(
                    (router.index, peer),
                    Volume { packets: port.tx_packets, bytes: port.tx_bytes },
                );
                // A host has no counters of ours, so its router's stand in.
                sent.entry((peer, router.index))
                    .or_insert(Volume { packets: port.rx_packets, bytes: port.rx_bytes });
            }
        }
        Ok(sent)
    }
}

/// What one step measured, as a drawing and a list of what was wrong.
struct Step<'a> {
    topology: &'a Topology,
    before: Sent,
    after: Sent,
    reports: BTreeMap<usize, probe::Report>,
    lines: Vec<String>,
    faults: Vec<String>,
}

impl Step<'_> {
    /// The stream's packets on a link. Queries and reports cross it too, but are far smaller.
    fn copies(&self, from: &Node, to: &Node) -> u64 {
        const CONTROL: f64 = 90.0;
        let (key, core) = ((from.index, to.index), from.is_router && to.is_router);
        let (after, before) = (self.after[&key], self.before[&key]);
        let bier = if core { wire::bier::HEADER_LEN + self.topology.bsl.bytes() } else { 0 };
        let frame = (bier + FRAME) as f64;
        let excess =
            (after.bytes - before.bytes) as f64 - (after.packets - before.packets) as f64 * CONTROL;
        (excess / (frame - CONTROL)).round() as u64
    }

    /// Draws the link from `from` to `node` and all behind it, and says whether a member is there.
    fn draw(&mut self, from: &Node, node: &Node, indent: &str, last: bool) -> bool {
        let (copies, report) = (self.copies(from, node), self.reports.get(&node.index).copied());
        let link = if copies == 0 {
            "───────".to_owned()
        } else {
            format!("{:═^6}▶", format!(" {copies} "))
        };
        let about = match (node.bfr_id, report) {
            (Some(id), _) => format!(" (BFR-id {id})"),
            (_, Some(got)) if got.duplicates > 0 => format!(": doubled {}", got.duplicates),
            (_, Some(got)) => format!(": received {}, lost {}", got.received, got.lost),
            _ => String::new(),
        };
        self.lines.push(format!(
            "{indent}{}{link} {}{about}",
            if last { "└" } else { "├" },
            node.name
        ));
        if report.is_some_and(|got| got.lost + got.duplicates + got.reordered > 0) {
            self.faults.push(format!("{} did not get every datagram once and in order", node.name));
        }
        let topology = self.topology;
        let onward: Vec<&Node> =
            topology.peers(node).filter(|peer| peer.index != from.index).collect();
        let (indent, mut wanted) =
            (format!("{indent}{}        ", if last { " " } else { "│" }), report.is_some());
        for (n, peer) in onward.iter().enumerate() {
            wanted |= self.draw(node, peer, &indent, n + 1 == onward.len());
        }
        let expected = if wanted || !from.is_router { DATAGRAMS } else { 0 };
        if copies != expected {
            self.faults.push(format!(
                "{} sent {copies} copies to {}, not {expected}",
                from.name, node.name
            ));
        }
        wanted
    }
}
