//! Keeping a peer's routes through its graceful restart (RFC 4724 section 4.2).

use std::time::Duration;

use wire::bgp::{GracefulRestart, Open};

use super::rib::{Rib, SourceId};
use crate::time::Time;

/// How long a peer that is back has for its End-of-RIB marker.
const END_OF_RIB_WAIT: Duration = Duration::from_secs(360);

/// The routes of the session before a restart, and when they go.
#[derive(Default)]
pub struct StaleRoutes(Option<(SourceId, Time)>);

/// For how long the sender of `open` wants its routes kept.
pub fn restart_time(open: &Open) -> Option<Duration> {
    match open.restart? {
        GracefulRestart::Capable { seconds, .. } => Some(Duration::from_secs(seconds.into())),
        GracefulRestart::Helper => None,
    }
}

impl StaleRoutes {
    pub fn len(&self, rib: &Rib) -> u32 {
        self.0.map_or(0, |(source, _)| rib.source(source).routes)
    }

    /// `NEVER` unless the peer is restarting.
    pub fn deadline(&self) -> Time {
        self.0.map_or(Time::NEVER, |(_, until)| until)
    }

    /// Routes that were stale already do not survive a second restart.
    pub fn keep(&mut self, source: SourceId, until: Time, rib: &mut Rib) {
        self.flush(rib);
        self.0 = Some((source, until));
    }

    pub fn flush(&mut self, rib: &mut Rib) {
        if let Some((source, _)) = self.0.take() {
            rib.lose(source);
        }
    }

    /// The peer is back, with this OPEN.
    pub fn handle_session(&mut self, now: Time, open: &Open, rib: &mut Rib) {
        match (&mut self.0, open.restart) {
            (Some((_, until)), Some(GracefulRestart::Capable { has_forwarded: true, .. })) => {
                *until = now + END_OF_RIB_WAIT;
            }
            _ => self.flush(rib),
        }
    }
}
