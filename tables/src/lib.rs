//! Where the control core and the workers meet: the tables that one writes and the others read,
//! the snapshots that carry them, and the queues and counters that run the other way.

mod bift;
mod boundaries;
mod bridge;
mod circuit;
mod clock;
mod counters;
mod doorbell;
mod drop;
mod exchange;
mod fabric;
mod flow;
mod lane;
mod map;
mod marks;
mod meter;
mod output;
mod port;
mod punt;
mod selector;
mod snapshot;
pub mod tap;
mod way;

pub use bift::{Adjacency, Bift, Lanes, MAX_NEIGHBORS, Mask, NextHop, Path, Subdomain};
pub use boundaries::Boundaries;
pub use bridge::{
    AddressKey, AddressTable, Audience, Bridge, BridgeKey, BridgeTable, Place, Station, StationKey,
    StationTable, Vtep, VtepId,
};
pub use circuit::{BridgeId, Gate, Sender};
pub use clock::Moment;
pub use counters::{Counter, Counters, DropCounters, Traffic, Volume};
pub use doorbell::Doorbell;
pub use drop::{Drop, Stage};
pub use exchange::{DeviceSet, Exchange, Injection, Target};
pub use fabric::{Fabric, Redundancy, Tables};
pub use flow::{FlowKey, FlowTable, FlowWriter, Receivers, SetId};
pub use lane::Lane;
pub use map::{Key, Map, MapWriter};
pub use marks::{Priorities, Trust};
pub use meter::{Meter, MeterId, Metered, MeteredWriter, Meters, Usage};
pub use output::{Output, Tunnel};
pub use port::{Device, Port, Role, Subnets};
pub use punt::{LaneKind, Note, Punt};
pub use selector::{Choice, Ingress, Selector};
pub use snapshot::{Publisher, Reader, cell};
pub use way::{Account, DeviceId, MAX_DEVICES, MAX_PORTS, NO_PORT, PortId, Way};
