//! The row of `bierd explain`.

use api::explain::{Domain, Explanation, Interest, Loss, Outcome, Replica};
use api::show::BitString;
use controlplane::explain::{self, Question};
use controlplane::{Router, Time};

pub fn explanation(router: &Router, now: Time, question: Question) -> Explanation {
    let view = router.explain(now, question);
    let domains = view.domains.into_iter().map(|domain| Domain {
        bridge: domain.bridge,
        requests: domain.requests.into_iter().map(interest).collect(),
        outcomes: domain.outcomes.into_iter().map(outcome).collect(),
        notes: domain.notes,
    });
    Explanation {
        router: view.router,
        source: view.source,
        group: view.group,
        domains: domains.collect(),
        other_bridges: view.other_bridges,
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
    let loss = |loss: explain::Loss| Loss { reason: loss.reason.map(str::to_owned), why: loss.why };
    let copies = view.copies.into_iter().map(|copy| Replica {
        port: copy.port,
        kind: copy.kind.into(),
        neighbor: copy.neighbor,
        tunnel: copy.tunnel,
        bift_id: copy.bift_id,
        bfr_ids: copy.bfr_ids,
    });
    let bit_strings = view.bit_strings.into_iter().map(|string| BitString {
        subdomain: string.subdomain,
        set: string.set,
        bfr_ids: string.bfr_ids,
        bits: hex::decode(string.bits).unwrap_or_default(),
    });
    Outcome {
        from: view.from.into(),
        port: view.port,
        bit_strings: bit_strings.collect(),
        copies: copies.collect(),
        withheld: view.withheld.into_iter().map(loss).collect(),
        dropped: view.dropped.map(loss),
    }
}
