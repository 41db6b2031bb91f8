//! The probe's datagrams, and the sockets that carry them.

use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, anyhow, ensure};
use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};
use wire::ip::Family;

use super::arguments::Stream;
use super::tally::Tally;

/// A datagram begins with this, the sender's random id, its number, and the time in nanoseconds.
const MAGIC: [u8; 4] = *b"BIER";
const HEADER_LEN: usize = 24;

fn clock() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64
}

/// A socket for `stream`, and its interface's index or zero.
fn open(stream: &Stream) -> Result<(Socket, u32)> {
    ensure!(stream.group.is_multicast(), "{} is no group; use one such as 239.1.1.1", stream.group);
    let socket = Socket::new(Domain::for_address((stream.group, 0).into()), Type::DGRAM, None)?;
    let Some(name) = &stream.interface else { return Ok((socket, 0)) };
    let index = nix::net::if_::if_nametoindex(name.as_str())
        .map_err(|_| anyhow!("there is no interface {name}; `ip link` lists those that exist"))?;
    socket.bind_device(Some(name.as_bytes())).with_context(|| format!("cannot use {name}"))?;
    Ok((socket, index))
}

pub struct Sender {
    socket: UdpSocket,
    to: SocketAddr,
    datagram: Vec<u8>,
    next: u64,
}

impl Sender {
    pub fn new(stream: &Stream, size: usize, ttl: u8) -> Result<Self> {
        let (socket, _) = open(stream)?;
        match Family::of(stream.group) {
            Family::V4 => socket.set_multicast_ttl_v4(ttl.into())?,
            Family::V6 => socket.set_multicast_hops_v6(ttl.into())?,
        }
        let mut datagram = [MAGIC, fastrand::u32(..).to_be_bytes()].concat();
        datagram.resize(size.max(HEADER_LEN), 0);
        Ok(Self {
            socket: socket.into(),
            to: (stream.group, stream.port).into(),
            datagram,
            next: 0,
        })
    }

    /// Sends `rate` datagrams a second while `going`, and says how many they were.
    pub fn stream(&mut self, rate: u32, going: impl Fn(u64) -> bool) -> Result<u64> {
        let (start, mut sent) = (Instant::now(), 0);
        while going(sent) {
            let early = Duration::from_secs_f64(sent as f64 / f64::from(rate))
                .saturating_sub(start.elapsed());
            if !early.is_zero() {
                std::thread::sleep(early.min(Duration::from_millis(50)));
                continue;
            }
            self.datagram[8..16].copy_from_slice(&self.next.to_be_bytes());
            self.datagram[16..24].copy_from_slice(&clock().to_be_bytes());
            self.socket.send_to(&self.datagram, self.to).map_err(|error| {
                anyhow!("cannot send to {}: {error}; add a route, or use --interface", self.to.ip())
            })?;
            (self.next, sent) = (self.next + 1, sent + 1);
        }
        Ok(sent)
    }
}

/// A member of the group, until it is dropped.
pub struct Receiver(UdpSocket);

impl Receiver {
    /// Without `sources`, any source is wanted.
    pub fn join(stream: &Stream, sources: &[IpAddr]) -> Result<Self> {
        let ((socket, index), group) = (open(stream)?, stream.group);
        socket.set_reuse_address(true)?;
        socket.set_recv_buffer_size(8 << 20)?;
        socket
            .bind(&SocketAddr::new(group, stream.port).into())
            .with_context(|| format!("cannot listen on {group}"))?;
        let joined = match (group, sources) {
            (IpAddr::V4(group), []) => {
                socket.join_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(index))
            }
            (IpAddr::V6(group), []) => socket.join_multicast_v6(&group, index),
            _ => sources.iter().try_for_each(|source| {
                linux::socket_options::join_source(&socket, index, *source, group)
            }),
        };
        joined.map_err(|error| {
            anyhow!("cannot join {group}: {error}; check the sources' family, or use --interface")
        })?;
        Ok(Self(socket.into()))
    }

    /// Counts the next datagram, and says whether one came in time.
    pub fn receive(&mut self, tally: &mut Tally, patience: Duration) -> Result<bool> {
        let mut header = [0; HEADER_LEN];
        self.0.set_read_timeout(Some(patience))?;
        match self.0.recv(&mut header) {
            Ok(HEADER_LEN) if header.starts_with(&MAGIC) => {
                let [sender, number, sent] =
                    [0, 1, 2].map(|n| u64::from_be_bytes(header.as_chunks().0[n]));
                tally.count(
                    sender,
                    number,
                    Duration::from_nanos(clock().saturating_sub(sent)),
                    Instant::now(),
                );
                Ok(true)
            }
            Ok(_) => Ok(false),
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
            {
                Ok(false)
            }
            Err(error) => Err(error.into()),
        }
    }
}
