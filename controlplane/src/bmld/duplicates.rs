//! Noticing two routers with one BFR-id, where no routing protocol would: their messages come from
//! two addresses in turn. An address that only changes is no duplicate.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use wire::bier::BfrId;

use crate::time::Time;

/// How long an address counts after its last message: over two default query intervals.
const MEMORY: Duration = Duration::from_secs(300);

#[derive(Clone, Copy)]
struct Heard {
    address: IpAddr,
    until: Time,
}

#[derive(Default)]
pub(crate) struct Duplicates {
    /// Each id's last address, and the other one before that.
    heard: BTreeMap<BfrId, (Heard, Option<Heard>)>,
    /// The two addresses of each duplicate, and until when it counts as one.
    found: BTreeMap<BfrId, ([IpAddr; 2], Time)>,
}

impl Duplicates {
    pub fn iter(&self) -> impl Iterator<Item = (BfrId, [IpAddr; 2])> {
        self.found.iter().map(|(id, (addresses, _))| (*id, *addresses))
    }

    pub(super) fn hear(&mut self, now: Time, id: BfrId, address: IpAddr) {
        let heard = Heard { address, until: now + MEMORY };
        let is_new = self.heard.get(&id).is_none_or(|(last, _)| last.address != address);
        if is_new {
            // One of two routers has been given another id.
            let is_mended = |other: &BfrId, (both, _): &mut ([IpAddr; 2], Time)| {
                *other != id && both.contains(&address)
            };
            for (mended, _) in self.found.extract_if(.., is_mended) {
                self.heard.remove(&mended);
            }
        }
        let (last, before) = self.heard.entry(id).or_insert((heard, None));
        let last = std::mem::replace(last, heard);
        if last.address != address
            && before.replace(last).is_some_and(|it| it.address == address && now < it.until)
        {
            self.report(now, id, [address, last.address]);
        }
    }

    pub(super) fn report(&mut self, now: Time, id: BfrId, mut addresses: [IpAddr; 2]) {
        addresses.sort_unstable();
        if self.found.insert(id, (addresses, now + MEMORY)).is_none() {
            let [first, second] = addresses;
            tracing::warn!(
                "BFR-id {id} is a duplicate: both {first} and {second} use it, and only one of them \
                 can get its streams; give each its own bfr-id"
            );
        }
    }

    pub(super) fn expire(&mut self, now: Time) {
        self.found.retain(|_, (_, until)| now < *until);
    }
}
