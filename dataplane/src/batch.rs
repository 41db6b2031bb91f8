//! The frames that wait for one device, and whose counters they go into once they have left.

use arrayvec::ArrayVec;
use ffi::{Frame, TxQueue};
use tables::{Account, Counters, DeviceId, MAX_DEVICES};

/// A device is handed this many frames at once, unless the burst ends first.
pub(crate) const BATCH: usize = 64;

pub(crate) struct Batch {
    frames: ArrayVec<Frame, BATCH>,
    /// By frame. A frame that has left may no longer be looked at.
    sizes: [u16; BATCH],
    accounts: [Account; BATCH],
}

impl Default for Batch {
    fn default() -> Self {
        Self { frames: ArrayVec::new(), sizes: [0; _], accounts: [Account::NONE; _] }
    }
}

impl Batch {
    #[inline(always)]
    pub fn frames(&self) -> &[Frame] {
        &self.frames
    }

    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.frames.len() >= BATCH
    }

    /// Adds a frame of `size` bytes to a batch that is not full.
    #[inline(always)]
    pub fn push(&mut self, frame: Frame, size: usize, account: Account) {
        let at = self.frames.len();
        if at < BATCH {
            self.frames.push(frame);
            (self.sizes[at], self.accounts[at]) = (size as u16, account);
        }
    }

    /// Frees the frames, and says how many they were.
    pub fn discard(&mut self) -> usize {
        let count = self.frames.len();
        self.frames.clear();
        count
    }

    /// Offers the frames to `device`, and counts those that it takes. The others are for
    /// [`discard`](Self::discard).
    #[inline(always)]
    pub fn send(&mut self, queue: &mut TxQueue, device: DeviceId, counters: &Counters) {
        let offered = self.frames.len();
        let refused = queue.send(&mut self.frames);
        if refused != 0 {
            self.forget(refused);
        }
        let sent = offered - self.frames.len();
        let (sizes, accounts) = (&self.sizes[..sent], &self.accounts[..sent]);
        let bytes = sizes.iter().map(|size| u32::from(*size)).sum::<u32>() as usize;
        counters.devices[usize::from(device) % MAX_DEVICES].tx.add(sent, bytes);
        // Most devices have one port and one neighbour. Without `all`'s branch, this is vectorised.
        let first = self.accounts[0];
        if accounts.iter().fold(true, |same, account| same & (*account == first)) {
            return counters.add_sent(first, sent, bytes);
        }
        for (size, account) in sizes.iter().zip(accounts) {
            counters.add_sent(*account, 1, (*size).into());
        }
    }

    /// Removes the size and the account at each of `places`, so that those of the sent frames come
    /// first.
    #[cold]
    fn forget(&mut self, places: u64) {
        for (to, from) in (0..BATCH).filter(|at| places & 1 << at == 0).enumerate() {
            (self.sizes[to], self.accounts[to]) = (self.sizes[from], self.accounts[from]);
        }
    }
}
