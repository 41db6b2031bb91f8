//! Our part of the kernel's main routing table, over netlink.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::IpAddr;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use ipnet::IpNet;
use netlink_packet_core::{
    NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NLM_F_REPLACE, NLM_F_REQUEST, NetlinkMessage,
    NetlinkPayload,
};
use netlink_packet_route::route::{
    RouteAttribute, RouteFlags, RouteHeader, RouteMessage, RouteNextHop, RouteNextHopFlags,
    RouteProtocol, RouteType,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};
use netlink_sys::Socket;
use netlink_sys::protocols::NETLINK_ROUTE;

use crate::route_message::{family, gateway, prefix};

/// Ours alone: under IS-IS's own number, 187, FRR would take the routes for its own.
const PROTOCOL: RouteProtocol = RouteProtocol::Other(177);
/// Above the defaults of connected, static and DHCP routes in both families, so that those win.
const METRIC: u32 = 2000;

/// Each next hop's interface index and address.
pub(super) type NextHops = BTreeSet<(u32, IpAddr)>;
pub(super) type Routes = BTreeMap<IpNet, NextHops>;

pub(super) struct Table {
    socket: Socket,
    buffer: Vec<u8>,
    /// Two routers in one network namespace would remove each other's routes. An abstract socket's
    /// name belongs to the namespace, and is freed even by a crash.
    _claim: UnixDatagram,
}

impl Table {
    pub fn open() -> io::Result<Self> {
        let claim = UnixDatagram::bind_addr(&SocketAddr::from_abstract_name("bierd/routes")?)?;
        let socket = Socket::new(NETLINK_ROUTE)?;
        // With this, kernels from 4.20 on leave the routes of others out of a dump.
        let _ = socket.set_netlink_get_strict_chk(true);
        Ok(Self { socket, buffer: Vec::with_capacity(1 << 16), _claim: claim })
    }

    pub fn read(&mut self) -> io::Result<Routes> {
        let mut routes = Routes::new();
        for any in [IpNet::V4(Default::default()), IpNet::V6(Default::default())] {
            let request = RouteNetlinkMessage::GetRoute(message(family(any.addr())));
            let dumped = self.ask(request, NLM_F_DUMP, |route| {
                let header = &route.header;
                if (header.protocol, header.table, header.address_family)
                    == (PROTOCOL, RouteHeader::RT_TABLE_MAIN, family(any.addr()))
                {
                    routes.entry(prefix(route).unwrap_or(any)).or_default().extend(hops(route));
                }
            });
            // The table itself exists only once it has had a route.
            dumped.or_else(unless(libc::ENOENT))?;
        }
        Ok(routes)
    }

    pub fn replace(&mut self, prefix: IpNet, next_hops: &NextHops) -> io::Result<()> {
        let mut route = route(prefix);
        route.header.kind = RouteType::Unicast;
        route.attributes.push(RouteAttribute::Priority(METRIC));
        // On an unnumbered link, the neighbour's address is in no subnet of ours.
        let on_link = prefix.addr().is_ipv4();
        let path = |&(index, address): &(u32, IpAddr)| {
            let mut path = RouteNextHop::default();
            path.interface_index = index;
            path.flags.set(RouteNextHopFlags::Onlink, on_link);
            path.attributes.push(RouteAttribute::Gateway(address.into()));
            path
        };
        if let (Some(&(index, address)), 1) = (next_hops.first(), next_hops.len()) {
            route.header.flags.set(RouteFlags::Onlink, on_link);
            route.attributes.push(RouteAttribute::Oif(index));
            route.attributes.push(RouteAttribute::Gateway(address.into()));
        } else {
            route.attributes.push(RouteAttribute::MultiPath(next_hops.iter().map(path).collect()));
        }
        let flags = NLM_F_CREATE | NLM_F_REPLACE | NLM_F_ACK;
        self.ask(RouteNetlinkMessage::NewRoute(route), flags, |_| {})
    }

    /// The kernel removes only a route that has our protocol.
    pub fn remove(&mut self, prefix: IpNet) -> io::Result<()> {
        let request = RouteNetlinkMessage::DelRoute(route(prefix));
        self.ask(request, NLM_F_ACK, |_| {}).or_else(unless(libc::ESRCH))
    }

    /// Sends a request, and gives each route of the answer to `take`.
    fn ask(
        &mut self,
        request: RouteNetlinkMessage,
        flags: u16,
        mut take: impl FnMut(&RouteMessage),
    ) -> io::Result<()> {
        let mut request = NetlinkMessage::from(request);
        request.header.flags = NLM_F_REQUEST | flags;
        request.finalize();
        let mut bytes = vec![0; request.buffer_len()];
        request.serialize(&mut bytes);
        self.socket.send(&bytes, 0)?;
        loop {
            self.buffer.clear();
            self.socket.recv(&mut self.buffer, 0)?;
            let mut rest = &self.buffer[..];
            while let Some(len) = rest.first_chunk().map(|len| u32::from_ne_bytes(*len) as usize) {
                // A route that the library cannot read is none of ours.
                match NetlinkMessage::deserialize(rest).map(|message| message.payload) {
                    Ok(NetlinkPayload::InnerMessage(RouteNetlinkMessage::NewRoute(route))) => {
                        take(&route);
                    }
                    Ok(NetlinkPayload::Error(error)) if error.code.is_some() => {
                        return Err(error.to_io());
                    }
                    Ok(NetlinkPayload::Error(_) | NetlinkPayload::Done(_)) => return Ok(()),
                    _ => {}
                }
                rest = rest.get(len.max(1).next_multiple_of(4)..).unwrap_or_default();
            }
        }
    }
}

fn unless(harmless: i32) -> impl Fn(io::Error) -> io::Result<()> {
    move |error| if error.raw_os_error() == Some(harmless) { Ok(()) } else { Err(error) }
}

fn message(family: AddressFamily) -> RouteMessage {
    let mut message = RouteMessage::default();
    let header = &mut message.header;
    (header.address_family, header.table) = (family, RouteHeader::RT_TABLE_MAIN);
    header.protocol = PROTOCOL;
    message
}

fn route(prefix: IpNet) -> RouteMessage {
    let mut route = message(family(prefix.addr()));
    route.header.destination_prefix_length = prefix.prefix_len();
    route.attributes.push(RouteAttribute::Destination(prefix.network().into()));
    route
}

fn hops(route: &RouteMessage) -> NextHops {
    let mut hops = NextHops::new();
    for attribute in &route.attributes {
        match attribute {
            RouteAttribute::Oif(index) => {
                hops.extend(gateway(&route.attributes).map(|address| (*index, address)));
            }
            RouteAttribute::MultiPath(paths) => hops.extend(
                paths.iter().filter_map(|it| Some((it.interface_index, gateway(&it.attributes)?))),
            ),
            _ => {}
        }
    }
    hops
}
