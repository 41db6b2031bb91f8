//! The flow table against a plain model of its members' filters.

use std::collections::{BTreeMap, BTreeSet};

use wire::bier::{BfrId, BfrIds};
use wire::membership::{Message, Record};

use crate::node::*;

const GROUPS: [&str; 2] = [G, "239.1.1.2"];
const SOURCES: [&str; 4] = [S1, S2, "203.0.113.3", "203.0.113.4"];

/// A member's filter: whether it excludes, and its sources.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Wish {
    pub exclude: bool,
    pub sources: BTreeSet<&'static str>,
}

impl Wish {
    pub fn random(rng: &mut fastrand::Rng) -> Self {
        // The last source is never named.
        let sources = SOURCES[..3].iter().copied().filter(|_| rng.u8(..3) == 0).collect();
        Self { exclude: rng.u8(..3) == 0, sources }
    }

    pub fn admits(&self, source: &str) -> bool {
        self.sources.contains(source) != self.exclude
    }

    pub fn record(&self, group: &str, kinds: [wire::membership::RecordType; 2]) -> Record {
        record(
            kinds[usize::from(self.exclude)],
            group,
            &Vec::from_iter(self.sources.iter().copied()),
        )
    }

    /// RFC 9776 Table 3.
    pub fn change_from(&self, old: &Self, group: &str) -> Vec<Record> {
        if self.exclude != old.exclude {
            return vec![self.record(group, [ToInclude, ToExclude])];
        }
        let changed = |now: bool| {
            Vec::from_iter(
                SOURCES.into_iter().filter(|s| self.admits(s) == now && old.admits(s) != now),
            )
        };
        vec![record(Allow, group, &changed(true)), record(Block, group, &changed(false))]
    }
}

#[test]
fn after_every_report_the_table_is_the_union_of_the_filters() {
    for seed in 0..60 {
        let (mut rng, mut wishes) =
            (fastrand::Rng::with_seed(seed), BTreeMap::<(u16, &str), Wish>::new());
        let mut node = Node::edge(
            "",
            "",
            &format!("[[flow]]\nsource = \"{S2}\"\ngroup = \"{G}\"\nto = \"9\""),
        );
        // Members 2 to 5 are BMLD listeners, and 11 to 13 hosts on the LAN.
        let send = |node: &mut Node, member: u16, records| match member {
            ..10 => node.hear_bmld(
                member,
                &format!("192.0.2.{member}"),
                ALL_QUERIERS,
                Message::Report(records),
            ),
            _ => node.hear(&format!("10.0.0.{member}"), Message::Report(records)),
        };
        for _ in 0..200 {
            let (member, group) =
                (rng.choice([2, 3, 4, 5, 11, 12, 13]).unwrap(), rng.choice(GROUPS).unwrap());
            let wish = wishes.entry((member, group)).or_default();
            if rng.u8(..4) == 0 {
                send(&mut node, member, vec![wish.record(group, [IsInclude, IsExclude])]);
            } else {
                let old = std::mem::replace(wish, Wish::random(&mut rng));
                send(&mut node, member, wish.change_from(&old, group));
            }
            node.wait(rng.f64());
            for (source, group) in
                SOURCES.into_iter().flat_map(|source| GROUPS.map(|group| (source, group)))
            {
                let wanting =
                    wishes.iter().filter(|(key, wish)| key.1 == group && wish.admits(source));
                let (routers, hosts): (Vec<u16>, Vec<u16>) =
                    wanting.map(|(key, _)| key.0).partition(|member| *member < 10);
                let routers: BfrIds = routers
                    .into_iter()
                    .chain(((source, group) == (S2, G)).then_some(9))
                    .filter_map(BfrId::new)
                    .collect();
                let ports = if hosts.is_empty() { vec![] } else { vec![LAN] };
                assert_eq!(
                    node.receivers(at(source), at(group)),
                    (ports, routers),
                    "seed {seed}: {source} to {group}"
                );
            }
        }
        node.wait(270.0);
        assert_eq!(
            node.tables.flows.len(),
            1,
            "seed {seed}: only the static flow outlasts silence"
        );
    }
}
