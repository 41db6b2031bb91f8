//! The verdicts on mistakes between routers, which BMLD or IS-IS has noticed.

use std::net::IpAddr;

use super::verdict::{Cause, Verdict};
use crate::bmld::{Duplicate, Instance, Stranger};
use crate::isis::NoPath;
use crate::router::Router;

impl Router {
    /// The BMLD instances that signal `group`.
    pub(super) fn instances_for(&self, group: IpAddr) -> impl Iterator<Item = &Instance> {
        self.protocols().bmld.instances().iter().filter(move |instance| instance.carries(group))
    }

    pub(super) fn duplicates(&self, group: IpAddr) -> impl Iterator<Item = Duplicate> {
        self.instances_for(group).flat_map(|instance| instance.conflicts().duplicates())
    }

    pub(super) fn strangers(&self, group: IpAddr) -> impl Iterator<Item = Stranger> {
        self.instances_for(group).flat_map(|instance| instance.conflicts().strangers())
    }

    /// Another router has a BFR-id of ours.
    pub(super) fn own_duplicate(&self, group: IpAddr) -> Option<Verdict> {
        for section in &self.config().subdomains {
            let ways = self.protocols().isis.ways(section).into_iter().flat_map(|it| &it.by_id);
            for (id, way) in ways.filter(|(id, _)| Some(*id) == section.bfr_id) {
                if let Err(why @ NoPath::Duplicate(_)) = way {
                    let verdict = Verdict::new(Cause::DuplicateBfrId, shared(id));
                    return Some(
                        verdict.because(format!("It is unused: {why}.")).then("show isis"),
                    );
                }
            }
        }
        let own = |instance: &Instance| instance.conflicts().duplicate(instance.bfr_id()?);
        self.instances_for(group).find_map(own).map(duplicate)
    }
}

fn shared(id: &wire::bier::BfrId) -> String {
    format!("Two routers have BFR-id {id}.")
}

pub(super) fn duplicate(duplicate: Duplicate) -> Verdict {
    Verdict::new(Cause::DuplicateBfrId, shared(&duplicate.id))
        .because(format!("{duplicate}, and only one of them gets its packets."))
        .because("Give each its own bfr-id.")
        .then("show bmld")
}

/// It matters only if the `missing` end of the flow is behind the stranger.
pub(super) fn differing_groups(stranger: Stranger, missing: &str) -> Verdict {
    Verdict::new(Cause::BmldGroupsDiffer, format!("BFR-id {} has other BMLD groups.", stranger.id))
        .because(format!("{stranger}. Give both the same [[bmld]]."))
        .because(format!("If the {missing} is not behind that router, this is another fault."))
        .then("show bmld")
}
