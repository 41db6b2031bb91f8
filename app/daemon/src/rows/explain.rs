//! The row of `bierd explain`.

use api::explain::{
    Cause, Domain, Explanation, Interest, Loss, Outcome, Replica, Traffic, Verdict,
};
use controlplane::explain::{self, Evidence, Question, Sighting};
use controlplane::{Router, Time};
use wire::ip::Family;

use super::flows::bit_strings;

pub fn explanation(
    router: &Router,
    now: Time,
    question: Question,
    evidence: &Evidence,
) -> Explanation {
    let (view, ports) = (router.explain(now, question, evidence), router.port_names());
    let domains = view.domains.into_iter().map(|domain| Domain {
        bridge: domain.bridge,
        requests: domain.requests.into_iter().map(interest).collect(),
        outcomes: domain.outcomes.into_iter().map(outcome).collect(),
        notes: domain.notes,
    });
    Explanation {
        router: view.router,
        source: view.source.unwrap_or(Family::of(view.group).unspecified()),
        group: view.group,
        domains: domains.collect(),
        other_bridges: view.other_bridges,
        verdict: Some(verdict(view.verdict)),
        traffic: view.sightings.iter().map(|sighting| traffic(sighting, &ports)).collect(),
    }
}

fn verdict(view: explain::Verdict) -> Verdict {
    let cause = match view.cause {
        explain::Cause::Arriving => Cause::Arriving,
        explain::Cause::Unwatched => Cause::Unwatched,
        explain::Cause::NoJoin => Cause::NoJoin,
        explain::Cause::WrongSource => Cause::WrongSource,
        explain::Cause::Refused => Cause::Refused,
        explain::Cause::Standby => Cause::Standby,
        explain::Cause::NoLink => Cause::NoLink,
        explain::Cause::NoPath => Cause::NoPath,
        explain::Cause::Dropped => Cause::Dropped,
        explain::Cause::DuplicateBfrId => Cause::DuplicateBfrId,
        explain::Cause::BmldGroupsDiffer => Cause::BmldGroupsDiffer,
        explain::Cause::NotSignalled => Cause::NotSignalled,
        explain::Cause::Unanswered => Cause::Unanswered,
        explain::Cause::SilentSender => Cause::SilentSender,
        explain::Cause::NothingArrives => Cause::NothingArrives,
    };
    let (next, router) = view.next.map(|step| (step.command, step.router)).unzip();
    let (summary, details) = (view.summary, view.details.join(" "));
    Verdict { cause, summary, details, next, next_router: router.flatten() }
}

/// `ports` are the names, by id.
fn traffic(seen: &Sighting, ports: &[String]) -> Traffic {
    let name = |id: &tables::PortId| ports.get(usize::from(*id)).cloned().unwrap_or_default();
    Traffic {
        source: seen.source,
        port: name(&seen.port),
        bfir_id: seen.bfir_id,
        pps: seen.packets_per_second,
        bps: seen.bits_per_second,
        largest: seen.largest,
        ttl: seen.lowest_ttl,
        outputs: seen.outputs.iter().map(name).collect(),
        dropped: seen.dropped.map(|reason| reason.name().to_owned()),
    }
}

fn interest(view: explain::Request) -> Interest {
    Interest {
        protocol: view.protocol.to_owned(),
        wanted: view.wanted,
        wish: view.wish.to_owned(),
        port: view.port,
        bfr_ids: view.bfr_ids,
        addresses: view.addresses,
        more_addresses: view.more_addresses,
        expires_seconds: view.expires_seconds,
    }
}

fn outcome(view: explain::Outcome) -> Outcome {
    let loss = |loss: explain::Loss| Loss {
        reason: loss.reason.map(|reason| reason.name().to_owned()),
        why: loss.why,
    };
    let copies = view.copies.into_iter().map(|copy| Replica {
        port: copy.port,
        kind: copy.kind.into(),
        neighbor: copy.neighbor,
        tunnel: copy.tunnel,
        bift_id: copy.bift_id,
        bfr_ids: copy.bfr_ids,
    });
    Outcome {
        from: view.from.into(),
        port: view.port,
        bit_strings: bit_strings(view.bit_strings),
        copies: copies.collect(),
        withheld: view.withheld.into_iter().map(loss).collect(),
        dropped: view.dropped.map(loss),
    }
}
