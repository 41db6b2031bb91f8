//! All the BMLD instances, as the router drives them.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use tables::{Drop, LaneKind, Note};

use super::instance::Instance;
use crate::directory::Directory;
use crate::membership::{self, Filter};
use crate::output::Output;
use crate::protocol::{Changed, Context, Protocol, Received};
use crate::time::Time;

#[derive(Default)]
pub(crate) struct Bmld {
    /// In the order of the file.
    instances: Vec<Instance>,
    directory: Arc<Directory>,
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

    /// Asks the queriers for `group`, with the next [`transmit`](Self::transmit).
    pub fn want(&mut self, now: Time, group: IpAddr, filter: &Filter) {
        for instance in &mut self.instances {
            instance.want(now, group, filter);
        }
    }

    pub fn transmit(&mut self, now: Time, out: &mut Output) {
        for instance in &mut self.instances {
            instance.transmit(now, out);
        }
    }

    /// Routers have come within reach, and each side may have missed the other's reports.
    pub fn refresh(&mut self, now: Time) {
        for instance in &mut self.instances {
            instance.refresh(now);
        }
    }
}

impl Protocol for Bmld {
    fn reconfigure(&mut self, cx: &mut Context<'_>) -> Changed {
        let before: Vec<_> = self.instances.iter().map(Instance::reporting).collect();
        let mut former: BTreeMap<_, _> =
            self.instances.drain(..).map(|each| (each.identity(), each)).collect();
        for section in &cx.config.bmld {
            let Some(index) = cx.config.subdomain_or_first(section.subdomain) else { continue };
            let routers = self.directory.routers(&cx.config.subdomains[index]);
            let mut instance = Instance::new(cx, section, index, &routers);
            if let Some(old) = former.remove(&instance.identity()) {
                instance.succeed(old, cx.now, cx.out);
            }
            self.instances.push(instance);
        }
        for old in former.into_values() {
            old.retire(cx.now, cx.out);
        }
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
        instance.ok_or(Drop::BmldUnexpected)?.handle(cx.now, bfir_id, message, cx.out);
        Ok(Changed::empty())
    }

    fn deadline(&self) -> Time {
        self.instances.iter().map(Instance::deadline).min().unwrap_or(Time::NEVER)
    }

    fn handle_timeout(&mut self, cx: &mut Context<'_>) -> Changed {
        for instance in self.instances.iter_mut().filter(|each| each.deadline() <= cx.now) {
            instance.handle_timeout(cx.now, cx.out);
        }
        Changed::empty()
    }
}
