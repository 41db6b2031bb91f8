//! A lab with IS-IS, BFD, BMLD, EVPN, LACP and an elected pair under random faults, for a minute or
//! for as long as `BIERD_SOAK` says. `BIERD_SEED` repeats a run's faults.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use wire::lacp::Pdu;

use crate::net::{BIERD, Net, until};
use crate::segment_links::{SERVER, answer_to, pdus};
use crate::traffic::{Member, Source, Stream, Wire};

/// Nothing breaks between the sources and pe2. Beyond `p`, all does. `ce` and `tv` are on pe3 and
/// pe4. BFD is slow, since the routers share their cores with other tests.
const TOPOLOGY: &str = r#"
routers = ["pe1", "pe2", "pe3", "pe4", "p", "q"]
links = [["pe1", "p"], ["p", "pe2"], ["p", "pe3"], ["p", "q"], ["q", "pe4"], ["pe3", "pe4"]]
underlay = "isis"
bfd = { interval = "500ms", multiplier = 5 }

[hosts]
src = "pe1"
calm = "pe2"
near = "pe2"
far3 = "pe3"
far4 = "pe4"
tv = ["pe3", "pe4"]
b-src = "pe1"
b-calm = "pe2"
b-near = "pe2"
b-far3 = "pe3"
ce = ["pe3", "pe4"]

[[bridge]]
name = "blue"
hosts = ["b-src", "b-calm", "b-near", "b-far3", "ce"]
"#;
const ROUTERS: [&str; 6] = ["pe1", "pe2", "p", "pe3", "pe4", "q"];
const PES: [&str; 4] = ["pe1", "pe2", "pe3", "pe4"];
/// The first of `ROUTERS`, which are never killed.
const LASTING: usize = 3;
/// A node, and its interface.
const LINKS: [(&str, &str); 7] = [
    ("p", "to-pe3"),
    ("q", "to-pe4"),
    ("pe3", "to-pe4"),
    ("pe4", "to-far4"),
    ("pe3", "to-ce"),
    ("pe4", "to-ce"),
    ("pe3", "to-tv"),
];
/// A source, its groups, and the hosts that may join. The first of those is always a member.
const DOMAINS: [(&str, [&str; 3], &[&str]); 2] = [
    ("src", ["239.1.1.1", "232.1.1.1", "ff15::1"], &["calm", "near", "far3", "far4", "tv"]),
    ("b-src", ["239.2.2.2", "232.2.2.2", "ff15::2"], &["b-calm", "b-near", "b-far3", "ce"]),
];
/// What a router's memory may gain after the first fifth of the time.
const FLAT_KIB: u64 = 4096;

struct Receiver {
    member: Member,
    /// Whether no fault may cost it a datagram.
    sheltered: bool,
    seen: BTreeSet<u32>,
    /// Datagrams that came again. Only a host with two routers may have any, as they change roles.
    doubled: usize,
}

impl Receiver {
    /// Says whether it has had datagram `number`, or a later one.
    fn has_reached(&mut self, name: (&str, &str), number: u32) -> bool {
        for next in std::iter::from_fn(|| self.member.waiting()) {
            let expected = self.seen.last().map_or(next, |last| last + 1);
            self.doubled += usize::from(!self.seen.insert(next));
            assert!(
                self.doubled == 0 || ["tv", "ce"].contains(&name.0),
                "{name:?} got {next} twice"
            );
            assert!(!self.sheltered || next == expected, "{name:?} got {next}, not {expected}");
        }
        self.seen.last().is_some_and(|last| *last >= number)
    }
}

struct Soak {
    net: Net,
    files: PathBuf,
    /// The link of `b-calm`, which speaks LACP.
    server: Wire,
    rng: fastrand::Rng,
    streams: BTreeMap<&'static str, Stream>,
    /// By host and group.
    receivers: BTreeMap<(&'static str, &'static str), Receiver>,
    events: BTreeMap<&'static str, Costs>,
}

/// Of one kind of event.
#[derive(Debug, Default)]
struct Costs {
    times: u32,
    /// Until all streams had returned.
    longest: Duration,
    /// By host: the most datagrams of one stream that came twice.
    doubled: BTreeMap<&'static str, usize>,
}

impl Soak {
    fn toggle(&mut self, host: &'static str, group: &'static str) {
        if self.receivers.remove(&(host, group)).is_none() {
            let source =
                if host == "ce" || host.starts_with("b-") { "198.19.1.7" } else { "198.18.1.2" };
            let member =
                Member::join(&self.net, host, group, group.starts_with("232").then_some(source));
            let sheltered = host.ends_with("calm") || host.ends_with("near");
            self.receivers.insert(
                (host, group),
                Receiver { member, sheltered, seen: BTreeSet::new(), doubled: 0 },
            );
        }
    }

    fn join_or_leave(&mut self) {
        let (_, groups, hosts) = self.rng.choice(DOMAINS).unwrap();
        let (host, group) = (hosts[self.rng.usize(1..hosts.len())], groups[self.rng.usize(..3)]);
        self.toggle(host, group);
    }

    fn reload(&mut self) {
        let router = self.rng.choice(PES).unwrap();
        self.toggle_extras(router);
    }

    /// Adds or removes a flow, a bridge and a port with a device of its own. Says whether it added.
    fn toggle_extras(&self, router: &str) -> bool {
        const MARK: &str = "\n# soak\n";
        let file = self.files.join(format!("{router}.toml"));
        let text = fs::read_to_string(&file).unwrap();
        let more = "[[flow]]\ngroup = '239.9.9.9'\nto = '1-4'\n\
                    [[bridge]]\nname = 'red'\nvni = 9\nsubdomain = 0\nroute-target = '65000:9'\n\
                    [[port]]\nname = 'spare'\nrole = 'access'\ninterface = 'spare'\n";
        let text =
            text.split_once(MARK).map_or(format!("{text}{MARK}{more}"), |parts| parts.0.to_owned());
        fs::write(file, &text).unwrap();
        assert!(self.net.run(router, &format!("{BIERD} reload")).contains("bridge red"));
        text.contains(MARK)
    }

    fn outage(&mut self) {
        std::thread::sleep(Duration::from_millis(self.rng.u64(20..2500)));
    }

    fn flap(&mut self) {
        let (node, interface) = self.rng.choice(LINKS).unwrap();
        println!("{node} loses {interface}");
        self.net.ip(node, &format!("link set {interface} down"));
        self.outage();
        self.net.ip(node, &format!("link set {interface} up"));
    }

    fn drain(&mut self) {
        let router = ROUTERS[self.rng.usize(LASTING..ROUTERS.len())];
        println!("{router} drains");
        // It fails, and stays drained, while the partner is still learning.
        self.net.bierd(router, "drain");
        self.outage();
        self.net.run(router, &format!("{BIERD} drain --undo"));
    }

    fn answer_lacp(&self) {
        if let Some(Pdu::Lacp(last)) = pdus(&self.server.frames()).pop() {
            self.server.send(&answer_to(last).frame(SERVER));
        }
    }

    /// Puts `b-calm` on a segment with LACP, and gives each PE an interface for a further port.
    fn equip(&mut self) {
        let file = self.files.join("pe2.toml");
        let segment = "[[segment]]\nesi = '00:11:22:33:44:55:66:77:88:99'\nport = 'b-calm'\n\
                       df-wait = '300ms'\nlacp = { system-id = '02:00:00:00:aa:01', key = 7, rate = 'slow' }\n";
        fs::write(&file, fs::read_to_string(&file).unwrap() + "\n" + segment).unwrap();
        self.net.run("pe2", &format!("{BIERD} reload"));
        until("the bundle is in service", || {
            self.answer_lacp();
            self.net.rows("pe2", "segments")[0]["bridges"][0]["role"] == "df"
        });
        for pe in PES {
            self.net.ip(pe, "link add spare up type veth peer name far\nlink set far up");
        }
    }

    fn kill(&mut self) {
        let router = ROUTERS[self.rng.usize(LASTING..ROUTERS.len())];
        println!("{router} is killed");
        let pid = self.net.pid(router);
        kill(pid, Signal::SIGKILL).unwrap();
        until("it has ended", || {
            let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
            status.contains("zombie") && status.contains("Threads:\t1\n")
        });
        self.outage();
        let file = self.files.join(format!("{router}.toml"));
        let run = format!("{BIERD} run {} --parent {}", file.display(), std::process::id());
        self.net
            .routers
            .insert(router.into(), self.net.spawn(router, &format!("{router}.log"), &run));
        self.net.await_router(router);
    }

    /// Waits until every receiver has had a datagram that is not sent yet, and none twice meanwhile.
    fn await_streams(&mut self, after: &str) {
        until(&format!("no stream is doubled after a {after}"), || {
            let fresh: BTreeMap<_, _> =
                self.streams.iter().map(|(group, it)| (*group, it.next())).collect();
            let mut doubled = 0;
            for (name, receiver) in &mut self.receivers {
                let before = receiver.doubled;
                until(&format!("{name:?} has its stream after a {after}"), || {
                    receiver.has_reached(*name, fresh[name.1])
                });
                doubled += receiver.doubled - before;
            }
            doubled == 0
        });
    }

    fn step(&mut self) {
        let (name, event): (_, fn(&mut Self)) = match self.rng.u8(..10) {
            0 => ("kill", Self::kill),
            1 => ("link flap", Self::flap),
            2 | 3 => ("reload", Self::reload),
            4 => ("drain", Self::drain),
            _ => ("join or leave", Self::join_or_leave),
        };
        event(self);
        self.answer_lacp();
        let start = Instant::now();
        self.await_streams(name);
        let is_fault = !["reload", "join or leave"].contains(&name);
        let costs = self.events.entry(name).or_default();
        (costs.times, costs.longest) = (costs.times + 1, start.elapsed().max(costs.longest));
        for ((host, _), receiver) in self.receivers.iter_mut().filter(|it| it.1.doubled > 0) {
            assert!(is_fault, "{host} got a datagram twice after a {name}");
            println!("{host} got {} datagrams twice", receiver.doubled);
            let most = costs.doubled.entry(host).or_default();
            *most = std::mem::take(&mut receiver.doubled).max(*most);
        }
        std::thread::sleep(Duration::from_millis(self.rng.u64(..600)));
    }

    /// Without the further port, whose rings take memory while it is there.
    fn memory(&self) -> Vec<u64> {
        for pe in PES.iter().filter(|pe| ROUTERS[..LASTING].contains(pe)) {
            while self.toggle_extras(pe) {}
        }
        ROUTERS[..LASTING].iter().map(|router| self.net.resident_kib(router)).collect()
    }
}

#[test]
fn sheltered_streams_lose_nothing_and_the_others_return() {
    let time = std::env::var("BIERD_SOAK").unwrap_or("1m".into());
    let time = humantime::parse_duration(&time).unwrap();
    let seed = std::env::var("BIERD_SEED").map_or(1, |seed| seed.parse().unwrap());
    let mut net = Net::new();
    let (_lab, files) = net.adopt_lab(TOPOLOGY);
    let (streams, receivers, events) = Default::default();
    let server = Wire::open(&net, "b-calm", "eth0");
    let mut soak = Soak {
        net,
        files,
        server,
        rng: fastrand::Rng::with_seed(seed),
        streams,
        receivers,
        events,
    };
    soak.equip();
    for (source, groups, hosts) in DOMAINS {
        for group in groups {
            let source = Source::new(&soak.net, source, group);
            soak.streams.insert(group, source.stream_every(Duration::from_millis(10)));
            hosts.iter().for_each(|host| soak.toggle(host, group));
        }
    }
    soak.await_streams("start");
    let start = Instant::now();
    let [early, late] = [time / 5, time].map(|end| {
        while start.elapsed() < end || soak.events.len() < 5 {
            soak.step();
        }
        soak.memory()
    });
    soak.streams.clear();
    let calm = soak.receivers.iter().filter(|(name, _)| name.0.ends_with("calm"));
    let whole: usize = calm.map(|(_, receiver)| receiver.seen.len()).sum();
    let packets: u64 = ROUTERS.iter().map(|router| soak.net.await_balance(router)).sum();
    println!("seed {seed}, {:.0?}: {:.1?}", start.elapsed(), soak.events);
    println!("{whole} datagrams in unbroken streams; {packets} packets accounted for");
    println!("KiB in {:?}: {early:?} after a fifth, {late:?} at the end", &ROUTERS[..LASTING]);
    assert!(early.iter().zip(&late).all(|(early, late)| *late < early + FLAT_KIB));
}
