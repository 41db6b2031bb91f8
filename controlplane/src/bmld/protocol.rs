//! All the BMLD instances, as the router drives them.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use tables::{Drop, LaneKind, Note};
use wire::ethernet::MacAddr;
use wire::membership::{Heartbeat, Message};

use super::choices::Choices;
use super::egresses::Egresses;
use super::heart::Identity;
use super::instance::Instance;
use super::paths::Paths;
use crate::directory::Directory;
use crate::membership::{self, Filter};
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
        let choices = Arc::new(Choices::new(cx.config));
        for section in &cx.config.bmld {
            let Some(index) = cx.config.subdomain_or_first(section.subdomain) else { continue };
            let routers = self.directory.routers(&cx.config.subdomains[index]);
            let mut instance = Instance::new(cx, section, index, &routers, Arc::clone(&choices));
            if let Some(old) = former.remove(&instance.identity()) {
                let by_igp = cx.config.subdomains[index].underlay == config::Underlay::Isis;
                old.part_from_queriers(&instance, by_igp, cx.out);
                instance.succeed(old, cx.now, cx.out);
            }
            self.instances.push(instance);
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
        let mut instances = self.instances.iter_mut();
        let instance = instances.find(|each| each.is_addressed(subdomain, message.destination));
        let instance = instance.ok_or(Drop::BmldUnexpected)?;
        let heartbeat = match message.message {
            Message::Report(_) => Heartbeat::parse(&membership::ip_packet(packet.bytes)?),
            _ => None,
        };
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
        instances.chain(self.complaints.values().copied()).min().unwrap_or(Time::NEVER)
    }

    fn handle_timeout(&mut self, cx: &mut Context<'_>) -> Changed {
        self.complaints.retain(|_, until| *until > cx.now);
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
