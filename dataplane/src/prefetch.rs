//! Fetching what a burst will read, before its packets go their ways, so that the misses overlap.

use ffi::{Mbuf, prefetch};
use tables::{FlowKey, FlowTable, Meters, Receivers};
use wire::bier::{self, Bsl};
use wire::ethernet::{self, ethertype};

use crate::burst::BURST;

/// A flow table with fewer entries stays in the cache by itself.
const LARGE_TABLE: usize = 2048;

/// Fetches the headers of frames that another core or a device has written.
#[inline(always)]
pub(crate) fn frames(burst: &[Mbuf]) {
    burst.iter().for_each(Mbuf::claim_fields);
    for mbuf in burst {
        let start = mbuf.data().as_ptr();
        prefetch(start);
        prefetch(start.wrapping_add(64));
    }
}

/// Fetches what the burst's lookups will read.
#[inline(always)]
pub(crate) fn flows(flows: &FlowTable, meters: Meters<'_>, burst: &[Mbuf]) {
    if flows.len() >= LARGE_TABLE {
        level_by_level(flows, meters, burst);
    }
}

#[inline(never)]
fn level_by_level(flows: &FlowTable, meters: Meters<'_>, burst: &[Mbuf]) {
    let mut wanted = arrayvec::ArrayVec::<(u64, u64), BURST>::new();
    for key in burst.iter().filter_map(|mbuf| guess_flow(mbuf.data())) {
        let hashes = (flows.hash(&key), flows.hash(&key.any_source()));
        prefetch(flows.slot_address(hashes.0));
        let _ = wanted.try_push(hashes);
    }
    for (hash, any_source) in &mut wanted {
        match flows.entry_address(*hash) {
            Some(entry) => prefetch(entry),
            None => {
                *hash = *any_source;
                prefetch(flows.slot_address(*hash));
            }
        }
    }
    for (hash, _) in wanted.iter().filter(|(hash, any_source)| hash == any_source) {
        flows.entry_address(*hash).into_iter().for_each(prefetch);
    }
    for entry in wanted.iter().filter_map(|(hash, _)| flows.likely_value(*hash)) {
        if let Some(meter) = meters.get(entry.meter) {
            prefetch(meter);
        }
        let start = std::ptr::from_ref::<Receivers>(entry);
        prefetch(start);
        prefetch(start.wrapping_add(1).wrapping_byte_sub(1));
    }
}

/// The flow that a frame would be looked up by. Nothing is checked: a wrong guess only costs time.
#[inline(always)]
fn guess_flow(frame: &[u8]) -> Option<FlowKey> {
    let ethernet::Frame { ethertype, mut payload, .. } = ethernet::Frame::new(frame)?;
    if let ethertype::MPLS | ethertype::BIER = ethertype {
        let (header, rest) = bier::Header::parse(payload).ok()?;
        payload =
            rest.get(Bsl::ALL.get(usize::from(header.bsl_code()).wrapping_sub(1))?.bytes()..)?;
    }
    match payload.first()? >> 4 {
        4 => {
            let addresses = payload.get(12..20)?.as_chunks::<4>().0;
            Some(FlowKey::new(Some(addresses[0].into()), addresses[1].into()))
        }
        _ => {
            let addresses = payload.get(8..40)?.as_chunks::<16>().0;
            Some(FlowKey::new(Some(addresses[0].into()), addresses[1].into()))
        }
    }
}
