//! Waking a thread that sleeps when it has no work.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicBool, Ordering, fence};

use nix::sys::eventfd::{EfdFlags, EventFd};

/// Wakes a thread that may be asleep, at no cost while it is not.
pub struct Doorbell {
    asleep: AtomicBool,
    event: EventFd,
}

impl Doorbell {
    pub fn new() -> io::Result<Self> {
        let event = EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?;
        Ok(Self { asleep: AtomicBool::new(false), event })
    }

    /// Call this after making work available.
    pub fn ring(&self) {
        fence(Ordering::SeqCst);
        if self.asleep.load(Ordering::Relaxed) && self.asleep.swap(false, Ordering::Relaxed) {
            // It can fail only when the count is full, which also wakes the sleeper.
            let _ = self.event.write(1);
        }
    }

    /// Calls `wait` with the descriptor to wait on, unless `has_work` finds some first.
    pub fn sleep(
        &self,
        has_work: impl FnOnce() -> bool,
        wait: impl FnOnce(BorrowedFd<'_>) -> bool,
    ) {
        self.asleep.store(true, Ordering::Relaxed);
        fence(Ordering::SeqCst);
        // `wait` says whether the descriptor is ready.
        if !has_work() && wait(self.event.as_fd()) {
            let _ = self.event.read();
        }
        self.asleep.store(false, Ordering::Relaxed);
    }
}
