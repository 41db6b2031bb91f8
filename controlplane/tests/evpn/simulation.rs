//! Random histories of joins, leaves and failures on multi-homed segments.
//!
//! `BIERD_SEED` runs one history and prints its steps; `BIERD_HISTORIES` sets how many of each kind
//! are run.

use std::panic::catch_unwind;

use crate::designs::Design;
use crate::hosts::{GROUPS, Site, Wish, World, sources};
use crate::words::*;

const HISTORIES: u64 = 1000;
const MEMBERSHIP_INTERVAL: f64 = 44.0;
/// For sessions, elections, and the queries that follow them.
const RECOVERY: f64 = 9.0;

fn world(seed: u64) -> World {
    let Design { configs, sites, has_plain_pe } = Design::random(seed);
    if std::env::var_os("BIERD_SEED").is_some() {
        println!("{}", configs.join("\n\n"));
    }
    let mut world = World::new(Network::starting(seed, &configs), sites);
    world.has_plain_pe = has_plain_pe;
    world.run(RECOVERY, |_| {});
    world
}

fn variable(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|value| value.parse().unwrap())
}

impl World {
    fn note(&self, step: std::fmt::Arguments<'_>) {
        if std::env::var_os("BIERD_SEED").is_some() {
            println!("{:?}: {step}", self.net.now);
        }
    }

    fn random_pe(&mut self) -> u8 {
        self.net.rng.u8(1..=self.sites.len() as u8 - 2)
    }

    fn change_a_wish(&mut self) {
        let (count, rng) = (self.sites.len(), &mut self.net.rng);
        let site = if rng.u8(..4) == 0 { rng.usize(..count) } else { count - rng.usize(1..=2) };
        let (n, group) = (rng.usize(..2), rng.usize(..GROUPS.len()));
        let wish = Wish::random(rng, self.sites[site].hosts[n].0, GROUPS[group]);
        // A host that is cut off for a short time is believed until its timers end.
        if self.loss > 0.0 || !self.live_links(site).is_empty() {
            self.note(format_args!("host {n} of site {site}: {} {wish:?}", GROUPS[group]));
            self.change(site, n, group, wish);
        }
    }

    fn toggle_a_link(&mut self) {
        let site = self.sites.len() - self.net.rng.usize(1..=2);
        let link = *self.net.rng.choice(&self.sites[site].links).unwrap();
        let up = self.net.down.contains(&link);
        self.note(format_args!("link {link:?} up: {up}"));
        self.net.set_link(link, up);
    }

    fn toggle_a_pe(&mut self) {
        let pe = self.random_pe();
        let runs = self.net.pes.contains_key(&pe);
        self.note(format_args!("PE {pe} runs: {}", !runs));
        if runs { self.net.kill(pe) } else { self.net.start(pe) }
    }

    fn isolate(&mut self, pe: u8, isolated: bool) {
        self.note(format_args!("PE {pe} isolated: {isolated}"));
        self.net.isolate(pe, isolated);
    }

    /// Sends a frame from every site over each of its links, and has `judge` say how few and how
    /// many copies each other site may get.
    fn probe(&self, frame: Frame, judge: impl Fn(&Site) -> (usize, usize)) {
        let live: Vec<_> = (0..self.sites.len()).map(|site| self.live_links(site)).collect();
        let bounds: Vec<_> = self.sites.iter().map(judge).collect();
        for (from, links) in live.iter().enumerate().filter(|(_, links)| !links.is_empty()) {
            for links in links.chunks(if self.sites[from].single_active { links.len() } else { 1 })
            {
                let copies = links.iter().flat_map(|link| self.net.send(*link, frame).links);
                let copies: Vec<Link> = copies.collect();
                for (to, theirs) in live.iter().enumerate().filter(|(_, links)| !links.is_empty()) {
                    let (least, most) = if to == from { (0, 0) } else { bounds[to] };
                    let got = copies.iter().filter(|link| theirs.contains(link)).count();
                    assert!(
                        (least..=most).contains(&got),
                        "at {:?}, {frame:?} from {links:?} went to {copies:?}; site {to} is {:?}",
                        self.net.now,
                        self.sites[to]
                    );
                }
            }
        }
    }

    fn check_no_duplicates(&self) {
        self.probe(Frame::Broadcast, |_| (0, 1));
    }

    /// A router is known only by its hellos, so `routers_known` needs time for one.
    fn check_settled(&self, routers_known: bool) {
        self.probe(Frame::Broadcast, |_| (1, 1));
        for (index, group) in GROUPS.into_iter().enumerate() {
            for source in sources(group) {
                self.probe(Frame::Flow(source, group), |site| {
                    let wishes = || site.hosts.iter().map(|host| &host.1[index]);
                    let wanted = wishes().any(|wish| wish.admits(source));
                    // A segment's hosts are not tracked, so an exclusion waits for a timer.
                    let unfiltered = site.links.len() > 1 && wishes().any(|wish| wish.exclude);
                    let least = wanted || site.has_router && routers_known;
                    (
                        least.into(),
                        (wanted || unfiltered || site.has_router || site.is_flooded).into(),
                    )
                });
            }
        }
    }

    /// Everyone leaves, and after `time` nothing is left.
    fn check_the_end(&mut self, time: f64) {
        self.routers_silent = true;
        for site in 0..self.sites.len() {
            for (n, group) in (0..2).flat_map(|n| (0..GROUPS.len()).map(move |group| (n, group))) {
                self.change(site, n, group, Wish::default());
            }
        }
        // A Hello's time, which begins anew if its PE has failed.
        let routers = self.sites.iter().any(|site| site.has_router);
        self.run(if routers { 105.0 + RECOVERY } else { time }, |_| {});
        let flooded = self.sites.iter().filter(|site| site.is_flooded_segment());
        let flooded = flooded.flat_map(|site| &site.links);
        let standing = Vec::from_iter(flooded.map(|(pe, _)| format!("{pe} (*,*) 0x00")));
        for (&pe, node) in &self.net.pes {
            let mut routes = [6, 7, 8].map(|route_type| self.net.routes(pe, route_type)).concat();
            routes.retain(|route| !standing.contains(route));
            let segments = node.router.show_segments(usize::MAX);
            let joins = segments.iter().flat_map(|it| &it.bridges).flat_map(|it| &it.joins);
            let groups = node.tables.bridged.iter().map(|(key, _)| key.flow.group());
            let groups = groups.filter(|group| GROUPS.contains(group)).count();
            assert_eq!((routes, joins.count(), groups), (vec![], 0, 0), "PE {pe}");
            assert_eq!(node.router.bridge_sizes(), (0, 0), "PE {pe}");
        }
    }
}

fn for_each_seed(history: fn(World)) {
    let count = variable("BIERD_HISTORIES").unwrap_or(HISTORIES);
    let seeds = variable("BIERD_SEED").map_or(0..count, |seed| seed..seed + 1);
    let failed = seeds.filter(|seed| catch_unwind(|| history(world(*seed))).is_err());
    let failed = Vec::from_iter(failed.take(20));
    assert!(failed.is_empty(), "repeat one of {failed:?} with BIERD_SEED");
}

#[test]
fn after_any_storm_every_member_gets_one_copy_and_the_last_leave_leaves_nothing() {
    for_each_seed(|mut world| {
        (world.loss, world.net.delay) = (0.2, [5, 200, 1500][world.net.rng.usize(..3)]);
        for _ in 0..30 {
            match world.net.rng.u8(..20) {
                0..5 => world.toggle_a_link(),
                5 => world.toggle_a_pe(),
                6..8 => {
                    let (pe, isolated) = (world.random_pe(), world.net.rng.bool());
                    world.isolate(pe, isolated);
                }
                _ => world.change_a_wish(),
            }
            let pause = [0.0, 0.1, 1.0, 5.0][world.net.rng.usize(..4)] * world.net.rng.f64();
            world.run(pause, |_| {});
        }
        (1..=5).for_each(|pe| world.net.isolate(pe, false));
        (world.loss, world.net.delay) = (0.0, 200);
        world.run(MEMBERSHIP_INTERVAL + 2.0 * RECOVERY, |_| {});
        world.check_settled(true);
        world.check_the_end(MEMBERSHIP_INTERVAL + RECOVERY);
    });
}

#[test]
fn one_change_at_a_time_never_makes_a_duplicate_and_settles_within_seconds() {
    for_each_seed(|mut world| {
        world.net.delay = [5, 100, 200][world.net.rng.usize(..3)];
        for _ in 0..10 {
            match world.net.rng.u8(..10) {
                0..3 => world.toggle_a_link(),
                3 => world.toggle_a_pe(),
                _ => world.change_a_wish(),
            }
            world.run(RECOVERY, World::check_no_duplicates);
            world.check_settled(false);
        }
        // A leave may not reach the PE that has the join.
        let is_unheard =
            |site| world.live_links(site).is_empty() || world.sites[site].is_flooded_segment();
        let unheard = (0..world.sites.len()).any(is_unheard);
        world.check_the_end(RECOVERY + if unheard { MEMBERSHIP_INTERVAL } else { 0.0 });
    });
}
