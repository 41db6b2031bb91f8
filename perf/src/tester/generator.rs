//! Sending at full load or at a set rate, over any kind of link.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::verify::Recorded;

/// How many frames are sent at once.
pub const BURST: usize = 32;
/// How long the last frames of a trial may take.
const DRAIN: Duration = Duration::from_millis(20);

/// One link into the program, and one from each of its outputs.
pub trait Links {
    /// Sends at most a [`BURST`]. What finds no room is lost, as at a NIC.
    fn send(&mut self, frames: &[Vec<u8>]) -> Result<()>;

    /// Makes room for more frames from the program. It is called all the time, and must be quick.
    fn poll(&mut self) {}

    /// How many frames have come from the program so far.
    fn arrived(&mut self) -> Result<u64>;

    /// Sends `frames`, and gives what has come back after `wait`.
    fn record(&mut self, frames: &[Vec<u8>], wait: Duration) -> Result<Recorded>;
}

pub struct Generator {
    links: Box<dyn Links>,
    /// The workload's frames, as often as fill a burst.
    burst: Vec<Vec<u8>>,
    /// How many copies of each frame must come back.
    copies: u64,
}

/// The outcome of sending as fast as the generator can.
#[derive(Clone, Copy)]
pub struct Saturation {
    /// Millions of frames a second from the program.
    pub mpps: f64,
    /// Whether the program lost frames. If not, the generator was the limit.
    pub overloaded: bool,
}

impl Generator {
    pub fn new(links: Box<dyn Links>, frames: &[Vec<u8>], copies: usize) -> Self {
        let burst = frames.iter().cycle().take(BURST).cloned().collect();
        Self { links, burst, copies: copies as u64 }
    }

    pub fn record(&mut self, frames: &[Vec<u8>]) -> Result<Recorded> {
        self.drain()?;
        self.links.record(frames, 5 * DRAIN)
    }

    /// Waits until no frame has come for a while, and gives the number so far.
    fn drain(&mut self) -> Result<u64> {
        loop {
            let (before, start) = (self.links.arrived()?, Instant::now());
            while start.elapsed() < DRAIN {
                self.links.poll();
            }
            if self.links.arrived()? == before {
                return Ok(before);
            }
        }
    }

    /// Sends without a pause for `warm_up` and then for `time`, in which the rate is taken.
    pub fn saturate(&mut self, warm_up: Duration, time: Duration) -> Result<Saturation> {
        let at_rest = self.links.arrived()?;
        let mut due = self.flood(warm_up)?;
        let (before, start) = (self.links.arrived()?, Instant::now());
        due += self.flood(time)?;
        let mpps = (self.links.arrived()? - before) as f64 / start.elapsed().as_secs_f64() / 1e6;
        let arrived = self.drain()? - at_rest;
        ensure!(arrived > 0, "no frame came back");
        // A stall of the machine also loses a few.
        Ok(Saturation { mpps, overloaded: arrived < due - due / 20 })
    }

    /// Gives the number of frames that should come back.
    fn flood(&mut self, time: Duration) -> Result<u64> {
        let (start, mut bursts) = (Instant::now(), 0);
        while start.elapsed() < time {
            self.links.send(&self.burst)?;
            self.links.poll();
            bursts += 1;
        }
        Ok(bursts * BURST as u64 * self.copies)
    }

    /// Sends for `time`, so that `mpps` should come back. Gives the rate that was kept, or `None`
    /// if a frame was lost.
    pub fn trial(&mut self, mpps: f64, time: Duration) -> Result<Option<f64>> {
        let for_a_burst = BURST as u64 * self.copies;
        let gap = Duration::from_secs_f64(for_a_burst as f64 / mpps / 1e6);
        let (before, start) = (self.links.arrived()?, Instant::now());
        let (mut next, mut due) = (start, 0);
        let elapsed = loop {
            let now = Instant::now();
            if now - start >= time {
                break now - start;
            }
            if now >= next {
                self.links.send(&self.burst)?;
                due += for_a_burst;
                // Making up for a long stall of ours would send faster than the rate on trial.
                next = next.max(now - 8 * gap) + gap;
            }
            self.links.poll();
        };
        let whole = self.drain()? - before == due;
        Ok(whole.then(|| due as f64 / elapsed.as_secs_f64() / 1e6))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A program that makes two copies, and is off by `error` frames in all.
    struct Doubler {
        arrived: u64,
        error: i64,
    }

    impl Links for Doubler {
        fn send(&mut self, frames: &[Vec<u8>]) -> Result<()> {
            self.arrived += 2 * frames.len() as u64;
            self.arrived = self.arrived.saturating_add_signed(std::mem::take(&mut self.error));
            Ok(())
        }

        fn arrived(&mut self) -> Result<u64> {
            Ok(self.arrived)
        }

        fn record(&mut self, _: &[Vec<u8>], _: Duration) -> Result<Recorded> {
            Ok(Vec::new())
        }
    }

    #[test]
    fn one_frame_lost_or_doubled_fails_a_trial() {
        for (error, passes) in [(0, true), (-1, false), (1, false)] {
            let mut generator =
                Generator::new(Box::new(Doubler { arrived: 0, error }), &[vec![]], 2);
            let kept = generator.trial(1.0, Duration::from_millis(100)).unwrap();
            assert_eq!(kept.is_some(), passes, "{error}");
            assert!(kept.is_none_or(|mpps| mpps < 1.01));
        }
    }
}
