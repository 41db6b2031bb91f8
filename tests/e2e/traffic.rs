//! Numbered datagrams over plain sockets, and raw frames on a wire.

use std::io::Read;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use nix::sys::socket::{MsgFlags, sockopt};
use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};

use crate::net::{Net, PATIENCE};

const PORT: u16 = 5001;

fn socket(net: &Net, host: &str, group: IpAddr) -> (Socket, u32) {
    net.inside(host, || {
        let socket =
            Socket::new(Domain::for_address((group, 0).into()), Type::DGRAM, None).unwrap();
        (socket, nix::net::if_::if_nametoindex("eth0").unwrap())
    })
}

/// A member of a group, until it is dropped.
pub struct Member(UdpSocket);

impl Member {
    pub fn join(net: &Net, host: &str, group: &str, source: Option<&str>) -> Self {
        Self::at(net, host, SocketAddr::new(group.parse().unwrap(), PORT), source)
    }

    /// The same on any port, and also for a unicast or broadcast address.
    pub fn at(net: &Net, host: &str, address: SocketAddr, source: Option<&str>) -> Self {
        let group = address.ip();
        let (socket, index) = socket(net, host, group);
        nix::sys::socket::setsockopt(&socket, sockopt::RcvBufForce, &(32 << 20)).unwrap();
        socket.set_reuse_address(true).unwrap();
        socket.bind(&address.into()).unwrap();
        match (group, source) {
            _ if !group.is_multicast() => Ok(()),
            (_, Some(source)) => {
                linux::socket_options::join_source(&socket, index, source.parse().unwrap(), group)
            }
            (IpAddr::V4(group), _) => {
                socket.join_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(index))
            }
            (IpAddr::V6(group), _) => socket.join_multicast_v6(&group, index),
        }
        .unwrap();
        Self(socket.into())
    }

    /// The next datagram's number, after checking its content.
    pub fn next(&self, patience: Duration) -> Option<u32> {
        self.0.set_read_timeout(Some(patience)).unwrap();
        self.receive(MsgFlags::empty())
    }

    /// The same, if a datagram has already come.
    pub fn waiting(&self) -> Option<u32> {
        self.receive(MsgFlags::MSG_DONTWAIT)
    }

    fn receive(&self, flags: MsgFlags) -> Option<u32> {
        let mut datagram = [0; 1 << 16];
        let len = nix::sys::socket::recv(self.0.as_raw_fd(), &mut datagram, flags).ok()?;
        let number = u32::from_be_bytes(*datagram.first_chunk().unwrap());
        assert!(datagram[..len] == content(number, len), "datagram {number} is damaged");
        Some(number)
    }

    /// Asserts that exactly these datagrams come, once and in order.
    #[track_caller]
    pub fn expect(&self, numbers: Range<u32>) {
        numbers.for_each(|number| assert_eq!(self.next(PATIENCE / 4), Some(number)));
        assert_eq!(self.next(Duration::from_millis(30)), None, "one too many");
    }

    /// Reads until a datagram numbered `last` or higher has come, and gives all their numbers.
    #[track_caller]
    pub fn through(&self, last: u32) -> Vec<u32> {
        let mut numbers = Vec::new();
        while numbers.last().is_none_or(|number| *number < last) {
            numbers.push(self.next(PATIENCE).expect("the stream has stopped"));
        }
        numbers
    }
}

fn content(number: u32, size: usize) -> Vec<u8> {
    number.to_be_bytes().into_iter().cycle().take(size).collect()
}

pub struct Source(pub Socket, SocketAddr);

impl Source {
    pub fn new(net: &Net, host: &str, group: &str) -> Self {
        Self::to(net, host, SocketAddr::new(group.parse().unwrap(), PORT))
    }

    pub fn to(net: &Net, host: &str, address: SocketAddr) -> Self {
        let (socket, _) = socket(net, host, address.ip());
        if address.is_ipv4() {
            socket.set_multicast_ttl_v4(16).and(socket.set_broadcast(true))
        } else {
            socket.set_multicast_hops_v6(16)
        }
        .unwrap();
        Self(socket, address)
    }

    pub fn send(&self, numbers: Range<u32>, size: usize) {
        for number in numbers {
            // While its link is down, a host cannot send; receivers see the gap.
            let _ = self.0.send_to(&content(number, size), &self.1.into());
        }
    }

    /// Hands the kernel all of them in one call, for a socket with `UDP_SEGMENT`.
    pub fn send_as_one(&self, numbers: Range<u32>, size: usize) {
        let all = Vec::from_iter(numbers.flat_map(|number| content(number, size)));
        self.0.send_to(&all, &self.1.into()).unwrap();
    }

    /// Sends about a thousand datagrams a second, until it is dropped.
    pub fn stream(self) -> Stream {
        self.stream_every(Duration::from_millis(1))
    }

    pub fn stream_every(self, pause: Duration) -> Stream {
        self.stream_of(100, pause)
    }

    pub fn stream_of(self, size: usize, pause: Duration) -> Stream {
        let (stop, sent) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicU32::new(0)));
        let (stopped, count) = (stop.clone(), sent.clone());
        let thread = std::thread::spawn(move || {
            while !stopped.load(Ordering::Relaxed) {
                let number = count.fetch_add(1, Ordering::Relaxed);
                self.send(number..number + 1, size);
                std::thread::sleep(pause);
            }
        });
        Stream { stop, sent, thread: Some(thread) }
    }
}

pub struct Stream {
    stop: Arc<AtomicBool>,
    sent: Arc<AtomicU32>,
    thread: Option<JoinHandle<()>>,
}

impl Stream {
    /// The number of the first datagram that is not sent yet.
    pub fn next(&self) -> u32 {
        self.sent.load(Ordering::Relaxed)
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        self.thread.take().map(JoinHandle::join);
    }
}

/// Asserts that no number comes twice, and says how many are missing between the first and the last.
#[track_caller]
pub fn missing(numbers: &[u32]) -> usize {
    let distinct: std::collections::BTreeSet<_> = numbers.iter().collect();
    assert_eq!(distinct.len(), numbers.len(), "some datagrams came twice");
    (*distinct.last().unwrap() - *distinct.first().unwrap()) as usize + 1 - numbers.len()
}

/// Sends 200 datagrams from `from`, which each of `members` must get.
#[track_caller]
pub fn carries(net: &Net, from: &str, group: &str, members: &[&Member]) {
    let source = Source::new(net, from, group);
    source.send(0..100, 64);
    source.send(100..200, 1400);
    members.iter().for_each(|member| member.expect(0..200));
}

/// A packet socket on one interface. It sees the frames of both directions that others send.
pub struct Wire(Socket);

impl Wire {
    pub fn open(net: &Net, node: &str, interface: &str) -> Self {
        net.inside(node, || {
            let all = i32::from((nix::libc::ETH_P_ALL as u16).to_be());
            let socket = Socket::new(Domain::PACKET, Type::RAW, Some(all.into())).unwrap();
            let mut addresses =
                nix::ifaddrs::getifaddrs().unwrap().filter(|each| each.interface_name == interface);
            let link = addresses.find_map(|each| each.address?.as_link_addr().copied()).unwrap();
            nix::sys::socket::bind(socket.as_raw_fd(), &link).unwrap();
            nix::sys::socket::setsockopt(&socket, sockopt::RcvBufForce, &(32 << 20)).unwrap();
            Self(socket)
        })
    }

    pub fn send(&self, frame: &[u8]) {
        self.0.send(frame).unwrap();
    }

    /// The frames so far.
    pub fn frames(&self) -> Vec<Vec<u8>> {
        self.0.set_nonblocking(true).unwrap();
        let mut buffer = [0; 1 << 16];
        std::iter::from_fn(|| (&self.0).read(&mut buffer).ok().map(|len| buffer[..len].to_vec()))
            .collect()
    }

    /// Gathers frames until `enough` says so.
    #[track_caller]
    pub fn gather(&self, enough: impl Fn(&[Vec<u8>]) -> bool) -> Vec<Vec<u8>> {
        let (mut frames, deadline) = (Vec::new(), Instant::now() + PATIENCE);
        while !enough(&frames) {
            assert!(
                Instant::now() < deadline,
                "waited in vain for frames; there were {}",
                frames.len()
            );
            std::thread::sleep(Duration::from_millis(10));
            frames.extend(self.frames());
        }
        frames
    }
}

/// What tshark prints about `frames`.
pub fn tshark(net: &Net, frames: &[Vec<u8>], arguments: &[&str]) -> String {
    use pcap_file::pcap::{PcapPacket, PcapWriter};
    let file = net.path("tshark.pcap");
    let mut writer = PcapWriter::new(std::fs::File::create(&file).unwrap()).unwrap();
    for frame in frames {
        writer.write_packet(&PcapPacket::new(Duration::ZERO, frame.len() as u32, frame)).unwrap();
    }
    crate::net::succeed(std::process::Command::new("tshark").arg("-r").arg(file).args(arguments))
}

/// For each frame that matches `filter`, its `fields` with spaces between them.
pub fn fields(net: &Net, frames: &[Vec<u8>], filter: &str, fields: &str) -> Vec<String> {
    let mut arguments =
        vec!["-o", "ip.check_checksum:TRUE", "-Y", filter, "-T", "fields", "-E", "separator= "];
    arguments.extend(fields.split(' ').flat_map(|field| ["-e", field]));
    tshark(net, frames, &arguments).lines().map(|line| line.trim_end().to_owned()).collect()
}
