//! All the routed access ports, as the router drives them.

use std::collections::BTreeMap;
use std::net::IpAddr;

use tables::{DeviceId, Drop, LaneKind, Note, PortId, Role};
use wire::ip::Family;

use super::lan::Lan;
use crate::membership::{self, Filter};
use crate::output::Output;
use crate::protocol::{Changed, Context, Protocol, Received};
use crate::time::Time;

#[derive(Default)]
pub(crate) struct Access {
    /// Sorted by port and family.
    lans: Vec<Lan>,
}

impl Access {
    pub fn lans(&self) -> &[Lan] {
        &self.lans
    }

    pub fn lan(&self, port: PortId, family: Family) -> Option<&Lan> {
        Some(&self.lans[self.position(port, family)?])
    }

    fn position(&self, port: PortId, family: Family) -> Option<usize> {
        self.lans.binary_search_by_key(&(port, family), |lan| (lan.port(), lan.family())).ok()
    }

    fn upstream_ports(&self) -> impl Iterator<Item = PortId> {
        self.lans.iter().filter(|lan| lan.upstream().is_some()).map(Lan::port)
    }

    pub fn has_upstream(&self) -> bool {
        self.upstream_ports().next().is_some()
    }

    /// Asks the upstream routers for `group`, with the next [`transmit`](Self::transmit).
    pub fn want(&mut self, now: Time, group: IpAddr, filter: &Filter) {
        for lan in self.lans.iter_mut().filter(|lan| lan.family() == Family::of(group)) {
            lan.want(now, group, filter);
        }
    }

    pub fn transmit(&mut self, out: &mut Output) -> Changed {
        self.lans.iter_mut().map(|lan| lan.transmit(out)).collect()
    }
}

impl Protocol for Access {
    fn reconfigure(&mut self, cx: &mut Context<'_>) -> Changed {
        let upstream: Vec<PortId> = self.upstream_ports().collect();
        let mut former: BTreeMap<_, _> =
            self.lans.drain(..).map(|lan| ((lan.port(), lan.family()), lan)).collect();
        for port in cx.fabric.ports.iter().filter(|port| matches!(port.role, Role::Access { .. })) {
            let Some(section) = cx.ports.section(port.id) else { continue };
            for family in Family::BOTH {
                let mut lan = Lan::new(cx, port, section, family);
                if let Some(old) = former.remove(&(port.id, family)) {
                    lan.succeed(old, cx.now, cx.out);
                }
                self.lans.push(lan);
            }
        }
        for old in former.into_values() {
            old.retire(cx.now, cx.out);
        }
        Changed::PORTS | Changed::REPORTING.when(self.upstream_ports().ne(upstream))
    }

    fn takes(&self, packet: &Received<'_>) -> bool {
        packet.kind == LaneKind::Membership
            && !matches!(packet.note, Note::Core(..))
            && !matches!(packet.port.role, Role::Bridged { .. })
    }

    fn handle_packet(
        &mut self,
        cx: &mut Context<'_>,
        packet: &Received<'_>,
    ) -> Result<Changed, Drop> {
        let message = membership::parse_routed(packet.bytes, cx.fabric, cx.out)?;
        match self.position(packet.port.id, Family::of(message.source)) {
            Some(at) => self.lans[at].handle(cx.now, message, cx.out),
            None => Ok(Changed::empty()),
        }
    }

    fn handle_link(&mut self, cx: &mut Context<'_>, device: DeviceId, up: bool) -> Changed {
        for lan in self.lans.iter_mut().filter(|lan| up && lan.device() == device) {
            lan.handle_link_up(cx.now);
        }
        Changed::empty()
    }

    fn deadline(&self) -> Time {
        self.lans.iter().map(Lan::deadline).min().unwrap_or(Time::NEVER)
    }

    fn handle_timeout(&mut self, cx: &mut Context<'_>) -> Changed {
        let due = self.lans.iter_mut().filter(|lan| lan.deadline() <= cx.now);
        due.map(|lan| lan.handle_timeout(cx.now, cx.out)).collect()
    }
}
