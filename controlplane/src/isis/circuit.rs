//! One port: its hellos, its adjacency, and what is sent over that.

use std::collections::HashSet;
use std::mem::{Discriminant, discriminant};
use std::net::IpAddr;
use std::time::Duration;

use tables::{Drop, Target};
use wire::ethernet::MacAddr;
use wire::ip::Family;
use wire::isis::{self, Hello, LLC_LEN, State, ThreeWay};

use super::adjacency::Adjacency;
use super::complaint::Complaint;
use super::database::Database;
use super::flooding::Flooding;
use super::settings::{Port, Settings};
use crate::output::Output;
use crate::protocol::Context;
use crate::time::Time;

/// The least time between hellos, however fast the neighbour changes its mind.
const HELLO_SPACING: Duration = Duration::from_millis(10);
/// How long a complaint about a working adjacency is shown after its last cause.
const COMPLAINT_SHOWN: Duration = Duration::from_secs(60);
/// What every router is sure to receive (ISO 10589 section 7.5, ReceiveLSPBufferSize).
pub(super) const RECEIVE_BUFFER: usize = 1492;

pub(super) struct Circuit {
    port: Port,
    adjacency: Option<Adjacency>,
    /// Present while the adjacency is up.
    pub flooding: Option<Flooding>,
    last_hello: Option<Time>,
    next_hello: Time,
    /// The state in our last hello.
    announced: State,
    /// Since when a PDU could have come, and none has.
    silent_since: Time,
    complaint: Option<(Complaint, Time)>,
    /// The kinds of complaint that have been logged since the adjacency last came up.
    logged: HashSet<Discriminant<Complaint>>,
    /// How often the adjacency has come up.
    pub ups: u64,
    pub last_down: Option<&'static str>,
}

impl Circuit {
    pub fn new(now: Time, port: Port) -> Self {
        Self {
            port,
            adjacency: None,
            flooding: None,
            last_hello: None,
            next_hello: now,
            announced: State::Down,
            silent_since: now,
            complaint: None,
            logged: HashSet::new(),
            ups: 0,
            last_down: None,
        }
    }

    pub fn port(&self) -> &Port {
        &self.port
    }

    pub fn adjacency(&self) -> Option<&Adjacency> {
        self.adjacency.as_ref()
    }

    /// The adjacency, if it is up.
    pub fn neighbor(&self) -> Option<&Adjacency> {
        self.adjacency().filter(|adjacency| adjacency.is_up())
    }

    /// The neighbour's address, if both ends have one of `family`.
    pub fn gateway(&self, family: Family) -> Option<IpAddr> {
        self.port.gateways().find(|own| Family::of(*own) == family)?;
        self.neighbor()?
            .address(family, |at| self.port.addresses.iter().any(|net| net.contains(at)))
    }

    pub fn complaint(&self, now: Time) -> Option<Complaint> {
        let (complaint, time) = self.complaint?;
        (self.neighbor().is_none() || now - time < COMPLAINT_SHOWN).then_some(complaint)
    }

    /// Each kind is logged once.
    pub fn complain(&mut self, now: Time, complaint: Complaint) {
        (self.complaint, self.silent_since) = (Some((complaint, now)), now);
        if self.logged.insert(discriminant(&complaint)) {
            tracing::warn!("IS-IS on port {}: {complaint}", self.port.name);
        }
    }

    pub fn reconfigure(&mut self, now: Time, port: Port) {
        if !self.port.has_link {
            self.silent_since = now;
        }
        if !port.has_link {
            self.take_down(now, "the port lost its link");
            self.complaint = None;
        }
        self.port = port;
        self.greet(now);
    }

    /// Sends a hello soon.
    pub fn greet(&mut self, now: Time) {
        let earliest = self.last_hello.map_or(now, |last| now.max(last + HELLO_SPACING));
        self.next_hello = self.next_hello.min(earliest);
    }

    pub fn take_down(&mut self, now: Time, why: &'static str) {
        self.flooding = None;
        let Some(adjacency) = self.adjacency.take() else { return };
        self.greet(now);
        if adjacency.is_up() {
            let (port, system) = (&self.port.name, adjacency.system);
            tracing::warn!("IS-IS neighbour {system} on port {port} is down: {why}");
            self.last_down = Some(why);
        }
    }

    /// Unique among our circuits, and never zero.
    fn extended_id(&self) -> u32 {
        u32::from(self.port.id) + 1
    }

    /// ISO 10589 section 8.2.4, and RFC 5303 section 3.2.
    fn check(&self, settings: &Settings, mac: MacAddr, hello: &Hello) -> Result<(), Complaint> {
        let is_for_another = hello.three_way.is_some_and(|three_way| {
            three_way.neighbor.is_some_and(|system| system != settings.net.system)
                || three_way.neighbor_circuit.is_some_and(|id| id != self.extended_id())
        });
        if hello.source == settings.net.system {
            Err(Complaint::OwnSystemId)
        } else if self.neighbor().is_some_and(|it| it.system != hello.source && it.mac != mac) {
            // The ISO's rule is to drop the first, with which three routers would flap for ever.
            Err(Complaint::SecondNeighbor(hello.source))
        } else if !hello.level_2 {
            Err(Complaint::Level1)
        } else if is_for_another {
            Err(Complaint::Miswired(hello.source))
        } else {
            Ok(())
        }
    }

    pub fn handle_hello(
        &mut self,
        now: Time,
        settings: &Settings,
        database: &Database,
        mac: MacAddr,
        hello: &Hello,
    ) -> Result<(), Drop> {
        if let Err(complaint) = self.check(settings, mac, hello) {
            if complaint == Complaint::Level1 {
                self.take_down(now, "it has left level 2");
            }
            self.complain(now, complaint);
            return Err(Drop::IsisMismatch);
        }
        self.silent_since = now;
        let next = Adjacency::after(self.adjacency(), now, mac, hello);
        let goes_on = |known: &Adjacency| {
            next.as_ref().is_some_and(|next| next.is_up() && known.is_with(hello))
        };
        if self.neighbor().is_some_and(|known| !goes_on(known)) {
            self.take_down(now, "it has stopped, restarted, or no longer hears us");
        }
        let state = next.as_ref().map(|next| next.state);
        let same = self.adjacency().filter(|before| before.is_with(hello));
        let is_new = state != same.map(|before| before.state);
        // A neighbour that is not up yet, or is up with our former self, waits for our hello.
        if is_new || state.is_none() {
            self.greet(now);
        }
        match &next {
            Some(next) if next.is_up() && is_new => {
                tracing::info!("IS-IS neighbour {} on port {} is up", next.system, self.port.name);
                self.ups += 1;
                (self.flooding, self.complaint) = (Some(Flooding::new(now, database)), None);
                self.logged.clear();
            }
            Some(next) if !next.is_up() && now - next.since >= settings.hello_interval * 2 => {
                self.complain(now, self.why_unheard(settings, hello));
            }
            _ => {}
        }
        self.adjacency = next;
        Ok(())
    }

    fn why_unheard(&self, settings: &Settings, hello: &Hello) -> Complaint {
        // Padding may end one byte short (ISO 10589 section 8.2.3).
        match hello.padded_to.map(|size| size + LLC_LEN) {
            _ if hello.authenticated && settings.key().is_none() => Complaint::WantsPassword,
            Some(theirs) if theirs + 1 < self.port.mtu => {
                Complaint::SmallerMtu { theirs, ours: self.port.mtu }
            }
            _ => Complaint::Unheard,
        }
    }

    pub fn deadline(&self) -> Time {
        if !self.port.has_link {
            return Time::NEVER;
        }
        let expires = self.adjacency().map_or(Time::NEVER, |adjacency| adjacency.expires);
        let flooding = self.flooding.as_ref().filter(|_| self.has_greeted());
        self.next_hello.min(expires).min(flooding.map_or(Time::NEVER, Flooding::deadline))
    }

    /// The neighbour takes no LSP or SNP before a hello has told it that the adjacency is up.
    fn has_greeted(&self) -> bool {
        self.announced == State::Up
    }

    pub fn expire(&mut self, now: Time) {
        if self.adjacency().is_some_and(|adjacency| adjacency.expires <= now) {
            self.take_down(now, "its hellos stopped for the holding time");
        }
    }

    /// Sends whatever is due.
    pub fn transmit(&mut self, cx: &mut Context<'_>, settings: &Settings, database: &Database) {
        let now = cx.now;
        if self.next_hello <= now {
            self.send_hello(settings, settings.holding_time(), cx.out);
            // ISO 10589 section 10.1.
            let interval = settings.hello_interval.mul_f32(1.0 - cx.rng.f32() / 4.0);
            (self.last_hello, self.next_hello) = (Some(now), now + interval);
            // A neighbour that we have had is not silent for a reason of configuration.
            let patience = settings.holding_time().max(Duration::from_secs(10));
            if self.ups == 0 && self.adjacency.is_none() && now - self.silent_since > patience {
                self.complain(now, Complaint::Silent(self.port.mtu));
            }
        }
        if self.has_greeted()
            && let Some(mut flooding) = self.flooding.take()
        {
            self.flood(&mut flooding, cx, settings, database);
            self.flooding = Some(flooding);
        }
    }

    fn flood(
        &mut self,
        flooding: &mut Flooding,
        cx: &mut Context<'_>,
        settings: &Settings,
        database: &Database,
    ) {
        let (now, size) = (cx.now, self.port.max_pdu());
        while let Some(id) = flooding.poll_lsp(now) {
            match database.get(id) {
                Some(entry) if entry.lsp.size() <= size => {
                    self.send(&entry.lsp.emit(entry.summary(now).lifetime), cx.out);
                }
                Some(entry) => {
                    self.complain(now, Complaint::LspTooLong(entry.lsp.size() + LLC_LEN));
                    cx.out.drop(Drop::IsisTooLong);
                    flooding.withhold(id);
                }
                None => flooding.withhold(id),
            }
        }
        for snp in flooding.poll_snps(now, settings, database, size.min(RECEIVE_BUFFER)) {
            self.send(&snp.emit(settings.key()), cx.out);
        }
    }

    /// Makes the neighbour drop the adjacency now, and not after the holding time.
    pub fn say_goodbye(&mut self, settings: &Settings, out: &mut Output) {
        self.flooding = None;
        if self.adjacency.take().is_some() {
            self.send_hello(settings, Duration::from_secs(1), out);
        }
    }

    fn send_hello(&mut self, settings: &Settings, holding_time: Duration, out: &mut Output) {
        let adjacency = self.adjacency.as_ref();
        self.announced = adjacency.map_or(State::Down, |adjacency| adjacency.state);
        // A neighbour that does not pad may not know jumbo frames either, as freeRtr does not.
        let longest = match adjacency {
            Some(adjacency) if !adjacency.pads => isis::LONGEST_PLAIN_PDU,
            _ => usize::MAX,
        };
        let hello = Hello {
            source: settings.net.system,
            level_2: true,
            holding_time: holding_time.as_secs() as u16,
            three_way: Some(ThreeWay {
                state: self.announced,
                circuit: Some(self.extended_id()),
                neighbor: adjacency.map(|adjacency| adjacency.system),
                neighbor_circuit: adjacency.and_then(|adjacency| adjacency.circuit),
            }),
            addresses: self.port.gateways().collect(),
            // Always, so that an MTU that is lowered later takes the adjacency down too.
            padded_to: Some(self.port.max_pdu().min(longest)),
            authenticated: false,
        };
        let families = settings.families(self.port.subnets());
        self.send(&hello.emit(&settings.net.area, &families, settings.key()), out);
    }

    fn send(&self, pdu: &[u8], out: &mut Output) {
        out.send(Target::Port(self.port.id), isis::frame(self.port.mac, self.port.vlan, pdu));
    }
}
