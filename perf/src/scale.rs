//! The scale trials. State is learnt as in service: from BMLD reports that arrive on a port.

use std::io::Write;
use std::net::{IpAddr, Ipv4Addr};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use serde_json::Value;
use wire::bier::Bsl;
use wire::ip::Family;
use wire::membership::{Message, Packet, Record, RecordType};

use crate::case::{self, Case, Hop, Kind};
use crate::forwarding::{replay, sink};
use crate::router::{Router, Wire, number};
use crate::{Bench, Figure, Spread, evpn, pcap};

type Trial = fn(&Bench<'_>) -> Result<Vec<Figure>>;

pub const TRIALS: [(&str, Trial); 9] = [
    ("scale/machine", crate::machine::floors),
    ("scale/flows", |bench| at_both_sizes(bench, 1_000_000, flows)),
    ("scale/lookup", |bench| at_both_sizes(bench, 1_000_000, lookup)),
    ("scale/listeners", |bench| at_both_sizes(bench, 10_000, listeners)),
    ("scale/routers", |bench| at_both_sizes(bench, 4096, routers)),
    ("scale/idle", idle),
    ("evpn/routes", |bench| at_both_sizes(bench, 1_024_000, evpn::routes)),
    ("evpn/join", evpn::join),
    ("evpn/failover", evpn::failover),
];

const ALL_QUERIERS: Ipv4Addr = Ipv4Addr::new(239, 255, 77, 2);
/// How many reports may be on their way. They fit the port's ring.
const WINDOW: usize = 1500;
const PER_REPORT: usize = 110;
/// The kind of record that only repeats a join.
const ANSWER: RecordType = RecordType::IsInclude;

fn at_both_sizes(
    bench: &Bench<'_>,
    size: u32,
    trial: fn(&Bench<'_>, u32) -> Result<Vec<Figure>>,
) -> Result<Vec<Figure>> {
    let tenth =
        trial(bench, size / 10)?.into_iter().map(|figure| Figure { target: None, ..figure });
    Ok(tenth.chain(trial(bench, size)?).collect())
}

/// An ingress with four neighbours, and a further port on which we play its listeners.
struct Ingress<'a> {
    router: Router<'a>,
    wire: Wire,
}

impl<'a> Ingress<'a> {
    /// BFR-ids above 256, up to `last_id`, lie behind the first neighbour.
    fn start(bench: &'a Bench<'a>, input: &str, last_id: u32, dpdk: &str) -> Result<Self> {
        let wire = Wire::new()?;
        let mut text = Case::new(Kind::Impose, 4, 64).configuration(input, sink);
        if last_id > 256 {
            text = text.replacen("reaches = \"", &format!("reaches = \"257-{last_id},"), 1);
        }
        text += &format!(
            "[[port]]\nname = \"listeners\"\nrole = \"core\"\ninterface = \"{}\"\n\
             [[bmld]]\nall-nodes = \"239.255.77.1\"\nall-queriers = \"{ALL_QUERIERS}\"\n",
            wire.name
        );
        Ok(Self { router: Router::start(bench, &text, dpdk)?, wire })
    }

    fn memberships(&self) -> Result<usize> {
        let instance = self.router.show_one("bmld")?;
        let listeners = instance["listeners"].as_array().into_iter().flatten();
        Ok(listeners.map(|listener| number(&listener["memberships"]) as usize).sum())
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
        let mut on_the_way = std::collections::VecDeque::new();
        let catch_up = |until: usize| {
            let deadline = Instant::now() + Duration::from_secs(20);
            while self.memberships()? < until {
                ensure!(
                    Instant::now() < deadline,
                    "the router lost reports: {}",
                    self.router.show_one("counters")?
                );
                bench.pause(Duration::from_millis(10))?;
            }
            Ok(())
        };
        for reports in reports.chunks(WINDOW / 2) {
            for (records, frame) in reports {
                (&self.wire.file).write_all(frame)?;
                sent += records;
            }
            on_the_way.push_back(sent);
            if on_the_way.len() == 2 {
                on_the_way.pop_front().map_or(Ok(()), catch_up)?;
            }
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
            (&self.wire.file).write_all(&report(2, vec![record(kind, first + flow)]))?;
        }
        Ok(())
    }
}

/// Each flow is a group of its own, with a random listener behind each neighbour. So hardly two flows
/// have the same BitString, which is the worst case.
fn flows_by_listener(flows: u32) -> Vec<Vec<u32>> {
    let (mut rng, case) = (fastrand::Rng::with_seed(1), Case::new(Kind::Impose, 4, 64));
    let mut joined = vec![Vec::new(); 257];
    for flow in 0..flows {
        (0..4).for_each(|neighbor| joined[usize::from(rng.u16(case.reaches(neighbor)))].push(flow));
    }
    joined
}

fn record(kind: RecordType, flow: u32) -> Record {
    let (source, group) = case::flow(Family::V4, flow);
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
    let source = IpAddr::V4(Ipv4Addr::from_bits(0xc613_0000 + u32::from(id)));
    let (destination, message) = (ALL_QUERIERS.into(), Message::Report(records));
    let packet = Packet { source, destination, ttl: 64, router_alert: false, message };
    Hop::inward(Bsl::Bits256, Family::V4).with_bfir_id(id).frame([1], &packet.emit())
}

pub const QUIET: &str = "net_null_in,no-rx=1";
pub const POLL: &str = "idle = \"poll\"";

fn flows(bench: &Bench<'_>, flows: u32) -> Result<Vec<Figure>> {
    let ingress = Ingress::start(bench, QUIET, 256, POLL)?;
    let empty = ingress.router.process.resident_mib()?;
    let intake = ingress.join_flows(bench, flows)?;
    let memory = ingress.router.process.resident_mib()?;
    let round = |_| {
        ingress.router.show("latency --reset")?;
        ingress.churn(flows, 2000, Duration::from_secs(1))?;
        ingress.router.show_one("latency")
    };
    let rounds: Vec<Value> = (0..bench.options.rounds).map(round).collect::<Result<_>>()?;
    let at =
        |quantile: &str| Spread::of(rounds.iter().map(|it| number(&it["join"][quantile]) / 1e3));
    let answers = ingress.answer(bench, flows)?;
    Ok(vec![
        Figure::new("flows: memory of the process", flows, memory, "MiB"),
        Figure::new("flows: memory that they added", flows, memory - empty, "MiB").at_most(512.0),
        Figure::new("flows: new joins taken in", flows, intake / 1e3, "k/s").at_least(500.0),
        Figure::new("flows: answers taken in", flows, answers / 1e3, "k/s").at_least(500.0),
        Figure::new("flows: report to table, p50", flows, at("p50_ns").median, "us"),
        Figure::new("flows: report to table, p99", flows, at("p99_ns").median, "us")
            .at_most(1000.0),
        Figure::new("flows: report to table, p99.9", flows, at("p999_ns").median, "us"),
        Figure::new("flows: report to table, max", flows, at("max_ns").max, "us"),
    ])
}

/// Imposition with `flows` flows in random order, against 16 flows. Replaying a long file is slow
/// by itself, so the 16 flows come once from a file as long, and once from a short one.
fn lookup(bench: &Bench<'_>, flows: u32) -> Result<Vec<Figure>> {
    let case = Case::new(Kind::Impose, 4, 64);
    let start = |flows: u32, frames: u32| {
        let (file, mut order) = (bench.path("flows.pcap"), (0..frames).collect::<Vec<_>>());
        fastrand::Rng::with_seed(2).shuffle(&mut order);
        pcap::write(&file, order.into_iter().map(|n| case.input(n % flows)))?;
        let ingress = Ingress::start(
            bench,
            &replay(&file),
            256,
            &format!("{POLL}\nbuffers = {}", frames + 16384),
        )?;
        ingress.join_flows(bench, flows)?;
        ingress.router.process.freeze(true)?;
        anyhow::Ok(ingress)
    };
    let (many, long, short) =
        (start(flows, flows)?, start(case::FLOWS, flows)?, start(case::FLOWS, case::FLOWS)?);
    let window = bench.options.window;
    let rate = |ingress: &Ingress<'_>, churn: bool| {
        ingress.router.process.freeze(false)?;
        let rate = ingress.router.rate(4, || {
            if churn { ingress.churn(flows, 10_000, window) } else { bench.pause(window) }
        });
        ingress.router.process.freeze(true).and(rate)
    };
    let round = |_| {
        Ok([rate(&short, false)?, rate(&long, false)?, rate(&many, false)?, rate(&many, true)?])
    };
    let rounds: Vec<[f64; 4]> = (0..bench.options.rounds).map(round).collect::<Result<_>>()?;
    let median = |of: fn(&[f64; 4]) -> f64| Spread::of(rounds.iter().map(of)).median;
    Ok(vec![
        Figure::new("lookup: sent", flows, median(|round| round[2]), "Mpps"),
        Figure::new(
            "lookup: over 16 flows, equal file",
            flows,
            median(|round| round[2] / round[1]),
            "x",
        )
        .at_least(0.5),
        Figure::new(
            "lookup: over 16 flows, short file",
            flows,
            median(|round| round[2] / round[0]),
            "x",
        ),
        Figure::new(
            "lookup: cost of 10,000 changes/s",
            flows,
            median(|round| 100.0 * (1.0 - round[3] / round[2])),
            "%",
        )
        .at_most(5.0),
    ])
}

fn listeners(bench: &Bench<'_>, groups: u32) -> Result<Vec<Figure>> {
    let ingress = Ingress::start(bench, QUIET, 257, POLL)?;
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
fn routers(bench: &Bench<'_>, routers: u32) -> Result<Vec<Figure>> {
    let (file, last) = (bench.path("in.pcap"), routers as u16 + 1);
    pcap::write(&file, (0..case::FLOWS).map(|n| Case::new(Kind::Impose, 4, 64).input(n)))?;
    let ingress = Ingress::start(bench, &replay(&file), last.into(), POLL)?;
    ingress.join(
        bench,
        (2..=last).map(|id| (id, (0..case::FLOWS).map(|n| record(RecordType::Allow, n)).collect())),
    )?;
    let has_all = |flow: &Value| flow["bfr_ids"] == format!("2-{last}");
    ensure!(ingress.router.show("flows")?.iter().all(has_all), "a flow lacks some of its routers");
    let copies = 4 + usize::from(last - 1) / 256;
    let rate = ingress.router.rate(copies, || bench.pause(bench.options.window))?;
    Ok(vec![Figure::new("egress routers: sent", routers, rate, "Mpps")])
}

/// With ports that cannot wake the worker, which is the dearer kind.
fn idle(bench: &Bench<'_>) -> Result<Vec<Figure>> {
    let ingress = Ingress::start(bench, QUIET, 256, "idle = \"sleep\"")?;
    bench.pause(Duration::from_millis(500))?;
    let (start, before) = (Instant::now(), ingress.router.process.cpu_time()?);
    bench.pause(Duration::from_secs(3))?;
    let share =
        (ingress.router.process.cpu_time()? - before).as_secs_f64() / start.elapsed().as_secs_f64();
    Ok(vec![Figure::new("idle router: share of a core", 1, 100.0 * share, "%").at_most(3.0)])
}
