//! Routers on links that take a millisecond, and may lose frames or fail.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Index;
use std::time::Duration;

use bierd_controlplane::Time;
use tables::{Injection, PortId, Target};
use wire::bier;

use crate::node::{Node, Plan, millis, prefix, seconds};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Condition {
    Working,
    /// Both ends lose their carrier.
    Cut,
    /// They keep it, and nothing passes.
    Silent,
    /// Nothing passes from its first end to its second.
    OneWay,
}

pub struct Link {
    /// A router's number and its port.
    pub ends: [(usize, PortId); 2],
    pub condition: Condition,
}

pub struct Network {
    pub now: Time,
    /// By number.
    pub plans: BTreeMap<usize, Plan>,
    pub nodes: BTreeMap<usize, Node>,
    pub links: Vec<Link>,
    /// The share of frames that is lost.
    pub loss: f32,
    pub rng: fastrand::Rng,
    /// What the routers have sent that is not IS-IS, by sender.
    pub others: Vec<(usize, Injection)>,
    in_flight: VecDeque<(Time, (usize, PortId), Vec<u8>)>,
}

impl Index<usize> for Network {
    type Output = Node;

    fn index(&self, number: usize) -> &Node {
        &self.nodes[&number]
    }
}

impl Network {
    /// Each link has two routers and a metric. No router runs yet.
    pub fn planned(links: &[(usize, usize, u32)]) -> Self {
        let mut plans = BTreeMap::new();
        let mut end = |number, metric| {
            let plan = plans.entry(number).or_insert_with(|| Plan::new(number));
            plan.metrics.push(metric);
            (number, plan.metrics.len() as PortId - 1)
        };
        let link = |&(a, b, metric)| Link {
            ends: [end(a, metric), end(b, metric)],
            condition: Condition::Working,
        };
        Self {
            links: links.iter().map(link).collect(),
            plans,
            now: Time::ZERO,
            nodes: BTreeMap::new(),
            loss: 0.0,
            rng: fastrand::Rng::with_seed(1),
            others: Vec::new(),
            in_flight: VecDeque::new(),
        }
    }

    /// Starts every router after `adjust` has seen its plan, and lets them converge.
    pub fn running(links: &[(usize, usize, u32)], adjust: impl Fn(&mut Plan)) -> Self {
        let mut network = Self::planned(links);
        for number in Vec::from_iter(network.plans.keys().copied()) {
            adjust(network.plan(number));
            network.start(number);
        }
        network.run(seconds(2));
        network
    }

    pub fn plan(&mut self, number: usize) -> &mut Plan {
        self.plans.get_mut(&number).unwrap()
    }

    pub fn node(&mut self, number: usize) -> &mut Node {
        self.nodes.get_mut(&number).unwrap()
    }

    /// A router that was running crashes first.
    pub fn start(&mut self, number: usize) {
        let mut node = Node::start(&self.plans[&number], self.now, self.rng.u64(..));
        let cut = self.links.iter().filter(|link| link.condition == Condition::Cut);
        for (_, port) in cut.flat_map(|link| link.ends).filter(|end| end.0 == number) {
            node.router.handle_link(self.now, port as u8, false);
        }
        self.nodes.insert(number, node);
    }

    pub fn stop(&mut self, number: usize) {
        if let Some(node) = self.nodes.get_mut(&number) {
            node.router.shutdown(self.now);
        }
        self.collect();
        self.nodes.remove(&number);
    }

    pub fn reload(&mut self, number: usize, change: impl FnOnce(&mut Plan)) {
        change(self.plan(number));
        if let Some(node) = self.nodes.get_mut(&number) {
            node.reload(self.now, &self.plans[&number]);
        }
    }

    pub fn set(&mut self, link: usize, condition: Condition) {
        let link = &mut self.links[link];
        let was_cut = std::mem::replace(&mut link.condition, condition) == Condition::Cut;
        for (number, port) in link.ends {
            if let Some(node) = self.nodes.get_mut(&number)
                && was_cut != (condition == Condition::Cut)
            {
                node.router.handle_link(self.now, port as u8, was_cut);
            }
        }
    }

    /// Where a frame arrives that leaves by `from`.
    pub fn far_end(&self, from: (usize, PortId)) -> Option<(usize, PortId)> {
        let link = self.links.iter().find(|link| link.ends.contains(&from))?;
        match (link.condition, link.ends) {
            (Condition::Working, [a, b]) => Some(if a == from { b } else { a }),
            (Condition::OneWay, [a, b]) if b == from => Some(a),
            _ => None,
        }
    }

    fn collect(&mut self) {
        let mut sent = Vec::new();
        for (number, node) in &mut self.nodes {
            let packets = std::iter::from_fn(|| node.router.poll_packet());
            sent.extend(packets.map(|packet| (*number, packet)));
        }
        for (number, packet) in sent {
            let frame = wire::ethernet::Frame::new(&packet.bytes);
            let (Target::Port(port), Some(_)) =
                (packet.target, frame.and_then(|it| wire::isis::pdu_in(&it)))
            else {
                self.others.push((number, packet));
                continue;
            };
            if let Some(to) = self.far_end((number, port))
                && packet.bytes.len() <= 14 + self.plans[&to.0].mtu
                && self.rng.f32() >= self.loss
            {
                self.in_flight.push_back((self.now + millis(1), to, packet.bytes));
            }
        }
    }

    pub fn run(&mut self, time: Duration) {
        let end = self.now + time;
        for turn in 0.. {
            assert!(turn < 1000 + 20 * time.as_millis(), "a timer keeps firing");
            self.collect();
            let timers = self.nodes.values().map(|node| node.router.deadline());
            let next = timers.chain(self.in_flight.front().map(|frame| frame.0)).min();
            let Some(next) = next.filter(|next| *next <= end) else { break };
            self.now = self.now.max(next);
            while self.in_flight.front().is_some_and(|frame| frame.0 <= self.now) {
                let (_, (number, port), frame) = self.in_flight.pop_front().unwrap();
                if let Some(node) = self.nodes.get_mut(&number) {
                    node.receive(self.now, port, frame);
                }
            }
            for node in self.nodes.values_mut().filter(|node| node.router.deadline() <= self.now) {
                node.router.handle_timeout(self.now);
            }
        }
        self.now = end;
    }

    /// Sends a packet from a router to all of set 0, by the tables as they are. Gives the BFR-id of
    /// each copy that is delivered, in rising order.
    pub fn flood(&self, from: usize, entropy: u32) -> Vec<u16> {
        let mut delivered = Vec::new();
        let bytes = self[from].router.fabric().subdomains[0].bsl.bytes();
        let mut copies = vec![(from, vec![0xff; bytes], bier::INITIAL_TTL)];
        while let Some((at, bits, ttl)) = copies.pop() {
            assert!(ttl > 0, "a copy from r{from} loops");
            let subdomain = &self[at].router.fabric().subdomains[0];
            let own = bier::ids_in(0, &bits).find(|id| Some(*id) == subdomain.bfr_id);
            delivered.extend(own.map(|id| id.get()));
            for to in &subdomain.sets[0].path(entropy).adjacencies {
                let masked: Vec<u8> =
                    bits.iter().zip(&to.mask).map(|(bits, mask)| bits & mask).collect();
                let next = match to.next_hop.tunnel {
                    Some(ends) => self.nodes.keys().copied().find(|it| prefix(*it) == ends.remote),
                    None => self.far_end((at, to.next_hop.port)).map(|(number, _)| number),
                };
                let Some(next) = next.filter(|it| self.nodes.contains_key(it)) else { continue };
                let fabric = self[next].router.fabric();
                let has_tunnel = fabric.tunnels.iter().any(|ends| ends.remote == prefix(at));
                assert!(
                    has_tunnel || to.next_hop.tunnel.is_none(),
                    "r{next} refuses r{at}'s tunnel"
                );
                assert!(fabric.bift(subdomain.encapsulation, to.bift_id).is_some());
                if masked.iter().any(|byte| *byte != 0) {
                    copies.push((next, masked, ttl - 1));
                }
            }
        }
        delivered.sort_unstable();
        delivered
    }
}
