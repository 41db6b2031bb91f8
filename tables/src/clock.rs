//! The time that workers write into tables, which fits in a word beside other things.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

static EPOCH: LazyLock<Instant> = LazyLock::new(Instant::now);

/// Milliseconds since about the start of the process, in 40 bits. It is never zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Moment(u64);

impl Moment {
    const ROOM: u32 = 24;

    pub fn now() -> Self {
        Self::of(Instant::now())
    }

    #[inline]
    pub fn of(instant: Instant) -> Self {
        Self((instant.saturating_duration_since(*EPOCH).as_millis() as u64 + 1) << Self::ROOM)
    }

    /// One word for the moment and 24 bits of `detail`.
    #[inline(always)]
    pub(crate) fn with(self, detail: u32) -> u64 {
        self.0 | u64::from(detail)
    }

    /// The moment and the detail in such a word, unless it was never written.
    #[inline(always)]
    pub(crate) fn split(word: u64) -> Option<(Self, u32)> {
        let detail = word & ((1 << Self::ROOM) - 1);
        (word != 0).then_some((Self(word - detail), detail as u32))
    }

    /// Zero if `earlier` is later, as another worker's may be.
    #[inline(always)]
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0) >> Self::ROOM)
    }
}
