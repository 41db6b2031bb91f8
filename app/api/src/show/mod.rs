//! What `bierd show` asks, and the rows of each subject.

mod bfd;
mod bgp;
mod bier;
mod config;
mod counters;
mod events;
mod evpn;
mod forwarders;
mod isis;
mod lacp;
mod latency;
mod membership;
mod ports;
mod query;

pub use bfd::{BfdSession, BfdState};
pub use bgp::{Peer, PeerState};
pub use bier::{BiftEntry, BitString, Encapsulation, Flow, Ingresses};
pub use config::RunningConfig;
pub use counters::Counters;
pub use events::{Event, EventKind};
pub use evpn::{
    EvpnRow, Join, Mac, Pe, RedundancyMode, Route, Segment, SegmentBridge, SegmentRole, Tunnel,
};
pub use forwarders::{Forwarder, ForwarderState};
pub use isis::{AdjacencyState, IsisBfr, IsisInstance, IsisLsp, IsisNeighbor, IsisRow};
pub use lacp::{Lacp, LacpEnd};
pub use latency::{Latency, Quantiles};
pub use membership::{Bmld, Duplicate, Family, FilterMode, Listener, Member, Stranger};
pub use ports::{Link, Port, PortRole, ReceiveFilter};
pub use query::{Filter, Query, Subject};

/// A type that is the row of a subject.
pub trait Row: serde::Serialize + serde::de::DeserializeOwned {
    const SUBJECT: Subject;
}

macro_rules! rows {
    ($($subject:ident: $row:ty,)+) => {
        $(impl Row for $row {
            const SUBJECT: Subject = Subject::$subject;
        })+

        impl Subject {
            /// The schema of one of its rows.
            pub fn row_schema(self, generator: &mut schemars::SchemaGenerator) -> schemars::Schema {
                match self {
                    $(Self::$subject => generator.subschema_for::<$row>(),)+
                }
            }
        }
    };
}

rows! {
    Ports: Port,
    Counters: Counters,
    Bift: BiftEntry,
    Isis: IsisRow,
    Members: Member,
    Forwarders: Forwarder,
    Flows: Flow,
    Bmld: Bmld,
    Bgp: Peer,
    Bfd: BfdSession,
    Evpn: EvpnRow,
    Segments: Segment,
    Macs: Mac,
    Latency: Latency,
    Events: Event,
    Config: RunningConfig,
}
