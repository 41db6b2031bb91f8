//! The speaker's sockets. None blocks, and all are behind one descriptor.

mod link;
mod md5;
mod sockets;

use std::collections::{BTreeMap, VecDeque};
use std::io::{ErrorKind, Read};
use std::net::{Shutdown, SocketAddr};
use std::os::fd::AsFd;
use std::time::Duration;

use link::{Link, is_transient};
use nix::poll::{PollFd, PollFlags};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use socket2::Socket;
use sockets::{Keys, Listener};
use tracing::warn;

use super::connection::{Action, ConnectionId};
use super::speaker::Speaker;
use crate::time::Time;

/// What one turn does at most: sockets looked at, connections made or closed, bytes each way.
const EVENTS: usize = 8;
const ACTIONS: usize = 16;
const BYTES: usize = 16 << 10;
/// What asking for a connection's output costs at least, in bytes of the budget.
const PULL_COST: usize = 1024;
/// A socket that is closed with unread input resets the connection, which can lose our
/// NOTIFICATION. So it is read for a while longer.
const LINGER: Duration = Duration::from_secs(1);
const MAX_LINGERING: usize = 1024;
/// The rest after `accept` failed for want of resources, while the listener stays readable.
const ACCEPT_PAUSE: Duration = Duration::from_secs(1);
/// The token of all listeners. Connections count from 1.
const LISTENERS: u64 = 0;

/// Why the sockets cannot be as configured, and the remedy.
#[derive(Debug)]
pub struct TransportError(String);

impl std::fmt::Display for TransportError {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(&self.0)
    }
}

impl std::error::Error for TransportError {}

fn watch_error(error: impl std::fmt::Display) -> String {
    format!("cannot watch a BGP socket: {error}; raise the limit on open files")
}

pub struct Transport {
    epoll: Epoll,
    listeners: Vec<Listener>,
    /// When the listeners are watched again.
    resume: Time,
    keys: Keys,
    links: BTreeMap<u64, Link>,
    lingering: VecDeque<(Time, Link)>,
    last_sender: u64,
    strangers: u64,
    buffer: Vec<u8>,
}

impl Transport {
    pub fn new(bgp: &config::Bgp, router: &config::Router) -> Result<Self, TransportError> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC);
        let mut transport = Self {
            epoll: epoll.map_err(|error| TransportError(watch_error(error)))?,
            listeners: Vec::new(),
            resume: Time::NEVER,
            keys: Keys::new(),
            links: BTreeMap::new(),
            lingering: VecDeque::new(),
            last_sender: 0,
            strangers: 0,
            buffer: vec![0; BYTES],
        };
        transport.reconfigure(bgp, router).map(|()| transport)
    }

    /// Changes the listeners and passwords, or on an error puts them back. To be called before
    /// [`Speaker::reconfigure`]. It reads the password files; connections are left alone.
    pub fn reconfigure(
        &mut self,
        bgp: &config::Bgp,
        router: &config::Router,
    ) -> Result<(), TransportError> {
        let mut keys = Keys::new();
        for peer in &bgp.peers {
            keys.extend(peer.key().map_err(TransportError)?.map(|key| (peer.address, key)));
        }
        let former: Vec<SocketAddr> = self.listeners.iter().map(|it| it.address).collect();
        let former_keys = std::mem::replace(&mut self.keys, keys);
        self.listen(&Vec::from_iter(bgp.listeners(router))).map_err(|error| {
            self.keys = former_keys;
            self.listen(&former).unwrap_or_else(|error| warn!("{error}"));
            TransportError(error)
        })
    }

    /// For a router that no longer has a `[bgp]`. Connections are left to the speaker to close.
    pub fn stop_listening(&mut self) {
        self.listeners.clear();
    }

    fn listen(&mut self, addresses: &[SocketAddr]) -> Result<(), String> {
        for &address in addresses {
            if let Some(listener) = self.listeners.iter_mut().find(|it| it.address == address) {
                listener.set_keys(&self.keys)?;
                continue;
            }
            self.listeners.retain(|it| addresses.contains(&it.address) || !it.excludes(address));
            let listener = Listener::new(address, &self.keys)?;
            let interest = EpollEvent::new(EpollFlags::EPOLLIN, LISTENERS);
            self.epoll.add(&listener.socket, interest).map_err(watch_error)?;
            self.listeners.push(listener);
        }
        self.listeners.retain(|listener| addresses.contains(&listener.address));
        Ok(())
    }

    /// What to wait on, until [`Self::deadline`].
    pub fn descriptors(&self) -> [PollFd<'_>; 1] {
        [PollFd::new(self.epoll.0.as_fd(), PollFlags::POLLIN)]
    }

    /// The next timer, the speaker's included.
    pub fn deadline(&self, speaker: &Speaker) -> Time {
        let linger = self.lingering.front().map_or(Time::NEVER, |(until, _)| *until);
        speaker.deadline().min(linger).min(self.resume)
    }

    /// Whether a turn has something to do that neither the descriptor nor the deadline tells of.
    pub fn has_work(&self, speaker: &Speaker) -> bool {
        speaker.has_actions() || self.senders(speaker).next().is_some()
    }

    /// Whether no connection is open or closing, as is soon the case after [`Speaker::shutdown`].
    pub fn is_closed(&self) -> bool {
        self.links.is_empty() && self.lingering.is_empty()
    }

    /// Does a bounded amount of each kind of work, and runs the speaker's timers.
    pub fn turn(&mut self, now: Time, speaker: &mut Speaker) {
        let mut events = [EpollEvent::empty(); EVENTS];
        let ready = self.epoll.wait(&mut events, EpollTimeout::ZERO).unwrap_or(0);
        for event in &events[..ready] {
            match event.data() {
                LISTENERS => self.accept(now, speaker),
                serial => self.serve(now, serial, event.events(), BYTES / ready, speaker),
            }
        }
        if speaker.deadline() <= now {
            speaker.handle_timeout(now);
        }
        if self.resume <= now {
            self.watch_listeners(EpollFlags::EPOLLIN, Time::NEVER);
        }
        while self.lingering.front().is_some_and(|(until, _)| *until <= now) {
            self.lingering.pop_front();
        }
        for _ in 0..ACTIONS {
            let Some(action) = speaker.poll_action() else { break };
            self.act(now, action, speaker);
        }
        self.send(now, speaker);
    }

    fn watch_listeners(&mut self, flags: EpollFlags, resume: Time) {
        self.resume = resume;
        for listener in &self.listeners {
            // This allocates nothing, and so cannot fail for a registered socket.
            let _ = self.epoll.modify(&listener.socket, &mut EpollEvent::new(flags, LISTENERS));
        }
    }

    fn accept(&mut self, now: Time, speaker: &mut Speaker) {
        for index in 0..self.listeners.len() {
            let flags = libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC;
            let (socket, remote) = match self.listeners[index].socket.accept4(flags) {
                Ok(accepted) => accepted,
                Err(error) if is_transient(&error) => continue,
                Err(error) if error.kind() == ErrorKind::ConnectionAborted => continue,
                Err(error) => {
                    warn!("{}", sockets::accept_error(&error));
                    return self.watch_listeners(EpollFlags::empty(), now + ACCEPT_PAUSE);
                }
            };
            let Some(remote) = remote.as_socket().map(|remote| remote.ip()) else { continue };
            if !speaker.is_peer(remote) {
                self.strangers += 1;
                if self.strangers.is_power_of_two() {
                    warn!("refused BGP from {remote}; if it is a peer, add a [[bgp.peer]] for it");
                }
            } else if let Some(id) = speaker.handle_accepted(now, remote) {
                self.adopt(now, id, Ok(socket), false, speaker);
            }
        }
    }

    fn adopt(
        &mut self,
        now: Time,
        id: ConnectionId,
        socket: Result<Socket, String>,
        connecting: bool,
        speaker: &mut Speaker,
    ) {
        match socket.and_then(|it| Link::new(id, it, connecting, &self.epoll).map_err(watch_error))
        {
            Ok(link) => drop(self.links.insert(id.serial, link)),
            Err(error) => speaker.handle_closed(now, id, error),
        }
    }

    fn serve(
        &mut self,
        now: Time,
        serial: u64,
        ready: EpollFlags,
        share: usize,
        speaker: &mut Speaker,
    ) {
        let Some(link) = self.links.get_mut(&serial) else { return self.linger(serial, share) };
        let id = link.id;
        let failure = if std::mem::take(&mut link.connecting) {
            let error = link.socket.take_error().unwrap_or_else(Some);
            if error.is_none() {
                speaker.handle_connected(now, id);
            }
            error.map(|error| sockets::connect_error(&error))
        } else if ready == EpollFlags::EPOLLOUT {
            None
        } else if speaker.is_saturated() {
            speaker.handle_unread(now, id);
            None
        } else {
            match (&link.socket).read(&mut self.buffer[..share]) {
                Ok(0) => Some(
                    "it closed the connection; check that it runs and has us as a peer".to_owned(),
                ),
                Ok(len) => {
                    speaker.handle_bytes(now, id, &self.buffer[..len]);
                    None
                }
                Err(error) if is_transient(&error) => None,
                Err(error) => Some(format!(
                    "the connection broke: {error}; check that it runs and has us as a peer"
                )),
            }
        };
        if let Some(error) = failure {
            self.links.remove(&serial);
            speaker.handle_closed(now, id, error);
        } else if ready.contains(EpollFlags::EPOLLOUT) {
            link.flush(&self.epoll);
        }
    }

    /// Sends a closed connection's last bytes, and drops its input until the peer closes too.
    fn linger(&mut self, serial: u64, share: usize) {
        let Some(index) = self.lingering.iter().position(|(_, link)| link.id.serial == serial)
        else {
            return;
        };
        let (_, link) = &mut self.lingering[index];
        link.flush(&self.epoll);
        if link.has_room() {
            // It fails only if the connection is gone, which the read finds.
            let _ = link.socket.shutdown(Shutdown::Write);
        }
        let read = (&link.socket).read(&mut self.buffer[..share]);
        if read.map_or_else(|error| !is_transient(&error), |len| len == 0) {
            self.lingering.remove(index);
        }
    }

    fn act(&mut self, now: Time, action: Action, speaker: &mut Speaker) {
        match action {
            Action::Connect { id, remote, local } => {
                self.adopt(now, id, sockets::connect(remote, local, &self.keys), true, speaker);
            }
            Action::Close { id, farewell } => {
                let open = self.links.remove(&id.serial).filter(|link| !link.connecting);
                let Some(mut link) = open else { return };
                link.unsent.extend(farewell);
                if self.lingering.len() == MAX_LINGERING {
                    self.lingering.pop_front();
                }
                self.lingering.push_back((now + LINGER, link));
                self.linger(id.serial, BYTES);
            }
        }
    }

    fn senders<'a>(&'a self, speaker: &'a Speaker) -> impl Iterator<Item = u64> + 'a {
        let serials = speaker.senders().map(|id| id.serial);
        serials.filter(|serial| self.links.get(serial).is_some_and(Link::has_room))
    }

    /// Serves the connections in turn, from where the last budget ran out.
    fn send(&mut self, now: Time, speaker: &mut Speaker) {
        let mut senders: Vec<u64> = self.senders(speaker).collect();
        senders.sort_unstable_by_key(|serial| (*serial <= self.last_sender, *serial));
        let mut spent = 0;
        for serial in senders {
            let Some(link) = self.links.get_mut(&serial).filter(|_| spent < BYTES) else { break };
            speaker.poll_bytes(now, link.id, &mut link.unsent);
            (spent, self.last_sender) = (spent + PULL_COST + link.unsent.len(), serial);
            link.flush(&self.epoll);
        }
    }
}
