//! The benchmark's results. The field names are the JSON's.

use api::show::Quantiles;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// What must be said beside the ratios of a run without hugepages.
pub const NOT_COMPARABLE: &str = "Without hugepages, DPDK gives each of testpmd's buffers a page of \
    its own, which slows it: the ratios to testpmd are not comparable with the targets.";

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Report {
    pub version: String,
    pub processor: String,
    pub hugepages: bool,
    pub rounds: u16,
    pub window_ms: u64,
    pub forwarding: Vec<Forwarding>,
    /// The figures of every trial that is not a forwarding case.
    pub scale: Vec<Figure>,
    /// The release of VPP, if it took part and told.
    pub vpp: Option<String>,
    /// How long the run took.
    pub seconds: Option<u64>,
    #[serde(default)]
    pub failures: Vec<Failure>,
}

/// A case or trial that gave no result.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Failure {
    pub name: String,
    pub error: String,
}

/// Rates are of packets sent. A ratio is bierd's rate over the other's in the same round.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Forwarding {
    pub name: String,
    pub bierd_mpps: Spread,
    pub testpmd_mpps: Spread,
    pub ratio: Spread,
    pub target: Option<f64>,
    pub vpp_mpps: Option<Spread>,
    pub vpp_ratio: Option<Spread>,
    /// The least ratio to VPP that the project aims for.
    pub vpp_target: Option<f64>,
    /// From receiving a burst to having sent it, as `bierd show latency` gives it.
    pub latency: Quantiles,
    /// How many frames leave for each that comes in, on average.
    pub copies: Option<f64>,
    /// The ratio to testpmd if bierd's own code took no time. It needs `perf`.
    pub limit: Option<f64>,
    /// The ratio over that limit.
    pub share_of_limit: Option<f64>,
    /// The least share that the project aims for, in a case that has no `target`.
    pub share_target: Option<f64>,
}

impl Forwarding {
    /// What the project aims for beside testpmd, and whether the case meets it, if that is known.
    pub fn aim(&self) -> Option<(String, Option<bool>)> {
        if let Some(ratio) = self.target {
            return Some((format!("{ratio:.2}"), Some(self.ratio.median >= ratio)));
        }
        let share = self.share_target?;
        Some((format!("{:.0}%", 100.0 * share), self.share_of_limit.map(|ours| ours >= share)))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Spread {
    pub median: f64,
    pub min: f64,
    pub max: f64,
}

pub(crate) fn rounded(value: f64) -> f64 {
    (value * 1000.0).round() / 1000.0
}

impl Spread {
    pub(crate) fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let mut values: Vec<f64> = values.into_iter().collect();
        values.sort_by(f64::total_cmp);
        let (at, last) =
            (|n: usize| values.get(n).copied().unwrap_or(f64::NAN), values.len().saturating_sub(1));
        let median = (at(last / 2) + at(values.len() / 2)) / 2.0;
        Self { median: rounded(median), min: rounded(at(0)), max: rounded(at(last)) }
    }
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Figure {
    /// The name by which `--only` knows its trial.
    #[serde(default)]
    pub trial: String,
    pub name: String,
    /// The number of flows, groups, routers or routes.
    pub size: u32,
    pub value: f64,
    pub unit: String,
    /// What the project aims for, and whether the value meets it.
    pub target: Option<(String, bool)>,
}

impl Figure {
    pub(crate) fn new(name: &str, size: u32, value: f64, unit: &str) -> Self {
        Self {
            trial: String::new(),
            name: name.to_owned(),
            size,
            value: rounded(value),
            unit: unit.to_owned(),
            target: None,
        }
    }

    pub(crate) fn at_most(self, limit: f64) -> Self {
        Self { target: Some((format!("<= {limit}"), self.value <= limit)), ..self }
    }

    pub(crate) fn at_least(self, limit: f64) -> Self {
        Self { target: Some((format!(">= {limit}"), self.value >= limit)), ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_median_of_an_even_number_lies_between_the_middle_two() {
        assert_eq!(Spread::of([4.0, 1.0, 2.0, 9.0]), Spread { median: 3.0, min: 1.0, max: 9.0 });
        assert_eq!(Spread::of([4.0, 1.0, 2.0]).median, 2.0);
    }
}
