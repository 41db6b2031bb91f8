//! One connection's socket, and the bytes that it has not yet taken.

use std::io::{self, ErrorKind};

use nix::sys::epoll::{Epoll, EpollEvent, EpollFlags};
use socket2::Socket;

use crate::bgp::connection::ConnectionId;

pub struct Link {
    pub id: ConnectionId,
    pub socket: Socket,
    pub connecting: bool,
    pub unsent: Vec<u8>,
    awaits_room: bool,
}

impl Link {
    pub fn new(
        id: ConnectionId,
        socket: Socket,
        connecting: bool,
        epoll: &Epoll,
    ) -> io::Result<Self> {
        let link = Self { id, socket, connecting, unsent: Vec::new(), awaits_room: connecting };
        epoll.add(&link.socket, link.interest())?;
        Ok(link)
    }

    pub fn has_room(&self) -> bool {
        !self.awaits_room
    }

    fn interest(&self) -> EpollEvent {
        let mut flags = EpollFlags::EPOLLIN;
        flags.set(EpollFlags::EPOLLOUT, self.awaits_room);
        EpollEvent::new(flags, self.id.serial)
    }

    pub fn flush(&mut self, epoll: &Epoll) {
        if !self.unsent.is_empty() {
            match self.socket.send_with_flags(&self.unsent, libc::MSG_NOSIGNAL) {
                Ok(len) if len < self.unsent.len() => drop(self.unsent.drain(..len)),
                Err(error) if is_transient(&error) => {}
                // A failure is left for reading to find, after any NOTIFICATION that explains it.
                _ => self.unsent = Vec::new(),
            }
        }
        if self.awaits_room == self.unsent.is_empty() {
            self.awaits_room = !self.awaits_room;
            // This allocates nothing, and so cannot fail for a registered socket.
            let _ = epoll.modify(&self.socket, &mut self.interest());
        }
    }
}

pub fn is_transient(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}
