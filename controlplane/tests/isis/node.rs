//! One router with core ports only, and what tests read of it.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use bierd_controlplane::isis::show::Status;
use bierd_controlplane::{Hardware, Interface, Router, Time};
use tables::{LaneKind, Note, PortId, Punt};
use wire::bier;
use wire::ethernet::MacAddr;
use wire::isis::SystemId;

pub fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub fn system(number: usize) -> SystemId {
    SystemId([0, 0, 0, 0, (number >> 8) as u8, number as u8])
}

pub fn prefix(number: usize) -> IpAddr {
    [198, 18, (number >> 8) as u8, number as u8].into()
}

pub fn mac(number: usize, port: PortId) -> MacAddr {
    MacAddr([2, 0, 0, (number >> 8) as u8, number as u8, port as u8])
}

/// Each router has labels of its own.
pub fn label(number: usize) -> u32 {
    1000 * number as u32
}

/// Router `number`, whose ports are `core0` and so on.
#[derive(Clone)]
pub struct Plan {
    pub number: usize,
    pub metrics: Vec<u32>,
    pub mtu: usize,
    /// Further keys of `[isis]`, and further sections.
    pub isis: String,
    /// The keys of its sub-domain, and further sections. `None` for a router without BIER.
    pub subdomain: Option<String>,
}

impl Plan {
    pub fn new(number: usize) -> Self {
        let subdomain = Some(format!("bfr-id = {number}\nbift-id = {}", label(number)));
        Self { number, metrics: Vec::new(), mtu: 1500, isis: String::new(), subdomain }
    }

    fn parts(&self) -> (config::Config, Hardware) {
        let Self { number, isis, .. } = self;
        let (address, system) = (prefix(*number), system(*number));
        let mut text = format!(
            "[router]\nname = 'r{number}'\nipv4 = '{address}'\nipv6 = '2001:db8::{number}'\n\
             [isis]\nnet = '49.0001.{system}.00'\nhello-interval = '1s'\n{isis}\n"
        );
        for (port, metric) in self.metrics.iter().enumerate() {
            text += &format!(
                "[[port]]\nname = 'core{port}'\nrole = 'core'\ninterface = 'eth{port}'\n\
                 metric = {metric}\n"
            );
        }
        if let Some(keys) = &self.subdomain {
            text += &format!("[[subdomain]]\nunderlay = 'isis'\n{keys}");
        }
        let config: config::Config = text.parse().unwrap_or_else(|error| panic!("{error}"));
        let macs = (0..config.ports.len()).map(|port| mac(*number, port as PortId)).collect();
        let hardware =
            Hardware { macs, mtus: vec![self.mtu; config.ports.len()], ..Hardware::default() };
        (config, hardware)
    }
}

/// One entry of a BIFT: a BFR-id, and its port, tunnel and outgoing BIFT-id.
pub type Entry = (u16, PortId, Option<IpAddr>, u32);

pub struct Node {
    pub router: Router,
    number: usize,
}

impl Node {
    pub fn start(plan: &Plan, now: Time, seed: u64) -> Self {
        let (config, hardware) = plan.parts();
        let mut router = Router::new(config, &hardware, now, seed);
        let interface = |port: usize| {
            let number = plan.number;
            let addresses = [format!("10.{number}.{port}.1/24"), format!("fe80::{number}/64")];
            let addresses = addresses.map(|net| net.parse().unwrap()).into();
            (format!("eth{port}"), Interface { index: port as u32 + 1, addresses })
        };
        router.handle_interfaces(now, (0..plan.metrics.len()).map(interface).collect());
        Self { router, number: plan.number }
    }

    pub fn reload(&mut self, now: Time, plan: &Plan) {
        let (config, hardware) = plan.parts();
        self.router.reconfigure(now, self.router.running().succeed(config), hardware);
    }

    pub fn receive(&mut self, now: Time, port: PortId, frame: Vec<u8>) {
        let punt = Punt { port, note: Note::None, received: Instant::now(), bytes: frame };
        self.router.handle_punt(now, LaneKind::Isis, &punt);
    }

    pub fn status(&self) -> Status {
        self.router.show_isis(Time::ZERO).unwrap()
    }

    /// What the workers have, over all the equal-cost versions of each table.
    pub fn bift(&self) -> BTreeSet<Entry> {
        let mut entries = BTreeSet::new();
        let sets = self.router.fabric().subdomains.iter().flat_map(|it| it.sets.iter().enumerate());
        for (set, bift) in sets {
            for to in bift.adjacencies() {
                let (port, tunnel) = (to.next_hop.port, to.next_hop.tunnel.map(|ends| ends.remote));
                entries.extend(
                    bier::ids_in(set, &to.mask).map(|id| (id.get(), port, tunnel, to.bift_id)),
                );
            }
        }
        entries
    }

    /// The ports by which a BFR-id is reached.
    pub fn ports_to(&self, id: u16) -> Vec<PortId> {
        self.bift().into_iter().filter(|entry| entry.0 == id).map(|entry| entry.1).collect()
    }

    /// The reason in `show bift`, which `show isis` must give too.
    #[track_caller]
    pub fn why_not(&self, id: u16) -> String {
        let id = bier::BfrId::new(id).unwrap();
        let mut rows = self.router.show_bift().into_iter().filter(|row| row.bfr_ids.contains(id));
        let why = rows.find_map(|row| row.unreachable);
        let why = why.unwrap_or_else(|| panic!("r{} has no reason for {id}", self.number));
        let bfrs = self.router.show_isis_bfrs();
        assert!(bfrs.iter().any(|bfr| bfr.bfr_id == Some(id) && bfr.unused.as_ref() == Some(&why)));
        why
    }

    /// Each live LSP with its sequence number and checksum.
    pub fn database(&self, now: Time) -> Vec<(String, u32, u16)> {
        let all = self.router.show_isis_lsps(now).into_iter().map(|lsp| lsp.summary);
        all.filter(|it| !it.is_purge())
            .map(|it| (it.id.to_string(), it.sequence, it.checksum))
            .collect()
    }

    pub fn drops(&self, reason: tables::Drop) -> u64 {
        self.router.drops()[reason].get()
    }
}
