//! What `bierd explain` asks, and its answer.

use std::net::IpAddr;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wire::bier::BfrIds;
use wire::ethernet::MacAddr;

use crate::keywords::keywords;
use crate::show::{BitString, PortRole};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Query {
    /// Without it, the router takes the likeliest.
    pub source: Option<IpAddr>,
    pub group: IpAddr,
    /// The port on which the flow arrives.
    pub port: Option<String>,
    pub bridge: Option<String>,
    /// For how long the packets are watched.
    pub duration: Option<Duration>,
}

/// What a router does with one flow, and why.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Explanation {
    pub router: String,
    /// The unspecified address if none was given and none is known: it stands for any.
    pub source: IpAddr,
    pub group: IpAddr,
    /// The routed ports, and then the bridges.
    pub domains: Vec<Domain>,
    /// How many bridges are left out.
    pub other_bridges: usize,
    /// Release 0.1.0 gives none.
    pub verdict: Option<Verdict>,
    /// The group's packets that came while it was watched, from any source.
    #[serde(default)]
    pub traffic: Vec<Traffic>,
}

/// That the flow arrives, or the first thing that is wrong.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Verdict {
    pub cause: Cause,
    pub summary: String,
    pub details: String,
    /// The command that finds out more.
    pub next: Option<String>,
    /// The router to run it on, if not this one: its name or address, or words that say which.
    pub next_router: Option<String>,
}

keywords! {
    Cause {
        Arriving = "arriving",
        Unwatched = "unwatched",
        NoJoin = "no_join",
        WrongSource = "wrong_source",
        Refused = "refused",
        Standby = "standby",
        NoLink = "no_link",
        NoPath = "no_path",
        Dropped = "dropped",
        DuplicateBfrId = "duplicate_bfr_id",
        BmldGroupsDiffer = "bmld_groups_differ",
        NotSignalled = "not_signalled",
        Unanswered = "unanswered",
        SilentSender = "silent_sender",
        NothingArrives = "nothing_arrives",
    }
}

/// The packets of one source that came in one way. Sizes are those of the IP packets.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Traffic {
    pub source: IpAddr,
    pub port: String,
    pub bfir_id: Option<u16>,
    pub pps: u64,
    pub bps: u64,
    pub largest: usize,
    /// The lowest.
    pub ttl: u8,
    /// The ports by which copies left.
    pub outputs: Vec<String>,
    /// The first reason for which a packet or a copy was lost.
    pub dropped: Option<String>,
}

/// The flow among the routed ports, or in one bridge.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Domain {
    pub bridge: Option<String>,
    pub requests: Vec<Interest>,
    /// One outcome for each way by which the flow can arrive.
    pub outcomes: Vec<Outcome>,
    /// Sentences about what else bears on the flow.
    pub notes: Vec<String>,
}

/// Members of the group that have the same wish, and have made it in the same way.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Interest {
    /// How they asked: a protocol such as `IGMPv3`, or `static`, or `router port`.
    pub protocol: String,
    /// False if they want only other sources, or are not served by this router.
    pub wanted: bool,
    /// What they want, in words.
    pub wish: String,
    pub port: Option<String>,
    #[schemars(with = "String")]
    pub bfr_ids: BfrIds,
    /// The first few hosts or routers.
    pub addresses: Vec<IpAddr>,
    pub more_addresses: usize,
    pub expires_seconds: Option<u64>,
}

impl Interest {
    /// The `protocol` of a static flow.
    pub const STATIC: &str = "static";
    /// The `protocol` of a port that gets every group, as a multicast router is behind it.
    pub const ROUTER_PORT: &str = "router port";
}

/// What becomes of a packet that arrives in one way.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Outcome {
    pub from: PortRole,
    /// The port on which it arrives, if that is known.
    pub port: Option<String>,
    pub bit_strings: Vec<BitString>,
    pub copies: Vec<Replica>,
    /// Receivers that get no copy from this router.
    pub withheld: Vec<Loss>,
    /// The first reason for which it goes nowhere.
    pub dropped: Option<Loss>,
}

/// One copy of a packet.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Replica {
    /// The port by which it leaves, or for the kind `bridge`, that bridge.
    pub port: String,
    pub kind: ReplicaKind,
    #[schemars(with = "Option<String>")]
    pub neighbor: Option<MacAddr>,
    /// The far end of MPLS-in-UDP, or the VTEP.
    pub tunnel: Option<IpAddr>,
    pub bift_id: Option<u32>,
    #[schemars(with = "Option<String>")]
    pub bfr_ids: Option<BfrIds>,
}

keywords!(ReplicaKind { Bier = "bier", Vxlan = "vxlan", Native = "native", Bridge = "bridge" });

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Loss {
    /// The drop reason that counts it, if one does.
    pub reason: Option<String>,
    pub why: String,
}
