//! Following the kernel's routes and neighbours.
//!
//! Nothing is mirrored: the kernel is asked for its own longest match on each address that matters,
//! and its notifications only say when to ask again. So a full Internet table costs no memory, and
//! an overrun, or a route that goes without a message when its link does, needs no special care.

use std::collections::BTreeMap;
use std::io;
use std::net::IpAddr;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use ipnet::IpNet;
use netlink_packet_core::{
    Emitable, NLM_F_ACK, NLM_F_CREATE, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload, NlasIterator,
};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourFlags, NeighbourMessage, NeighbourState,
};
use netlink_packet_route::route::{
    RouteAttribute, RouteFlags, RouteMessage, RouteNextHopFlags, RouteType,
};
use netlink_sys::Socket;
use netlink_sys::protocols::NETLINK_ROUTE;
use nix::libc;
use nix::poll::{PollFd, PollFlags, ppoll};
use wire::ethernet::MacAddr;

use super::kernel::{KernelHop, KernelRoutes};
use crate::route_message::{family, gateway, prefix};

const HEADER_LEN: usize = 16;
/// From linux/rtnetlink.h and linux/nexthop.h, which the netlink crates do not cover.
const RTNLGRP_NEXTHOP: u32 = 32;
const RTM_GETNEXTHOP: u16 = 106;
const NHA_ID: u16 = 1;
const NHA_GROUP: u16 = 2;
const NHA_OIF: u16 = 5;
const NHA_GATEWAY: u16 = 6;
/// How long notifications are gathered, as one change brings many.
const SETTLE: Duration = Duration::from_millis(5);

/// An interface's index, and the gateway on it if there is one.
type Hop = (u32, Option<IpAddr>);

pub struct KernelWatch {
    requests: Socket,
    notifications: Socket,
    buffer: Vec<u8>,
    /// The routes as last asked for; emptied when they may have changed.
    routes: BTreeMap<IpAddr, Vec<Hop>>,
}

impl KernelWatch {
    pub fn new() -> io::Result<Self> {
        let (requests, mut notifications) =
            (Socket::new(NETLINK_ROUTE)?, Socket::new(NETLINK_ROUTE)?);
        notifications.bind_auto()?;
        notifications.set_non_blocking(true)?;
        for group in [
            libc::RTNLGRP_LINK,
            libc::RTNLGRP_NEIGH,
            libc::RTNLGRP_IPV4_IFADDR,
            // A sysctl such as ignore_routes_with_linkdown changes the choice, but no route.
            libc::RTNLGRP_IPV4_NETCONF,
            libc::RTNLGRP_IPV4_ROUTE,
            libc::RTNLGRP_IPV4_RULE,
            libc::RTNLGRP_IPV6_IFADDR,
            libc::RTNLGRP_IPV6_NETCONF,
            libc::RTNLGRP_IPV6_ROUTE,
            libc::RTNLGRP_IPV6_RULE,
        ] {
            notifications.add_membership(group)?;
        }
        // Kernels before 5.3 have no nexthop objects.
        let _ = notifications.add_membership(RTNLGRP_NEXTHOP);
        Ok(Self {
            requests,
            notifications,
            buffer: Vec::with_capacity(1 << 16),
            routes: BTreeMap::new(),
        })
    }

    /// The next hops towards `targets`. The kernel is prodded to confirm those that it doubts.
    pub fn resolve(&mut self, targets: &[IpAddr]) -> KernelRoutes {
        if !self.routes.keys().eq(targets) {
            self.routes = targets
                .iter()
                .map(|target| (*target, self.route(*target).unwrap_or_default()))
                .collect();
        }
        let mut neighbors = BTreeMap::new();
        let mut resolved = KernelRoutes::new();
        for (target, hops) in self.routes.clone() {
            let hops = hops.into_iter().filter_map(|(index, gateway)| {
                let key = (index, gateway.unwrap_or(target));
                let hop = neighbors.entry(key).or_insert_with(|| self.neighbor(key.0, key.1));
                Some(KernelHop { is_connected: gateway.is_none(), ..hop.clone()? })
            });
            resolved.insert(target, hops.collect());
        }
        resolved
    }

    /// Returns when something may have changed, or after `longest`.
    pub fn wait(&mut self, longest: Duration) {
        let mut deadline = Instant::now() + longest;
        while let Some(left) = deadline.checked_duration_since(Instant::now()) {
            let _ = ppoll(
                &mut [PollFd::new(self.notifications.as_fd(), PollFlags::POLLIN)],
                Some(left.into()),
                None,
            );
            self.buffer.clear();
            let concerns_us = match self.notifications.recv(&mut self.buffer, 0) {
                Ok(_) => self.note(),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => false,
                // An overrun: anything may have happened.
                Err(_) => self.forget(),
            };
            if concerns_us {
                deadline = deadline.min(Instant::now() + SETTLE);
            }
        }
    }

    fn forget(&mut self) -> bool {
        self.routes.clear();
        true
    }

    /// Says whether the notification in the buffer matters.
    fn note(&mut self) -> bool {
        use RouteNetlinkMessage::{DelNeighbour, DelRoute, NewNeighbour, NewRoute};
        match parse(&self.buffer) {
            Some(NewNeighbour(entry) | DelNeighbour(entry)) => {
                let gateways = self
                    .routes
                    .iter()
                    .flat_map(|(target, hops)| hops.iter().map(|hop| hop.1.unwrap_or(*target)));
                gateways.map(destination).any(|ours| entry.attributes.contains(&ours))
            }
            Some(NewRoute(route) | DelRoute(route)) => {
                let covers = |prefix: IpNet| {
                    self.routes.range(prefix.network()..=prefix.broadcast()).next().is_some()
                };
                prefix(&route).is_none_or(covers) && self.forget()
            }
            _ => self.forget(),
        }
    }

    /// Sends a request, and gives the kernel's one answer.
    fn ask(&mut self, kind: u16, flags: u16, body: &[u8]) -> Option<&[u8]> {
        let len = (HEADER_LEN + body.len()) as u32;
        let request = [
            &len.to_ne_bytes()[..],
            &kind.to_ne_bytes(),
            &(NLM_F_REQUEST | flags).to_ne_bytes(),
            &[0; 8],
            body,
        ];
        self.requests.send(&request.concat(), 0).ok()?;
        self.buffer.clear();
        // The kernel has answered by the time that `send` returns.
        self.requests.recv(&mut self.buffer, libc::MSG_DONTWAIT).ok()?;
        Some(&self.buffer)
    }

    fn ask_typed(
        &mut self,
        request: RouteNetlinkMessage,
        flags: u16,
    ) -> Option<RouteNetlinkMessage> {
        let mut body = vec![0; request.buffer_len()];
        request.emit(&mut body);
        parse(self.ask(request.message_type(), flags, &body)?)
    }

    fn route(&mut self, target: IpAddr) -> Option<Vec<Hop>> {
        let mut request = RouteMessage::default();
        request.header.address_family = family(target);
        request.header.destination_prefix_length = IpNet::from(target).prefix_len();
        request.header.flags = RouteFlags::FibMatch;
        request.attributes.push(RouteAttribute::Destination(target.into()));
        let RouteNetlinkMessage::NewRoute(route) =
            self.ask_typed(RouteNetlinkMessage::GetRoute(request), 0)?
        else {
            return None;
        };
        let mut hops = Vec::new();
        for attribute in route.attributes.iter().filter(|_| route.header.kind == RouteType::Unicast)
        {
            match attribute {
                RouteAttribute::NhId(id) => return self.nexthop_object(*id, true),
                RouteAttribute::Oif(index) => hops.push((*index, gateway(&route.attributes))),
                RouteAttribute::MultiPath(paths) => {
                    let alive =
                        paths.iter().filter(|path| !path.flags.contains(RouteNextHopFlags::Dead));
                    hops.extend(
                        alive.map(|path| (path.interface_index, gateway(&path.attributes))),
                    );
                }
                _ => {}
            }
        }
        Some(hops)
    }

    /// A group's members are never groups.
    fn nexthop_object(&mut self, id: u32, may_be_group: bool) -> Option<Vec<Hop>> {
        const NHMSG: [u8; 8] = [0; 8];
        let request =
            [&NHMSG[..], &8_u16.to_ne_bytes(), &NHA_ID.to_ne_bytes(), &id.to_ne_bytes()].concat();
        let answer =
            self.ask(RTM_GETNEXTHOP, 0, &request)?.get(HEADER_LEN + NHMSG.len()..)?.to_vec();
        let (mut index, mut gateway) = (None, None);
        for attribute in NlasIterator::new(&answer[..]).map_while(Result::ok) {
            let value = attribute.value();
            match attribute.kind() {
                NHA_GROUP if may_be_group => {
                    let members = value
                        .as_chunks::<8>()
                        .0
                        .iter()
                        .map(|[a, b, c, d, ..]| u32::from_ne_bytes([*a, *b, *c, *d]));
                    return Some(
                        members.filter_map(|id| self.nexthop_object(id, false)).flatten().collect(),
                    );
                }
                NHA_OIF => index = value.try_into().ok().map(u32::from_ne_bytes),
                NHA_GATEWAY => {
                    gateway = <[u8; 4]>::try_from(value)
                        .map(IpAddr::from)
                        .or(<[u8; 16]>::try_from(value).map(IpAddr::from))
                        .ok();
                }
                _ => {}
            }
        }
        Some(vec![(index?, gateway)])
    }

    fn neighbor(&mut self, index: u32, gateway: IpAddr) -> Option<KernelHop> {
        let interface = nix::net::if_::if_indextoname(index).ok()?.into_string().ok()?;
        let mut request = NeighbourMessage::default();
        (request.header.family, request.header.ifindex) = (family(gateway), index);
        request.attributes.push(destination(gateway));
        let entry = match self.ask_typed(RouteNetlinkMessage::GetNeighbour(request.clone()), 0) {
            Some(RouteNetlinkMessage::NewNeighbour(entry)) => entry,
            _ => NeighbourMessage::default(),
        };
        // Our frames bypass the kernel, which would take the entry for unused and let it go.
        if matches!(
            entry.header.state,
            NeighbourState::None | NeighbourState::Stale | NeighbourState::Failed
        ) {
            request.header.flags = NeighbourFlags::Use;
            self.ask_typed(RouteNetlinkMessage::NewNeighbour(request), NLM_F_CREATE | NLM_F_ACK);
        }
        let mac = entry.attributes.iter().find_map(|attribute| match attribute {
            NeighbourAttribute::LinkLayerAddress(bytes) => bytes[..].try_into().ok().map(MacAddr),
            _ => None,
        });
        Some(KernelHop { interface, gateway, is_connected: false, mac })
    }
}

fn parse(bytes: &[u8]) -> Option<RouteNetlinkMessage> {
    match NetlinkMessage::deserialize(bytes).ok()?.payload {
        NetlinkPayload::InnerMessage(message) => Some(message),
        _ => None,
    }
}

fn destination(address: IpAddr) -> NeighbourAttribute {
    NeighbourAttribute::Destination(match address {
        IpAddr::V4(address) => NeighbourAddress::Inet(address),
        IpAddr::V6(address) => NeighbourAddress::Inet6(address),
    })
}
