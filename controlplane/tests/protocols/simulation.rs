//! Five routers and their hosts over lossy links, for hours of virtual time.

use std::collections::BTreeMap;

use bierd_controlplane::Time;
use tables::{LaneKind, Target};
use wire::bier::BfrId;
use wire::membership::{Message, Record};

use crate::model::Wish;
use crate::node::*;

/// As RFC 9776 section 8.14.1 advises for a lossy network.
const TIMERS: &str = "[membership]\nrobustness = 5";
const LOSS: f64 = 0.03;

/// Without heartbeats, as between routers of other makes. The tests of pairs have them.
fn config(id: u8) -> String {
    let config = edge(id, "", "", TIMERS);
    config.replace("[[bmld]]", "[[bmld]]\nheartbeat-interval = '0s'")
}

enum Event {
    /// A packet reaches a router from the router with this BFR-id.
    Bier(usize, u16, Vec<u8>),
    /// The host of a router sends these records or, without any, its current state.
    Host(usize, Option<Vec<Record>>),
}

struct Network {
    nodes: Vec<Node>,
    /// What the host of each router wants of G.
    wishes: Vec<Wish>,
    events: BTreeMap<(Time, u64), Event>,
    rng: fastrand::Rng,
    now: Time,
}

impl Network {
    fn new(seed: u64) -> Self {
        let nodes = (1..=5).map(|id| Node::new(&config(id))).collect();
        let (wishes, rng) = (vec![Wish::default(); 5], fastrand::Rng::with_seed(seed));
        Self { nodes, wishes, events: BTreeMap::new(), rng, now: Time::ZERO }
    }

    fn schedule(&mut self, delay: f64, event: Event) {
        if self.rng.f64() > LOSS {
            // Events of one moment keep their order, as packets on one link do.
            let order = self.events.keys().map(|key| key.1).max().map_or(0, |last| last + 1);
            self.events.insert((self.now + seconds(delay), order), event);
        }
    }

    fn change(&mut self, host: usize, wish: Wish) {
        let records = wish.change_from(&self.wishes[host], G);
        self.wishes[host] = wish;
        (0..5).for_each(|n| {
            self.schedule(0.2 * f64::from(n), Event::Host(host, Some(records.clone())))
        });
    }

    fn carry(&mut self, from: usize) {
        for sent in std::mem::take(&mut self.nodes[from].sent) {
            match (sent.target, &sent.packet.message) {
                (Target::Bier(..), _) => {
                    for to in sent
                        .routers()
                        .iter()
                        .map(|id| usize::from(id.get()) - 1)
                        .filter(|to| *to < 5)
                    {
                        self.schedule(0.02, Event::Bier(to, from as u16 + 1, sent.bytes.clone()));
                    }
                }
                (_, Message::Query(query)) if sent.packet.source.is_ipv4() => {
                    let delay = query.max_response.as_secs_f64() * self.rng.f64();
                    self.schedule(delay, Event::Host(from, None));
                }
                _ => {}
            }
        }
    }

    /// Runs for `time`, and calls `check` after everything that happens.
    fn run(&mut self, time: f64, check: impl Fn(&Self)) {
        let end = self.now + seconds(time);
        while self.now < end {
            (0..5).for_each(|from| self.carry(from));
            let deadlines = self.nodes.iter().map(|node| node.router.deadline());
            self.now = deadlines
                .chain(self.events.keys().next().map(|key| key.0))
                .fold(end, Time::min)
                .max(self.now);
            self.nodes.iter_mut().for_each(|node| node.run_until(self.now));
            match self
                .events
                .first_entry()
                .filter(|first| first.key().0 <= self.now)
                .map(|first| first.remove())
            {
                Some(Event::Bier(to, id, bytes)) => {
                    self.nodes[to].punt(LaneKind::Bmld, 0, tables::Note::Bier(0, id), bytes)
                }
                Some(Event::Host(host, records)) => {
                    let state = || vec![self.wishes[host].record(G, [IsInclude, IsExclude])];
                    self.nodes[host].hear(A, Message::Report(records.unwrap_or_else(state)));
                }
                None => {}
            }
            check(self);
        }
    }

    /// Whether every ingress sends to `host` just what it wants, and its router delivers that.
    fn serves(&self, host: usize) -> bool {
        [S1, S2, "203.0.113.4"].into_iter().all(|source| {
            let (wanted, id) =
                (self.wishes[host].admits(source), BfrId::new(host as u16 + 1).unwrap());
            let mut others = self.nodes.iter().enumerate().filter(|(n, _)| *n != host);
            self.nodes[host].delivers(source, G) == wanted
                && others.all(|(_, ingress)| {
                    ingress.receivers(at(source), at(G)).1.contains(id) == wanted
                })
        })
    }
}

#[test]
fn a_host_that_only_answers_keeps_its_stream_for_hours_while_others_come_and_go() {
    for seed in 0..4 {
        let mut network = Network::new(seed);
        network.change(0, Wish { exclude: true, sources: [S2].into() });
        network.change(4, Wish { exclude: false, sources: [S1].into() });
        network.run(10.0, |_| {});
        for minute in 0..6 * 60 {
            let (host, wish) = (network.rng.usize(1..4), Wish::random(&mut network.rng));
            network.change(host, wish);
            network.run(60.0, |network| {
                assert!(network.serves(0) && network.serves(4), "seed {seed}, minute {minute}")
            });
            assert!(network.serves(host), "seed {seed}, minute {minute}");
        }
        (0..5).for_each(|host| network.change(host, Wish::default()));
        network.run(10.0, |_| {});
        assert!(network.nodes.iter().all(|node| node.tables.flows.is_empty()), "seed {seed}");
    }
}

#[test]
fn any_router_that_restarts_has_its_state_back_within_seconds() {
    let mut network = Network::new(7);
    (0..5).for_each(|host| network.change(host, Wish { exclude: true, sources: [S2].into() }));
    for id in 1..=5 {
        network.run(400.0, |_| {});
        network.nodes[usize::from(id) - 1] = Node::starting_at(&config(id), network.now);
        network.run(3.0, |_| {});
        assert!((0..5).all(|host| network.serves(host)), "router {id}");
    }
}
