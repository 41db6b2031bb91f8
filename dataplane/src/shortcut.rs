//! BIER packets that have one way to go, and are rewritten where they lie.
//!
//! Each shortcut takes packets from the front of a run for as long as they are plain. It drops
//! nothing: from the first that is not, [`crate::transit`] decides.

use tables::{Adjacency, Bift, DeviceId, FlowKey, MAX_NEIGHBORS, Subdomain};
use wire::bier::{self, Encapsulation, Header};
use wire::ethernet::{self, MacAddr};
use wire::ip::{self, Family};
use wire::membership::is_membership;

use crate::Context;
use crate::bits::Kernel;
use crate::run::Run;
use crate::transit::normal;

const LINK: usize = ethernet::HEADER_LEN;
const CACHED_FLOWS: usize = 1024;

/// A frame without a tag or a tunnel, as its headers, its BitString and its payload.
type Parts<'a, const N: usize> =
    (&'a mut [u8; LINK], &'a mut [u8; bier::HEADER_LEN], &'a [u8; N], &'a mut [u8]);

#[inline(always)]
fn split<const N: usize>(frame: &mut [u8]) -> Option<(Header, Parts<'_, N>)> {
    let (link, rest) = frame.split_first_chunk_mut()?;
    let (header, rest) = rest.split_first_chunk_mut()?;
    let (bits, payload) = rest.split_first_chunk_mut()?;
    Some((Header::parse(header).ok()?.0, (link, header, bits, payload)))
}

/// Forwards packets whose bits all lie in one F-BM, so that their BitStrings stay as they are.
#[inline(always)]
pub(crate) fn to_one_neighbor<const N: usize>(
    kernel: impl Kernel,
    cx: &mut Context<'_>,
    (bift, encapsulation): (&Bift, Encapsulation),
    run: &mut Run<'_>,
) {
    // These would overtake what waits to be copied.
    if !cx.gathered.is_empty() {
        return;
    }
    while let Some((first, (_, _, bits, _))) = run.plain_front().and_then(split::<N>) {
        let path = bift.path(first.entropy());
        let mut neighbors = path.adjacencies.iter().zip(path.masks.as_chunks::<N>().0);
        let Some((to, &mask)) = neighbors.find(|(_, mask)| kernel.intersect(bits, mask)) else {
            return;
        };
        let (&Adjacency { bift_id, mtu, .. }, Some(&our_link)) = (to, to.link.first_chunk()) else {
            return;
        };
        let (before, mut batch) = (run.len(), cx.egress.batch(to.device));
        while let Some((header, (link, out, bits, payload))) = run.plain_front().and_then(split)
            && usize::from(to.outer_len) == LINK
            && header.ttl() > 1
            && bier::HEADER_LEN + N + payload.len() <= mtu as usize
            && kernel.intersect(bits, &mask)
            && !kernel.exceeds(bits, &mask)
            && std::ptr::eq(bift.path(header.entropy()), path)
        {
            *link = our_link;
            normal(header, encapsulation).next_hop().with_bift_id(bift_id).write(out);
            let size = LINK + bier::HEADER_LEN + N + payload.len();
            run.next().into_iter().for_each(|packet| batch.push(packet.mbuf.into(), size));
        }
        drop(batch);
        let count = (before - run.len()) as u64;
        if count == 0 {
            return;
        }
        cx.counters.neighbors[usize::from(to.next_hop.counter) % MAX_NEIGHBORS].add(count);
        cx.counters.forwarded.add(count);
    }
}

/// Where a flow that only one untagged port wants leaves.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Exit {
    key: FlowKey,
    /// Of the snapshot that said so.
    version: u64,
    link: [u8; LINK],
    device: DeviceId,
}

/// The exits of recent flows, which save two lookups and the making of a header.
pub(crate) struct Exits(Box<[Exit]>);

impl Exits {
    /// No packet has the key that they begin with.
    pub fn new() -> Self {
        let key = FlowKey::new(None, Family::V4.unspecified());
        Self(vec![Exit { key, version: 0, link: [0; _], device: 0 }; CACHED_FLOWS].into())
    }
}

#[inline(never)]
fn find_exit(cx: &Context<'_>, family: Family, key: FlowKey) -> Option<Exit> {
    let (receivers, (source, group)) = (cx.flows.lookup(key)?, key.addresses(family));
    let &[port] = receivers.ports() else { return None };
    let (port, mut link) = (cx.fabric.ports.get(usize::from(port))?, [0; LINK]);
    if receivers.bridges || port.vlan.is_some() || port.sources.contains(source) {
        return None;
    }
    port.header(MacAddr::of_group(group), family.ethertype()).write(&mut link);
    Some(Exit { key, version: cx.flows.version(), link, device: port.device })
}

/// Delivers packets of `family` that have only our bit, and only one port to go to.
#[inline(always)]
pub(crate) fn to_one_port<const N: usize>(
    kernel: impl Kernel,
    cx: &mut Context<'_>,
    (subdomain, &own): (&Subdomain, &[u8; N]),
    family: Family,
    run: &mut Run<'_>,
) {
    let (proto, version) = (subdomain.numbering.proto(family), cx.flows.version());
    let (before, longest) = (run.len(), cx.fabric.smallest_mtu);
    while let Some((header, (_, _, bits, payload))) = run.plain_front().and_then(split)
        && (header.proto() == proto && header.ttl() > 0)
        && (kernel.intersect(bits, &own) && !kernel.exceeds(bits, &own))
        && let Ok(ip) = ip::Packet::parse(family, payload)
        && (ip.ttl() > 1 && ip.bytes.len() <= longest)
        && (!is_membership(&ip) && ip::is_routable_source(ip.source()))
    {
        let (key, size) =
            (FlowKey::new(Some(ip.source()), ip.destination()), LINK + ip.bytes.len());
        let slot = key.entropy() as usize % CACHED_FLOWS;
        if cx.exits.0[slot].key != key || cx.exits.0[slot].version != version {
            let Some(exit) = find_exit(cx, family, key) else { break };
            cx.exits.0[slot] = exit;
        }
        let (exit, start) = (&cx.exits.0[slot], bier::HEADER_LEN + N);
        ip::decrement_ttl(family, payload);
        if let Some(mut mbuf) = run.next().map(|packet| packet.mbuf) {
            mbuf.retain(start..start + size);
            mbuf.data_mut().first_chunk_mut().into_iter().for_each(|link| *link = exit.link);
            cx.egress.batch(exit.device).push(mbuf.into(), size);
        }
    }
    cx.counters.delivered.add((before - run.len()) as u64);
}
