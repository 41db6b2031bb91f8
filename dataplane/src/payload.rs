//! The two ways in which the copies of a packet get their payload.

use ffi::{Frame, Shared, Stash};

use crate::Packet;

pub(crate) trait Payload {
    fn size(&self) -> usize;

    /// Makes a frame of `header` bytes and the payload. `write` gets both, and fills the first.
    fn frame(
        &mut self,
        stash: &mut Stash,
        header: usize,
        write: impl FnOnce(&mut [u8], &[u8]),
    ) -> Option<Frame>;
}

/// Each frame is one buffer. The last is the received one, rewritten in place.
pub(crate) struct Whole {
    packet: Option<Packet>,
    size: usize,
    copies: usize,
}

impl Whole {
    #[inline(always)]
    pub fn new(packet: Packet, copies: usize) -> Self {
        Self { size: packet.len(), packet: Some(packet), copies }
    }
}

impl Payload for Whole {
    #[inline(always)]
    fn size(&self) -> usize {
        self.size
    }

    #[inline(always)]
    fn frame(
        &mut self,
        stash: &mut Stash,
        header: usize,
        write: impl FnOnce(&mut [u8], &[u8]),
    ) -> Option<Frame> {
        self.copies = self.copies.wrapping_sub(1);
        let Packet { mbuf, part } = self.packet.as_mut()?;
        // A long BitString does not fit the headroom, and then even the last frame is a copy.
        let mut frame = if self.copies == 0 && mbuf.reframe(header, part.start, part.end).is_some()
        {
            self.packet.take()?.mbuf
        } else {
            let payload = mbuf.data().get(part.clone())?;
            let mut copy = stash.take(header + payload.len())?;
            copy.data_mut()[header..].copy_from_slice(payload);
            copy
        };
        let (header, payload) = frame.data_mut().split_at_mut_checked(header)?;
        write(header, payload);
        Some(frame.into())
    }
}

/// Each frame is a header of its own, chained to the received buffer.
impl Payload for Shared {
    #[inline(always)]
    fn size(&self) -> usize {
        Shared::size(self)
    }

    #[inline(always)]
    fn frame(
        &mut self,
        stash: &mut Stash,
        header: usize,
        write: impl FnOnce(&mut [u8], &[u8]),
    ) -> Option<Frame> {
        let mut first = stash.take(header)?;
        write(first.data_mut(), self.data());
        self.behind(first)
    }
}

/// Evaluates `$body`, which makes up to `$copies` frames, with `$packet` as the right [`Payload`].
macro_rules! with_payload {
    ($cx:expr, $packet:expr, $copies:expr, $payload:ident => $body:expr) => {{
        let (packet, copies): ($crate::Packet, usize) = ($packet, $copies);
        if copies > 1 && packet.len() >= $cx.egress.share_from {
            match packet.mbuf.share(packet.part.start, packet.part.end, copies) {
                Some(mut shared) => {
                    let $payload = &mut shared;
                    $body
                }
                None => $cx.lose(tables::Drop::CopyNoBuffer),
            }
        } else {
            let $payload = &mut $crate::payload::Whole::new(packet, copies);
            $body
        }
        $cx.egress.relieve();
    }};
}
pub(crate) use with_payload;
