//! Sites of hosts that join, leave and answer queries, each through any of its links.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use bierd_controlplane::Time;
use tables::Target;
use wire::groups::Prefixes;
use wire::membership::{Message, Query, Record, RecordType, Version};

use crate::words::*;

pub const GROUPS: [IpAddr; 3] = [
    IpAddr::V4(std::net::Ipv4Addr::new(239, 1, 1, 1)),
    IpAddr::V4(std::net::Ipv4Addr::new(232, 1, 1, 1)),
    IpAddr::V6(std::net::Ipv6Addr::new(0xff15, 0, 0, 0, 0, 0, 0, 1)),
];
const HELLO_PERIOD: f64 = 30.0;

/// No host ever names the last.
pub fn sources(group: IpAddr) -> [IpAddr; 3] {
    [1, 2, 3].map(|n| match group {
        IpAddr::V4(_) => IpAddr::from([203, 0, 113, n]),
        IpAddr::V6(_) => IpAddr::from([0x2001, 0xdb8, 5, 0, 0, 0, 0, n.into()]),
    })
}

/// What a host wants of a group.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Wish {
    pub exclude: bool,
    pub sources: BTreeSet<IpAddr>,
}

impl Wish {
    pub fn random(rng: &mut fastrand::Rng, older: bool, group: IpAddr) -> Self {
        let exclude = !Prefixes::source_specific().contains(group) && rng.u8(..5) < 2;
        let named = sources(group).into_iter().take(2).filter(|_| !older && rng.u8(..3) == 0);
        Self { exclude, sources: named.collect() }
    }

    pub fn admits(&self, source: IpAddr) -> bool {
        self.sources.contains(&source) != self.exclude
    }

    fn record(&self, group: IpAddr, kinds: [RecordType; 2]) -> Record {
        let sources = self.sources.iter().copied().collect();
        Record { kind: kinds[usize::from(self.exclude)], group, sources }
    }

    /// RFC 9776 Table 3.
    fn change_from(&self, old: &Self, group: IpAddr) -> Vec<Record> {
        if self.exclude != old.exclude {
            return vec![self.record(group, [ToInclude, ToExclude])];
        }
        let changed = |(kind, wanted)| {
            let differs = |it: &IpAddr| self.admits(*it) == wanted && old.admits(*it) != wanted;
            Record { kind, group, sources: sources(group).into_iter().filter(differs).collect() }
        };
        [(Allow, true), (Block, false)].map(changed).into()
    }
}

#[derive(Debug)]
pub struct Site {
    pub links: Vec<Link>,
    /// It is a switch that floods to every link, of which the PEs block all but one.
    pub single_active: bool,
    pub has_router: bool,
    /// One of its PEs cannot share joins or has no proxy, so it may get every group.
    pub is_flooded: bool,
    /// For each host, whether it speaks IGMPv2 and MLDv1, and its wish for each group.
    pub hosts: Vec<(bool, [Wish; GROUPS.len()])>,
}

impl Site {
    pub fn is_flooded_segment(&self) -> bool {
        self.is_flooded && self.links.len() > 1
    }
}

enum Event {
    /// A host's change of a group, unless its wish has changed again.
    Change(usize, usize, Wish, Message),
    /// A host, the query, and whether that was IGMP.
    Answer(usize, Query, bool),
    Hello,
}

pub struct World {
    pub net: Network,
    pub sites: Vec<Site>,
    /// The share of reports that is lost.
    pub loss: f64,
    pub routers_silent: bool,
    /// Whether some PE is not known to have the proxy, and so gets IGMP and MLD over the core.
    pub has_plain_pe: bool,
    /// Each for a site.
    events: BTreeMap<(Time, u64), (usize, Event)>,
    serial: u64,
}

impl World {
    pub fn new(net: Network, sites: Vec<Site>) -> Self {
        let mut world = Self {
            net,
            sites,
            loss: 0.0,
            routers_silent: false,
            has_plain_pe: false,
            events: BTreeMap::new(),
            serial: 0,
        };
        (0..world.sites.len()).for_each(|site| world.schedule(seconds(4.0), site, Event::Hello));
        world
    }

    fn schedule(&mut self, delay: Duration, site: usize, event: Event) {
        self.serial += 1;
        self.events.insert((self.net.now + delay, self.serial), (site, event));
    }

    pub fn live_links(&self, site: usize) -> Vec<Link> {
        let live =
            |link: &Link| self.net.pes.contains_key(&link.0) && !self.net.down.contains(link);
        self.sites[site].links.iter().copied().filter(live).collect()
    }

    /// The links that the site's next frame takes.
    fn hash(&mut self, site: usize) -> Vec<Link> {
        let links = self.live_links(site);
        if self.sites[site].single_active {
            links
        } else {
            Vec::from_iter(self.net.rng.choice(links))
        }
    }

    fn report(&mut self, site: usize, n: usize, group: IpAddr, message: Message) {
        if self.net.rng.f64() >= self.loss {
            for link in self.hash(site) {
                self.net.hear(link, host(n as u8 + 1, group), message.clone());
            }
        }
    }

    pub fn change(&mut self, site: usize, n: usize, group: usize, wish: Wish) {
        let (older, wishes) = &mut self.sites[site].hosts[n];
        let old = std::mem::replace(&mut wishes[group], wish.clone());
        let message = match (*older, wish.exclude) {
            _ if old == wish => return,
            (true, true) => Message::OlderReport(Version::V2, GROUPS[group]),
            (true, false) => Message::Leave(GROUPS[group]),
            (false, _) => Message::Report(wish.change_from(&old, GROUPS[group])),
        };
        self.report(site, n, GROUPS[group], message.clone());
        let delay = seconds(self.net.rng.f64());
        self.schedule(delay, site, Event::Change(n, group, wish, message));
    }

    /// RFC 9776 section 5.2, with an answer to every query.
    fn answer(&mut self, site: usize, n: usize, query: &Query, ipv4: bool) {
        for (index, group) in GROUPS.into_iter().enumerate() {
            let (older, wishes) = &self.sites[site].hosts[n];
            let wish = &wishes[index];
            let asked = query.group.map_or(group.is_ipv4() == ipv4, |asked| asked == group);
            let sources =
                Vec::from_iter(query.sources.iter().copied().filter(|it| wish.admits(*it)));
            let message = match (*older, query.sources.is_empty()) {
                _ if !asked || *wish == Wish::default() => continue,
                (true, _) => Message::OlderReport(Version::V2, group),
                (false, true) => Message::Report(vec![wish.record(group, [IsInclude, IsExclude])]),
                (false, false) if sources.is_empty() => continue,
                (false, false) => Message::Report(vec![Record { kind: IsInclude, group, sources }]),
            };
            self.report(site, n, group, message);
        }
    }

    fn happen(&mut self, site: usize, event: Event) {
        match event {
            Event::Change(n, group, wish, message) => {
                if self.sites[site].hosts[n].1[group] == wish {
                    self.report(site, n, GROUPS[group], message);
                }
            }
            Event::Answer(n, query, ipv4) => self.answer(site, n, &query, ipv4),
            Event::Hello if self.sites[site].has_router && !self.routers_silent => {
                self.hash(site).into_iter().for_each(|link| self.net.receive(link, hello(105)));
                self.schedule(seconds(HELLO_PERIOD), site, Event::Hello);
            }
            Event::Hello => {}
        }
    }

    /// Hands the PEs' queries to the hosts, and checks where their reports go.
    fn listen(&mut self) {
        for sent in std::mem::take(&mut self.net.sent) {
            let Target::Port(port) = sent.target else {
                assert!(self.has_plain_pe, "{sent:?} went to the core");
                continue;
            };
            let link = (sent.pe, port);
            let Some(site) = self.sites.iter().position(|it| it.links.contains(&link)) else {
                continue;
            };
            let Message::Query(query) = &sent.packet.message else {
                assert!(self.sites[site].has_router, "{sent:?} went to hosts");
                continue;
            };
            for n in 0..self.sites[site].hosts.len() {
                let delay = query.max_response.mul_f64(self.net.rng.f64());
                self.schedule(
                    delay,
                    site,
                    Event::Answer(n, query.clone(), sent.packet.source.is_ipv4()),
                );
            }
        }
    }

    /// Calls `check` whenever a PE has published tables.
    pub fn run(&mut self, time: f64, check: impl Fn(&Self)) {
        let (end, mut checked) = (self.net.now + seconds(time), 0);
        loop {
            if std::mem::replace(&mut checked, self.net.snapshots) != checked {
                check(self);
            }
            self.listen();
            let next = self.events.keys().next().map_or(Time::NEVER, |key| key.0);
            if self.net.step(next.min(end)) {
                continue;
            }
            if next > end {
                return;
            }
            let (_, (site, event)) = self.events.pop_first().unwrap();
            self.happen(site, event);
        }
    }
}
