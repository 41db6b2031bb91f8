//! A running IS-IS: it hands PDUs to the update process, says what our LSP holds, and tells the
//! decision process what has changed.

use std::collections::BTreeMap;

use ipnet::IpNet;
use tables::{Drop, PortId};
use wire::bier::Encapsulation;
use wire::ethernet::MacAddr;
use wire::isis::{
    BierInfo, Content, Key, LabelRange, Link, Lsp, Pdu, Prefix, Unauthentic, prefix_flags,
};

use super::circuit::{Circuit, RECEIVE_BUFFER};
use super::complaint::Complaint;
use super::database::Database;
use super::decision::Decision;
use super::paths::COSTED_OUT;
use super::settings::{Port, Settings, Subdomain};
use super::update::Update;
use crate::protocol::{Changed, Context};
use crate::time::Time;

/// The least that ISO 10589 allows for originatingL2LSPBufferSize.
const MIN_LSP_SIZE: usize = 512;

/// How a drained router keeps transit traffic away.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Drain {
    Overload,
    /// Overload would cut off the routers that have no other path, and a high metric does not.
    HighestMetric,
}

pub(super) struct Instance {
    pub settings: Settings,
    pub update: Update,
    pub decision: Decision,
    pub drain: Option<Drain>,
}

impl Instance {
    pub fn new(now: Time, settings: Settings) -> Self {
        let update = Update::new(now);
        Self { decision: Decision::new(now, &settings, &update), settings, update, drain: None }
    }

    /// `settings` has the system id that we have.
    pub fn reconfigure(&mut self, cx: &mut Context<'_>, settings: Settings) -> Changed {
        let now = cx.now;
        if self.settings != settings {
            self.settings = settings;
            self.update.origin.refresh(now);
            for circuit in self.update.circuits.values_mut() {
                circuit.greet(now);
            }
        }
        // At once: the next tables must not lead to a port that has gone.
        self.follow_ports(cx) | self.run(now)
    }

    /// Follows the ports that come and go, and their links, addresses and metrics.
    pub fn follow_ports(&mut self, cx: &mut Context<'_>) -> Changed {
        let (now, mut changed) = (cx.now, Changed::empty());
        let ports: BTreeMap<PortId, Port> =
            Port::all(cx.config, cx.ports).into_iter().map(|port| (port.id, port)).collect();
        let gone = self.update.circuits.extract_if(.., |id, _| !ports.contains_key(id));
        for (_, mut circuit) in gone.collect::<Vec<_>>() {
            circuit.say_goodbye(&self.settings, cx.out);
            self.update.origin.touch(now);
            changed |= Changed::ADJACENCIES;
        }
        for (id, port) in ports {
            match self.update.circuits.get(&id).map(Circuit::port) {
                Some(known) if *known == port => continue,
                Some(known) => {
                    if known.has_link == port.has_link {
                        self.decision.schedule(now);
                        changed |= Changed::ADJACENCIES;
                    }
                    changed |=
                        self.on_circuit(now, id, |circuit, _, _| circuit.reconfigure(now, port));
                }
                None => drop(self.update.circuits.insert(id, Circuit::new(now, port))),
            }
            self.update.origin.touch(now);
        }
        changed
    }

    pub fn set_drained(&mut self, now: Time, drained: bool) {
        self.drain = drained.then(|| self.drain.unwrap_or(Drain::Overload));
        self.update.origin.touch(now);
        self.keep_the_only_path(now);
    }

    /// It does not go back to overload, or two routers that stand in for each other would take turns.
    fn keep_the_only_path(&mut self, now: Time) {
        if self.drain == Some(Drain::Overload) && self.decision.topology.hinges_on_us() {
            self.drain = Some(Drain::HighestMetric);
            self.update.origin.touch(now);
        }
    }

    /// Why our LSP has the overload bit.
    pub fn overload(&self) -> Option<&'static str> {
        let asked = (self.drain == Some(Drain::Overload)).then_some("it is drained");
        asked
            .or(self.settings.overload.then_some("overload is set in [isis]"))
            .or(self.update.overload())
    }

    /// Lets `act` change a circuit, and follows what that does to its adjacency.
    pub fn on_circuit(
        &mut self,
        now: Time,
        port: PortId,
        act: impl FnOnce(&mut Circuit, &Settings, &Database),
    ) -> Changed {
        let Self { settings, update, decision, .. } = self;
        let Some(circuit) = update.circuits.get_mut(&port) else { return Changed::empty() };
        let before = circuit.neighbor().cloned();
        act(circuit, settings, &update.database);
        let repaired = match (before, circuit.neighbor()) {
            (None, None) => return Changed::empty(),
            (Some(before), Some(after)) if before.leads_as(after) => return Changed::empty(),
            (Some(_), None) => decision.repair(now, settings, update, port),
            (_, Some(_)) => {
                decision.schedule(now);
                Changed::empty()
            }
        };
        update.origin.touch(now);
        repaired | Changed::ADJACENCIES
    }

    pub fn handle_pdu(
        &mut self,
        now: Time,
        port: PortId,
        from: MacAddr,
        bytes: &[u8],
    ) -> Result<Changed, Drop> {
        let circuit = self.update.circuits.get_mut(&port).ok_or(Drop::IsisNoAdjacency)?;
        let pdu = Pdu::parse(bytes).map_err(|_| Drop::IsisMalformed)?;
        if from.is_multicast() {
            return Err(Drop::IsisMalformed);
        }
        admit(now, &self.settings, circuit, from, &pdu, bytes)?;
        let mut handled = Ok(());
        let mut changed = Changed::empty();
        match pdu {
            Pdu::Hello(hello) => {
                changed = self.on_circuit(now, port, |circuit, settings, database| {
                    handled = circuit.handle_hello(now, settings, database, from, &hello);
                });
            }
            Pdu::Lsp(lsp) => handled = self.update.handle_lsp(now, &self.settings, port, lsp),
            Pdu::Snp(snp) => handled = self.update.handle_snp(now, &self.settings, port, &snp),
            Pdu::LanHello | Pdu::Level1 => {}
        }
        self.follow_database(now);
        // A refused hello can still take the adjacency down.
        if changed.is_empty() { handled.map(|()| changed) } else { Ok(changed) }
    }

    fn follow_database(&mut self, now: Time) {
        for system in std::mem::take(&mut self.update.changed) {
            if system != self.settings.net.system {
                self.decision.handle_change(now, system);
            }
        }
    }

    pub fn deadline(&self) -> Time {
        self.update.deadline().min(self.decision.deadline())
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) -> Changed {
        let (now, mut changed) = (cx.now, Changed::empty());
        let due = self.update.circuits.iter().filter(|(_, circuit)| circuit.deadline() <= now);
        for port in due.map(|(port, _)| *port).collect::<Vec<_>>() {
            changed |= self.on_circuit(now, port, |circuit, _, _| circuit.expire(now));
        }
        self.update.age(now, &self.settings);
        if self.update.origin.deadline() <= now {
            self.originate(cx);
        }
        self.follow_database(now);
        let Update { circuits, database, .. } = &mut self.update;
        for circuit in circuits.values_mut().filter(|circuit| circuit.deadline() <= now) {
            circuit.transmit(cx, &self.settings, database);
        }
        let runs = self.decision.runs;
        let decided = self.decision.handle_timeout(now, &self.settings, &self.update);
        if self.decision.runs > runs {
            self.keep_the_only_path(now);
        }
        changed | self.follow_decision(now, decided)
    }

    fn run(&mut self, now: Time) -> Changed {
        let decided = self.decision.run(now, &self.settings, &self.update);
        self.keep_the_only_path(now);
        self.follow_decision(now, decided)
    }

    /// Our label ranges follow the number of sets.
    fn follow_decision(&mut self, now: Time, decided: Changed) -> Changed {
        if decided.contains(Changed::ROUTERS) {
            self.update.origin.touch(now);
        }
        decided
    }

    fn originate(&mut self, cx: &mut Context<'_>) {
        let (settings, content) = (&self.settings, self.content());
        let ports = || self.update.circuits.values().map(Circuit::port);
        let size = ports().map(Port::max_pdu).fold(RECEIVE_BUFFER, usize::min).max(MIN_LSP_SIZE);
        let room = size - Lsp::HEADER_LEN - settings.key().map_or(0, Key::tlv_len);
        let families = settings.families(ports().flat_map(Port::subnets));
        let fragments = content.fragments(&settings.net.area, &families, room);
        if fragments.len() > 256 && cx.out.may_warn("isis fragments", cx.now) {
            tracing::error!("our LSP exceeds 256 fragments, and is cut; use fewer addresses");
        }
        let overload = self.overload().is_some();
        let Update { origin, database, .. } = &mut self.update;
        for lsp in origin.originate(cx, settings, database, &fragments, overload) {
            self.update.install(cx.now, lsp, None);
        }
    }

    fn content(&self) -> Content {
        let own = |address| Prefix {
            flags: Some(prefix_flags::NODE),
            ..Prefix::new(IpNet::from(address), 0)
        };
        let mut prefixes: Vec<Prefix> = self.settings.addresses.iter().copied().map(own).collect();
        // On both, the label ranges would overlap (RFC 8401 section 6.2).
        if let Some(first) = prefixes.first_mut() {
            first.bier = self.bier_infos();
        }
        let (mut links, mut subnets) = (Vec::new(), BTreeMap::<IpNet, u32>::new());
        for circuit in self.update.circuits.values().filter(|circuit| circuit.port().has_link) {
            let metric = circuit.port().metric;
            links.extend(circuit.neighbor().map(|neighbor| Link {
                neighbor: neighbor.system.node(),
                metric: if self.drain == Some(Drain::HighestMetric) { COSTED_OUT } else { metric },
            }));
            for subnet in circuit.port().subnets() {
                subnets
                    .entry(subnet)
                    .and_modify(|least| *least = metric.min(*least))
                    .or_insert(metric);
            }
        }
        // An unnumbered port repeats our own address.
        subnets.retain(|subnet, _| prefixes.iter().all(|own| own.net != *subnet));
        prefixes.extend(subnets.into_iter().map(|(subnet, metric)| Prefix::new(subnet, metric)));
        Content { hostname: Some(self.settings.hostname.clone()), links, prefixes, narrow: false }
    }

    /// One for each sub-domain, with a label range for each of its lengths.
    fn bier_infos(&self) -> Vec<BierInfo> {
        let mut infos = BTreeMap::<u8, BierInfo>::new();
        for each in &self.settings.subdomains {
            let info = infos.entry(each.id).or_default();
            (info.subdomain, info.bfr_id) = (each.id, each.bfr_id);
            info.ranges.extend(self.own_labels(each));
        }
        infos.into_values().collect()
    }

    pub fn own_labels(&self, subdomain: &Subdomain) -> Option<LabelRange> {
        let Subdomain { id, bsl, bift_id, encapsulation, .. } = *subdomain;
        let sets = self.decision.directory.found(id, bsl).map_or(1, |routers| routers.sets);
        let range = LabelRange { first: bift_id, max_si: (sets - 1) as u8, bsl_code: bsl.code() };
        (encapsulation == Encapsulation::Mpls).then_some(range)
    }

    pub fn say_goodbye(&mut self, cx: &mut Context<'_>) {
        for circuit in self.update.circuits.values_mut() {
            circuit.say_goodbye(&self.settings, cx.out);
        }
    }
}

/// The tests that a PDU must pass before it is read (ISO 10589 sections 7.3.15 and 8.2.4).
fn admit(
    now: Time,
    settings: &Settings,
    circuit: &mut Circuit,
    from: MacAddr,
    pdu: &Pdu,
    bytes: &[u8],
) -> Result<(), Drop> {
    let is_from_neighbor = circuit.neighbor().is_some_and(|neighbor| {
        neighbor.mac == from && !matches!(pdu, Pdu::Snp(snp) if snp.source != neighbor.system)
    });
    let authentic = match pdu {
        _ if !circuit.port().has_link => return Err(Drop::IsisNoAdjacency),
        // A neighbour of both levels may send these too.
        Pdu::Level1 => return Err(Drop::IsisMismatch),
        Pdu::LanHello => {
            circuit.complain(now, Complaint::LanHello);
            return Err(Drop::IsisMismatch);
        }
        Pdu::Hello(_) => settings.authenticate(bytes).map_err(Complaint::UnauthenticHello),
        _ if !is_from_neighbor => return Err(Drop::IsisNoAdjacency),
        Pdu::Lsp(lsp) if settings.key().is_some() && lsp.summary().is_purge() && lsp.has_body() => {
            Err(Complaint::UnauthenticUpdate(Unauthentic::Purge))
        }
        Pdu::Lsp(_) | Pdu::Snp(_) => {
            settings.authenticate(bytes).map_err(Complaint::UnauthenticUpdate)
        }
    };
    authentic.map_err(|complaint| {
        circuit.complain(now, complaint);
        Drop::IsisUnauthentic
    })
}
