//! Random networks with loss, failures, restarts and partitions end with the model's tables.
//!
//! `BIERD_HISTORIES` says how many are tried, and `BIERD_SEED` which is the first.

use std::collections::BTreeSet;

use crate::model::{Model, Roles};
use crate::network::{Condition, Network};
use crate::node::{Plan, label, millis, prefix, seconds};

struct History {
    network: Network,
    roles: Roles,
    rng: fastrand::Rng,
    /// The keys of `[isis]` that all routers share.
    shared: String,
}

impl History {
    fn new(seed: u64) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        let count = rng.usize(3..=10);
        // A tree, and then links anywhere, parallel ones too.
        let mut pairs: Vec<(usize, usize)> = (2..=count).map(|n| (n, rng.usize(1..n))).collect();
        pairs
            .extend((0..rng.usize(..=count)).map(|_| (rng.usize(1..=count), rng.usize(1..=count))));
        let different = pairs.into_iter().filter(|(a, b)| a != b);
        let links: Vec<_> = different.map(|(a, b)| (a, b, rng.u32(1..=3))).collect();
        let mut network = Network::planned(&links);
        (network.loss, network.rng) = (rng.f32() * 0.3, rng.fork());
        let roles = Roles { tunnels: rng.bool(), ..Roles::default() };
        let password = if rng.u8(..4) == 0 { "password = 'secret'" } else { "" };
        let lifetime = if rng.bool() { 40 } else { 1200 };
        let shared =
            format!("tunnels = {}\nlsp-lifetime = '{lifetime}s'\n{password}", roles.tunnels);
        let mut history = Self { network, roles, rng, shared };
        for router in 1..=count {
            history.reconfigure(router);
            history.network.start(router);
        }
        history
    }

    /// Gives a router other roles, and another metric on one port.
    fn reconfigure(&mut self, router: usize) {
        let Self { network, roles, rng, shared } = self;
        let (overload, has_bier) = (rng.u8(..10) == 0, rng.u8(..5) > 0);
        let bfr_id = match rng.u8(..12) {
            0 => None,
            1 => Some(rng.u16(1..=3)),
            2 => Some(router as u16 + 64 * rng.u16(1..4)),
            _ => Some(router as u16),
        };
        roles.overloaded.remove(&router);
        roles.overloaded.extend(overload.then_some(router));
        roles.bfrs.remove(&router);
        roles.bfrs.extend(has_bier.then_some((router, bfr_id)));
        network.reload(router, |plan: &mut Plan| {
            let id = bfr_id.map(|id| format!("bfr-id = {id}")).unwrap_or_default();
            plan.isis = format!("overload = {overload}\n{shared}");
            plan.subdomain =
                has_bier.then(|| format!("bsl = 64\nbift-id = {}\n{id}", label(router)));
            let port = rng.usize(..plan.metrics.len());
            plan.metrics[port] = rng.u32(1..=3);
        });
    }

    fn disturb(&mut self) {
        use Condition::{Cut, OneWay, Silent, Working};
        let Self { network, rng, .. } = self;
        let (router, link) = (rng.usize(1..=network.plans.len()), rng.usize(..network.links.len()));
        match rng.u8(..10) {
            0 | 1 => network.set(link, [Cut, Silent, OneWay][rng.usize(..3)]),
            2 | 3 => network.start(router),
            4 => network.stop(router),
            5 => drop(network.nodes.remove(&router)),
            6 => {
                for link in 0..network.links.len() {
                    let [(a, _), (b, _)] = network.links[link].ends;
                    if (a < router) != (b < router) {
                        network.set(link, Silent);
                    }
                }
            }
            7 => (0..network.links.len()).for_each(|link| network.set(link, Working)),
            _ => self.reconfigure(router),
        }
    }

    /// Most histories end whole, and the others with whatever is broken.
    fn conclude(&mut self) {
        let network = &mut self.network;
        if self.rng.bool() {
            for link in 0..network.links.len() {
                network.set(link, Condition::Working);
            }
            for router in 1..=network.plans.len() {
                if !network.nodes.contains_key(&router) {
                    network.start(router);
                }
            }
        }
        network.loss = 0.0;
        network.run(seconds(15));
    }

    fn check(&self, seed: u64) -> usize {
        let (network, model) = (&self.network, Model::new(&self.network, &self.roles));
        let mut entries = 0;
        for (&router, node) in &network.nodes {
            let expected = if self.roles.bfrs.contains_key(&router) {
                model.bift(router)
            } else {
                BTreeSet::new()
            };
            assert_eq!(node.bift(), expected, "seed {seed}: the BIFT of r{router}");
            entries += expected.len();
            let routes = node.router.isis_routes();
            for &other in network.plans.keys() {
                let metric = routes.get(&prefix(other).into()).map(|route| u64::from(route.metric));
                assert_eq!(
                    metric,
                    model.route(router, other),
                    "seed {seed}: r{router} to r{other}"
                );
            }
        }
        entries
    }
}

#[test]
fn every_bift_ends_equal_to_the_model() {
    let setting = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let (first, count) = (setting("BIERD_SEED", 0), setting("BIERD_HISTORIES", 40));
    let mut entries = 0;
    for seed in first..first + count {
        let mut history = History::new(seed);
        for _ in 0..history.rng.usize(..16) {
            let pause = if history.rng.bool() { 30 } else { 6000 };
            history.network.run(millis(history.rng.u64(..pause)));
            history.disturb();
        }
        history.conclude();
        entries += history.check(seed);
    }
    println!("{count} histories ended with {entries} BIFT entries");
    assert!(count < 10 || entries as u64 > 5 * count);
}
