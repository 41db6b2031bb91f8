//! IGMP (RFC 9776) and MLD (RFC 9777), as one protocol over the address family.
//!
//! Section numbers are IGMP's. [`Querier`] is the router's side and [`Host`] the member's.

mod claims;
mod filter;
mod host;
mod ignored;
mod index;
mod members;
mod messages;
mod policy;
mod querier;
mod records;
mod reports;
mod timers;

pub(crate) use filter::{Filter, FilterMode};
pub(crate) use host::Host;
pub(crate) use members::{GroupView, Members, Reporter};
pub(crate) use messages::{
    IP_OVERHEAD, check_on_link, ip_packet, is_link_local, parse, parse_routed, send_on_link,
    send_to_group,
};
pub(crate) use policy::Policy;
pub(crate) use querier::{Querier, Settings, Startup, stand_in};
pub(crate) use timers::Timers;
