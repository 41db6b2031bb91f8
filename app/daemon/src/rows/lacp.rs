//! LACP in the rows of the segments.

use api::show::{Lacp, LacpEnd};
use controlplane::show::Standing;
use wire::lacp::Participant;

pub fn row(standing: &Standing) -> Option<Lacp> {
    let Standing { actor, partner, received, sent, .. } = *standing;
    Some(Lacp { actor: end(actor?), partner: partner.map(end), received, sent })
}

fn end(Participant { identity, state }: Participant) -> LacpEnd {
    let flags = [
        (state.active, "active"),
        (state.short_timeout, "fast"),
        (state.aggregation, "aggregation"),
        (state.synchronization, "in-sync"),
        (state.collecting, "collecting"),
        (state.distributing, "distributing"),
        (state.defaulted, "defaulted"),
        (state.expired, "expired"),
    ];
    LacpEnd {
        system_id: identity.system,
        system_priority: identity.system_priority,
        key: identity.key,
        port_number: identity.port,
        state: flags.iter().filter(|(set, _)| *set).map(|(_, name)| name.to_string()).collect(),
    }
}
