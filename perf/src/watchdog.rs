//! Ends a case that hangs. Some waits, such as DPDK's for the other end of a vhost-user link, have
//! no deadline, but each ends when the program that it waits for does.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

/// How long a case gets to end by itself after Ctrl-C.
const GRACE: Duration = Duration::from_secs(2);

fn children() -> MutexGuard<'static, BTreeSet<u32>> {
    static CHILDREN: Mutex<BTreeSet<u32>> = Mutex::new(BTreeSet::new());
    CHILDREN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// While this lives, the watchdog may end that child of ours.
pub struct Watched(u32);

impl Watched {
    pub fn new(child: &std::process::Child) -> Self {
        children().insert(child.id());
        Self(child.id())
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        children().remove(&self.0);
    }
}

/// Runs `case`, and ends its programs once it has taken `limit` or does not heed `interrupted`.
pub fn within(
    limit: Duration,
    interrupted: &AtomicBool,
    case: impl FnOnce() -> Result<()>,
) -> Result<()> {
    let ((running, ended), start) = (mpsc::channel::<()>(), Instant::now());
    let outcome = std::thread::scope(|scope| {
        scope.spawn(move || {
            let mut heard = false;
            while ended.recv_timeout(GRACE.min(limit)) == Err(RecvTimeoutError::Timeout) {
                if heard || start.elapsed() >= limit {
                    for child in children().iter() {
                        let _ = kill(Pid::from_raw(*child as i32), Signal::SIGKILL);
                    }
                }
                heard = interrupted.load(Ordering::Relaxed);
            }
        });
        let _running = running;
        case()
    });
    if start.elapsed() < limit {
        return outcome;
    }
    outcome.with_context(|| format!("it was ended after {}", humantime::format_duration(limit)))
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    #[test]
    fn a_case_that_waits_for_a_program_without_end_is_ended() {
        let hang = || {
            let mut child = Command::new("sleep").arg("60").spawn()?;
            let _watched = Watched::new(&child);
            anyhow::ensure!(child.wait()?.success(), "it was killed");
            Ok(())
        };
        let error = within(Duration::from_millis(50), &AtomicBool::new(false), hang).unwrap_err();
        assert_eq!(format!("{error:#}"), "it was ended after 50ms: it was killed");
    }
}
