//! Core isolation: whether this PE could pass on what a segment sends it.

use std::fmt;
use std::time::Duration;

use crate::time::Time;

/// A peer that never finishes, or a PE that never has a path, keeps the segments out no longer.
const LONGEST_WAIT: Duration = Duration::from_secs(60);

/// What the PE has of the core.
#[derive(Clone, Copy, Debug)]
pub(super) struct Core {
    pub has_uplink: bool,
    /// When the BGP peers have sent their routes, as far as can be told now. `None` without any.
    pub routes_by: Option<Time>,
    /// Whether the routes so far are in the tables, and the underlay leads to another PE.
    pub is_ready: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Isolated {
    NoUplink,
    NoSession,
    AwaitingRoutes { since: Time },
}

impl fmt::Display for Isolated {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::NoUplink => "no core port has a link; see `bierd show ports`",
            Self::NoSession => {
                "no BGP session is up; see `bierd show bgp`, or set core-isolation = false if \
                 this PE must serve alone"
            }
            Self::AwaitingRoutes { .. } => "this PE is waiting for its routes",
        })
    }
}

pub(super) struct Isolation {
    state: Option<Isolated>,
    deadline: Time,
}

impl Default for Isolation {
    fn default() -> Self {
        Self { state: Some(Isolated::NoSession), deadline: Time::NEVER }
    }
}

impl Isolation {
    pub fn state(&self) -> Option<Isolated> {
        self.state
    }

    /// When [`follow`](Self::follow) is due though nothing has changed.
    pub fn deadline(&self) -> Time {
        self.deadline
    }

    pub fn follow(&mut self, now: Time, core: Core) {
        self.deadline = Time::NEVER;
        self.state = match (core.routes_by, self.state) {
            _ if !core.has_uplink => Some(Isolated::NoUplink),
            (None, _) => Some(Isolated::NoSession),
            // A further session that comes up does not take a serving PE out.
            (Some(_), None) => None,
            (Some(routes_by), Some(Isolated::AwaitingRoutes { since })) => {
                self.wait(now, since, routes_by, core.is_ready)
            }
            (Some(routes_by), Some(_)) => self.wait(now, now, routes_by, core.is_ready),
        };
    }

    fn wait(&mut self, now: Time, since: Time, routes_by: Time, ready: bool) -> Option<Isolated> {
        let end = (since + LONGEST_WAIT).min(if ready { routes_by } else { Time::NEVER });
        if end <= now {
            return None;
        }
        self.deadline = end;
        Some(Isolated::AwaitingRoutes { since })
    }
}
