//! What `bierd ping` and `bierd traceroute` ask, and their rows.

use std::net::IpAddr;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wire::bier::{BfrIds, Bsl};

/// The requests of either command.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Probes {
    /// `None` for all the other routers.
    pub to: Option<BfrIds>,
    pub subdomain: Option<u8>,
    pub bsl: Option<Bsl>,
    pub entropy: u32,
    /// The source and group whose entropy is used instead.
    pub flow: Option<(IpAddr, IpAddr)>,
    /// The least size of the BIER payload.
    pub size: u16,
    /// How long a reply is waited for.
    pub timeout: Duration,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ping {
    pub probes: Probes,
    pub count: u32,
    pub interval: Duration,
}

/// What has come of pinging one router.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Pinged {
    pub bfr_id: u16,
    pub subdomain: u8,
    /// Its BFR-prefix, if it has answered and has one.
    pub address: Option<IpAddr>,
    /// Its name, if it is a bierd.
    pub router: Option<String>,
    pub sent: u32,
    pub received: u32,
    pub duplicates: u32,
    /// The round trips. Null without a reply.
    pub min_ms: Option<f64>,
    pub mean_ms: Option<f64>,
    pub max_ms: Option<f64>,
    /// Why it has stayed silent, and what to do.
    pub problem: Option<String>,
}

/// One router on the way to another.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Hop {
    /// The BFR-id that is traced.
    pub to: u16,
    pub subdomain: u8,
    /// 1 is our neighbour. There is a 0, which is this router, only if no request can leave it.
    pub hop: u8,
    /// Its BFR-prefix. Null when it is silent, or has none.
    pub address: Option<IpAddr>,
    /// Its name, if it is a bierd.
    pub router: Option<String>,
    /// The draft's return code. Null when it is silent.
    pub code: Option<u8>,
    /// That code in words, or "silent".
    pub result: String,
    /// Whether this is the router that is traced.
    pub reached: bool,
    pub time_ms: Option<f64>,
    /// The longest payload that was found to get this far.
    pub mtu: Option<u16>,
    /// The port that it sends on by, if it is a bierd.
    pub next_port: Option<String>,
    /// The BFR-prefix of the neighbour there, if it knows that.
    pub next_address: Option<IpAddr>,
    /// What is wrong at this hop, and what to do.
    pub problem: Option<String>,
}
