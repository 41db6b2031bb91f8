//! What the user asks of the benchmark, and what the command line lends it.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

#[derive(clap::Args)]
pub struct Options {
    /// Only the cases whose name has this text; may be repeated
    #[arg(long, value_name = "TEXT")]
    pub only: Vec<String>,
    /// Leave out the cases whose name has this text; may be repeated
    #[arg(long, value_name = "TEXT")]
    pub skip: Vec<String>,
    /// How often the programs alternate in each case
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    pub rounds: u16,
    /// How long each measurement lasts
    #[arg(long, default_value = "400ms", value_parser = humantime::parse_duration, value_name = "TIME")]
    pub window: Duration,
    /// Measure this bierd binary instead of the running one
    #[arg(long, value_name = "PATH")]
    pub binary: Option<PathBuf>,
    /// Also measure this VPP binary, in the transit cases
    #[arg(long, value_name = "PATH")]
    pub vpp: Option<PathBuf>,
    /// Fail if hugepages can be neither found nor reserved, instead of going on without them
    #[arg(long)]
    pub hugepages: bool,
    /// Use no hugepages. The ratios to testpmd are then not comparable with the targets
    #[arg(long, conflicts_with = "hugepages")]
    pub no_hugepages: bool,
    /// Keep the worker's profile of each forwarding case in this directory, for `perf report`
    #[arg(long, value_name = "DIRECTORY")]
    pub profiles: Option<PathBuf>,
    /// After each forwarding case, leave its router under load for this long
    #[arg(long, value_parser = humantime::parse_duration, value_name = "TIME")]
    pub hold: Option<Duration>,
    /// Also keep the results in this JSON file, which is rewritten after each case
    #[arg(long, value_name = "FILE")]
    pub save: Option<PathBuf>,
}

impl Options {
    pub(crate) fn wants(&self, name: &str) -> bool {
        let is_in = |texts: &[String]| texts.iter().any(|text| name.contains(text));
        (self.only.is_empty() || is_in(&self.only)) && !is_in(&self.skip)
    }
}

/// What the benchmark needs of the program that runs it.
pub struct Product {
    pub binary: PathBuf,
    pub version: &'static str,
    pub interrupted: Arc<AtomicBool>,
}
