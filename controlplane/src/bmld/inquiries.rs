//! Asking the ingress routers about a flow that does not come, for `bierd explain`, and what this
//! router says when it is asked.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use tables::{Port, Role};
use wire::bfr::Bfr;
use wire::ip::Family;
use wire::membership::{Answer, Inquiry, Standing};

use super::instance::Instance;
use crate::membership::Reporter;
use crate::output::Output;
use crate::protocol::Context;
use crate::time::Time;

/// A round asks this many routers, so that their answers fit the queue beside the reports.
const ROUND: usize = 200;
const PAUSE: Duration = Duration::from_millis(200);
/// How often a silent router is asked.
const TRIES: u8 = 3;
/// Beyond this many, the oldest inquiry is forgotten.
const MOST_INQUIRIES: usize = 8;

/// What one inquiry has found out so far.
#[derive(Debug)]
pub(crate) struct Findings {
    inquiry: Inquiry,
    /// Each router that is asked, with its answer.
    pub answers: BTreeMap<Bfr, Option<Answer>>,
    /// Those that may be asked again, and how often.
    waiting: VecDeque<(Bfr, u8)>,
    next_round: Time,
}

impl Findings {
    pub fn is_complete(&self) -> bool {
        self.next_round == Time::NEVER || self.answers.values().all(Option::is_some)
    }

    fn ask(&mut self, now: Time, instances: &[Instance], out: &mut Output) {
        self.waiting.retain(|(router, _)| matches!(self.answers.get(router), Some(None)));
        let round = Vec::from_iter(self.waiting.drain(..self.waiting.len().min(ROUND)));
        for instance in instances.iter().filter(|each| each.carries(self.inquiry.group)) {
            let routers = round.iter().filter(|it| it.0.subdomain == instance.subdomain().id);
            instance.inquire(routers.map(|it| it.0.id), self.inquiry, out);
        }
        self.next_round = if round.is_empty() { Time::NEVER } else { now + PAUSE };
        let again = round.into_iter().filter(|(_, tries)| *tries > 1);
        self.waiting.extend(again.map(|(router, tries)| (router, tries - 1)));
    }
}

#[derive(Debug, Default)]
pub(super) struct Inquiries(VecDeque<Findings>);

impl Inquiries {
    pub fn open(&mut self, now: Time, inquiry: Inquiry, routers: impl Iterator<Item = Bfr>) {
        if self.0.len() == MOST_INQUIRIES {
            self.0.pop_front();
        }
        let answers = BTreeMap::from_iter(routers.map(|router| (router, None)));
        let waiting = answers.keys().map(|router| (*router, TRIES)).collect();
        self.0.push_back(Findings { inquiry, answers, waiting, next_round: now });
    }

    pub fn get(&self, ticket: u32) -> Option<&Findings> {
        self.0.iter().find(|findings| findings.inquiry.ticket == ticket)
    }

    pub fn handle_answer(&mut self, from: Bfr, answer: Answer) {
        let findings = self.0.iter_mut().find(|findings| findings.inquiry.ticket == answer.ticket);
        if let Some(place) = findings.and_then(|findings| findings.answers.get_mut(&from)) {
            *place = Some(answer);
        }
    }

    pub fn deadline(&self) -> Time {
        self.0.iter().map(|findings| findings.next_round).min().unwrap_or(Time::NEVER)
    }

    pub fn handle_timeout(&mut self, now: Time, instances: &[Instance], out: &mut Output) {
        for findings in self.0.iter_mut().filter(|findings| findings.next_round <= now) {
            findings.ask(now, instances, out);
        }
    }
}

pub(super) fn answer(
    cx: &Context<'_>,
    instance: &Instance,
    asker: Reporter,
    inquiry: Inquiry,
) -> Answer {
    let duplicate = asker.bfr_id.and_then(|id| instance.conflicts().duplicate(id));
    Answer {
        ticket: inquiry.ticket,
        asker: asker.address,
        duplicate: duplicate.and_then(|it| it.routers.into_iter().find(|it| *it != asker.address)),
        standing: standing(cx, instance, asker.address, inquiry),
        name: cx.config.router.name.clone(),
    }
}

/// That of our best port. Without a source, any port that may have senders counts.
fn standing(
    cx: &Context<'_>,
    instance: &Instance,
    asker: IpAddr,
    Inquiry { group, source, .. }: Inquiry,
) -> Standing {
    let members = instance.querier().and_then(|querier| querier.members().get(group));
    let is_told = members.is_some_and(|it| it.reporters(source).any(|it| it.address == asker));
    let family = Family::of(group);
    let has_source = |port: &&Port| {
        matches!(port.role, Role::Access { .. })
            && source.map_or(port.sources.has(family), |source| port.sources.contains(source))
    };
    let of_port = |port: &Port| {
        if cx.fabric.boundaries.port_refuses(port.id, group) {
            Standing::Refuses
        } else if !cx.ports.has_link(port.id) {
            Standing::NoLink
        } else if !port.forwards(family) {
            Standing::StandsBy
        } else if is_told {
            Standing::Ready
        } else {
            Standing::NotTold
        }
    };
    cx.fabric.ports.iter().filter(has_source).map(of_port).max().unwrap_or(Standing::Elsewhere)
}
