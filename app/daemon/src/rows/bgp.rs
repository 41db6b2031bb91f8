//! The rows of the BGP peers.

use api::show::Peer;
use controlplane::{Router, Time};

pub fn peers(router: &Router, now: Time) -> Vec<Peer> {
    let Some(speaker) = router.speaker() else { return Vec::new() };
    let peers = speaker.show_peers(now).into_iter().map(|view| Peer {
        address: view.address,
        asn: view.asn,
        state: view.state.to_string().as_str().into(),
        profile: view.profile.to_string(),
        reflector_client: view.reflector_client,
        identifier: view.identifier,
        uptime_seconds: view.uptime_seconds,
        hold_seconds: view.hold_seconds,
        sessions: view.sessions,
        received: view.received,
        received_by_type: (view.received_by_type.into_iter())
            .map(|(kind, count)| (kind.to_owned(), count))
            .collect(),
        stale: view.stale,
        end_of_rib: view.end_of_rib,
        sent: view.sent,
        updates_received: view.updates_received,
        treated_as_withdrawn: view.treated_as_withdrawn,
        unknown_types: view.unknown_types,
        discarded_attributes: view.discarded_attributes,
        looped: view.looped,
        last_error: view.last_error,
        last_error_seconds: view.last_error_seconds,
        last_route_error: view.last_route_error,
    });
    peers.collect()
}
