//! What the machine itself costs, and no router can undercut.

use std::time::{Duration, Instant};

use crate::results::Figure;

const MIB: u32 = 512;
const READS: u32 = 1_000_000;
const SLEEPS: u32 = 4000;

pub fn processor() -> String {
    let cpuinfo = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let field = |name: &str| {
        let mut values = cpuinfo.lines().filter_map(|line| line.split_once(':'));
        values.find(|(key, _)| key.trim() == name).map_or("unknown", |(_, value)| value.trim())
    };
    format!("{} (family {}, model {})", field("model name"), field("cpu family"), field("model"))
}

pub fn floors() -> Vec<Figure> {
    let mut late = Vec::from_iter((0..SLEEPS).map(|_| {
        let (start, time) = (Instant::now(), Duration::from_micros(500));
        std::thread::sleep(time);
        start.elapsed().saturating_sub(time)
    }));
    late.sort();
    let late = late[late.len() * 99 / 100].as_secs_f64() * 1e6;
    vec![
        Figure::new("machine: waking from sleep, p99", SLEEPS, late, "us"),
        Figure::new("machine: a random read, in MiB", MIB, random_read(), "ns"),
    ]
}

/// Follows one cycle through all the cache lines, so that each read waits for the one before.
fn random_read() -> f64 {
    let (mut lines, mut rng) =
        (Vec::from_iter((0..MIB << 14).map(|n| [n; 16])), fastrand::Rng::new());
    (1..lines.len()).rev().for_each(|n| lines.swap(n, rng.usize(..n)));
    let start = Instant::now();
    std::hint::black_box((0..READS).fold(0, |at, _| lines[at as usize][0]));
    start.elapsed().as_secs_f64() * 1e9 / f64::from(READS)
}
