//! Handing the router's roles to others, for `bierd drain` and before a stop.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use api::drain::{Drained, Kept};
use controlplane::Duty;

use crate::running::Running;

/// Longer than a router that has just started takes to learn its members.
const PATIENCE: Duration = Duration::from_secs(15);
/// Before a stop. Whoever stops a router has less of it.
const LAST_PATIENCE: Duration = Duration::from_secs(5);
const POLL: Duration = Duration::from_millis(5);

impl Running {
    pub fn drain(&self, undo: bool) -> Result<Drained> {
        if undo {
            self.ask(|core| core.router.drain(core.now(), false))?;
            tracing::info!("the router is back in service");
            return Ok(Drained { draining: false, kept: Vec::new(), milliseconds: 0 });
        }
        tracing::info!("the router is draining");
        self.hand_over(PATIENCE)
    }

    /// Drains the router for a bounded time, and stops it.
    pub fn drain_and_stop(&self) {
        crate::systemd::stopping();
        // It stops whatever has come of the drain.
        let _ = self.hand_over(LAST_PATIENCE);
        self.stop();
    }

    /// Returns when no more roles will be taken, or `patience` is used up.
    fn hand_over(&self, patience: Duration) -> Result<Drained> {
        let start = Instant::now();
        self.ask(|core| core.router.drain(core.now(), true))?;
        let duties = loop {
            let duties =
                self.ask(|core| core.router.is_draining().then(|| core.router.duties(core.now())))?;
            let Some(duties) = duties else { bail!("another client has undone the drain") };
            if duties.iter().all(|duty| duty.obstacle.is_some()) || start.elapsed() >= patience {
                break duties;
            }
            sleep(POLL);
        };
        let kept = duties.into_iter().map(|Duty { what, obstacle }| {
            let reason = obstacle.unwrap_or("no other router has taken it in time");
            tracing::warn!("the drain leaves {what} here: {reason}");
            Kept { role: what, reason: reason.to_owned() }
        });
        let milliseconds = start.elapsed().as_millis() as u64;
        Ok(Drained { draining: true, kept: kept.collect(), milliseconds })
    }
}
