//! What a receiver makes of the numbers that it sees.

use std::collections::BTreeMap;
use std::fmt;
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;
use schemars::JsonSchema;
use serde::Serialize;

/// A duplicate is recognised if it comes within this many datagrams of its original.
const WINDOW: usize = 1 << 14;
const MAX_SENDERS: usize = 256;

struct Sender {
    lowest: u64,
    highest: u64,
    /// The last number seen at each place of the window.
    recent: Vec<Option<u64>>,
}

pub struct Tally {
    senders: BTreeMap<u64, Sender>,
    report: Report,
    delays: Histogram<u64>,
    last: Option<Instant>,
}

/// What a receiver got of a stream, as `probe recv --json` prints it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, JsonSchema)]
#[schemars(rename = "Received")]
pub struct Report {
    /// How many different datagrams came.
    pub received: u64,
    pub lost: u64,
    pub duplicates: u64,
    pub reordered: u64,
    pub senders: usize,
    pub longest_gap_us: u64,
    /// Between two machines, delays are as good as their clocks.
    pub delay_p50_us: u64,
    pub delay_p99_us: u64,
    pub delay_max_us: u64,
}

impl Default for Tally {
    fn default() -> Self {
        let delays = Histogram::new_with_max(3_600_000_000, 3).expect("the bounds are valid");
        Self { senders: BTreeMap::new(), report: Report::default(), delays, last: None }
    }
}

impl Tally {
    pub fn count(&mut self, sender: u64, number: u64, delay: Duration, now: Instant) {
        if self.senders.len() == MAX_SENDERS && !self.senders.contains_key(&sender) {
            return;
        }
        let first = || Sender { lowest: number, highest: number, recent: vec![None; WINDOW] };
        let sender = self.senders.entry(sender).or_insert_with(first);
        if sender.recent[number as usize % WINDOW].replace(number) == Some(number) {
            self.report.duplicates += 1;
            return;
        }
        self.report.received += 1;
        self.report.reordered += u64::from(number < sender.highest);
        (sender.lowest, sender.highest) = (sender.lowest.min(number), sender.highest.max(number));
        let gap = self.last.replace(now).map_or(0, |last| (now - last).as_micros() as u64);
        self.report.longest_gap_us = self.report.longest_gap_us.max(gap);
        self.delays.saturating_record(delay.as_micros() as u64);
    }

    pub fn received(&self) -> u64 {
        self.report.received
    }

    /// Lost are the numbers missing between each sender's first and last, or from those `expected`.
    pub fn report(&self, expected: Option<u64>) -> Report {
        let spans =
            self.senders.values().map(|sender| (sender.highest - sender.lowest).saturating_add(1));
        let sent = spans.fold(0, u64::saturating_add).max(expected.unwrap_or(0));
        Report {
            lost: sent.saturating_sub(self.report.received),
            senders: self.senders.len(),
            delay_p50_us: self.delays.value_at_quantile(0.5),
            delay_p99_us: self.delays.value_at_quantile(0.99),
            delay_max_us: self.delays.max(),
            ..self.report
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { received, lost, duplicates, reordered, .. } = self;
        write!(
            out,
            "received {received}, lost {lost}, duplicates {duplicates}, reordered {reordered}"
        )?;
        if *received > 0 {
            let [p50, p99, max, gap] =
                [self.delay_p50_us, self.delay_p99_us, self.delay_max_us, self.longest_gap_us]
                    .map(|us| us as f64 / 1e3);
            write!(
                out,
                "\ndelay p50 {p50:.2} ms, p99 {p99:.2} ms, max {max:.2} ms; longest gap {gap:.1} ms"
            )?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loss_duplicates_and_reordering_are_told_apart() {
        let mut tally = Tally::default();
        for (sender, number) in [(1, 10), (1, 12), (1, 11), (1, 12), (1, 15), (2, 0)] {
            tally.count(sender, number, Duration::ZERO, Instant::now());
        }
        let report = tally.report(None);
        assert_eq!(
            (report.received, report.lost, report.duplicates, report.reordered),
            (5, 2, 1, 1)
        );
        assert_eq!(tally.report(Some(9)).lost, 4);
    }
}
