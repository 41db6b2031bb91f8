//! The frames that wait for one device, and whose counters they go into once they have left.

use arrayvec::ArrayVec;
use ffi::{Frame, TxQueue};
use tables::{Account, Counters, DeviceId, MAX_DEVICES};

/// A device is handed this many frames at once, unless the burst ends first.
pub(crate) const BATCH: usize = 64;

/// What is counted of a frame, which may no longer be looked at once it has left: its account above
/// its size.
#[derive(Clone, Copy, Default)]
struct Receipt(u64);

impl Receipt {
    #[inline(always)]
    fn account(self) -> u32 {
        (self.0 >> 32) as u32
    }

    #[inline(always)]
    fn size(self) -> usize {
        self.0 as u32 as usize
    }
}

pub(crate) struct Batch {
    frames: ArrayVec<Frame, BATCH>,
    /// By frame.
    receipts: [Receipt; BATCH],
    /// How many of the first frames wait for room, where the others would be dropped.
    insistent: usize,
    /// How many of those have been offered before.
    held: usize,
}

impl Default for Batch {
    fn default() -> Self {
        Self { frames: ArrayVec::new(), receipts: [Receipt::default(); _], insistent: 0, held: 0 }
    }
}

impl Batch {
    #[inline(always)]
    pub fn frames(&self) -> &[Frame] {
        &self.frames
    }

    /// The frames that the device has not yet been offered.
    #[inline(always)]
    pub fn new_frames(&self) -> &[Frame] {
        self.frames.get(self.held..).unwrap_or_default()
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
            self.receipts[at] = Receipt(u64::from(account.to_bits()) << 32 | size as u64);
        }
    }

    /// Has the present frames wait for room, as far as that leaves half of the batch to others.
    pub fn insist(&mut self) {
        self.insistent = self.frames.len().min(BATCH / 2);
    }

    /// Frees the frames, and says how many they were.
    pub fn discard(&mut self) -> usize {
        self.insistent = 0;
        self.discard_the_rest()
    }

    fn discard_the_rest(&mut self) -> usize {
        let count = self.frames.len() - self.insistent;
        self.frames.truncate(self.insistent);
        self.held = self.insistent;
        count
    }

    /// Offers the frames to `device`, and counts those that it takes. Says how many were dropped.
    #[inline(always)]
    pub fn send(&mut self, queue: &mut TxQueue, device: DeviceId, counters: &Counters) -> usize {
        let offered = self.frames.len();
        let refused = queue.send(&mut self.frames);
        if refused != 0 {
            self.forget(refused);
        }
        let sent = offered - self.frames.len();
        count(&self.receipts[..sent], device, counters);
        self.insistent = self.insistent.saturating_sub(sent);
        if sent == offered {
            self.held = 0;
            return 0;
        }
        self.receipts.copy_within(sent..offered, 0);
        self.discard_the_rest()
    }

    /// Removes the receipts of the frames at `places`, which the device would refuse again.
    #[cold]
    fn forget(&mut self, places: u64) {
        for (to, from) in (0..BATCH).filter(|at| places & 1 << at == 0).enumerate() {
            self.receipts[to] = self.receipts[from];
        }
        self.insistent = 0;
    }
}

#[inline(always)]
fn count(receipts: &[Receipt], device: DeviceId, counters: &Counters) {
    let Some(&first) = receipts.first() else { return };
    // Without a branch, this loop is vectorised. The sizes never add up into the account's bits.
    let (mut sum, mut differences) = (0_u64, 0);
    for receipt in receipts {
        (sum, differences) = (sum.wrapping_add(receipt.0), differences | receipt.0 ^ first.0);
    }
    let bytes = Receipt(sum).size();
    counters.devices[usize::from(device) % MAX_DEVICES].tx.add(receipts.len(), bytes);
    // Most devices have one port and one neighbour.
    if Receipt(differences).account() == 0 {
        return counters.add_sent(Account::from_bits(first.account()), receipts.len(), bytes);
    }
    for receipt in receipts {
        counters.add_sent(Account::from_bits(receipt.account()), 1, receipt.size());
    }
}
