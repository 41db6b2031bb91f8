//! All sessions of a router, and which of them a packet is for. It has no sockets and no clock.

use std::collections::{BTreeMap, BTreeSet};

use tables::Drop;
use wire::bfd::{self, Control, Discriminator, State};

use super::path::{Path, Via};
use super::session::{Session, Status};
use crate::time::Time;

pub struct Sessions {
    sessions: BTreeMap<Path, Session>,
    paths: BTreeMap<Discriminator, Path>,
    rng: fastrand::Rng,
}

impl Sessions {
    /// `seed` makes the discriminators and the jitter.
    pub fn new(seed: u64) -> Self {
        let rng = fastrand::Rng::with_seed(seed);
        Self { sessions: BTreeMap::new(), paths: BTreeMap::new(), rng }
    }

    /// A session that is no longer wanted tells its peer so for a while, and then goes.
    pub fn reconfigure(&mut self, now: Time, timers: config::Bfd, wanted: &BTreeSet<Path>) {
        self.sessions.retain(|path, session| {
            let Status { state, discriminator, .. } = session.status();
            if !wanted.contains(path) {
                session.disable(now);
            } else if state == State::AdminDown {
                // A peer that has missed the goodbye can tell a new session from a failed one.
                self.paths.remove(&discriminator);
                return false;
            } else {
                session.configure(timers);
            }
            true
        });
        for path in wanted {
            while !self.sessions.contains_key(path) {
                let unused = |discriminator: &_| !self.paths.contains_key(discriminator);
                if let Some(discriminator) = Discriminator::new(self.rng.u32(..)).filter(unused) {
                    self.paths.insert(discriminator, *path);
                    self.sessions.insert(*path, Session::new(now, timers, discriminator));
                }
            }
        }
    }

    /// `bytes` is the payload of a datagram that came by `arrival`.
    pub fn handle_packet(
        &mut self,
        now: Time,
        arrival: Path,
        ttl: u8,
        bytes: &[u8],
    ) -> Result<(), Drop> {
        let packet = Control::parse(bytes).map_err(|error| match error {
            bfd::Error::Authenticated => Drop::BfdAuthenticated,
            _ => Drop::MalformedBfd,
        })?;
        if matches!(arrival.via, Via::Link(_)) && ttl != bfd::TTL {
            return Err(Drop::OffLinkBfd);
        }
        // The peer's source may change, but not the link (RFC 5881 sections 3 and 6).
        let path = match packet.your_discriminator {
            Some(ours) => self.paths.get(&ours).filter(|path| path.via == arrival.via),
            None => Some(&arrival),
        };
        let session = path.and_then(|path| self.sessions.get_mut(path));
        session.ok_or(Drop::BfdUnknownSession)?.handle_packet(now, packet);
        Ok(())
    }

    pub fn deadline(&self) -> Time {
        self.sessions.values().map(Session::deadline).min().unwrap_or(Time::NEVER)
    }

    /// Runs the timers, and gives the packets that are due to `send`.
    pub fn handle_timeout(&mut self, now: Time, mut send: impl FnMut(Path, Control)) {
        self.sessions.retain(|path, session| {
            session.handle_timeout(now);
            while let Some(packet) = session.poll_packet(now, &mut self.rng) {
                send(*path, packet);
            }
            let is_over = session.is_over(now);
            if is_over {
                self.paths.remove(&session.status().discriminator);
            }
            !is_over
        });
    }

    pub fn iter(&self) -> impl Iterator<Item = (Path, Status)> {
        self.sessions.iter().map(|(path, session)| (*path, session.status()))
    }
}
