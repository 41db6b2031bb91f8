//! Doing for a kernel what it has left to a NIC: checksums, and cutting TCP into frames.

use ffi::{RxQueue, Stash};
use wire::offload;

use crate::Burst;

/// The longest frame that Linux makes without BIG TCP.
const LONGEST: usize = (1 << 16) + 128;

pub(crate) struct Offload {
    whole: Box<[u8]>,
}

impl Offload {
    pub fn new() -> Self {
        Self { whole: vec![0; LONGEST].into() }
    }

    /// Passes `burst` on to `forward` in its order, as frames that a NIC would have sent. `limits`
    /// are the MTU up to which a frame needs no look, and the MTU to cut to. The last frames stay in
    /// `burst`. Says how many frames were added.
    #[inline(never)]
    pub fn complete<T>(
        &mut self,
        queue: &RxQueue,
        burst: &mut Burst,
        (longest, mtu): (usize, usize),
        pipeline: &mut T,
        stash: impl Fn(&mut T) -> &mut Stash,
        mut forward: impl FnMut(&mut T, &mut Burst),
    ) -> usize {
        let (mut ready, mut added) = (Burst::new(), 0);
        let mut push = |pipeline: &mut T, mbuf| {
            if ready.is_full() {
                forward(pipeline, &mut ready);
            }
            ready.push(mbuf);
        };
        for mut mbuf in burst.drain(..) {
            let mut pieces = 0_usize;
            if mbuf.data().len() > longest + wire::ethernet::HEADER_LEN
                && let Some(segments) =
                    offload::segments(queue.whole_frame(mbuf.data(), &mut self.whole), mtu)
            {
                for segment in segments {
                    let Some(mut piece) = stash(pipeline).take(segment.size()) else { break };
                    segment.write(piece.data_mut());
                    push(pipeline, piece);
                    pieces += 1;
                }
            }
            added += pieces.saturating_sub(1);
            if pieces == 0 {
                offload::finish_checksums(mbuf.data_mut());
                push(pipeline, mbuf);
            }
        }
        *burst = ready;
        added
    }
}
