//! All the BMLD instances, as the router drives them.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use tables::{Drop, LaneKind, Note};
use wire::bfr::Bfr;
use wire::ethernet::MacAddr;
use wire::membership::{Answer, Heartbeat, Inquiry, Message};

use super::choices::Choices;
use super::egresses::Egresses;
use super::heart::Identity;
use super::inquiries::{self, Findings, Inquiries};
use super::instance::Instance;
use super::paths::Paths;
use crate::directory::Directory;
use crate::membership::{self, Filter, Reporter};
use crate::output::Output;
use crate::protocol::{Changed, Context, Protocol, Received};
use crate::time::Time;
use crate::underlay::{self, Routes};

#[derive(Default)]
pub(crate) struct Bmld {
    /// In the order of the file.
    instances: Vec<Instance>,
    directory: Arc<Directory>,
    identity: Identity,
    paths: Paths,
    egresses: Egresses,
    inquiries: Inquiries,
    /// Whether `egresses` must be worked out again.
    unsettled: bool,
    /// Our own MAC addresses that others' heartbeats name as not hearing them, and until when.
    complaints: BTreeMap<MacAddr, Time>,
}

impl Bmld {
    pub fn instances(&self) -> &[Instance] {
        &self.instances
    }

    /// The default nodes, and the addresses that they may speak from, follow the directory.
    pub fn handle_directory(&mut self, cx: &mut Context<'_>, directory: Arc<Directory>) -> Changed {
        self.directory = directory;
        self.reconfigure(cx)
    }

    pub fn egresses(&self) -> &Egresses {
        &self.egresses
    }

    /// Whether some listener is known to want more than it has got across to us.
    pub fn is_behind(&self) -> bool {
        self.instances.iter().any(|instance| instance.listeners().is_behind())
    }

    /// Tells `routers` by way of the domain that they do not hear us on a LAN.
    pub fn complain_of(&mut self, cx: &mut Context<'_>, routers: Vec<MacAddr>) {
        self.identity.unheard_by = routers;
        self.transmit(cx.now, cx.out);
    }

    /// Our MAC addresses of which other routers say that.
    pub fn complaints(&self) -> impl Iterator<Item = MacAddr> + Clone {
        self.complaints.keys().copied()
    }

    /// Asks the queriers for `group`, with the next [`transmit`](Self::transmit).
    pub fn want(&mut self, now: Time, group: IpAddr, filter: &Filter) {
        for instance in &mut self.instances {
            instance.want(now, group, filter);
        }
    }

    pub fn transmit(&mut self, now: Time, out: &mut Output) {
        for instance in &mut self.instances {
            instance.transmit(now, &self.identity, out);
        }
    }

    /// Asks every querier that a path leads to about a flow. Gives the ticket of the findings.
    pub fn inquire(&mut self, cx: &mut Context<'_>, source: Option<IpAddr>, group: IpAddr) -> u32 {
        let asking =
            self.instances.iter().filter(|it| it.carries(group) && it.listener().is_some());
        let queriers = asking.flat_map(|instance| {
            let subdomain = instance.subdomain();
            let is_other =
                |id: &_| instance.queriers().ids.contains(*id) && Some(*id) != instance.bfr_id();
            let ids = self.paths.reachable(subdomain.index).filter(is_other);
            ids.map(move |id| Bfr { subdomain: subdomain.id, id })
        });
        let ticket = cx.rng.u32(1..);
        self.inquiries.open(cx.now, Inquiry { ticket, group, source }, queriers);
        ticket
    }

    pub fn findings(&self, ticket: u32) -> Option<&Findings> {
        self.inquiries.get(ticket)
    }

    pub fn follow_paths(&mut self, cx: &mut Context<'_>, routes: &[Routes]) {
        let former = std::mem::replace(&mut self.paths, Paths::new(routes));
        for instance in &mut self.instances {
            instance.follow_paths(cx.now, &self.paths, &former, cx.out);
        }
        self.transmit(cx.now, cx.out);
        self.unsettled = true;
    }
}

impl Protocol for Bmld {
    fn reconfigure(&mut self, cx: &mut Context<'_>) -> Changed {
        let before: Vec<_> = self.instances.iter().map(Instance::reporting).collect();
        let mut former: BTreeMap<_, _> =
            self.instances.drain(..).map(|each| (each.identity(), each)).collect();
        let mut has_new_groups = false;
        let choices = Arc::new(Choices::new(cx.config));
        for section in &cx.config.bmld {
            let Some(index) = cx.config.subdomain_or_first(section.subdomain) else { continue };
            let routers = self.directory.routers(&cx.config.subdomains[index]);
            let mut instance = Instance::new(cx, section, index, &routers, Arc::clone(&choices));
            if let Some(old) = former.remove(&instance.identity()) {
                let by_igp = cx.config.subdomains[index].underlay == config::Underlay::Isis;
                old.part_from_queriers(&instance, by_igp, cx.out);
                instance.succeed(old, cx.now, cx.out);
            } else {
                has_new_groups = true;
            }
            self.instances.push(instance);
        }
        if has_new_groups {
            self.instances.iter_mut().for_each(Instance::forget_strangers);
        }
        for old in former.into_values() {
            old.retire(cx.now, cx.out);
        }
        self.identity.names = underlay::own_names(cx.config);
        Changed::REPORTING.when(self.instances.iter().map(Instance::reporting).ne(before))
    }

    fn takes(&self, packet: &Received<'_>) -> bool {
        packet.kind == LaneKind::Bmld
    }

    fn handle_packet(
        &mut self,
        cx: &mut Context<'_>,
        packet: &Received<'_>,
    ) -> Result<Changed, Drop> {
        let Note::Bier(subdomain, bfir_id) = packet.note else {
            return Err(Drop::UnknownMembership);
        };
        let message = membership::parse_routed(packet.bytes, cx.fabric, cx.out)?;
        let ip = membership::ip_packet(packet.bytes)?;
        let (source, group) = (message.source, message.destination);
        // What goes to none of our groups is only looked at: a worker has counted it as a stray.
        let unheeded = match cx.fabric.is_control_group(group) {
            true => Err(Drop::BmldUnexpected),
            false => Ok(Changed::empty()),
        };
        let addressed = self.instances.iter().position(|each| each.is_addressed(subdomain, group));
        let is_alike =
            |each: &Instance| (each.subdomain().id, each.family()) == (subdomain, ip.family());
        let Some(at) = addressed.or_else(|| self.instances.iter().position(is_alike)) else {
            return unheeded;
        };
        let instance = &mut self.instances[at];
        instance.inspect(cx.now, bfir_id, &message, cx.out);
        let report = matches!(message.message, Message::Report(_)).then_some(&ip);
        // A router with other groups is answered too, which shows it ours.
        if let Some(inquiry) = report.and_then(Inquiry::parse) {
            let id = instance.peer(bfir_id, source)?;
            instance.answer(
                id,
                &inquiries::answer(
                    cx,
                    instance,
                    Reporter { address: source, bfr_id: Some(id) },
                    inquiry,
                ),
                cx.out,
            );
            return Ok(Changed::empty());
        }
        if addressed.is_none() {
            return unheeded;
        }
        if let Some(answer) = report.and_then(Answer::parse) {
            let id = instance.peer(bfir_id, source)?;
            if instance.is_asker(cx.now, id, answer.asker, cx.out) {
                self.inquiries.handle_answer(Bfr { subdomain, id }, answer);
            }
            return Ok(Changed::empty());
        }
        let heartbeat = report.and_then(Heartbeat::parse);
        instance.handle(cx.now, bfir_id, message, heartbeat.as_ref(), cx.out)?;
        instance.transmit(cx.now, &self.identity, cx.out);
        self.unsettled |= instance.take_changed();
        if let Some(heartbeat) = heartbeat {
            let ours =
                heartbeat.unheard_by.iter().filter(|mac| cx.ports.hardware().macs.contains(mac));
            self.complaints.extend(ours.map(|mac| (*mac, cx.now + heartbeat.hold_time())));
        }
        Ok(Changed::empty())
    }

    fn deadline(&self) -> Time {
        let instances = self.instances.iter().map(Instance::deadline);
        instances
            .chain(self.complaints.values().copied())
            .fold(self.inquiries.deadline(), Time::min)
    }

    fn handle_timeout(&mut self, cx: &mut Context<'_>) -> Changed {
        self.complaints.retain(|_, until| *until > cx.now);
        self.inquiries.handle_timeout(cx.now, &self.instances, cx.out);
        for instance in self.instances.iter_mut().filter(|each| each.deadline() <= cx.now) {
            instance.handle_timeout(cx.now, cx.out);
            instance.transmit(cx.now, &self.identity, cx.out);
            self.unsettled |= instance.take_changed();
        }
        Changed::empty()
    }

    fn settle(&mut self, cx: &mut Context<'_>) -> Changed {
        if !std::mem::take(&mut self.unsettled) {
            return Changed::empty();
        }
        let egresses = Egresses::new(cx.config, &self.directory, &self.instances, &self.paths);
        Changed::REPORTING.when(std::mem::replace(&mut self.egresses, egresses) != self.egresses)
    }
}
