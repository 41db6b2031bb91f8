//! Spreading packets over the workers in software, where the device cannot hash them.
//!
//! A flow goes to one worker of the team, through one queue, and so stays in order.

use std::sync::Arc;

use arrayvec::ArrayVec;
use ffi::Mbuf;
use tables::{DeviceId, Drop, Exchange, FlowKey};
use wire::ethernet::{self, ethertype};
use wire::ip::{self, Family};
use wire::membership::is_membership;
use wire::{bier, udp, vxlan};

use crate::balance::Team;
use crate::burst::Burst;
use crate::mailbox::Mailbox;

/// Sorts bursts by worker.
pub(crate) struct Spreader {
    worker: usize,
    piles: Box<[Burst]>,
    exchange: Arc<Exchange>,
    mailboxes: Arc<[Mailbox]>,
}

impl Spreader {
    pub fn new(worker: usize, exchange: Arc<Exchange>, mailboxes: Arc<[Mailbox]>) -> Self {
        Self {
            worker,
            piles: mailboxes.iter().map(|_| Burst::new()).collect(),
            exchange,
            mailboxes,
        }
    }

    /// Hands other workers their packets, and leaves ours in `burst`.
    #[inline(never)]
    pub fn spread(&mut self, device: DeviceId, team: Team, burst: &mut Burst) {
        let (exchange, mailboxes) = (&*self.exchange, &*self.mailboxes);
        let ingress = &exchange.counters[self.worker].devices[usize::from(device)];
        let is_member = |worker: &usize| team >> worker & 1 == 1;
        let members: ArrayVec<usize, { Team::BITS as usize }> =
            (0..self.piles.len()).filter(is_member).collect();
        let owner = |entropy: u32| {
            members[((u64::from(entropy.wrapping_mul(0x9e37_79b1)) * members.len() as u64) >> 32)
                as usize]
        };
        for mbuf in burst.drain(..) {
            self.piles[entropy(mbuf.data()).map_or(self.worker, owner)].push(mbuf);
        }
        burst.extend(self.piles[self.worker].drain(..));
        // The buffers that we hand over come back through the pool, from the other cores' caches.
        burst.iter().for_each(Mbuf::claim_fields);
        for (worker, pile) in self.piles.iter_mut().enumerate().filter(|(_, pile)| !pile.is_empty())
        {
            mailboxes[worker].packets.send(|item| {
                item.0 = device;
                item.1.extend(pile.drain(..));
            });
            exchange.worker_bells[worker].ring();
            ingress.drops[Drop::WorkerQueueFull].add(pile.len() as u64);
            pile.clear();
        }
    }
}

/// What tells a frame's flow from others, or `None` for control packets, which stay in order here.
fn entropy(frame: &[u8]) -> Option<u32> {
    let ethernet::Frame { ethertype, payload, .. } = ethernet::Frame::new(frame)?;
    let bier = |bytes| bier::Header::parse(bytes).ok().map(|(header, _)| header.entropy());
    if let ethertype::MPLS | ethertype::BIER = ethertype {
        return bier(payload);
    }
    let packet = ip::Packet::parse(Family::from_ethertype(ethertype)?, payload).ok()?;
    if packet.destination().is_multicast() {
        let key = FlowKey::new(Some(packet.source()), packet.destination());
        return (!is_membership(&packet)).then(|| key.entropy());
    }
    let udp = udp::Datagram::parse(&packet)?;
    match udp.destination_port {
        udp::MPLS_PORT => bier(udp.payload),
        // The sender has hashed the inner frame into it (RFC 7348 section 5).
        vxlan::PORT => Some(udp.source_port().into()),
        _ => None,
    }
}
