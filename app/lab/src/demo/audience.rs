//! The hosts of a demo: what they have joined, and all the IPv4 that reaches their interfaces.
//!
//! A socket shows only what its host has asked for, so each host also has a packet socket.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::os::fd::AsRawFd;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use nix::errno::Errno;
use nix::net::if_::if_nametoindex;
use nix::sys::socket::{LinkAddr, MsgFlags, bind, recv};
use socket2::{Domain, Socket, Type};
use tools::probe::{Receiver, Report, Sender, Stream, Tally};
use wire::ethernet::ethertype;
use wire::ip::{self, Family};
use wire::membership::{self, Message};
use wire::udp::Datagram;

use super::stage::Stage;
use crate::topology::Node;

const PORT: u16 = 5001;
const SIZE: usize = 200;
/// How many datagrams are sent in a second.
pub const RATE: u32 = 1000;
/// How long a host waits for a datagram that it is owed, and for one that it is not.
const STRAGGLERS: Duration = Duration::from_secs(2);
const STRAYS: Duration = Duration::from_millis(50);
/// How long a stream runs before and after an event.
const MARGIN: Duration = Duration::from_millis(200);

struct Host<'a> {
    node: &'a Node,
    tap: Socket,
    member: Option<Receiver>,
    /// The IGMP reports and leaves of others that have reached it.
    reports: Vec<Message>,
}

impl<'a> Host<'a> {
    /// This must be called in the host's namespace.
    fn new(node: &'a Node) -> Result<Self> {
        let tap = Socket::new(
            Domain::PACKET,
            Type::DGRAM,
            Some(i32::from(ethertype::IPV4.to_be()).into()),
        )?;
        let index = if_nametoindex("eth0")? as usize;
        let mut links =
            nix::ifaddrs::getifaddrs()?.filter_map(|each| each.address?.as_link_addr().copied());
        let link: Option<LinkAddr> = links.find(|link| link.ifindex() == index);
        bind(tap.as_raw_fd(), &link.ok_or(Errno::ENODEV)?)?;
        tap.set_recv_buffer_size(8 << 20)?;
        Ok(Self { node, tap, member: None, reports: Vec::new() })
    }

    /// Reads what has reached the interface, and says how many were a stream's datagrams.
    fn drain(&mut self) -> Result<u64> {
        let (mut buffer, mut datagrams) = ([0; 1500], 0);
        loop {
            let len = match recv(self.tap.as_raw_fd(), &mut buffer, MsgFlags::MSG_DONTWAIT) {
                Err(Errno::EAGAIN) => return Ok(datagrams),
                len => len?,
            };
            let Ok(packet) = ip::Packet::parse(Family::V4, &buffer[..len]) else { continue };
            datagrams +=
                u64::from(Datagram::parse(&packet).is_some_and(|udp| udp.destination_port == PORT));
            let message = membership::Packet::parse(&packet).ok().map(|packet| packet.message);
            self.reports.extend(message.filter(|message| !matches!(message, Message::Query(_))));
        }
    }

    /// Listens until the stream has ended with `sent` datagrams, and no more are to come.
    fn listen(&mut self, sent: &OnceLock<u64>, owed: bool) -> Result<Reception> {
        const POLL: Duration = Duration::from_millis(10);
        let (mut tally, mut arrived, mut last) = (Tally::default(), 0, Instant::now());
        loop {
            let received = match &mut self.member {
                Some(member) => member.receive(&mut tally, POLL)?,
                None => {
                    thread::sleep(POLL);
                    false
                }
            };
            let (total, new) = (sent.get(), self.drain()?);
            arrived += new;
            let patience = if owed && Some(&arrived) < total { STRAGGLERS } else { STRAYS };
            if received || new > 0 || total.is_none() {
                last = Instant::now();
            } else if last.elapsed() > patience {
                let socket = self.member.as_ref().map(|_| tally.report(total.copied()));
                return Ok(Reception { arrived, socket });
            }
        }
    }
}

/// What one host got of a stream.
#[derive(Clone, Copy)]
pub struct Reception {
    /// The datagrams that reached its interface.
    pub arrived: u64,
    /// What its socket received, if it has joined a group.
    pub socket: Option<Report>,
}

impl Reception {
    /// The longest silence. One at the stream's very end lies between no two datagrams, but shows
    /// as loss.
    pub fn gap_ms(&self) -> f64 {
        let got = self.socket.unwrap_or_default();
        got.longest_gap_us.max(got.lost * 1_000_000 / u64::from(RATE)) as f64 / 1e3
    }
}

/// What became of a stream.
pub struct Outcome<'a> {
    pub sent: u64,
    pub hosts: BTreeMap<&'a str, Reception>,
    owed: Vec<&'a str>,
}

impl Outcome<'_> {
    /// Fails unless those who were owed the stream got it once, and nobody else got any of it.
    pub fn check(&self, may_lose: bool) -> Result<()> {
        for (name, &Reception { arrived, socket }) in &self.hosts {
            if !self.owed.contains(name) {
                ensure!(arrived == 0, "{name} got {arrived} datagrams that it did not ask for");
                continue;
            }
            let (once, sent) =
                (socket.map_or(arrived.min(self.sent), |got| got.received), self.sent);
            ensure!(arrived <= once, "{name} got {} datagrams twice", arrived - once);
            ensure!(once == sent || may_lose && once > 0, "{name} got {once} of {sent} datagrams");
        }
        Ok(())
    }
}

pub struct Audience<'a> {
    stage: Stage<'a>,
    hosts: BTreeMap<&'a str, Host<'a>>,
}

impl<'a> Audience<'a> {
    pub fn new(stage: Stage<'a>) -> Result<Self> {
        let host = |node: &'a Node| {
            Ok((&*node.name, stage.network.namespaces[node.index].enter(|| Host::new(node))??))
        };
        Ok(Self { stage, hosts: stage.network.topology.hosts().map(host).collect::<Result<_>>()? })
    }

    fn host(&mut self, name: &str) -> Result<&mut Host<'a>> {
        self.hosts.get_mut(name).ok_or_else(|| anyhow!("the topology has no host {name}"))
    }

    pub fn join(&mut self, name: &str, source: Option<IpAddr>, group: IpAddr) -> Result<()> {
        let (namespaces, host) = (&self.stage.network.namespaces, self.host(name)?);
        let join = || Receiver::join(&stream(group), source.as_slice());
        host.member = Some(namespaces[host.node.index].enter(join)??);
        Ok(())
    }

    pub fn leave(&mut self, name: &str) -> Result<()> {
        self.host(name)?.member = None;
        Ok(())
    }

    /// Every IGMP report and leave that has reached a host so far.
    pub fn reports(&mut self, name: &str) -> Result<&[Message]> {
        let host = self.host(name)?;
        let late = host.drain()?;
        ensure!(late == 0, "{name} got {late} datagrams after their stream had ended");
        Ok(&host.reports)
    }

    /// Sends at least `count` datagrams from `source`, which the hosts in `owed` should get. With an
    /// `event`, the stream runs before, during and after it.
    pub fn send(
        &mut self,
        source: &str,
        group: IpAddr,
        count: u64,
        owed: Vec<&'a str>,
        event: Option<&mut dyn FnMut() -> Result<()>>,
    ) -> Result<Outcome<'a>> {
        let namespace = &self.stage.network.namespaces[self.stage.node(source)?.index];
        let mut sender = namespace.enter(|| Sender::new(&stream(group), SIZE, 16))??;
        let (running, sent) = (AtomicBool::new(event.is_some()), OnceLock::new());
        let hosts = thread::scope(|scope| {
            let listeners: Vec<_> = (self.hosts.iter_mut())
                .map(|(name, host)| {
                    let (sent, owed) = (&sent, owed.contains(name));
                    scope.spawn(move || Ok((*name, host.listen(sent, owed)?)))
                })
                .collect();
            let sending = scope.spawn(|| {
                let total = sender.stream(RATE, |n| n < count || running.load(Ordering::Relaxed));
                sent.get_or_init(|| *total.as_ref().unwrap_or(&0));
                total
            });
            let happened = event.map_or(Ok(()), |event| {
                thread::sleep(MARGIN);
                event().map(|()| thread::sleep(MARGIN))
            });
            running.store(false, Ordering::Relaxed);
            happened.and(finish(sending))?;
            listeners.into_iter().map(finish).collect::<Result<_>>()
        })?;
        self.stage.check_interruption()?;
        Ok(Outcome { sent: sent.into_inner().unwrap_or(0), hosts, owed })
    }
}

fn stream(group: IpAddr) -> Stream {
    Stream { group, port: PORT, interface: None }
}

fn finish<T>(thread: thread::ScopedJoinHandle<'_, T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lost_doubled_or_stray_datagram_fails_the_demo() {
        let verdict = |arrived, received, stray, may_lose| {
            let member =
                Reception { arrived, socket: Some(Report { received, ..Report::default() }) };
            let hosts = [("a", member), ("b", Reception { arrived: stray, socket: None })].into();
            Outcome { sent: 10, hosts, owed: vec!["a"] }
                .check(may_lose)
                .map_err(|error| error.to_string())
        };
        assert_eq!([verdict(10, 10, 0, false), verdict(7, 7, 0, true)], [Ok(()), Ok(())]);
        assert_eq!(verdict(7, 7, 0, false).unwrap_err(), "a got 7 of 10 datagrams");
        assert_eq!(verdict(9, 7, 0, true).unwrap_err(), "a got 2 datagrams twice");
        assert!(verdict(10, 10, 3, true).unwrap_err().starts_with("b got 3 datagrams that"));
    }
}
