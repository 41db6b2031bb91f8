//! EVPN routes: types 1 to 4 (RFC 7432 section 7), 5 (RFC 9136) and 6 to 8 (RFC 9251 section 9).

mod flags;
mod identifiers;
mod nlri;
mod route;

pub use flags::{MulticastFlags, Versions};
pub use identifiers::{Esi, Label, RouteDistinguisher, RouteTarget};
pub(super) use nlri::{MAX_NLRI_LEN, Nlri};
pub use route::{Detail, Route, RouteKey, route_type};
