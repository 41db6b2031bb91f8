//! Doing for a kernel what it has left to a NIC: checksums, and cutting TCP into frames.

use ffi::{Mbuf, RxQueue, Stash};
use tables::{DeviceId, Fabric};
use wire::offload;

use crate::burst::Burst;

/// The longest frame that Linux makes without BIG TCP.
const LONGEST: usize = (1 << 16) + 128;

/// The stages that follow. One frame can become more than a burst holds.
pub(crate) trait Onward {
    fn fabric(&mut self) -> &Fabric;

    fn stash(&mut self) -> &mut Stash;

    /// Takes all of `burst`.
    fn forward(&mut self, burst: &mut Burst);
}

pub(crate) struct Offload {
    whole: Box<[u8]>,
}

impl Offload {
    pub fn new() -> Self {
        Self { whole: vec![0; LONGEST].into() }
    }

    /// Passes `burst` on in its order, as the frames that a NIC would have sent. Says how many
    /// frames that added.
    #[inline(never)]
    pub fn complete(
        &mut self,
        queue: &RxQueue,
        device: DeviceId,
        burst: &mut Burst,
        onward: &mut impl Onward,
    ) -> usize {
        let fabric = onward.fabric();
        let mtu = fabric.bridged_mtu;
        let longest = fabric.devices.get(usize::from(device)).map_or(mtu, |it| it.mtu.min(mtu));
        let (mut ready, mut added) = (Burst::new(), 0);
        for mut mbuf in burst.drain(..) {
            let mut pieces = 0_usize;
            if mbuf.data().len().saturating_sub(wire::ethernet::HEADER_LEN) > longest
                && let Some(segments) =
                    offload::segments(queue.whole_frame(mbuf.data(), &mut self.whole), mtu)
            {
                for segment in segments {
                    let Some(mut piece) = onward.stash().take(segment.size()) else { break };
                    segment.write(piece.data_mut());
                    push(&mut ready, piece, onward);
                    pieces += 1;
                }
            }
            added += pieces.saturating_sub(1);
            if pieces == 0 {
                offload::finish_checksums(mbuf.data_mut());
                push(&mut ready, mbuf, onward);
            }
        }
        onward.forward(&mut ready);
        added
    }
}

fn push(ready: &mut Burst, mbuf: Mbuf, onward: &mut impl Onward) {
    if ready.is_full() {
        onward.forward(ready);
    }
    ready.push(mbuf);
}
