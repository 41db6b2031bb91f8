//! What every measurement works with: the cores, a directory, and the binary under test.

use std::path::PathBuf;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use indicatif::ProgressBar;

use crate::options::{Options, Product};

/// How soon a pause notices that the user has had enough.
const ALERTNESS: Duration = Duration::from_millis(500);

pub struct Bench<'a> {
    pub options: &'a Options,
    pub product: &'a Product,
    pub binary: PathBuf,
    pub hugepages: bool,
    pub directory: tempfile::TempDir,
    pub control_core: usize,
    pub worker_core: usize,
    pub progress: ProgressBar,
}

impl Bench<'_> {
    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    /// How many rounds a trial gets whose rounds take seconds.
    pub fn long_rounds(&self) -> u16 {
        self.options.rounds.min(3)
    }

    pub fn is_interrupted(&self) -> bool {
        self.product.interrupted.load(Ordering::Relaxed)
    }

    /// Waits, and ends the benchmark if it has been interrupted.
    pub fn pause(&self, time: Duration) -> Result<()> {
        let start = Instant::now();
        loop {
            std::thread::sleep(time.saturating_sub(start.elapsed()).min(ALERTNESS));
            ensure!(!self.is_interrupted(), "interrupted");
            if start.elapsed() >= time {
                return Ok(());
            }
        }
    }

    /// Tells the user something beside the results.
    pub fn say(&self, text: &str) {
        self.progress.suspend(|| eprintln!("{text}"));
    }
}
