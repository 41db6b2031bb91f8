//! The egress routers that are in several sub-domains, and must get a stream through one.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::net::IpAddr;

use config::Config;
use tables::Receivers;
use wire::bfr::Bfr;
use wire::bier::{self, BfrId};
use wire::ip::Family;

use super::instance::Instance;
use super::paths::Paths;
use crate::directory::Directory;
use crate::time::Time;

/// A BFR-id, with the place of its sub-domain in the tables.
type Bit = (u8, BfrId);

/// How well a sub-domain leads to a router. The first is the best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Way {
    /// Its heartbeats come this way, so more than our own end of the path works.
    Heard,
    /// They did until then. Where they came last, they may only have been lost.
    Silent(Reverse<Time>),
    Routed,
    NoPath,
}

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Egresses {
    /// For each bit, the bits of the same router that are to be used before it.
    better: BTreeMap<Bit, Vec<Bit>>,
}

impl Egresses {
    /// Two bits are one router if the directory or its BMLD messages give them one address.
    pub(super) fn new(
        config: &Config,
        directory: &Directory,
        instances: &[Instance],
        paths: &Paths,
    ) -> Self {
        if config.subdomains.len() < 2 {
            return Self::default();
        }
        let places = |id: u8| {
            let entries = config.subdomains.iter().enumerate();
            entries.filter(move |(_, entry)| entry.id == id).map(|(index, _)| index as u8)
        };
        let mut routers = BTreeMap::<IpAddr, Vec<Bfr>>::new();
        let mut heard = BTreeMap::<Bit, Way>::new();
        for subdomain in &config.subdomains {
            for (&id, prefixes) in &directory.routers(subdomain).prefixes {
                for prefix in Family::BOTH.into_iter().filter_map(|family| prefixes.get(family)) {
                    routers.entry(prefix).or_default().push(Bfr { subdomain: subdomain.id, id });
                }
            }
        }
        for instance in instances {
            let subdomain = instance.subdomain();
            for (id, listener) in instance.listeners().iter() {
                let names = routers.entry(listener.address).or_default();
                names.push(Bfr { subdomain: subdomain.id, id });
                names.extend(&listener.names);
                let way = match (listener.is_beating(), listener.fell_silent) {
                    (true, _) => Way::Heard,
                    (false, Some(time)) => Way::Silent(Reverse(time)),
                    (false, None) => Way::Routed,
                };
                let best = heard.entry((subdomain.index, id)).or_insert(way);
                *best = way.min(*best);
            }
        }

        let way = |bit: Bit| match paths.reaches(bit.0, bit.1) {
            true => heard.get(&bit).copied().unwrap_or(Way::Routed),
            false => Way::NoPath,
        };
        let mut better = BTreeMap::<Bit, Vec<Bit>>::new();
        for names in routers.values() {
            let bits = names.iter().flat_map(|name| places(name.subdomain).map(|at| (at, name.id)));
            let mut bits: Vec<Bit> = bits.collect();
            bits.sort_unstable_by_key(|bit| (way(*bit), *bit));
            bits.dedup();
            for (at, bit) in bits.iter().enumerate().skip(1) {
                // Two ids of one sub-domain are two routers, whatever they claim.
                let elsewhere = bits[..at].iter().filter(|earlier| earlier.0 != bit.0);
                better.entry(*bit).or_default().extend(elsewhere);
            }
        }
        Self { better }
    }

    /// Leaves each router its best bit.
    pub fn choose(&self, receivers: Receivers) -> Receivers {
        if self.better.is_empty() || receivers.sets().len() < 2 {
            return receivers;
        }
        let has = |(index, id): &Bit| {
            receivers.sets().any(|(set, bits)| {
                let position = id.position(set.bsl);
                (set.subdomain, usize::from(set.set)) == (*index, position.set)
                    && bits[position.byte] & position.mask != 0
            })
        };
        let mut chosen = receivers.without_routers();
        for (set, bits) in receivers.sets() {
            let is_best = |id: &BfrId| {
                self.better.get(&(set.subdomain, *id)).is_none_or(|better| !better.iter().any(has))
            };
            let ids = bier::ids_in(set.set.into(), bits).filter(is_best);
            chosen.add_routers(set.subdomain, set.bsl, ids);
        }
        chosen
    }
}
