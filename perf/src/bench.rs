//! What every measurement works with: the cores, a directory, and the binary under test.

use std::path::PathBuf;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use indicatif::ProgressBar;

use crate::options::{Options, Product};
use crate::process::output_of;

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

    /// What a demo of the lab measures, for each of the long rounds.
    pub fn demos<T: serde::de::DeserializeOwned>(&self, name: &str) -> anyhow::Result<Vec<T>> {
        let demo = |_| {
            let mut lab = std::process::Command::new(&self.binary);
            Ok(serde_json::from_str(&output_of(lab.args(["lab", "demo", name, "--json"]))?)?)
        };
        (0..self.long_rounds()).map(demo).collect()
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
