//! Speakers on simulated TCP connections, which deliver their bytes in random pieces and order.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use bierd_controlplane::Time;
use bierd_controlplane::bgp::{Action, Change, ConnectionId, PeerRow, PeerState, Speaker};

use crate::{address, bgp, router, seconds};

/// What a connection holds before its sender must wait.
const WINDOW: usize = 8192;

/// One router's side of a connection.
struct End {
    far: (IpAddr, ConnectionId),
    incoming: VecDeque<u8>,
    far_closed: bool,
}

pub struct Network {
    pub now: Time,
    speakers: BTreeMap<IpAddr, Speaker>,
    changes: BTreeMap<IpAddr, Vec<Change>>,
    dials: Vec<(IpAddr, ConnectionId)>,
    ends: BTreeMap<(IpAddr, ConnectionId), End>,
    /// A router that still sends, but reads nothing.
    pub deaf: Option<IpAddr>,
    pub random: fastrand::Rng,
}

/// A router's number, AS and peers.
pub type Plan<'a> = (u16, u32, &'a [(u16, &'a str)]);

impl Network {
    /// Runs for long enough to bring the sessions up.
    pub fn new(seed: u64, routers: &[Plan<'_>]) -> Self {
        let speaker = |&(number, asn, peers): &Plan<'_>| {
            (address(number), Speaker::new(Time::ZERO, &bgp(asn, peers), &router(number)))
        };
        let mut network = Self {
            now: Time::ZERO,
            speakers: routers.iter().map(speaker).collect(),
            changes: BTreeMap::new(),
            dials: Vec::new(),
            ends: BTreeMap::new(),
            deaf: None,
            random: fastrand::Rng::with_seed(seed),
        };
        network.run(seconds(20));
        network
    }

    pub fn at(&mut self, router: u16) -> &mut Speaker {
        self.speakers.get_mut(&address(router)).unwrap()
    }

    pub fn row(&self, router: u16, peer: u16) -> PeerRow {
        let rows = self.speakers[&address(router)].show_peers(self.now);
        rows.into_iter().find(|row| row.address == address(peer)).unwrap()
    }

    pub fn is_up(&self, a: u16, b: u16) -> bool {
        [self.row(a, b), self.row(b, a)].iter().all(|row| row.state == PeerState::Established)
    }

    pub fn connections(&self) -> usize {
        self.ends.len() / 2
    }

    pub fn take_changes(&mut self, router: u16) -> Vec<Change> {
        self.changes.remove(&address(router)).unwrap_or_default()
    }

    /// Breaks all of a router's connections.
    pub fn cut(&mut self, router: u16) {
        let ends = self.ends.iter_mut();
        for (_, end) in ends.filter(|((at, id), _)| [*at, id.peer].contains(&address(router))) {
            (end.far_closed, end.incoming) = (true, VecDeque::new());
        }
    }

    pub fn settle(&mut self) {
        self.run(Duration::ZERO);
    }

    pub fn run(&mut self, time: Duration) {
        let end = self.now + time;
        loop {
            while self.step() {}
            if self.now == end {
                return;
            }
            self.now = self.speakers.values().map(Speaker::deadline).fold(end, Time::min);
        }
    }

    /// Does some of what can be done now. False if there is nothing.
    pub fn step(&mut self) -> bool {
        let (now, mut busy) = (self.now, false);
        for (&at, speaker) in &mut self.speakers {
            if speaker.deadline() <= now {
                speaker.handle_timeout(now);
                busy = true;
            }
            self.changes
                .entry(at)
                .or_default()
                .extend(std::iter::from_fn(|| speaker.poll_change()));
            while let Some(action) = speaker.poll_action() {
                busy = true;
                match action {
                    Action::Connect { id, .. } => self.dials.push((at, id)),
                    Action::Close { id, farewell } => {
                        self.dials.retain(|dial| *dial != (at, id));
                        let far = self.ends.remove(&(at, id)).map(|end| end.far);
                        if let Some(far) = far.and_then(|far| self.ends.get_mut(&far)) {
                            far.incoming.extend(farewell);
                            far.far_closed = true;
                        }
                    }
                }
            }
            for id in Vec::from_iter(speaker.senders()) {
                let far = self.ends.get(&(at, id)).map(|end| end.far);
                let far = far.and_then(|far| self.ends.get_mut(&far));
                if let Some(far) = far.filter(|far| far.incoming.len() < WINDOW && !far.far_closed)
                {
                    let mut bytes = Vec::new();
                    speaker.poll_bytes(now, id, &mut bytes);
                    far.incoming.extend(bytes);
                    busy = true;
                }
            }
        }
        busy | self.deliver() | self.dial()
    }

    fn dial(&mut self) -> bool {
        let busy = !self.dials.is_empty();
        for (from, id) in Vec::from_iter(self.dials.extract_if(.., |_| self.random.bool())) {
            let callee = self.speakers.get_mut(&id.peer);
            let accepted = callee.and_then(|callee| callee.handle_accepted(self.now, from));
            let caller = self.speakers.get_mut(&from).unwrap();
            let Some(accepted) = accepted else {
                caller.handle_closed(self.now, id, "refused".to_owned());
                continue;
            };
            caller.handle_connected(self.now, id);
            for (near, far) in
                [((from, id), (id.peer, accepted)), ((id.peer, accepted), (from, id))]
            {
                self.ends.insert(near, End { far, incoming: VecDeque::new(), far_closed: false });
            }
        }
        busy
    }

    fn deliver(&mut self) -> bool {
        let mut busy = false;
        for (&(at, id), end) in self.ends.iter_mut().filter(|((at, _), _)| Some(*at) != self.deaf) {
            let speaker = self.speakers.get_mut(&at).unwrap();
            busy |= !end.incoming.is_empty() || end.far_closed;
            if !end.incoming.is_empty() {
                let len = self.random.usize(..=2 * end.incoming.len()).min(end.incoming.len());
                speaker.handle_bytes(self.now, id, &Vec::from_iter(end.incoming.drain(..len)));
            } else if end.far_closed {
                speaker.handle_closed(self.now, id, "closed".to_owned());
            }
        }
        busy
    }
}
