//! The sessions' UDP sockets, and what to do when the kernel refuses one.
//!
//! Each link has a socket of its own to receive on, and none takes a packet from an access port.
//! So a flood fills no queue but that of the link that it comes from.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::num::NonZeroU32;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use nix::sys::socket::{
    ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, setsockopt, sockopt,
};
use socket2::{Domain, SockFilter, Socket, Type};
use wire::bfd::{self, Control};
use wire::ip::Family;

use super::mailbox::Sending;
use super::path::{Path, Via};
use crate::interfaces::ip_of;

/// The class for network control (RFC 4594 section 3.2).
const CS6: u32 = 0xc0;
/// TC_PRIO_CONTROL, which the kernel's default queues serve first.
const PRIORITY: u32 = 7;
/// How many source ports are tried.
const ATTEMPTS: usize = 16;

/// The packets of all sessions with the same way and family come to one socket.
type Way = (Via, Family);

fn way(path: Path) -> Way {
    (path.via, Family::of(path.peer))
}

#[derive(Default)]
pub(super) struct Sockets {
    receivers: BTreeMap<Way, Socket>,
    /// Each session keeps a source port of its own (RFC 5881 section 4).
    senders: BTreeMap<Path, Socket>,
    pub sending: BTreeMap<Path, Sending>,
    closed: BTreeSet<u32>,
}

impl Sockets {
    /// Takes no more packets from the interfaces with these indices.
    pub fn close_interfaces(&mut self, closed: BTreeSet<u32>) {
        // A socket that refuses the filter is opened again for the next packet, and says why.
        self.receivers.retain(|_, socket| socket.attach_filter(&filter(&closed)).is_ok());
        self.closed = closed;
    }

    pub fn retain(&mut self, keep: impl Fn(&Path) -> bool) {
        self.sending.retain(|path, _| keep(path));
        self.senders.retain(|path, _| keep(path));
        let ways: BTreeSet<Way> = self.sending.keys().copied().map(way).collect();
        self.receivers.retain(|way, _| ways.contains(way));
    }

    /// Opens the sockets that the session lacks, so one that failed is tried again for each packet.
    pub fn send(&mut self, path: Path, packet: &Control) {
        let outcome = self.try_send(path, packet);
        let sending = self.sending.entry(path).or_default();
        sending.sent += u64::from(outcome.is_ok());
        sending.error = outcome.err();
    }

    fn try_send(&mut self, path: Path, packet: &Control) -> Result<(), String> {
        let port = path.via.udp_port();
        if let Entry::Vacant(place) = self.receivers.entry(way(path)) {
            let socket = receiver(way(path), &self.closed)
                .map_err(|error| explain(&format!("listen on UDP port {port}"), &error))?;
            place.insert(socket);
        }
        if let Entry::Vacant(place) = self.senders.entry(path) {
            let socket = sender(way(path)).map_err(|error| explain("open a socket", &error))?;
            place.insert(socket);
        }
        let peer = SocketAddr::new(path.peer, port).into();
        let sent = self.senders[&path].send_to(&packet.emit(), &peer);
        sent.map(drop).map_err(|error| explain("send", &error))
    }

    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.receivers.values().map(Socket::as_fd)
    }

    /// Hands at most `most` datagrams of each socket to `take`, with their path and TTL.
    pub fn receive(&self, most: usize, mut take: impl FnMut(Path, u8, &[u8])) {
        let (mut buffer, mut options) = ([0; u8::MAX as usize], nix::cmsg_space!(i32));
        for (&(via, _), socket) in &self.receivers {
            for _ in 0..most {
                let Some((peer, ttl, len)) = read(socket, &mut buffer, &mut options) else { break };
                take(Path { peer, via }, ttl, &buffer[..len]);
            }
        }
    }
}

/// The source, TTL and length of the next datagram.
fn read(socket: &Socket, buffer: &mut [u8], options: &mut [u8]) -> Option<(IpAddr, u8, usize)> {
    let (socket, mut parts) = (socket.as_raw_fd(), [IoSliceMut::new(buffer)]);
    let message =
        recvmsg::<SockaddrStorage>(socket, &mut parts, Some(options), MsgFlags::empty()).ok()?;
    let ttl = message.cmsgs().ok()?.find_map(|option| match option {
        ControlMessageOwned::Ipv4Ttl(ttl) | ControlMessageOwned::Ipv6HopLimit(ttl) => Some(ttl),
        _ => None,
    });
    Some((ip_of(&message.address?)?, ttl? as u8, message.bytes))
}

/// A socket that is tied to its way, and the address to bind it to.
fn socket((via, family): Way) -> io::Result<(Socket, IpAddr)> {
    let (domain, any) = match family {
        Family::V4 => (Domain::IPV4, Ipv4Addr::UNSPECIFIED.into()),
        Family::V6 => (Domain::IPV6, Ipv6Addr::UNSPECIFIED.into()),
    };
    let socket = Socket::new(domain, Type::DGRAM.nonblocking(), None)?;
    if family == Family::V6 {
        socket.set_only_v6(true)?;
    }
    match via {
        // The option is the same for both families.
        Via::Link(index) => socket.bind_device_by_index_v4(NonZeroU32::new(index))?,
        Via::Routed(local) => return Ok((socket, local)),
    }
    Ok((socket, any))
}

fn receiver(way: Way, closed: &BTreeSet<u32>) -> io::Result<Socket> {
    let (socket, local) = socket(way)?;
    match way.1 {
        Family::V4 => setsockopt(&socket, sockopt::Ipv4RecvTtl, &true)?,
        Family::V6 => setsockopt(&socket, sockopt::Ipv6RecvHopLimit, &true)?,
    }
    socket.attach_filter(&filter(closed))?;
    socket.bind(&SocketAddr::new(local, way.0.udp_port()).into())?;
    Ok(socket)
}

fn sender(way: Way) -> io::Result<Socket> {
    let (socket, local) = socket(way)?;
    if way.1 == Family::V4 {
        socket.set_ttl_v4(bfd::TTL.into())?;
        socket.set_tos_v4(CS6)?;
    } else {
        socket.set_unicast_hops_v6(bfd::TTL.into())?;
        socket.set_tclass_v6(CS6)?;
    }
    // This needs CAP_NET_ADMIN, which a route reflector may lack.
    let _ = socket.set_priority(PRIORITY);
    // Nothing is read here.
    socket.set_recv_buffer_size(0)?;
    let bind = || socket.bind(&SocketAddr::new(local, fastrand::u16(bfd::SOURCE_PORTS)).into());
    (1..ATTEMPTS).fold(bind(), |bound, _| bound.or_else(|_| bind()))?;
    Ok(socket)
}

/// A classic BPF program that drops what comes in by the `closed` interfaces.
fn filter(closed: &BTreeSet<u32>) -> Vec<SockFilter> {
    use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, SKF_AD_IFINDEX, SKF_AD_OFF};
    let step = |code: u32, unless: u8, operand| SockFilter::new(code as u16, 0, unless, operand);
    let mut program = vec![step(BPF_LD | BPF_ABS, 0, (SKF_AD_OFF + SKF_AD_IFINDEX) as u32)];
    for index in closed {
        program.extend([step(BPF_JMP | BPF_JEQ, 1, *index), step(BPF_RET, 0, 0)]);
    }
    program.push(step(BPF_RET, 0, u32::MAX));
    program
}

fn explain(what: &str, error: &io::Error) -> String {
    let remedy = match error.kind() {
        ErrorKind::AddrInUse => "stop the BFD daemon that has it, such as FRR's bfdd",
        ErrorKind::AddrNotAvailable => "give this host the session's own address",
        ErrorKind::PermissionDenied => "check the firewall",
        _ => "check this host's links, addresses and routes",
    };
    format!("cannot {what}: {error}; {remedy}")
}
