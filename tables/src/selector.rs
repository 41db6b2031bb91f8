//! Which of several ingress routers the egress takes each (S,G) from (RFC 9026 section 5).
//!
//! The workers decide, and share this table: the two copies of a stream may reach different ones. A
//! (*,G) entry may carry many sources, so the table is apart from the flows', and fills by itself.

use std::fmt;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::clock::Moment;
use crate::flow::FlowKey;
use crate::map::Key;

/// How many slots a flow may lie behind its own.
const REACH: usize = 32;
/// A flow that has been silent for this much longer than `silence` gives up its slot.
const LINGER: Duration = Duration::from_secs(10);
/// An ingress counts as sending for this much longer than `silence`.
const PATIENCE: Duration = Duration::from_secs(1);

/// A router where a flow enters the domain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ingress {
    pub subdomain: u8,
    pub bfr_id: u16,
}

impl Ingress {
    /// One of this router's own access ports.
    pub const HERE: Self = Self { subdomain: 0, bfr_id: 0 };

    #[inline(always)]
    fn to_bits(self) -> u32 {
        u32::from(self.subdomain) << 16 | u32::from(self.bfr_id)
    }

    fn from_bits(bits: u32) -> Self {
        Self { subdomain: (bits >> 16) as u8, bfr_id: bits as u16 }
    }
}

#[derive(Default)]
#[repr(align(64))]
struct Slot {
    /// The flow's hash, with its lowest bit set. Zero in a slot that was never used.
    tag: AtomicU64,
    /// An ingress, with the moment of its last packet.
    chosen: AtomicU64,
    standby: AtomicU64,
    /// The flow, which only [`Selector::choices`] reads.
    key: [AtomicU64; 4],
}

pub struct Selector {
    slots: Box<[Slot]>,
    /// Packets that were delivered without a choice, for want of a slot.
    overflows: AtomicU64,
}

impl fmt::Debug for Selector {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "Selector({})", self.capacity())
    }
}

/// What the egress has made of one (S,G).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Choice {
    pub flow: FlowKey,
    pub chosen: Ingress,
    /// Whether the chosen one has sent lately.
    pub is_alive: bool,
    /// Another that has sent lately.
    pub standby: Option<Ingress>,
}

impl Selector {
    pub fn new(flows: usize) -> Self {
        let slots = (0..2 * flows + REACH).map(|_| Slot::default()).collect();
        Self { slots, overflows: AtomicU64::new(0) }
    }

    /// How many flows it was made for.
    pub fn capacity(&self) -> usize {
        (self.slots.len() - REACH) / 2
    }

    pub fn overflows(&self) -> u64 {
        self.overflows.load(Relaxed)
    }

    /// Whether to deliver a packet of `flow`, which has this `hash`, that comes `from` an ingress.
    pub fn admits(
        &self,
        flow: &FlowKey,
        hash: u64,
        from: Ingress,
        now: Moment,
        silence: Duration,
    ) -> bool {
        let Some(slot) = self.slot(flow, hash | 1, now, silence) else {
            // Two copies are better than none.
            self.overflows.fetch_add(1, Relaxed);
            return true;
        };
        let (word, mut seen) = (now.with(from.to_bits()), slot.chosen.load(Relaxed));
        loop {
            match Moment::split(seen) {
                // Writing once a millisecond leaves the line shared among the cores.
                Some((_, chosen)) if chosen == from.to_bits() && seen >= word => return true,
                Some((last, chosen)) if chosen != from.to_bits() && now.since(last) < silence => {
                    if slot.standby.load(Relaxed) != word {
                        slot.standby.store(word, Relaxed);
                    }
                    return false;
                }
                _ => match slot.chosen.compare_exchange(seen, word, Relaxed, Relaxed) {
                    Ok(_) => return true,
                    Err(newer) => seen = newer,
                },
            }
        }
    }

    fn slot(&self, flow: &FlowKey, tag: u64, now: Moment, silence: Duration) -> Option<&Slot> {
        let home = ((tag >> 32) * (self.slots.len() - REACH) as u64) >> 32;
        let near = self.slots.get(home as usize..)?.get(..REACH)?;
        if let Some(slot) = near.iter().find(|slot| slot.tag.load(Relaxed) == tag) {
            return Some(slot);
        }
        // Two workers that meet a new flow at once try the same slots in the same order.
        near.iter().find(|slot| {
            let former = slot.tag.load(Relaxed);
            let is_free = match Moment::split(slot.chosen.load(Relaxed)) {
                Some((last, _)) => now.since(last) > silence + LINGER,
                None => former == 0,
            };
            if is_free && slot.tag.compare_exchange(former, tag, Relaxed, Relaxed).is_ok() {
                for (word, value) in slot.key.iter().zip(flow.words()) {
                    word.store(value, Relaxed);
                }
            }
            slot.tag.load(Relaxed) == tag
        })
    }

    /// The flows that hold a slot, in no order.
    pub fn choices(&self, now: Moment, silence: Duration) -> impl Iterator<Item = Choice> {
        self.slots.iter().filter_map(move |slot| {
            let within = |word: &AtomicU64, time: Duration| {
                let (last, ingress) = Moment::split(word.load(Relaxed))?;
                (now.since(last) <= silence + time).then_some(Ingress::from_bits(ingress))
            };
            let chosen = within(&slot.chosen, LINGER)?;
            Some(Choice {
                flow: FlowKey::from_words(slot.key.each_ref().map(|word| word.load(Relaxed))),
                chosen,
                is_alive: within(&slot.chosen, PATIENCE).is_some(),
                standby: within(&slot.standby, PATIENCE).filter(|standby| *standby != chosen),
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use std::time::Instant;

    use super::*;

    const SILENCE: Duration = Duration::from_millis(100);

    fn flow(n: u8) -> FlowKey {
        FlowKey::new(Some([192, 0, 2, n].into()), [232, 1, 1, 1].into())
    }

    fn ingress(bfr_id: u16) -> Ingress {
        Ingress { subdomain: 0, bfr_id }
    }

    #[test]
    fn a_full_table_delivers_both_copies_until_silent_flows_make_room() {
        let (selector, start) = (Selector::new(1), Instant::now());
        let admits = |n, from, seconds| {
            let now = Moment::of(start + Duration::from_secs(seconds));
            selector.admits(&flow(n), 2 * u64::from(n), ingress(from), now, SILENCE)
        };
        assert!((0..REACH as u8).all(|n| admits(n, 1, 0) && !admits(n, 2, 0)));
        assert!(admits(99, 1, 5) && admits(99, 2, 5) && selector.overflows() == 2);
        assert!(admits(99, 2, 11) && !admits(99, 1, 11));
        let choices = selector.choices(Moment::of(start + Duration::from_secs(11)), SILENCE);
        let expected = Choice {
            flow: flow(99),
            chosen: ingress(2),
            is_alive: true,
            standby: Some(ingress(1)),
        };
        assert_eq!(Vec::from_iter(choices), [expected]);
    }

    #[test]
    fn workers_that_race_for_new_flows_let_one_copy_of_each_through() {
        let (selector, now) = (Selector::new(100_000), Moment::now());
        let worker = |from| {
            let hashes = (0..50_000_u64).map(|n| n.wrapping_mul(0x9e37_79b9_7f4a_7c15));
            Vec::from_iter(
                hashes.map(|it| selector.admits(&flow(1), it, ingress(from), now, SILENCE)),
            )
        };
        let (one, other) = std::thread::scope(|scope| {
            let other = scope.spawn(|| worker(2));
            (worker(1), other.join().unwrap())
        });
        assert!(one.iter().zip(other).all(|(one, other)| *one != other));
    }
}
