//! Making a payload's recorded copies again, and queueing them.

use ffi::{Frame, Mbuf, Packet, Stencil};
use tables::Drop;
use wire::tunnel;

use super::copies::{Copies, Lists, Output, Width};
use crate::fan_out::Replicator;
use crate::ledger::{Ledger, Nobody};
use crate::transmit::Transmitter;
use crate::vectors::{Kernel, rarely};

/// The making of one payload's copies, which are only one unless they may be `SEVERAL`.
pub(super) struct Copier<'a, 'l, const SEVERAL: bool> {
    pub lists: &'a Lists,
    pub replicator: &'a mut Replicator,
    pub ledger: &'a mut Ledger<'l, Nobody>,
}

impl<const SEVERAL: bool> Copier<'_, '_, SEVERAL> {
    #[inline(always)]
    pub fn send(self, kernel: impl Kernel, copies: &Copies, payload: Packet) {
        let shortfall = copies.tunnelled_len.saturating_sub(payload.bytes().len() as u16);
        if shortfall == 0 {
            return self.send_amended(copies, payload, 0);
        }
        rarely();
        // Passing `self` on would make the common branch keep it in memory, too.
        let Self { lists, replicator, ledger } = self;
        kernel.enter(
            #[inline(always)]
            move || Self { lists, replicator, ledger }.send_amended(copies, payload, shortfall),
        );
    }

    /// The payload is shorter by `shortfall` than the tunnels' headers say.
    #[inline(always)]
    fn send_amended(mut self, copies: &Copies, mut payload: Packet, shortfall: u16) {
        let (lists, last) = (self.lists, &copies.last);
        if SEVERAL && copies.are_several() {
            self.replicator.transmitter.expect(copies.count.into(), self.ledger);
            let left = match copies.width {
                Width::Middle => self.send_several(&lists.middle, copies, payload, shortfall),
                Width::Narrow => self.send_several(&lists.narrow, copies, payload, shortfall),
                Width::Wide => self.send_several(&lists.wide, copies, payload, shortfall),
            };
            let Some(left) = left else { return };
            payload = left;
        }
        let Self { replicator, ledger, .. } = self;
        match last.headers.put_before(payload) {
            Ok((mut mbuf, size)) => {
                last.amend(&mut mbuf, shortfall);
                last.push(mbuf.into(), size, &mut replicator.transmitter, ledger);
            }
            Err(payload) => copy_for_want_of_headroom(replicator, ledger, last, payload, shortfall),
        }
    }

    /// Gives the payload back for the last copy, unless all have shared it.
    #[inline(always)]
    fn send_several<const N: usize>(
        &mut self,
        list: &[Output<N>],
        copies: &Copies,
        payload: Packet,
        shortfall: u16,
    ) -> Option<Packet> {
        let Self { replicator, ledger, .. } = self;
        let (first, count, len) = (copies.first.into(), copies.count.into(), payload.bytes().len());
        let all = list.get(first..first + count)?;
        if replicator.shares(count, len) {
            let mut shared = payload.share(copies.count.into());
            copy(
                replicator,
                ledger,
                all,
                &[],
                shortfall,
                #[inline(always)]
                |headers, size| Some((shared.behind(headers)?, size + len)),
            );
            return None;
        }
        let (others, bytes) = (all.split_last()?.1, payload.bytes());
        // Each arm is compiled for its lengths, so that its loop neither branches nor calls.
        match len {
            32..=64 => copy(replicator, ledger, others, bytes, shortfall, whole),
            65..=128 => copy(replicator, ledger, others, bytes, shortfall, whole),
            _ => copy(replicator, ledger, others, bytes, shortfall, whole),
        }
        Some(payload)
    }
}

/// Sends each output what `finish` makes of its headers and `bytes`, and of their size.
#[inline(always)]
fn copy<const N: usize>(
    Replicator { stash, transmitter, .. }: &mut Replicator,
    ledger: &mut Ledger<'_, Nobody>,
    outputs: &[Output<N>],
    bytes: &[u8],
    shortfall: u16,
    mut finish: impl FnMut(Mbuf, usize) -> Option<(Frame, usize)>,
) {
    let lost = Stencil::copy_each(
        outputs,
        bytes,
        stash,
        #[inline(always)]
        |to, mut mbuf, size| {
            to.amend(&mut mbuf, shortfall);
            match finish(mbuf, size) {
                Some((frame, size)) => to.push(frame, size, transmitter, ledger),
                None => ledger.lose_copies(to.device, Drop::CopyNoBuffer, 1),
            }
        },
    );
    for to in lost {
        rarely();
        ledger.lose_copies(to.device, Drop::CopyNoBuffer, 1);
    }
}

#[cold]
#[inline(never)]
fn copy_for_want_of_headroom(
    replicator: &mut Replicator,
    ledger: &mut Ledger<'_, Nobody>,
    to: &Output,
    payload: Packet,
    shortfall: u16,
) {
    copy(replicator, ledger, std::slice::from_ref(to), payload.bytes(), shortfall, whole);
}

#[inline(always)]
fn whole(mbuf: Mbuf, size: usize) -> Option<(Frame, usize)> {
    Some((mbuf.into(), size))
}

impl<const N: usize> Output<N> {
    /// Makes the headers in `mbuf` fit a payload with this `shortfall`.
    #[inline(always)]
    fn amend(&self, mbuf: &mut Mbuf, shortfall: u16) {
        if shortfall != 0
            && self.tunnel != 0
            && let Some(rest) = mbuf.data_mut().get_mut(self.tunnel.into()..)
            && let Some(outer) = rest.first_chunk_mut()
        {
            tunnel::shorten(outer, shortfall);
        }
    }

    #[inline(always)]
    fn push(
        &self,
        frame: Frame,
        size: usize,
        transmitter: &mut Transmitter,
        ledger: &mut Ledger<'_, Nobody>,
    ) {
        transmitter.push(self.device, self.account, frame, size, ledger);
    }
}
