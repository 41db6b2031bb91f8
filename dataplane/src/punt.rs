//! Handing control packets to the control core, at a limited rate for each device and kind.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tables::{Drop, Exchange, LaneKind, MAX_DEVICES};

use crate::verdict::Punt;

/// How far a burst may run ahead of the rate.
const TOLERANCE: Duration = Duration::from_millis(250);
/// ICMP errors must be limited, and few are of use (RFC 4443 section 2.4 (f)).
const TOO_BIG_RATE: u32 = 100;

pub(crate) struct Punts {
    exchange: Arc<Exchange>,
    /// When each lane would be idle again, had its packets come at the limit.
    due: [[Instant; LaneKind::ALL.len()]; MAX_DEVICES],
    pub now: Instant,
    pub rate: u32,
    /// Whether the control core, and the twins' thread, have something new.
    sent: [bool; 2],
}

impl Punts {
    pub fn new(exchange: Arc<Exchange>) -> Self {
        let now = Instant::now();
        Self { exchange, due: [[now; _]; _], now, rate: 1, sent: [false; 2] }
    }

    #[inline(never)]
    pub fn send(&mut self, punt: Punt<'_>, bytes: &[u8]) -> Result<(), Drop> {
        let Punt { port, kind, note, .. } = punt;
        let due = &mut self.due[usize::from(port.device) % MAX_DEVICES][kind as usize];
        if *due > self.now + TOLERANCE {
            return Err(Drop::ControlRate);
        }
        let rate = if kind == LaneKind::TooBig { TOO_BIG_RATE } else { self.rate.max(1) };
        *due = self.now.max(*due) + Duration::from_secs(1) / rate;
        let queued = self.exchange.lane(port.device, kind).send(|punt| {
            (punt.port, punt.note, punt.received) = (port.id, note, self.now);
            // Within its capacity, which holds the largest frame, the buffer is not reallocated.
            punt.bytes.clear();
            punt.bytes.extend_from_slice(&bytes[..bytes.len().min(punt.bytes.capacity())]);
        });
        self.sent[usize::from(kind.is_for_twin())] |= queued;
        if queued { Ok(()) } else { Err(Drop::ControlQueueFull) }
    }

    /// Wakes those who read the lanes, once for a whole burst.
    #[inline(always)]
    pub fn flush(&mut self) {
        let [control, twins] = std::mem::take(&mut self.sent);
        if control {
            self.exchange.control_bell.ring();
        }
        if twins {
            self.exchange.twin_bell.ring();
        }
    }
}
