//! The frames that a worker takes from one queue at once.

use arrayvec::ArrayVec;
use ffi::Mbuf;

pub(crate) const BURST: usize = 64;

pub(crate) type Burst = ArrayVec<Mbuf, BURST>;
