//! Doing for a burst's packets what was recorded for their flows.
//!
//! Finding the buckets, matching the entries and making several copies are a loop each. In short
//! loops the processor overlaps several packets, and has registers for all that it needs.

use arrayvec::{ArrayVec, Drain};
use ffi::{Mbuf, Packet};
use tables::{DeviceId, Drop};
use wire::ip::{self, Family};

use super::copier::Copier;
use super::copies::Copies;
use super::entry::{Entry, Layer, Shape};
use super::table::{Bucket, Table};
use crate::burst::BURST;
use crate::fan_out::Replicator;
use crate::ledger::{FlowMeters, Ledger, Nobody};
use crate::vectors::{Kernel, apart, rarely};
use crate::verdict::Tally;

/// What is left of a burst.
pub(crate) type Rest<'a> = Drain<'a, Mbuf, BURST>;

/// Payloads that are ready for their copies. A packet has at most two.
type Payloads<'a> = ArrayVec<(Packet, &'a Copies), { 2 * BURST }>;

/// The cache, as one burst uses it.
pub(crate) struct Replay<'a, 'l, K> {
    pub kernel: K,
    pub device: DeviceId,
    pub(super) table: &'a Table,
    pub replicator: &'a mut Replicator,
    pub meters: &'a FlowMeters<'a>,
    pub ledger: &'a mut Ledger<'l, Nobody>,
}

impl<'a, 'l, K: Kernel> Replay<'a, 'l, K> {
    /// Sends packets as the entries in their `buckets` have recorded, up to the first that has none.
    /// Gives that one, and those behind it.
    #[inline(always)]
    pub fn run<'r>(mut self, buckets: &[Bucket], rest: Rest<'r>) -> (Option<Mbuf>, Rest<'r>) {
        let (kernel, payloads) = (self.kernel, &mut Payloads::new());
        if !self.table.replicates(self.device) {
            return apart!(kernel, self.matcher::<false>(payloads).until_a_miss(buckets, rest));
        }
        let left = apart!(kernel, self.matcher::<true>(payloads).until_a_miss(buckets, rest));
        if !payloads.is_empty() {
            apart!(kernel, {
                let Replay { table: Table { lists, .. }, replicator, ledger, .. } = self;
                for (payload, copies) in payloads.drain(..) {
                    Copier::<true> { lists, replicator, ledger }.send(kernel, copies, payload);
                }
            });
        }
        left
    }

    #[inline(always)]
    fn matcher<'b, const REPLICATES: bool>(
        &'b mut self,
        payloads: &'b mut Payloads<'a>,
    ) -> Matcher<'a, 'b, 'l, K, REPLICATES> {
        let Self { kernel, device, table, meters, .. } = *self;
        let (entries, replicator, ledger) =
            (table.entries(), &mut *self.replicator, &mut *self.ledger);
        Matcher { kernel, device, table, entries, replicator, meters, ledger, payloads }
    }
}

/// Counts the packets that have entries, and makes `payloads` of them. Unless some flow of the device
/// `REPLICATES`, it sends those at once.
struct Matcher<'a, 'b, 'l, K, const REPLICATES: bool> {
    kernel: K,
    device: DeviceId,
    table: &'a Table,
    entries: &'a [Entry],
    replicator: &'b mut Replicator,
    meters: &'b FlowMeters<'b>,
    ledger: &'b mut Ledger<'l, Nobody>,
    payloads: &'b mut Payloads<'a>,
}

impl<'a, K: Kernel, const REPLICATES: bool> Matcher<'a, '_, '_, K, REPLICATES> {
    #[inline(always)]
    fn until_a_miss<'r>(mut self, buckets: &[Bucket], rest: Rest<'r>) -> (Option<Mbuf>, Rest<'r>) {
        let (offered, mut rest) = (rest.len(), rest);
        let (mut missed, mut forwarded) = (None, 0);
        for bucket in &buckets[..offered] {
            let Some(mbuf) = rest.next() else { break };
            let entry = match Packet::try_from(mbuf) {
                Ok(packet) => self.take(*bucket, packet),
                Err(mbuf) => Err(mbuf),
            };
            match entry {
                Ok(entry) => forwarded += usize::from(entry.is_forwarded),
                Err(mbuf) => {
                    missed = Some(mbuf);
                    break;
                }
            }
        }
        let taken = offered - rest.len() - usize::from(missed.is_some());
        self.ledger.counters.forwarded.add(forwarded as u64);
        self.ledger.counters.delivered.add((taken - forwarded) as u64);
        (missed, rest)
    }

    /// Gives the packet back if no entry of its `bucket` holds for it.
    #[inline(always)]
    fn take(&mut self, bucket: Bucket, packet: Packet) -> Result<&'a Entry, Mbuf> {
        let len = packet.bytes().len();
        let entry = self.find(bucket, &packet);
        let Some(entry) = entry.filter(|it| (it.shortest..=it.longest).contains(&(len as u16)))
        else {
            return Err(packet.into_mbuf());
        };
        let (first, start) = (&entry.first, usize::from(entry.first.start));
        let payload = match entry.shape {
            Shape::Opaque => payload_of(packet, start, None),
            Shape::RoutedV4 => {
                let Some(ip_len) = self.admit(entry, Family::V4, start, false, &packet) else {
                    return Err(packet.into_mbuf());
                };
                payload_of(packet, start, Some((Family::V4, ip_len)))
            }
            Shape::Other => {
                let (family, at) = (entry.ip.family, entry.ip.start.into());
                let Some(ip_len) = self.admit(entry, family, at, entry.is_bridged, &packet) else {
                    return Err(packet.into_mbuf());
                };
                let routed = |layer: &Layer| layer.is_routed.then_some((family, ip_len));
                if REPLICATES && let Some(second) = self.table.second_layer(entry) {
                    rarely();
                    // The second layer gets a copy of the packet, as it does in the stages.
                    let bytes = packet.bytes().get(second.start.into()..).unwrap_or_default();
                    let copy = self.replicator.stash.copy_of(bytes).and_then(Packet::new);
                    self.add(first, payload_of(packet, start, routed(first)));
                    match copy {
                        Some(copy) => self.add(second, payload_of(copy, 0, routed(second))),
                        None => self.ledger.lose(Drop::CopyNoBuffer),
                    }
                    self.ledger.counters.add_received(entry.vlan_port, len);
                    return Ok(entry);
                }
                payload_of(packet, start, routed(first))
            }
        };
        self.ledger.counters.add_received(entry.vlan_port, len);
        self.add(first, payload);
        Ok(entry)
    }

    #[inline(always)]
    fn find(&self, [first, second]: Bucket, packet: &Packet) -> Option<&'a Entry> {
        let head = packet.head()?;
        if let Some(entry) = self.entries.get(usize::from(first))
            && entry.is_for(self.kernel, self.device, head)
        {
            return Some(entry);
        }
        rarely();
        let entry = self.entries.get(usize::from(second))?;
        if entry.is_for(self.kernel, self.device, head) { Some(entry) } else { None }
    }

    /// If `entry` holds for the IP packet at `start`, meters it and gives its length.
    #[inline(always)]
    fn admit(
        &self,
        entry: &Entry,
        family: Family,
        start: usize,
        is_bridged: bool,
        frame: &Packet,
    ) -> Option<usize> {
        let packet = frame.bytes().get(start..)?;
        let len = entry.ip.likeness.checked_len(family, packet.first_chunk()?)?;
        if len > packet.len() || len > entry.ip.longest.into() {
            return None;
        }
        let (meter, bytes) = (entry.meter, len as u32);
        self.meters.add(Tally { meter, bytes, is_bridged, is_unique: false }, None);
        Some(len)
    }

    #[inline(always)]
    fn add(&mut self, Layer { copies, .. }: &'a Layer, payload: Option<Packet>) {
        let Some(payload) = payload else { return };
        if REPLICATES {
            self.payloads.push((payload, copies));
        } else {
            let Self { kernel, table: Table { lists, .. }, replicator, ledger, .. } = self;
            Copier::<false> { lists, replicator, ledger }.send(*kernel, copies, payload);
        }
    }
}

/// The payload at `start` of `packet`, ready to be sent. If it is `routed`, it is an IP packet of
/// that length; otherwise it ends with the frame.
#[inline(always)]
fn payload_of(packet: Packet, start: usize, routed: Option<(Family, usize)>) -> Option<Packet> {
    let Some((family, len)) = routed else {
        let tail = packet.bytes().len().wrapping_sub(start);
        return packet.cut(start, tail);
    };
    let mut payload = packet.cut(start, len)?;
    ip::decrement_ttl(family, payload.bytes_mut());
    Some(payload)
}
