//! `bierd lab demo`: a stream reaches exactly the hosts that join it.
//!
//! Every figure is read from the running routers and hosts, and compared with what the topology
//! says it must be.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use wire::bier::BfrIds;

use super::PATIENCE;
use crate::cli::{Query, Stream, Subject};
use crate::lab::network::Network;
use crate::lab::topology::{Node, Topology};
use crate::probe::{self, Receiver, Sender, Tally};
use crate::show::text;

pub const TOPOLOGY: &str = include_str!("../../../labs/demo.toml");
const GROUP: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(239, 1, 1, 1));
const DATAGRAMS: u64 = 50;
const RATE: u32 = 200;
const SIZE: usize = 1400;
const FRAME: usize = wire::ethernet::HEADER_LEN + 20 + wire::udp::HEADER_LEN + SIZE;

pub fn run(network: &Network<'_>, interrupted: &AtomicBool) -> Result<()> {
    let topology = network.topology;
    let source = topology.hosts().next().context("the topology has no host")?;
    let stream = Stream { group: GROUP, port: 5001, interface: None };
    let sender = network.namespaces[source.index].enter(|| Sender::new(&stream, SIZE, 16))??;
    let mut demo = Demo { network, source, stream, sender, members: BTreeMap::new(), interrupted };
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
    network: &'a Network<'a>,
    source: &'a Node,
    stream: Stream,
    sender: Sender,
    /// By node.
    members: BTreeMap<usize, Receiver>,
    interrupted: &'a AtomicBool,
}

/// Packets and bytes, by router and peer.
type Sent = BTreeMap<(usize, usize), (u64, u64)>;

impl Demo<'_> {
    fn step(&mut self, title: &str, members: &[&str]) -> Result<()> {
        let topology = self.network.topology;
        let members: Vec<&Node> = members.iter().filter_map(|name| topology.node(name)).collect();
        self.members.retain(|index, _| members.iter().any(|member| member.index == *index));
        for member in &members {
            if !self.members.contains_key(&member.index) {
                let receiver = self.network.namespaces[member.index]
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
        while after[&first].1 - before[&first].1 < DATAGRAMS * FRAME as u64
            && Instant::now() < deadline
        {
            std::thread::sleep(Duration::from_millis(10));
            after = self.sent()?;
        }
        self.check_interruption()?;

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

    fn check_interruption(&self) -> Result<()> {
        ensure!(!self.interrupted.load(Ordering::Relaxed), "interrupted; the lab is gone");
        Ok(())
    }

    /// Waits until the ingress has the members' routers, and no others, and describes its bits.
    fn await_bit_string(&self, members: &[&Node]) -> Result<String> {
        let nodes = &self.network.topology.nodes;
        let wanted: BfrIds =
            members.iter().filter_map(|member| nodes[member.peers[0]].bfr_id).collect();
        let (ingress, deadline) = (&nodes[self.source.peers[0]], Instant::now() + PATIENCE);
        loop {
            let flows = self
                .network
                .show(ingress, Query { group: Some(GROUP), ..Subject::Flows.into() })?;
            let flow = flows.first().cloned().unwrap_or_default();
            let (ids, bits) = (text(&flow["bfr_ids"]), text(&flow["bit_strings"][0]["bits"]));
            if ids == wanted.to_string() {
                let last = bits
                    .get(bits.len().saturating_sub(2)..)
                    .and_then(|hex| u8::from_str_radix(hex, 16).ok());
                return Ok(
                    last.map_or("none".to_owned(), |byte| format!("...{byte:08b} (BFR-ids {ids})"))
                );
            }
            self.check_interruption()?;
            ensure!(
                Instant::now() < deadline,
                "{} sends to BFR-ids \"{ids}\" instead of \"{wanted}\"",
                ingress.name
            );
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    fn sent(&self) -> Result<Sent> {
        let mut sent = Sent::new();
        for router in self.network.topology.routers() {
            for (&peer, port) in router.peers.iter().zip(self.network.show(router, Subject::Ports)?)
            {
                let count = |field: &str| port[field].as_u64().unwrap_or(0);
                sent.insert((router.index, peer), (count("tx_packets"), count("tx_bytes")));
                // A host has no counters of ours, so its router's stand in.
                sent.entry((peer, router.index))
                    .or_insert((count("rx_packets"), count("rx_bytes")));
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
        let ((packets, bytes), (earlier_packets, earlier_bytes)) =
            (self.after[&key], self.before[&key]);
        let bier = if core { wire::bier::HEADER_LEN + self.topology.bsl.bytes() } else { 0 };
        let frame = (bier + FRAME) as f64;
        let excess = (bytes - earlier_bytes) as f64 - (packets - earlier_packets) as f64 * CONTROL;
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
