//! The verdict at an egress where nothing arrives, from what the ingress routers have answered.

use wire::bier::{BfrId, BfrIds};
use wire::membership::{Answer, Standing};

use super::conflicts::{differing_groups, duplicate};
use super::evidence::Evidence;
use super::question::Question;
use super::verdict::{Cause, Verdict, some_of};
use crate::bmld::{Duplicate, Instance};
use crate::router::Router;

impl Router {
    pub(super) fn judge_ingresses(&self, flow: Question, evidence: &Evidence) -> Verdict {
        let Some(instance) = self.instances_for(flow.group).find(|it| it.listener().is_some())
        else {
            return Verdict::new(Cause::NotSignalled, "Nothing arrives, and no BMLD asks for it.")
                .because("The ingress needs a [[flow]] to this router, or both need a [[bmld]].")
                .then_ask("the sender's router", flow);
        };
        let findings = evidence.ticket.and_then(|ticket| self.protocols().bmld.findings(ticket));
        let asked = || findings.into_iter().flat_map(|findings| &findings.answers);
        let mut answers =
            Vec::from_iter(asked().filter_map(|(router, it)| Some((router.id, it.as_ref()?))));
        answers.sort_by_key(|(_, answer)| std::cmp::Reverse(answer.standing));
        let silent: BfrIds = asked().filter(|it| it.1.is_none()).map(|it| it.0.id).collect();

        let shares_our_id = |(_, answer): &(BfrId, &Answer)| {
            Some(Duplicate::new(instance.bfr_id()?, [answer.asker, answer.duplicate?]))
        };
        // Without a source, any router that has a LAN may be the one, and so may a silent one.
        let has_source =
            |it: &&(BfrId, &Answer)| flow.source.is_some() && it.1.standing > Standing::StandsBy;
        let mut strangers = self.strangers(flow.group).filter(|it| silent.contains(it.id));
        (answers.iter().find_map(shares_our_id).map(duplicate))
            .or_else(|| answers.first().filter(has_source).map(|it| answered(flow, *it)))
            .or_else(|| {
                Some(differing_groups(strangers.next()?, "sender").noting(candidates(&answers)))
            })
            .or_else(|| unanswered(&silent, &answers))
            .or_else(|| self.unreachable_queriers(flow))
            .unwrap_or_else(|| all_answered(flow, &answers))
    }

    fn unreachable_queriers(&self, flow: Question) -> Option<Verdict> {
        let lost = |instance: &'_ Instance| {
            let routes =
                &self.protocols().underlay.routes()[usize::from(instance.subdomain().index)];
            let is_querier =
                |id| instance.queriers().ids.contains(id) && Some(id) != instance.bfr_id();
            let lost = routes.unreachable.iter().filter(|(id, _)| is_querier(**id));
            Vec::from_iter(lost.map(|(id, why)| (*id, why.to_string())))
        };
        let lost = Vec::from_iter(self.instances_for(flow.group).flat_map(lost));
        let (first, why) = lost.first()?;
        let ids: BfrIds = lost.iter().map(|(id, _)| *id).collect();
        let summary = format!("Nothing arrives, and {} no path.", subject(&ids, "has", "have"));
        Some(
            Verdict::new(Cause::NoPath, summary)
                .because(format!("The join cannot reach BFR-id {first}: {why}."))
                .then("show bift"),
        )
    }
}

/// One router by its id or several by their number, with the verb that fits.
fn subject(ids: &BfrIds, one: &str, several: &str) -> String {
    match ids.iter().count() {
        1 => format!("BFR-id {ids} {one}"),
        count => format!("{count} routers {several}"),
    }
}

fn unanswered(silent: &BfrIds, answers: &[(BfrId, &Answer)]) -> Option<Verdict> {
    let first = silent.iter().next()?;
    let summary = format!("Nothing arrives; {} not answer.", subject(silent, "does", "do"));
    let command = match silent.last() == Some(first) {
        true => format!("traceroute --to {first}"),
        false => format!("ping --to {silent}"),
    };
    let verdict = Verdict::new(Cause::Unanswered, summary).because(format!(
        "The path to BFR-id {silent} or back is broken, or no router of this release has that id. \
         If the path is whole, run explain there: another router may have our BFR-id, or `nodes` \
         may leave us out."
    ));
    Some(verdict.noting(candidates(answers)).then(command))
}

/// A sentence on the routers that would send the flow, if there are any.
fn candidates(answers: &[(BfrId, &Answer)]) -> Option<String> {
    let ready = answers.iter().filter(|(_, answer)| answer.standing == Standing::Ready);
    let names = some_of(ready.map(|(_, answer)| &answer.name));
    (!names.is_empty()).then(|| {
        format!("The join has reached {names}. Name the source, and explain says which has it.")
    })
}

/// Every querier has answered, and none is known to have the source.
fn all_answered(flow: Question, answers: &[(BfrId, &Answer)]) -> Verdict {
    let possible = Vec::from_iter(answers.iter().filter(|it| it.1.standing > Standing::Elsewhere));
    match (&possible[..], flow.source) {
        _ if answers.is_empty() => {
            Verdict::new(Cause::NoPath, "Nothing arrives, and no ingress router is known.")
                .because("No other router is among BMLD's queriers.")
                .then("show bift")
        }
        ([], Some(source)) => Verdict::new(Cause::WrongSource, "No router has that source.")
            .because(format!(
                "Every ingress answers, and none has {source} among a port's addresses or sources. \
                 Correct the viewer's source, or add it to sources where it is."
            ))
            .then_ask("the sender's router", Question { source: None, ..flow }),
        ([only], _) | ([only, ..], Some(_)) => answered(flow, **only),
        _ => match possible.iter().find(|it| it.1.standing == Standing::NotTold) {
            Some(untold) => answered(flow, **untold),
            None => Verdict::new(Cause::NothingArrives, "Nothing arrives.")
                .noting(candidates(answers))
                .then_ask("the sender's router", flow),
        },
    }
}

/// The verdict on the router that has the source.
fn answered(flow: Question, (id, answer): (BfrId, &Answer)) -> Verdict {
    let (cause, state) = match answer.standing {
        Standing::Ready => (Cause::NothingArrives, "has the join"),
        Standing::NotTold => (Cause::NotSignalled, "has not got the join"),
        Standing::Refuses => (Cause::Refused, "refuses the group"),
        Standing::NoLink => (Cause::NoLink, "has no link to the sender"),
        Standing::StandsBy => (Cause::Standby, "stands by, and no forwarder answers"),
        Standing::Elsewhere => (Cause::WrongSource, "does not have the source"),
    };
    let name = &answer.name;
    let remedy = match answer.standing {
        Standing::Ready => {
            "So it gets no packets, or drops them, or they are too large for the path."
        }
        Standing::NotTold => {
            "Compare groups and queriers in [[bmld]], and ssm-groups; see its limits."
        }
        _ => "The fault lies at its port towards the sender.",
    };
    Verdict::new(cause, format!("Nothing arrives; {name} {state}."))
        .because(format!("{name} is BFR-id {id}, and small packets pass both ways. {remedy}"))
        .then_ask(name, flow)
}
