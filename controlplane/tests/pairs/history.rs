//! Random histories of failures and maintenance. After each step, every member with a path gets one
//! copy within the time that docs/deploy/edge.md states, and no other stream has lost anything.
//!
//! `BIERD_SEED` runs one history and prints its steps; `BIERD_HISTORIES` sets how many there are.

use std::collections::BTreeMap;
use std::time::Duration;

use config::Forward;

use crate::delivery::{Member, Route, Watch};
use crate::design::{Core, Design, HOSTS, LAN_PORT, LONE, ROUTERS, STREAMS, lan_of};
use crate::network::{Link, Network};

const HISTORIES: u64 = 12;
const STEPS: usize = 12;
/// Longer than a router takes to learn its members, and then its role.
const PAUSE: Duration = Duration::from_secs(14);
/// Each history ends with a rest that outlasts every membership timer. One in fifty has an hour.
const REST: u64 = 300;
const HANDOVER: Duration = Duration::from_millis(20);
const LOSSY: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    Crash(usize),
    /// As on SIGTERM.
    Stop(usize),
    Start(usize),
    Drain(usize, bool),
    Reload(usize, u16),
    Link(usize, usize, Link),
    /// The spines lose all between two routers, and no protocol finds out.
    Cut(Option<[usize; 2]>),
    Member(Member, bool),
    /// A host joins while a third of all control packets are lost.
    Loss(Member),
}

impl Step {
    /// Its row in the table of failures, and how long a stream that it touches may be ill served.
    fn cost(self, design: &Design) -> (&'static str, Duration) {
        let (kind, milliseconds) = match (self, design.forward) {
            (Self::Start(LONE) | Self::Link(LONE, _, Link::Up), _) => {
                ("a lone router returns", 2500)
            }
            (Self::Crash(_), Forward::Elected) => ("crash", 400),
            (Self::Link(_, LAN_PORT, Link::Down | Link::Silent), Forward::Elected) => {
                ("LAN link", 400)
            }
            (Self::Link(_, LAN_PORT, Link::Up), _) => ("LAN link returns", 120),
            (Self::Link(_, LAN_PORT, _), Forward::Elected) => ("LAN link, one way", 2500),
            (Self::Crash(_) | Self::Link(_, LAN_PORT, _), _) => {
                ("if-querier: crash, LAN link", 1300)
            }
            (Self::Link(.., Link::Up), _) => ("core link returns", 20),
            (Self::Link(..), _) if design.core == Core::Igp => ("core link, with an IGP", 200),
            (Self::Link(..), _) => ("core link, two sub-domains", 1500),
            (Self::Stop(_) | Self::Drain(..), _) => ("stop, drain", 20),
            (Self::Start(_), _) => ("start", 20),
            (Self::Reload(..), _) => ("reload", 20),
            (Self::Cut(_), _) => ("a path returns unannounced", 1000),
            (Self::Member(..), _) => ("join", 20),
            (Self::Loss(_), _) => ("join, with loss", LOSSY.as_millis() as u64 + 1000),
        };
        (kind, Duration::from_millis(milliseconds))
    }

    /// `routes` are those of the member before the step.
    fn touches(self, (host, stream): Member, routes: &[Route]) -> bool {
        let lans = [HOSTS[host].0, STREAMS[stream].lan];
        match self {
            Self::Link(router, LAN_PORT, _) => lans.contains(&lan_of(router)),
            Self::Start(LONE) | Self::Link(LONE, ..) => lans.contains(&lan_of(LONE)),
            Self::Crash(router) | Self::Stop(router) | Self::Link(router, ..) => {
                routes.as_flattened().contains(&router)
            }
            Self::Cut(_) => routes.is_empty(),
            Self::Member(member, _) | Self::Loss(member) => member == (host, stream),
            Self::Start(_) | Self::Drain(..) | Self::Reload(..) => false,
        }
    }
}

impl Network {
    /// Every host has joined what it can, and all is in order.
    pub fn settled(design: Design, seed: u64) -> Self {
        let mut network = Self::new(design, seed);
        network.wait(3);
        for (host, stream) in
            (0..HOSTS.len()).flat_map(|it| (0..STREAMS.len()).map(move |s| (it, s)))
        {
            // Each group has one host on a LAN at most, or the others would hide its loss.
            let beside = |other: &Member| HOSTS[other.0].0 == HOSTS[host].0 && other.1 == stream;
            let is_its_turn = HOSTS.get(host + 1).is_none_or(|next| next.0 != HOSTS[host].0);
            if design.may_join(host, stream)
                && !network.members.iter().any(beside)
                && (is_its_turn || network.rng.bool())
            {
                network.set_member(host, stream, true);
            }
        }
        network.wait(PAUSE.as_secs());
        assert_eq!(network.ill_served(), [], "after the start");
        network
    }

    /// Takes a step, and checks what it costs. Gives the longest that a member was ill served.
    #[track_caller]
    pub fn take(&mut self, step: Step) -> Duration {
        let (before, mut watch) = (self.routes(), Watch::new(self));
        match step {
            Step::Crash(router) => self.crash(router),
            Step::Stop(router) => self.stop(router, &mut watch),
            Step::Start(router) => self.start(router),
            Step::Drain(at, draining) => self.tell(at, |router, now| router.drain(now, draining)),
            Step::Reload(router, priority) => self.reload(router, priority),
            Step::Link(router, port, link) => self.set_link(router, port, link),
            Step::Cut(cut) => (self.cut, self.changed) = (cut, true),
            Step::Member((host, stream), member) => self.set_member(host, stream, member),
            Step::Loss((host, stream)) => {
                self.loss = 1.0 / 3.0;
                self.set_member(host, stream, true);
                self.run(LOSSY, &mut watch, |_| false);
                self.loss = 0.0;
            }
        }
        self.run(PAUSE, &mut watch, |_| false);
        for (&member, &damage) in &watch.damage {
            let routes = before.get(&member).map_or(&[][..], Vec::as_slice);
            let lans = [HOSTS[member.0].0, STREAMS[member.1].lan];
            let limit = match lans.iter().any(|lan| watch.handed_over[*lan]) {
                _ if step.touches(member, routes) => step.cost(&self.design).1,
                true => HANDOVER,
                false => Duration::ZERO,
            };
            let after = self.routes().remove(&member);
            assert!(
                damage <= limit,
                "{step:?} cost member {member:?} {damage:?}, not {limit:?}; from {routes:?} to {after:?}"
            );
        }
        assert_eq!(self.ill_served(), [], "after {step:?}");
        for (node, links) in self.nodes.iter().zip(self.links) {
            let instances = node.iter().flat_map(|node| node.router.show_bmld());
            let asked: usize = instances.map(|instance| instance.joined_groups).sum();
            assert!(
                links[LAN_PORT] != Link::Down || asked == 0,
                "a port without a link has groups"
            );
        }
        watch.worst()
    }

    fn stop(&mut self, at: usize, watch: &mut Watch) {
        self.tell(at, |router, now| router.drain(now, true));
        self.run(Duration::from_secs(5), watch, |network| {
            let duties = network.nodes[at].as_ref().unwrap().router.duties(network.now);
            duties.iter().all(|duty| duty.obstacle.is_some())
        });
        self.tell(at, |router, now| router.shutdown(now));
        self.crash(at);
    }

    fn is_sound(&self, router: usize) -> bool {
        self.links[router] == [Link::Up; 3]
            && self.nodes[router].as_ref().is_some_and(|node| !node.router.is_draining())
    }

    /// Whether a step leaves a network in which the promises hold.
    fn allows(&self, step: Step) -> bool {
        let (design, runs) = (self.design, |router: usize| self.nodes[router].is_some());
        let has_partner = |router: usize| router == LONE || self.is_sound(router ^ 1);
        // Only a word across the core tells which of two routers a link has failed for one way.
        let is_one_way = |link: Link| matches!(link, Link::Deaf | Link::Mute);
        let may_fail =
            |router: usize| has_partner(router) && !is_one_way(self.links[router][LAN_PORT]);
        match step {
            Step::Member((host, stream), member) => {
                design.may_join(host, stream) && self.members.contains(&(host, stream)) != member
            }
            Step::Cut(None) => self.cut.is_some(),
            _ if self.cut.is_some() => false,
            Step::Cut(Some([a, b])) => lan_of(a) != lan_of(b) && design.core == Core::Igp,
            Step::Loss(member) => {
                self.allows(Step::Member(member, true))
                    && !self.links.iter().any(|links| is_one_way(links[LAN_PORT]))
            }
            Step::Crash(router) | Step::Stop(router) => runs(router) && has_partner(router),
            Step::Drain(router, true) => runs(router) && has_partner(router),
            Step::Start(router) => !runs(router) && !is_one_way(self.links[router][LAN_PORT]),
            Step::Drain(router, false) => {
                self.nodes[router].as_ref().is_some_and(|it| it.router.is_draining())
            }
            Step::Reload(router, _) => runs(router),
            Step::Link(router, port, Link::Up) => self.links[router][port] != Link::Up,
            Step::Link(router, port, _) if self.links[router][port] != Link::Up => false,
            Step::Link(router, LAN_PORT, Link::Down) => may_fail(router),
            // Without hellos, IGMP takes minutes to mend what a silent link has lost.
            Step::Link(router, LAN_PORT, _)
                if router == LONE || design.forward != Forward::Elected =>
            {
                false
            }
            Step::Link(router, LAN_PORT, Link::Silent) => may_fail(router),
            Step::Link(router, LAN_PORT, _) => {
                has_partner(router) && self.is_sound(router) && !design.is_upstream(lan_of(router))
            }
            Step::Link(router, ..) if design.core == Core::Igp => may_fail(router),
            // Static neighbours without BFD: one plane stays whole, and both ways fail together.
            Step::Link(router, port, link) => {
                may_fail(router)
                    && !is_one_way(link)
                    && self.links.iter().all(|it| it[1 - port] == Link::Up)
            }
        }
    }

    fn random_step(&mut self) -> Step {
        loop {
            let rng = &mut self.rng;
            let (router, member) =
                (rng.usize(..ROUTERS), (rng.usize(..HOSTS.len()), rng.usize(..STREAMS.len())));
            let fault = rng.choice([Link::Down, Link::Silent, Link::Deaf, Link::Mute]).unwrap();
            let step = match rng.u8(..30) {
                0 => Step::Crash(router),
                1 => Step::Stop(router),
                2 => Step::Drain(router, true),
                3 => Step::Reload(router, rng.choice([50, 100, 150]).unwrap()),
                4 | 5 => Step::Link(router, LAN_PORT, fault),
                6..=8 => Step::Link(router, rng.usize(..2), fault),
                9 => Step::Cut(Some([router, rng.usize(..ROUTERS)])),
                10..=12 => Step::Member(member, rng.bool()),
                13 | 14 => Step::Loss(member),
                15 => Step::Cut(None),
                16..=19 => Step::Start(router),
                20..=22 => Step::Drain(router, false),
                _ => Step::Link(router, rng.usize(..3), Link::Up),
            };
            if self.allows(step) {
                return step;
            }
        }
    }
}

fn variable(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|value| value.parse().unwrap())
}

/// Gives each step's kind and cost.
fn history(seed: u64, verbose: bool) -> Vec<(&'static str, Duration)> {
    let design = Design::random(&mut fastrand::Rng::with_seed(!seed));
    if verbose {
        println!("{design:?}");
    }
    let (mut network, mut costs) = (Network::settled(design, seed), Vec::new());
    for _ in 0..STEPS {
        let step = network.random_step();
        if verbose {
            println!("{:?}: {step:?}", network.now);
        }
        costs.push((step.cost(&design).0, network.take(step)));
    }
    let rest = if seed % 50 == 7 { 3600 } else { REST };
    assert_eq!(network.wait(rest), Duration::ZERO, "at rest: {:?}", network.ill_served());
    costs
}

#[test]
fn every_member_with_a_path_gets_one_copy_whatever_happens() {
    let (only, count) = (variable("BIERD_SEED"), variable("BIERD_HISTORIES").unwrap_or(HISTORIES));
    let (mut worst, mut failed) = (BTreeMap::<_, (u32, Duration)>::new(), Vec::new());
    for seed in only.map_or(0..count, |seed| seed..seed + 1) {
        let Ok(costs) = std::panic::catch_unwind(|| history(seed, only.is_some())) else {
            println!("that was seed {seed}");
            failed.push(seed);
            continue;
        };
        for (kind, cost) in costs {
            let (count, longest) = worst.entry(kind).or_default();
            (*count, *longest) = (*count + 1, cost.max(*longest));
        }
    }
    for (kind, (count, longest)) in worst {
        println!("{kind:30} {count:6} times, at most {longest:?}");
    }
    assert!(failed.is_empty(), "repeat one of {failed:?} with BIERD_SEED");
}
