//! Following each stream through the routers' tables, and timing how long a member is ill served.

use std::collections::BTreeMap;
use std::time::Duration;

use tables::FlowKey;
use wire::ip::Family;

use crate::design::{HOSTS, LAN_PORT, LONE, ROUTERS, STATIC, STREAMS, lan_of};
use crate::lan::Station;
use crate::network::{Link, Network};

/// A switch's timers run out unannounced, so the streams are followed at least this often.
const GLANCE: Duration = Duration::from_millis(500);

/// A host, and a stream.
pub type Member = (usize, usize);
/// The ingress and the egress router of one copy.
pub type Route = [usize; 2];

impl Network {
    pub fn forwards(&self, router: usize, family: Family) -> bool {
        self.nodes[router]
            .as_ref()
            .is_some_and(|it| it.tables.fabric.ports[LAN_PORT].forwards(family))
    }

    /// The copies of a stream that routers put on their LANs.
    fn copies(&self, stream: usize) -> Vec<Route> {
        let stream = STREAMS[stream];
        let (key, family) =
            (FlowKey::new(Some(stream.source), stream.group), Family::of(stream.group));
        let (switch, mut copies) = (&self.switches[stream.lan], Vec::new());
        let routers = || (0..ROUTERS).filter(|router| lan_of(*router) == stream.lan);
        // An upstream router sends only what somebody has joined.
        let is_joined = |router| switch.has_member(self.now, Station::Router(router), stream.group);
        if self.design.is_upstream(stream.lan) && !routers().any(is_joined) {
            return copies;
        }
        for ingress in routers() {
            let arrives = self.receives(ingress, LAN_PORT)
                && switch.passes_stream(self.now, Station::Router(ingress), stream.group);
            let node =
                self.nodes[ingress].as_ref().filter(|_| arrives && self.forwards(ingress, family));
            let Some(receivers) = node.and_then(|node| node.tables.flows.lookup(key)) else {
                continue;
            };
            for (set, bits) in receivers.sets() {
                let egresses = self.cross_core(ingress, set, bits, key.entropy());
                let delivering =
                    egresses.into_iter().filter(|(egress, _)| self.delivers(*egress, key));
                copies.extend(delivering.map(|(egress, _)| [ingress, egress]));
            }
        }
        copies
    }

    fn delivers(&self, egress: usize, key: FlowKey) -> bool {
        let Some(node) = &self.nodes[egress] else { return false };
        self.sends(egress, LAN_PORT)
            && self.forwards(egress, Family::of(key.group()))
            && !node.tables.fabric.ports[LAN_PORT].sources.contains(key.source().unwrap())
            && node.tables.flows.lookup(key).is_some_and(|receivers| !receivers.ports().is_empty())
    }

    /// What each member gets from routers. The static stream's members are the first hosts of
    /// LANs 1 and 2, whose ports the switch is told to send it to.
    pub fn routes(&self) -> BTreeMap<Member, Vec<Route>> {
        let copies: Vec<Vec<Route>> =
            (0..STREAMS.len()).map(|stream| self.copies(stream)).collect();
        let members = self.members.iter().copied().chain([(0, STATIC), (3, STATIC)]);
        let routes = |(host, stream): Member| {
            let lan = HOSTS[host].0;
            let passes = stream == STATIC
                || self.switches[lan].passes_stream(
                    self.now,
                    Station::Host(host),
                    STREAMS[stream].group,
                );
            copies[stream].iter().filter(|it| passes && lan_of(it[1]) == lan).copied().collect()
        };
        members.map(|member| (member, routes(member))).collect()
    }

    /// Of each pair one router is always sound, so only the lone one can take a path away.
    fn has_path(&self, (host, stream): Member) -> bool {
        let [core0, core1, lan] = self.links[LONE].map(|link| link == Link::Up);
        let is_sound = self.nodes[LONE].is_some() && lan && (core0 || core1);
        let lans = [HOSTS[host].0, STREAMS[stream].lan];
        let is_cut = self.cut.is_some_and(|cut| cut.iter().all(|it| lans.contains(&lan_of(*it))));
        !is_cut && (is_sound || !lans.contains(&lan_of(LONE)))
    }

    /// The members with a path that do not get exactly one copy.
    pub fn ill_served(&self) -> Vec<Member> {
        let is_wrong = |(member, routes): &(Member, Vec<Route>)| {
            // A member beside the source has its copy from there.
            let due = usize::from(HOSTS[member.0].0 != STREAMS[member.1].lan);
            self.has_path(*member) && routes.len() != due
        };
        self.routes().into_iter().filter(is_wrong).map(|(member, _)| member).collect()
    }

    /// Lets `time` pass, or less if `until` holds.
    pub fn run(&mut self, time: Duration, watch: &mut Watch, until: impl Fn(&Self) -> bool) {
        let end = self.now + time;
        let (mut wrong, mut glance) = (Vec::new(), self.now);
        while self.now < end && !until(self) {
            self.step();
            if std::mem::take(&mut self.changed) || glance <= self.now {
                (wrong, glance) = (self.ill_served(), self.now + GLANCE);
                watch.note_forwarders(self);
            }
            let next = self.next().min(end);
            for member in &wrong {
                *watch.damage.entry(*member).or_default() += next - self.now;
            }
            self.now = next;
        }
    }

    /// Lets `seconds` pass, and gives the longest that a member was ill served.
    pub fn wait(&mut self, seconds: u64) -> Duration {
        let mut watch = Watch::new(self);
        self.run(Duration::from_secs(seconds), &mut watch, |_| false);
        watch.worst()
    }
}

/// What has happened to the streams during some time.
pub struct Watch {
    /// For how long each member has had no copy, or several.
    pub damage: BTreeMap<Member, Duration>,
    /// Whether each LAN has changed its forwarder.
    pub handed_over: [bool; 3],
    forwarders: [[bool; 2]; ROUTERS],
}

impl Watch {
    pub fn new(network: &Network) -> Self {
        Self {
            damage: BTreeMap::new(),
            handed_over: [false; 3],
            forwarders: Self::forwarders(network),
        }
    }

    fn forwarders(network: &Network) -> [[bool; 2]; ROUTERS] {
        std::array::from_fn(|router| Family::BOTH.map(|family| network.forwards(router, family)))
    }

    fn note_forwarders(&mut self, network: &Network) {
        for (router, now) in Self::forwarders(network).into_iter().enumerate() {
            self.handed_over[lan_of(router)] |= now != self.forwarders[router];
        }
    }

    pub fn worst(&self) -> Duration {
        self.damage.values().max().copied().unwrap_or_default()
    }
}
