//! How a running worker gets its queues and buffers, and gives them back, without a lock.

use crossbeam::queue::ArrayQueue;
use ffi::Pool;
use tables::DeviceId;

use crate::receive::Input;
use crate::transmit::Sink;

pub(crate) enum Order {
    /// From now on, poll `input` and send through `sink`.
    Wire { device: DeviceId, input: Option<Input>, sink: Sink },
    /// From now on, make copies in buffers of `pool`.
    Buffers { pool: Pool, share_from: usize },
}

/// Holds one order for one worker, and then what the worker had before.
pub(crate) struct Desk {
    given: ArrayQueue<Order>,
    obeyed: ArrayQueue<Order>,
}

impl Desk {
    pub fn new() -> Self {
        Self { given: ArrayQueue::new(1), obeyed: ArrayQueue::new(1) }
    }

    /// The order before it has been collected.
    pub fn give(&self, order: Order) {
        self.given.force_push(order);
    }

    #[inline(always)]
    pub fn has_order(&self) -> bool {
        !self.given.is_empty()
    }

    #[inline(always)]
    pub fn take(&self) -> Option<Order> {
        if self.has_order() { self.given.pop() } else { None }
    }

    pub fn hand_back(&self, order: Order) {
        self.obeyed.force_push(order);
    }

    pub fn collect(&self) -> Option<Order> {
        self.obeyed.pop()
    }
}
