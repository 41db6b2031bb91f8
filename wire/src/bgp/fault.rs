//! What can be wrong with a message, by the approaches of RFC 7606 section 2.

use super::attribute_types::name;
use super::notification::Notification;

/// An error that ends the session.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{reason}")]
pub struct Reset {
    pub notification: Notification,
    pub reason: &'static str,
}

impl Reset {
    pub(super) fn new(notification: Notification, reason: &'static str) -> Self {
        Self { notification, reason }
    }
}

/// Why a route is treated as withdrawn, or an attribute discarded. A number is an attribute's code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("the {} attribute (code {}) is malformed", name(*.0), .0)]
    Malformed(u8),
    #[error("the {} attribute (code {}) has the wrong flags", name(*.0), .0)]
    Flags(u8),
    #[error("the {} attribute (code {}) is missing", name(*.0), .0)]
    Missing(u8),
    #[error("the {} attribute (code {}) appears twice", name(*.0), .0)]
    Repeated(u8),
    #[error("the {} attribute (code {}) does not belong on this kind of session", name(*.0), .0)]
    Misplaced(u8),
    #[error("an attribute runs past the end of the attribute list")]
    Overrun,
    #[error("the next hop is not a unicast address")]
    NextHop,
    #[error("the AS_PATH does not begin with the peer's AS")]
    FirstAs,
    #[error("the fields after the route's key have the wrong length")]
    RouteLength,
    #[error("the route has no IGMP or MLD version flag")]
    NoVersion,
    #[error("the route is for IGMPv1 only")]
    IgmpV1,
    #[error("an IPv6 route has the IGMPv3 flag, where MLDv2 is 0x02")]
    MldV3,
    #[error("a route with a source has the flag of a version that knows no sources")]
    SourceInOlderVersion,
    #[error("the group is not a multicast address")]
    Group,
    #[error("the source is not a unicast address of the group's family")]
    Source,
    #[error("a synchronisation route needs exactly one EVI-RT community")]
    EviRouteTargets,
}
