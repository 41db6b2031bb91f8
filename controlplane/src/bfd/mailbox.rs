//! What the control core and the sessions' thread tell each other. Neither ever waits for the other.
//!
//! A message says everything, so a newer one may replace one that is still unread.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::OnceLock;

use crossbeam::queue::ArrayQueue;
use tables::{Doorbell, Drop};

use super::path::Path;
use super::session::Status;

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Wanted {
    pub timers: config::Bfd,
    pub paths: BTreeSet<Path>,
    /// The indices of the interfaces from which no packet is taken.
    pub closed: BTreeSet<u32>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Report {
    pub sessions: BTreeMap<Path, Status>,
    pub sending: BTreeMap<Path, Sending>,
    /// Since the start.
    pub drops: BTreeMap<Drop, u64>,
}

/// How a session's sockets fare.
#[derive(Clone, Debug, Default)]
pub(super) struct Sending {
    /// The packets that the kernel has taken.
    pub sent: u64,
    /// Why it did not take the last, with the remedy.
    pub error: Option<String>,
}

pub struct Mailbox {
    pub(super) wanted: ArrayQueue<Wanted>,
    pub(super) reports: ArrayQueue<Report>,
    /// Wakes the sessions' thread, once there is one.
    pub(super) bell: OnceLock<Doorbell>,
}

impl Default for Mailbox {
    fn default() -> Self {
        Self { wanted: ArrayQueue::new(1), reports: ArrayQueue::new(1), bell: OnceLock::new() }
    }
}
