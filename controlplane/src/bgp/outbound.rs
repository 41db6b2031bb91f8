//! What one peer has been sent, and the UPDATEs that bring it up to date.

use wire::bgp::evpn::Route;
use wire::bgp::{Announcer, emit_end_of_rib, emit_withdrawals};

use super::policy::Policy;
use super::rib::{Candidate, IdSet, Rib, SourceId};

/// The most routes that one call sends, and the most that it looks at.
const BATCH: usize = 256;
const SCAN: usize = 512;

pub struct Outbound {
    /// The peer's own session, whose routes do not go back.
    source: SourceId,
    four_octet_as: bool,
    /// The peer has everything in the journal up to here.
    cursor: u64,
    pub sent: IdSet,
    /// Once the cursor is here, the peer has the table that it came to.
    end_of_rib: Option<u64>,
    /// Once the cursor is here, it starts again. Starting at once would let requests that keep
    /// coming starve the journal's end.
    refresh: Option<u64>,
}

impl Outbound {
    pub fn new(rib: &Rib, policy: &Policy, source: SourceId, four_octet_as: bool) -> Self {
        let end_of_rib = Some(rib.journal(policy.relation).head);
        Self { source, four_octet_as, cursor: 0, sent: IdSet::default(), end_of_rib, refresh: None }
    }

    pub fn is_behind(&self, rib: &Rib, policy: &Policy) -> bool {
        self.cursor < rib.journal(policy.relation).head
            || self.end_of_rib.is_some()
            || self.refresh.is_some()
    }

    /// RFC 2918 section 4.
    pub fn refresh(&mut self, rib: &Rib, policy: &Policy) {
        self.refresh.get_or_insert(rib.journal(policy.relation).head);
    }

    /// Appends one batch. Its withdrawals go last, so that a route's successor is there before it
    /// goes.
    pub fn emit(&mut self, rib: &mut Rib, policy: &Policy, out: &mut Vec<u8>) {
        if self.refresh.take_if(|after| *after <= self.cursor).is_some() {
            self.cursor = 0;
        }
        let (mut offers, mut withdrawals) = self.next_batch(rib, policy);
        let shared = |(_, path): &(u32, Candidate)| (path.attributes, path.source);
        offers.sort_by_key(shared);
        for group in offers.chunk_by(|a, b| shared(a) == shared(b)) {
            let (attributes, source) = shared(&group[0]);
            let attributes = policy.export(rib.source(source), rib.pool.get(attributes));
            let slots = group.iter().map(|(slot, _)| *slot);
            let Some(announcer) = attributes.and_then(|it| Announcer::new(&it, self.four_octet_as))
            else {
                withdrawals.extend(slots.filter(|slot| self.sent.contains(*slot)));
                continue;
            };
            let route = |(slot, path): &(u32, Candidate)| Route {
                key: rib.key(*slot),
                detail: path.detail,
            };
            announcer.emit(group.iter().map(route), out);
            slots.filter(|slot| self.sent.set(*slot, true)).for_each(|slot| rib.hold(slot));
        }
        emit_withdrawals(withdrawals.iter().map(|slot| rib.key(*slot)), out);
        for slot in withdrawals {
            self.sent.set(slot, false);
            rib.release(slot);
        }
        if self.end_of_rib.take_if(|after| *after <= self.cursor).is_some() {
            emit_end_of_rib(out);
        }
    }

    /// Moves the cursor on, and gives the slots to announce and to withdraw.
    fn next_batch(&mut self, rib: &Rib, policy: &Policy) -> (Vec<(u32, Candidate)>, Vec<u32>) {
        let (mut offers, mut withdrawals) = (Vec::new(), Vec::new());
        let journal = rib.journal(policy.relation);
        for (seen, (version, slot)) in journal.after(self.cursor).enumerate() {
            if seen == SCAN || offers.len() + withdrawals.len() == BATCH {
                return (offers, withdrawals);
            }
            self.cursor = version;
            let wanted = |path: &Candidate| {
                path.source != self.source
                    && policy.admits(rib.source(path.source), rib.route_type(slot))
            };
            match rib.best(slot).filter(wanted) {
                Some(path) => offers.push((slot, path)),
                None if self.sent.contains(slot) => withdrawals.push(slot),
                None => {}
            }
        }
        self.cursor = journal.head;
        (offers, withdrawals)
    }
}
