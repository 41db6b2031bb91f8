//! The rules of the configuration that bear on a group: boundaries and SSM.

use std::net::IpAddr;

use tables::{BridgeId, Drop, Port};

use super::question::Question;
use super::verdict::{Cause, Verdict};
use crate::router::Router;
use crate::time::Time;

/// How many ports' boundaries are named.
const MOST_PORTS: usize = 16;

impl Router {
    /// Which rule of a routed port refuses `group`, in words.
    pub(super) fn port_refusal(&self, port: &Port, group: IpAddr) -> Option<String> {
        let refusal = self.fabric().boundaries.ports.get(usize::from(port.id))?.refusal(group)?;
        Some(format!("Port {} refuses the group: {refusal}", self.port_name(port.id)))
    }

    pub(super) fn bridge_refusal(&self, bridge: BridgeId, group: IpAddr) -> Option<String> {
        let refusal = self.fabric().boundaries.bridges.get(usize::from(bridge))?.refusal(group)?;
        Some(format!("The bridge refuses the group: {refusal}"))
    }

    /// A note on each routed port that refuses `group`, beside those that it comes in by.
    pub(super) fn boundary_notes(&self, group: IpAddr, ingresses: &[&Port]) -> Vec<String> {
        let is_other = |port: &&Port| ingresses.iter().all(|ingress| ingress.id != port.id);
        let others = self.fabric().ports.iter().filter(is_other);
        let mut refusals = others.filter_map(|port| self.port_refusal(port, group));
        let counter = Drop::JoinBoundary.name();
        let note = |refusal| format!("{refusal}. Joins there are counted as {counter}.");
        let mut notes = Vec::from_iter(refusals.by_ref().take(MOST_PORTS).map(note));
        let more = refusals.count();
        if more > 0 {
            notes.push(format!("So do {more} more ports."));
        }
        notes
    }

    /// A host on a routed port, or an egress router, has asked for any source of an SSM group.
    pub(super) fn ignored_join(&self, now: Time, group: IpAddr) -> Option<Verdict> {
        let on_lans = self.protocols().access.lans().iter().filter_map(|lan| lan.querier());
        let in_domain = self.protocols().bmld.instances().iter().filter_map(|it| it.querier());
        let join = on_lans.chain(in_domain).find_map(|it| it.ignored_join(now, group))?;
        let summary = "The join names no source, which the SSM range needs.";
        Some(Verdict::new(Cause::Refused, summary).because(format!("{join}.")))
    }

    /// What a host must do to get an SSM flow. Without a map, it is said only if nobody has.
    pub(super) fn ssm_note(&self, flow: Question, is_wanted: bool) -> Option<String> {
        let membership = &self.config().membership;
        if !membership.ssm_groups.contains(flow.group) {
            return None;
        }
        match membership.ssm_map.rule(flow.group) {
            Some(_) if flow.source.is_none() => None,
            Some((prefix, sources)) => {
                let verb = if flow.source.is_some_and(|it| sources.contains(&it)) {
                    "get"
                } else {
                    "do not get"
                };
                Some(format!(
                    "Hosts whose version cannot name a source {verb} this one, by ssm-map's \
                     {prefix}."
                ))
            }
            None if is_wanted => None,
            None => Some(
                "The group is source-specific: a join must name the source. For hosts whose \
                 version cannot, add the group to [membership.ssm-map]."
                    .to_owned(),
            ),
        }
    }
}
