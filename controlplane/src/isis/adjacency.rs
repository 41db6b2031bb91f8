//! The neighbour on a point-to-point link, and the three-way handshake with it (RFC 5303).

use std::net::IpAddr;
use std::time::Duration;

use wire::ethernet::MacAddr;
use wire::ip::Family;
use wire::isis::{Hello, State, SystemId};

use super::settings::is_link_local;
use crate::time::Time;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Adjacency {
    pub system: SystemId,
    pub mac: MacAddr,
    /// Its Extended Local Circuit ID.
    pub circuit: Option<u32>,
    /// Never `Down`: such an adjacency is deleted.
    pub state: State,
    /// When it entered that state.
    pub since: Time,
    pub expires: Time,
    /// Whether its first hello was padded. Many routers stop padding once the adjacency is up.
    pub pads: bool,
    addresses: Vec<IpAddr>,
}

impl Adjacency {
    /// The adjacency that follows `before` on `hello`, by the table of RFC 5303 section 3.2.
    pub fn after(before: Option<&Self>, now: Time, mac: MacAddr, hello: &Hello) -> Option<Self> {
        let before = before.filter(|before| before.is_with(hello));
        let state = match (before, hello.three_way.map(|three_way| three_way.state)) {
            (_, Some(State::Down)) => State::Initializing,
            (None, Some(State::Up)) => return None,
            // Without the option the link is taken to work both ways.
            (_, Some(State::Initializing | State::Up) | None) => State::Up,
        };
        let usable = |at: &IpAddr| {
            if at.is_ipv6() {
                is_link_local(*at)
            } else {
                !at.is_multicast() && !at.is_unspecified()
            }
        };
        Some(Self {
            system: hello.source,
            mac,
            circuit: hello.three_way.and_then(|three_way| three_way.circuit),
            state,
            since: before.filter(|before| before.state == state).map_or(now, |same| same.since),
            expires: now + Duration::from_secs(hello.holding_time.into()),
            pads: before.map_or(hello.padded_to.is_some(), |before| before.pads),
            addresses: hello.addresses.iter().copied().filter(usable).collect(),
        })
    }

    /// Whether `hello` is from this system, and from the same circuit of it.
    pub fn is_with(&self, hello: &Hello) -> bool {
        let circuit = hello.three_way.and_then(|three_way| three_way.circuit);
        (self.system, self.circuit) == (hello.source, circuit)
    }

    pub fn is_up(&self) -> bool {
        self.state == State::Up
    }

    /// Whether packets reach both in the same way.
    pub fn leads_as(&self, other: &Self) -> bool {
        (self.system, self.mac, &self.addresses) == (other.system, other.mac, &other.addresses)
    }

    /// Its address of `family`, by preference one that is `on_link`.
    pub fn address(&self, family: Family, on_link: impl Fn(&IpAddr) -> bool) -> Option<IpAddr> {
        let candidates = || self.addresses.iter().copied().filter(|at| Family::of(*at) == family);
        candidates().find(on_link).or(candidates().next())
    }
}
