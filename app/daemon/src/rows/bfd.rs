//! The rows of the BFD sessions.

use api::show::{BfdSession, BfdState};
use controlplane::{Router, Time};

pub fn sessions(router: &Router, now: Time) -> Vec<BfdSession> {
    let sessions = router.show_bfd().into_iter().map(|view| {
        let status = view.status;
        let state = |state: wire::bfd::State| state.to_string().as_str().into();
        BfdSession {
            peer: view.peer,
            port: view.port,
            local: view.local,
            clients: view.clients.iter().map(ToString::to_string).collect(),
            state: status.map_or(BfdState::Down, |it| state(it.state)),
            remote_state: status.map_or(BfdState::Down, |it| state(it.remote_state)),
            reason: view.reason,
            seconds: status.map_or(0, |it| (now - it.since).as_secs()),
            interval_ms: status.map_or(0, |it| it.tx_interval.as_millis() as u64),
            detection_ms: status.map_or(0, |it| it.detection_time.as_millis() as u64),
            discriminator: status.map(|it| it.discriminator.get()),
            remote_discriminator: status.and_then(|it| it.remote_discriminator).map(u32::from),
            failures: status.map_or(0, |it| it.failures),
            received: status.map_or(0, |it| it.received),
            sent: view.sent,
        }
    });
    sessions.collect()
}
