//! The decision process (ISO 10589 section 7.2): when paths are worked out, and what they give.
//!
//! Its steps take turns with the rest of the control core, the most urgent first: BIER's paths,
//! then the alternates one neighbour at a time, with IP's routes in between.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use tables::PortId;
use wire::bier::Bsl;
use wire::isis::SystemId;

use super::advertisement::Advertisement;
use super::domain::{Domain, Network, NoPath, Ways};
use super::graph::{Exit, Graph};
use super::paths::{Part, Paths};
use super::routes::{IsisRoutes, routes};
use super::settings::Settings;
use super::throttle::Throttle;
use super::update::Update;
use crate::directory::Directory;
use crate::protocol::Changed;
use crate::time::Time;

/// Between two steps the tables are published, and LSPs are gathered and flooded.
const STEP: Duration = Duration::from_millis(1);
/// The pause between two runs for each node, so that constant change takes only part of the core.
const PAUSE_PER_NODE: Duration = Duration::from_micros(10);
/// How long alternates stay in use, so that the others converge first (RFC 5286 section 4.1).
const HOLD_DOWN: Duration = Duration::from_millis(100);
/// RFC 8401 section 5.3 wants the log dampened.
const LOG_BURST: u32 = 20;
const LOG_INTERVAL: Duration = Duration::from_secs(5);

/// The result of one run.
pub(super) struct Topology {
    pub graph: Graph,
    pub unicast: Paths,
    pub domains: Vec<Domain>,
    /// By exit: whether it has failed since the run.
    pub lost: Vec<bool>,
    /// How many exits have been considered as alternates.
    considered: usize,
}

impl Topology {
    fn new(settings: &Settings, update: &Update) -> Self {
        let database = &update.database;
        let exits: Vec<Exit> = (update.circuits.values())
            .filter_map(|circuit| {
                let (port, neighbor) = (circuit.port(), circuit.neighbor()?);
                Some(Exit {
                    port: port.id,
                    mac: neighbor.mac,
                    system: neighbor.system,
                    metric: port.metric,
                })
            })
            .collect();
        let graph = Graph::new(database, settings.net.system, &exits);
        let unicast = Paths::new(&graph, vec![Part::Forwards; graph.nodes.len()]);
        let mut advertisements = Vec::new();
        advertisements.resize_with(graph.nodes.len(), Advertisement::default);
        for (node, id) in graph.routers() {
            advertisements[node] = Advertisement::read(database.contents(id));
        }
        let network = Network { settings, database, graph: &graph, unicast: &unicast };
        let sections = settings.subdomains.iter();
        let domains = sections.map(|each| Domain::new(network, *each, &advertisements)).collect();
        Self { lost: vec![false; graph.exits.len()], considered: 0, graph, unicast, domains }
    }

    /// Whether our overload bit would cut some routers off from others.
    pub fn hinges_on_us(&self) -> bool {
        let mut all = self.domains.iter().map(|domain| &domain.paths).chain([&self.unicast]);
        all.any(|paths| paths.hinge_on_us(&self.graph))
    }

    pub fn network<'a>(&'a self, settings: &'a Settings, update: &'a Update) -> Network<'a> {
        Network { settings, database: &update.database, graph: &self.graph, unicast: &self.unicast }
    }
}

pub(super) struct Decision {
    pub topology: Topology,
    pub ways: BTreeMap<(u8, Bsl), Ways>,
    pub directory: Arc<Directory>,
    pub routes: Arc<IsisRoutes>,
    next_run: Time,
    earliest_run: Time,
    next_routes: Time,
    next_alternate: Time,
    /// The misconfigurations of the last run, as they are logged.
    faults: BTreeSet<String>,
    log: Throttle,
    pub runs: u64,
    /// The BFR-ids that are duplicates now, and how often one has become so.
    pub duplicates: usize,
    pub duplicates_found: u64,
}

impl Decision {
    pub fn new(now: Time, settings: &Settings, update: &Update) -> Self {
        Self {
            topology: Topology::new(settings, update),
            ways: BTreeMap::new(),
            directory: Arc::default(),
            routes: Arc::default(),
            next_run: now,
            earliest_run: now,
            next_routes: Time::NEVER,
            next_alternate: Time::NEVER,
            faults: BTreeSet::new(),
            log: Throttle::new(LOG_BURST, LOG_INTERVAL),
            runs: 0,
            duplicates: 0,
            duplicates_found: 0,
        }
    }

    pub fn schedule(&mut self, now: Time) {
        self.next_run = self.next_run.min(self.earliest_run.max(now + STEP));
    }

    /// An LSP of `system` has changed.
    pub fn handle_change(&mut self, now: Time, system: SystemId) {
        let Topology { graph, lost, .. } = &self.topology;
        let mut lost_exits = graph.exits.iter().zip(lost).filter(|(_, lost)| **lost);
        // The other end's word of a failure that we have repaired does not end the hold-down.
        if !lost_exits.any(|((exit, _), _)| exit.system == system) {
            self.schedule(now);
        }
    }

    /// Moves what left by `port` to its other paths and alternates, before any SPF.
    pub fn repair(
        &mut self,
        now: Time,
        settings: &Settings,
        update: &Update,
        port: PortId,
    ) -> Changed {
        let Topology { graph, unicast, domains, lost, .. } = &mut self.topology;
        if let Some(exit) = graph.exits.iter().position(|(exit, _)| exit.port == port) {
            lost[exit] = true;
        }
        if unicast.survive(lost) && domains.iter().all(|domain| domain.paths.survive(lost)) {
            self.next_run = self.next_run.min(now + HOLD_DOWN);
        } else {
            self.schedule(now);
        }
        self.publish(now, settings, update)
    }

    pub fn deadline(&self) -> Time {
        self.next_run.min(self.next_routes).min(self.next_alternate)
    }

    /// Takes one step.
    pub fn handle_timeout(&mut self, now: Time, settings: &Settings, update: &Update) -> Changed {
        // The last run's routes go before the next run, or constant change would starve them.
        let is_from_a_run = self.next_routes < self.earliest_run;
        if self.next_routes <= now && (is_from_a_run || self.next_run > now) {
            self.next_routes = Time::NEVER;
            let network = self.topology.network(settings, update);
            let routes = routes(network, &update.circuits, &self.topology.lost);
            return Changed::ROUTES.when(replace(&mut self.routes, routes));
        }
        if self.next_run <= now {
            return self.run(now, settings, update);
        }
        if self.next_alternate <= now {
            self.consider_an_alternate(now);
        }
        Changed::empty()
    }

    pub fn run(&mut self, now: Time, settings: &Settings, update: &Update) -> Changed {
        self.topology = Topology::new(settings, update);
        self.runs += 1;
        self.earliest_run =
            now + STEP * 2 + PAUSE_PER_NODE * self.topology.graph.nodes.len() as u32;
        (self.next_run, self.next_alternate) = (Time::NEVER, now + STEP);
        self.report_faults(now, update);
        let domains = self.topology.domains.iter();
        let found = domains.map(|each| ((each.section.id, each.section.bsl), each.routers()));
        let moved = replace(&mut self.directory, Directory::new(found.collect()));
        self.publish(now, settings, update) | (Changed::ROUTERS | Changed::PATHS).when(moved)
    }

    fn publish(&mut self, now: Time, settings: &Settings, update: &Update) -> Changed {
        let (network, lost) = (self.topology.network(settings, update), &self.topology.lost);
        let domains = self.topology.domains.iter();
        let ways =
            domains.map(|each| ((each.section.id, each.section.bsl), each.ways(network, lost)));
        let before = std::mem::replace(&mut self.ways, ways.collect());
        self.next_routes = self.next_routes.min(now + STEP);
        Changed::PATHS.when(before != self.ways)
    }

    fn consider_an_alternate(&mut self, now: Time) {
        let Topology { graph, unicast, domains, considered, .. } = &mut self.topology;
        self.next_alternate = Time::NEVER;
        if *considered < graph.exits.len() {
            for paths in domains.iter_mut().map(|domain| &mut domain.paths).chain([unicast]) {
                paths.consider(graph, *considered as u16);
            }
            *considered += 1;
            self.next_alternate = now + STEP;
        }
    }

    /// Logs each misconfiguration when it appears (RFC 8401 section 5.3).
    fn report_faults(&mut self, now: Time, update: &Update) {
        let Topology { graph, domains, .. } = &self.topology;
        let before = std::mem::take(&mut self.faults);
        let mut report = |fault: String| {
            let is_new = !before.contains(&fault) && !self.faults.contains(&fault);
            if is_new && self.log.admit(now) {
                tracing::warn!("{fault}");
            }
            self.faults.insert(fault);
            is_new
        };
        let mut duplicates = BTreeSet::new();
        for domain in domains {
            let subdomain = domain.section.id;
            for (id, owner) in &domain.owners {
                if let Err(why @ (NoPath::Duplicate(_) | NoPath::NoSet(_))) = owner {
                    let is_new =
                        report(format!("BFR-id {id} of sub-domain {subdomain} is unused: {why}"));
                    if matches!(why, NoPath::Duplicate(_)) {
                        duplicates.insert((subdomain, *id));
                        self.duplicates_found += u64::from(is_new);
                    }
                }
            }
            for (node, claim) in graph.nodes.iter().zip(&domain.claims) {
                if let Some(why) = claim.and_then(|claim| claim.bfr.err()) {
                    let router = update.database.describe(node.id.system);
                    report(format!("{router} is ignored in sub-domain {subdomain}: {why}"));
                }
            }
        }
        self.duplicates = duplicates.len();
    }
}

/// Keeps the pointer unless the value differs, and says whether it does.
fn replace<T: PartialEq>(shared: &mut Arc<T>, value: T) -> bool {
    let differs = **shared != value;
    if differs {
        *shared = Arc::new(value);
    }
    differs
}
