//! What every protocol is handed, and what it gives back.
//!
//! A protocol owns its state, and has no sockets and no clock. It never calls another protocol or
//! writes the fabric: it returns what has [`Changed`], and the router acts on that.

use std::net::IpAddr;

use config::Config;
use tables::{BridgeId, DeviceId, Drop, Fabric, LaneKind, Note, Port, PortId};

use crate::output::Output;
use crate::ports::Ports;
use crate::time::Time;

/// The rest of the router, as a protocol sees it during one call.
pub(crate) struct Context<'a> {
    pub now: Time,
    pub config: &'a Config,
    pub ports: &'a Ports,
    pub fabric: &'a Fabric,
    pub rng: &'a mut fastrand::Rng,
    /// Takes the packets to send, the drops, and the groups whose members have changed.
    pub out: &'a mut Output,
}

bitflags::bitflags! {
    /// What a call has changed that concerns the workers or another protocol.
    #[must_use]
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub(crate) struct Changed: u16 {
        /// What a port lets through.
        const PORTS = 1;
        /// Something that the paths to other routers depend on.
        const PATHS = 1 << 1;
        /// Which VTEPs there are.
        const VTEPS = 1 << 2;
        /// An entry of a flow, group or station table.
        const ENTRIES = 1 << 3;
        /// Where our interest in groups is reported, or the rules for it. Every group is worked out
        /// again.
        const REPORTING = 1 << 4;
        /// Which BFD sessions are up.
        const SESSIONS = 1 << 5;
        /// Which routers IS-IS has found in the sub-domains.
        const ROUTERS = 1 << 8;
        /// Which IS-IS adjacencies are up, or their addresses.
        const ADJACENCIES = 1 << 9;
        /// IS-IS's routes to prefixes.
        const ROUTES = 1 << 10;
        /// Which access ports have a link. A static flow is asked for only while one of its own has.
        const LINKS = 1 << 11;
    }
}

impl Changed {
    pub fn when(self, condition: bool) -> Self {
        if condition { self } else { Self::empty() }
    }
}

/// A packet that a worker has handed to the control core.
pub(crate) struct Received<'a> {
    pub kind: LaneKind,
    pub port: &'a Port,
    pub note: Note,
    pub bytes: &'a [u8],
}

/// A role that a draining router still has.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Duty {
    pub what: String,
    /// Why no other router will take it. `None` while one may yet.
    pub obstacle: Option<&'static str>,
}

/// State that the operator wants learnt anew. `None` stands for all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clearing {
    Members(Scope, Option<IpAddr>),
    Macs(Scope),
    /// The session with a peer.
    Bgp(Option<IpAddr>),
}

/// Which ports are meant. `None` stands for all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Scope {
    pub port: Option<PortId>,
    pub bridge: Option<BridgeId>,
}

impl Scope {
    pub(crate) fn has_port(self, port: PortId) -> bool {
        self.port.is_none_or(|wanted| wanted == port)
    }

    pub(crate) fn has_bridge(self, bridge: BridgeId) -> bool {
        self.bridge.is_none_or(|wanted| wanted == bridge)
    }
}

/// A protocol implements the calls that concern it.
pub(crate) trait Protocol {
    /// Follows a new configuration, or new addresses or MTUs of the ports. What those leave as it
    /// was keeps its state. What it sends here leaves by the former tables, so that a port or a
    /// sub-domain that goes can say goodbye.
    fn reconfigure(&mut self, _cx: &mut Context<'_>) -> Changed {
        Changed::empty()
    }

    /// Whether `packet` is for this protocol. The first that says so gets it.
    fn takes(&self, _packet: &Received<'_>) -> bool {
        false
    }

    /// An error is counted as a drop.
    fn handle_packet(&mut self, _cx: &mut Context<'_>, _: &Received<'_>) -> Result<Changed, Drop> {
        Ok(Changed::empty())
    }

    fn handle_link(&mut self, _cx: &mut Context<'_>, _device: DeviceId, _up: bool) -> Changed {
        Changed::empty()
    }

    /// The kernel's [interfaces](Ports::interfaces) or their addresses have changed.
    fn handle_interfaces(&mut self, _cx: &mut Context<'_>) -> Changed {
        Changed::empty()
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    fn deadline(&self) -> Time {
        Time::NEVER
    }

    fn handle_timeout(&mut self, _cx: &mut Context<'_>) -> Changed {
        Changed::empty()
    }

    /// How much work waits for [`settle`](Self::settle). The loop does not sleep while any does.
    fn backlog(&self) -> usize {
        0
    }

    /// Does a bounded part of the work that would have made another call too long.
    fn settle(&mut self, _cx: &mut Context<'_>) -> Changed {
        Changed::empty()
    }

    /// Hands its roles to other routers, and goes on until they have them; or takes them again.
    fn drain(&mut self, _cx: &mut Context<'_>, _draining: bool) -> Changed {
        Changed::empty()
    }

    fn duties(&self, _now: Time) -> Vec<Duty> {
        Vec::new()
    }

    /// Says how many groups, stations or sessions it has cleared.
    fn clear(&mut self, _cx: &mut Context<'_>, _what: Clearing) -> usize {
        0
    }

    /// Says goodbye to its neighbours.
    fn shutdown(&mut self, _cx: &mut Context<'_>) {}
}
