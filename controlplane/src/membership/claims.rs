//! The timers that hosts hold on one group or source, in eight bytes each.

use smallvec::SmallVec;

use crate::time::Time;

/// A host's number within one querier.
pub(super) type HostId = u32;

/// Stands for all IGMPv3 or MLDv2 hosts that cannot be told apart.
pub(super) const ANONYMOUS: HostId = 0;
/// Stands for all older hosts, which keep silent when another has reported.
pub(super) const OLDER: HostId = 1;

pub(super) fn is_tracked(host: HostId) -> bool {
    host > OLDER
}

/// A source timer of zero: the host is in EXCLUDE mode, and does not want this source.
pub(super) const EXCLUDED: Time = Time::ZERO;

/// Forty bits of milliseconds last 34 years.
const TIME_BITS: u32 = 40;
const LATEST: u64 = (1 << TIME_BITS) - 1;

/// At most one timer for each host, sorted by host.
#[derive(Debug, Default)]
pub(super) struct Claims(SmallVec<[u64; 2]>);

fn unpack(claim: u64) -> (HostId, Time) {
    ((claim >> TIME_BITS) as HostId, Time(claim & LATEST))
}

impl Claims {
    fn find(&self, host: HostId) -> Result<usize, usize> {
        self.0.binary_search_by_key(&host, |claim| unpack(*claim).0)
    }

    /// Reads a long list's cache lines at once, which a search would wait for one after another.
    pub fn warm(&self) {
        std::hint::black_box(self.0.iter().step_by(8).take(32).fold(0, |all, claim| all | claim));
    }

    pub fn get(&self, host: HostId) -> Option<Time> {
        self.find(host).ok().map(|at| unpack(self.0[at]).1)
    }

    pub fn set(&mut self, host: HostId, until: Option<Time>) {
        let claim = until.map(|until| u64::from(host) << TIME_BITS | until.0.min(LATEST));
        match (self.find(host), claim) {
            (Ok(at), Some(claim)) => self.0[at] = claim,
            (Err(at), Some(claim)) => self.0.insert(at, claim),
            (Ok(at), None) => {
                self.0.remove(at);
                // Or hosts that visit group after group would leave each as large as it ever was.
                if self.0.len() < self.0.capacity() / 4 {
                    self.0.shrink_to_fit();
                }
            }
            (Err(_), None) => {}
        }
    }

    /// Lowers the running timers to at most `until`, those of tracked hosts only if `all`.
    pub fn lower(&mut self, until: Time, all: bool) {
        for claim in self.0.iter_mut().filter(|claim| all || !is_tracked(unpack(**claim).0)) {
            *claim = *claim & !LATEST | (*claim & LATEST).min(until.0);
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (HostId, Time)> + '_ {
        self.0.iter().copied().map(unpack)
    }

    pub fn running(&self) -> impl Iterator<Item = (HostId, Time)> + '_ {
        self.iter().filter(|(_, until)| *until != EXCLUDED)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
