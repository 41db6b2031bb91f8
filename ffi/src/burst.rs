//! Handing bursts of mbufs to a driver, and taking them from it.

use arrayvec::ArrayVec;

use crate::{Frame, Mbuf, sys};

/// Appends at most `limit` frames to `burst`, and says how many.
///
/// # Safety
/// The port runs, and the queue is the caller's alone.
#[inline(always)]
pub(crate) unsafe fn receive<const N: usize>(
    port: u16,
    queue: u16,
    burst: &mut ArrayVec<Mbuf, N>,
    limit: usize,
) -> usize {
    let (len, room) = (burst.len(), burst.remaining_capacity().min(limit).min(u16::MAX.into()));
    // SAFETY: the driver writes at most `room` pointers to mbufs that it gives up, and `Mbuf` is
    // such a pointer.
    unsafe {
        let spare = burst.as_mut_ptr().add(len).cast();
        let count = usize::from(sys::bierd_rx_burst(port, queue, spare, room as u16));
        burst.set_len(len + count);
        count
    }
}

/// Sends from the front of `batch`, and leaves there what the device had no room for.
///
/// # Safety
/// The port runs, and the queue is the caller's alone.
#[inline]
pub(crate) unsafe fn send<const N: usize>(port: u16, queue: u16, batch: &mut ArrayVec<Frame, N>) {
    let (frames, len) = (batch.as_mut_ptr(), batch.len());
    let mut sent = 0;
    // Some drivers take a limited number at once.
    while sent < len {
        let offered = (len - sent).min(u16::MAX.into()) as u16;
        // SAFETY: the driver takes over the frames that it counts, and those leave `batch` below
        // without being dropped.
        match unsafe { sys::bierd_tx_burst(port, queue, frames.add(sent).cast(), offered) } {
            0 => break,
            count => sent += usize::from(count),
        }
    }
    // SAFETY: the frames from `sent` to `len` are still ours, and move to the front.
    unsafe {
        if sent < len {
            frames.copy_from(frames.add(sent), len - sent);
        }
        batch.set_len(len - sent);
    }
}
