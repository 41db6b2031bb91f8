//! The scale trials. State is learnt as in service: from BMLD reports that arrive on a port.

use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use api::show::{self, Bmld, Counters, Filter, Latency, Quantiles};
use wire::bier::{BfrId, Bsl};
use wire::ip::Family;
use wire::membership::{Message, Packet, Record, RecordType};

use crate::bench::Bench;
use crate::cable::Cable;
use crate::frame::{self, Bier, Flow, Frame, Link};
use crate::layout::{self, Input, Layout, Output, QUIET, replay, sink};
use crate::pcap;
use crate::results::{Figure, Spread};
use crate::router::{Dpdk, POLL, Router, SLEEP};
use crate::workload::{PLAIN_FLOWS, from_host};

const ALL_QUERIERS: Ipv4Addr = Ipv4Addr::new(239, 255, 77, 2);
/// How many reports may be on their way. They fit the port's ring.
const WINDOW: usize = 1500;
const PER_REPORT: usize = 110;
/// The kind of record that only repeats a join.
const ANSWER: RecordType = RecordType::IsInclude;

/// An ingress with four neighbours, and a further port on which we play its listeners.
struct Ingress<'a> {
    router: Router<'a>,
    cable: Cable,
}

impl<'a> Ingress<'a> {
    /// BFR-ids above 256, up to `last_id`, lie behind the first neighbour.
    fn start(bench: &'a Bench<'a>, input: &str, last_id: u16, dpdk: &Dpdk) -> Result<Self> {
        let cable = Cable::new()?;
        let layout =
            Layout::four_neighbors(Input::Routed, (last_id > 256).then_some(257..=last_id));
        let mut text = layout.configuration(&[input], sink);
        text += &format!(
            "[[port]]\nname = \"listeners\"\nrole = \"core\"\ninterface = \"{}\"\n\
             [[bmld]]\nall-nodes = \"239.255.77.1\"\nall-queriers = \"{ALL_QUERIERS}\"\n",
            cable.name
        );
        Ok(Self { router: Router::start(bench, &text, dpdk)?, cable })
    }

    fn memberships(&self) -> Result<usize> {
        let instance: Bmld = self.router.show_one()?;
        Ok(instance.listeners.iter().map(|listener| listener.memberships as usize).sum())
    }

    /// Sends each listener's joins as fast as they are taken in, and gives the records a second.
    fn join(
        &self,
        bench: &Bench<'_>,
        joins: impl Iterator<Item = (u16, Vec<Record>)>,
    ) -> Result<f64> {
        let (mut reports, mut total) = (Vec::new(), 0);
        for (id, records) in joins {
            total += records.len();
            let new = |records: &[Record]| records.iter().filter(|it| it.kind != ANSWER).count();
            reports.extend(records.chunks(PER_REPORT).map(|it| (new(it), report(id, it.to_vec()))));
        }
        let (start, mut sent) = (Instant::now(), self.memberships()?);
        let mut due = sent;
        let catch_up = |until: usize| {
            let deadline = Instant::now() + Duration::from_secs(20);
            while self.memberships()? < until {
                ensure!(
                    Instant::now() < deadline,
                    "the router lost reports: {:?}",
                    self.router.show_one::<Counters>()?.drops
                );
                bench.pause(Duration::from_millis(10))?;
            }
            Ok(())
        };
        for reports in reports.chunks(WINDOW / 2) {
            for (records, frame) in reports {
                self.cable.send(frame)?;
                sent += records;
            }
            // The next batch may be on its way while the router takes in the one before.
            catch_up(std::mem::replace(&mut due, sent))?;
        }
        catch_up(sent)?;
        Ok(total as f64 / start.elapsed().as_secs_f64())
    }

    fn join_flows(&self, bench: &Bench<'_>, flows: u32) -> Result<f64> {
        let records = |flows: Vec<u32>| {
            flows.into_iter().map(|flow| record(RecordType::Allow, flow)).collect()
        };
        self.join(bench, (0..).zip(flows_by_listener(flows).into_iter().map(records)))
    }

    /// Repeats those joins, as after a query. A new one in each report shows that it was taken in.
    fn answer(&self, bench: &Bench<'_>, flows: u32) -> Result<f64> {
        let records = |known: Vec<u32>| {
            let reports = known.chunks(PER_REPORT - 1).zip(flows..).flat_map(|(known, new)| {
                known
                    .iter()
                    .map(|flow| record(ANSWER, *flow))
                    .chain([record(RecordType::Allow, new)])
            });
            reports.collect()
        };
        self.join(bench, (0..).zip(flows_by_listener(flows).into_iter().map(records)))
    }

    /// Joins and leaves flows above `first`, one to a report, at `rate` a second for `time`.
    fn churn(&self, first: u32, rate: u32, time: Duration) -> Result<()> {
        let (start, count) = (Instant::now(), (f64::from(rate) * time.as_secs_f64()) as u32 & !1);
        for n in 0..count {
            std::thread::sleep((Duration::from_secs(1) * n / rate).saturating_sub(start.elapsed()));
            let (kind, flow) = if n < count / 2 {
                (RecordType::Allow, n)
            } else {
                (RecordType::Block, n - count / 2)
            };
            self.cable.send(&report(2, vec![record(kind, first + flow)]))?;
        }
        Ok(())
    }
}

/// Each flow is a group of its own, with a random listener behind each neighbour. So hardly two flows
/// have the same BitString, which is the worst case.
fn flows_by_listener(flows: u32) -> Vec<Vec<u32>> {
    let neighbors: Vec<_> = Output::neighbors(4, 1, Bsl::Bits256).collect();
    let (mut rng, mut joined) = (fastrand::Rng::with_seed(1), vec![Vec::new(); 257]);
    for flow in 0..flows {
        for reach in &neighbors {
            joined[usize::from(rng.u16(reach[0].clone()))].push(flow);
        }
    }
    joined
}

fn record(kind: RecordType, flow: u32) -> Record {
    let Flow { source, group, .. } = Flow::new(Family::V4, flow);
    Record { kind, group, sources: vec![source] }
}

fn any_source(group: u32) -> Record {
    Record {
        kind: RecordType::ToExclude,
        group: Ipv4Addr::from_bits(0xef01_0000 + group).into(),
        sources: Vec::new(),
    }
}

fn report(id: u16, records: Vec<Record>) -> Vec<u8> {
    let source = layout::address_of(id).into();
    let (destination, message) = (ALL_QUERIERS.into(), Message::Report(records));
    let packet = Packet { source, destination, ttl: 64, router_alert: false, message };
    let header = Bier { bfir_id: id, ..layout::inbound(Bsl::Bits256, frame::PROTO_IPV4, 0) };
    let link = Link { from: layout::GENERATOR_MAC, to: layout::INPUT_MAC, vlan: None };
    Frame::payload(packet.emit()).in_bier(header, &[layout::BFR_ID]).on(link).bytes
}

fn datagram(flow: u32) -> Vec<u8> {
    from_host(Flow::new(Family::V4, flow), 64).bytes
}

pub fn flows(bench: &Bench<'_>, flows: u32) -> Result<Vec<Figure>> {
    let ingress = Ingress::start(bench, QUIET, 256, &Dpdk::one_worker(bench, POLL))?;
    let empty = ingress.router.process.resident_mib()?;
    let intake = ingress.join_flows(bench, flows)?;
    let memory = ingress.router.process.resident_mib()?;
    let round = |_| {
        ingress.router.reset_latency()?;
        ingress.churn(flows, 2000, Duration::from_secs(1))?;
        Ok(ingress.router.show_one::<Latency>()?.join)
    };
    let rounds: Vec<Quantiles> = (0..bench.long_rounds()).map(round).collect::<Result<_>>()?;
    ensure!(rounds.iter().all(|round| round.samples > 0), "no join reached the table");
    let at = |quantile: fn(&Quantiles) -> Option<u64>| {
        Spread::of(rounds.iter().filter_map(quantile).map(|ns| ns as f64 / 1e3))
    };
    let answers = ingress.answer(bench, flows)?;
    Ok(vec![
        Figure::new("flows: memory of the process", flows, memory, "MiB"),
        Figure::new("flows: memory that they added", flows, memory - empty, "MiB").at_most(512.0),
        Figure::new("flows: new joins taken in", flows, intake / 1e3, "k/s").at_least(500.0),
        Figure::new("flows: answers taken in", flows, answers / 1e3, "k/s").at_least(500.0),
        Figure::new("flows: report to table, p50", flows, at(|it| it.p50_ns).median, "us"),
        Figure::new("flows: report to table, p99", flows, at(|it| it.p99_ns).median, "us")
            .at_most(1000.0),
        Figure::new("flows: report to table, p99.9", flows, at(|it| it.p999_ns).median, "us"),
        Figure::new("flows: report to table, max", flows, at(|it| it.max_ns).max, "us"),
    ])
}

/// Imposition with `flows` flows in random order, against 16 flows. Replaying a long file is slow
/// by itself, so the 16 flows come once from a file as long, and once from a short one.
pub fn lookup(bench: &Bench<'_>, flows: u32) -> Result<Vec<Figure>> {
    let start = |flows: u32, frames: u32| {
        let (file, mut order) = (bench.path("flows.pcap"), (0..frames).collect::<Vec<_>>());
        fastrand::Rng::with_seed(2).shuffle(&mut order);
        pcap::write(&file, order.into_iter().map(|n| datagram(n % flows)))?;
        // The device holds each frame of its file in a buffer, which is more than the hugepages do.
        let keys = format!("{POLL}\nbuffers = {}", frames + 16384);
        let dpdk = Dpdk { hugepages: false, ..Dpdk::one_worker(bench, &keys) };
        let ingress = Ingress::start(bench, &replay("in", &file), 256, &dpdk)?;
        ingress.join_flows(bench, flows)?;
        ingress.router.process.freeze()?;
        anyhow::Ok(ingress)
    };
    let (many, long, short) =
        (start(flows, flows)?, start(PLAIN_FLOWS, flows)?, start(PLAIN_FLOWS, PLAIN_FLOWS)?);
    let window = bench.options.window;
    let rate = |ingress: &Ingress<'_>, churn: bool| {
        let meanwhile =
            || if churn { ingress.churn(flows, 10_000, window) } else { bench.pause(window) };
        ingress.router.process.thawed(|| ingress.router.rate(4.0, meanwhile))
    };
    let (mut sent, mut over_long, mut over_short, mut cost) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for _ in 0..bench.options.rounds {
        let (short, long) = (rate(&short, false)?, rate(&long, false)?);
        let (steady, churning) = (rate(&many, false)?, rate(&many, true)?);
        sent.push(steady);
        over_long.push(steady / long);
        over_short.push(steady / short);
        cost.push(100.0 * (1.0 - churning / steady));
    }
    let figure = |name, values, unit| Figure::new(name, flows, Spread::of(values).median, unit);
    Ok(vec![
        figure("lookup: sent", sent, "Mpps"),
        figure("lookup: over 16 flows, equal file", over_long, "x").at_least(0.5),
        figure("lookup: over 16 flows, short file", over_short, "x"),
        figure("lookup: cost of 10,000 changes/s", cost, "%").at_most(5.0),
    ])
}

pub fn listeners(bench: &Bench<'_>, groups: u32) -> Result<Vec<Figure>> {
    let ingress = Ingress::start(bench, QUIET, 257, &Dpdk::one_worker(bench, POLL))?;
    let intake =
        ingress.join(bench, (2..=257).map(|id| (id, (0..groups).map(any_source).collect())))?;
    Ok(vec![
        Figure::new("256 listeners: memory", groups, ingress.router.process.resident_mib()?, "MiB")
            .at_most(256.0),
        Figure::new("256 listeners: new joins taken in", groups, intake / 1e3, "k/s")
            .at_least(500.0),
    ])
}

/// Every egress router joins each of 16 flows, so that a packet goes into every set.
pub fn routers(bench: &Bench<'_>, routers: u32) -> Result<Vec<Figure>> {
    let (file, last) = (bench.path("in.pcap"), routers as u16 + 1);
    pcap::write(&file, (0..PLAIN_FLOWS).map(datagram))?;
    let ingress =
        Ingress::start(bench, &replay("in", &file), last, &Dpdk::one_worker(bench, POLL))?;
    ingress.join(
        bench,
        (2..=last).map(|id| (id, (0..PLAIN_FLOWS).map(|n| record(RecordType::Allow, n)).collect())),
    )?;
    let has_all = |flow: &show::Flow| flow.bfr_ids.iter().map(BfrId::get).eq(2..=last);
    ensure!(
        ingress.router.show(Filter::default())?.iter().all(has_all),
        "a flow lacks some of its routers"
    );
    let copies = f64::from(4 + (last - 1) / 256);
    let rate = ingress.router.rate(copies, || bench.pause(bench.options.window))?;
    Ok(vec![Figure::new("egress routers: sent", routers, rate, "Mpps")])
}

/// With ports that cannot wake the worker, which is the dearer kind.
pub fn idle(bench: &Bench<'_>) -> Result<Vec<Figure>> {
    let ingress = Ingress::start(bench, QUIET, 256, &Dpdk::one_worker(bench, SLEEP))?;
    bench.pause(Duration::from_millis(500))?;
    let (start, before) = (Instant::now(), ingress.router.process.cpu_time()?);
    bench.pause(Duration::from_secs(3))?;
    let share =
        (ingress.router.process.cpu_time()? - before).as_secs_f64() / start.elapsed().as_secs_f64();
    Ok(vec![Figure::new("idle router: share of a core", 1, 100.0 * share, "%").at_most(3.0)])
}
