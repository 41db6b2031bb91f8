//! What `bierd capture` asks, and the frames that it gets.

use std::time::Duration;

use clap::Args;
use serde::{Deserialize, Serialize};
pub use tables::tap::Direction;

use crate::watch::{Limits, Selection};

#[derive(Args, Clone, Debug, Serialize, Deserialize)]
#[group(id = "capture-query")]
pub struct Query {
    #[command(flatten)]
    pub limits: Limits,
    /// Keep only this many bytes of each frame
    #[arg(long, value_name = "BYTES", value_parser = clap::value_parser!(u16).range(18..))]
    pub snap: Option<u16>,
    #[command(flatten)]
    pub selection: Selection,
    /// Only IGMP and MLD, which includes BMLD
    #[arg(long)]
    pub membership: bool,
    /// Only frames that come in, or only those that go out
    #[arg(long, value_name = "in|out")]
    pub direction: Option<Direction>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Frame {
    pub since_1970: Duration,
    pub port: String,
    pub direction: Direction,
    /// Its whole length, however many `bytes` were kept.
    pub size: usize,
    #[serde(with = "hex")]
    pub bytes: Vec<u8>,
}
