//! The rows of the forwarder elections.

use api::show::{Forwarder, ForwarderState};
use controlplane::{Router, Time};
use wire::election::Fitness;

pub fn candidates(router: &Router, now: Time) -> Vec<Forwarder> {
    let rows = router.show_forwarders(now).into_iter().map(|candidate| {
        let hello = candidate.hello;
        let state = match hello.fitness {
            _ if !candidate.has_link => ForwarderState::NoLink,
            _ if !candidate.two_way => ForwarderState::OneWay,
            Fitness { in_service: false, .. } => ForwarderState::Draining,
            Fitness { connected: false, .. } => ForwarderState::Isolated,
            Fitness { knows_members: false, .. } => ForwarderState::Learning,
            _ => ForwarderState::Ready,
        };
        Forwarder {
            port: candidate.port,
            local: candidate.local,
            address: hello.addresses[0],
            mac: hello.sender,
            priority: hello.priority,
            forwards: hello.forwards,
            state,
            missing: hello.missing,
            groups: hello.groups,
        }
    });
    rows.collect()
}
