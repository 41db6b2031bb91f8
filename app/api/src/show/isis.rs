//! The rows of `show isis`.

use std::net::IpAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wire::bier::BfrId;

use crate::keywords::keywords;

/// `show isis` lists the instance, each port's neighbour, the database, and the BIER routers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum IsisRow {
    Instance(IsisInstance),
    Neighbor(IsisNeighbor),
    Lsp(IsisLsp),
    Bfr(IsisBfr),
    /// A kind of row that this release does not know.
    #[serde(other)]
    #[schemars(skip)]
    Unknown,
}

/// This router's IS-IS.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct IsisInstance {
    pub net: String,
    pub system_id: String,
    pub overload: bool,
    pub overload_reason: Option<String>,
    pub lsps: usize,
    pub max_lsps: usize,
    pub spf_runs: u64,
    /// How many BFR-ids more than one router advertises.
    pub duplicate_bfr_ids: usize,
}

/// A port that runs IS-IS, and its neighbour if it has one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct IsisNeighbor {
    pub port: String,
    pub metric: u32,
    pub state: AdjacencyState,
    pub system_id: Option<String>,
    pub hostname: Option<String>,
    /// Its address of each family that both ends have on the link.
    pub addresses: Vec<IpAddr>,
    pub uptime_seconds: Option<u64>,
    /// What is left of its holding time.
    pub hold_seconds: Option<u64>,
    /// How often the adjacency has come up.
    pub adjacencies: u64,
    pub unacknowledged_lsps: usize,
    /// Why the adjacency last went down.
    pub last_down: Option<String>,
    /// What is wrong on this port, with its remedy.
    pub problem: Option<String>,
}

keywords! {
    /// RFC 5303 section 3.1.
    AdjacencyState {
        Down = "down",
        Initializing = "initializing",
        Up = "up",
    }
}

/// An LSP of the database.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct IsisLsp {
    /// As in `1920.0000.2001.00-00`.
    pub lsp_id: String,
    pub hostname: Option<String>,
    pub local: bool,
    pub sequence: u32,
    pub checksum: u16,
    /// Zero for a purge.
    pub lifetime_seconds: u16,
    pub overload: bool,
    pub bytes: usize,
    /// Why no path is made from it.
    pub unused: Option<String>,
}

/// A router that advertises one of this router's sub-domains.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct IsisBfr {
    pub subdomain: u8,
    pub bsl: usize,
    pub system_id: String,
    pub hostname: Option<String>,
    pub local: bool,
    #[schemars(with = "Option<u16>")]
    pub bfr_id: Option<BfrId>,
    /// Its BFR-prefix of each family.
    pub prefixes: Vec<IpAddr>,
    /// Its label for set 0.
    pub bift_id: Option<u32>,
    /// How many sets it has labels for.
    pub sets: Option<usize>,
    /// The metric of the path to it.
    pub distance: Option<u64>,
    /// Where its packets leave.
    pub ports: Vec<String>,
    /// The port of its loop-free alternate.
    pub alternate: Option<String>,
    /// Why it gets no packets.
    pub unused: Option<String>,
}
