//! The highest rate without loss, which RFC 2544 section 26.1 calls throughput.

use anyhow::Result;

/// The search ends within a sixty-fourth of the rate at full load.
const BISECTIONS: usize = 6;
/// A loss may be the host's doing, which stops a virtual machine at times. So a rate gets more
/// than one trial.
const TRIES: usize = 3;

/// Bisects the rates below `ceiling`. `trial` gives the rate that it kept, unless it lost a frame.
pub fn throughput(ceiling: f64, mut trial: impl FnMut(f64) -> Result<Option<f64>>) -> Result<f64> {
    let (mut passed, mut failed, mut best) = (0.0, ceiling, 0.0);
    for _ in 0..BISECTIONS {
        let rate = (passed + failed) / 2.0;
        match (0..TRIES).find_map(|_| trial(rate).transpose()).transpose()? {
            Some(kept) => (passed, best) = (rate, kept.max(best)),
            None => failed = rate,
        }
    }
    Ok(best)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_ends_just_below_the_first_loss() {
        assert_eq!(throughput(64.0, |rate| Ok((rate <= 41.5).then_some(rate))).unwrap(), 41.0);
        assert_eq!(throughput(64.0, |_| Ok(None)).unwrap(), 0.0);
    }

    #[test]
    fn the_search_gives_the_rate_that_was_kept_and_not_the_one_asked_for() {
        assert_eq!(throughput(64.0, |rate| Ok(Some(rate.min(20.0)))).unwrap(), 20.0);
    }

    #[test]
    fn one_loss_does_not_fail_a_rate() {
        let mut trials = 0;
        let every_other = |rate| {
            trials += 1;
            Ok((trials % 2 == 0).then_some(rate))
        };
        assert_eq!(throughput(64.0, every_other).unwrap(), 63.0);
    }
}
