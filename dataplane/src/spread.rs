//! Spreading packets over the workers in software, where the device cannot hash them.
//!
//! A flow always goes to one worker, through one queue, and so stays in order.

use tables::{DeviceId, Drop, Exchange, FlowKey, Lane, Traffic};
use wire::ethernet::{self, ethertype};
use wire::ip::{self, Family};
use wire::membership::is_membership;
use wire::{bier, udp};

use crate::Burst;
use crate::egress::Frames;

/// How many bursts may wait for a worker.
pub(crate) const DEPTH: usize = 32;

/// What other workers hand to one.
pub(crate) struct Mailbox {
    /// Received packets of this worker's flows.
    pub packets: Lane<Box<(DeviceId, Burst)>>,
    /// Frames for devices whose queue this worker has.
    pub frames: Lane<Box<(DeviceId, Frames)>>,
}

impl Mailbox {
    pub fn new() -> Self {
        Self { packets: Lane::new(DEPTH, Box::default), frames: Lane::new(DEPTH, Box::default) }
    }

    /// Takes all of `frames`, or none if the mailbox is full.
    pub fn relay(&self, device: DeviceId, frames: &mut Frames) {
        self.frames.send(|item| {
            item.0 = device;
            item.1.extend(frames.drain(..));
        });
    }
}

/// Sorts bursts by worker.
pub(crate) struct Spreader {
    pub worker: usize,
    pub piles: Box<[Burst]>,
}

impl Spreader {
    /// Hands other workers their packets, and leaves ours in `burst`.
    #[inline(never)]
    pub fn spread(
        &mut self,
        burst: &mut Burst,
        device: DeviceId,
        ingress: &Traffic,
        exchange: &Exchange,
        mailboxes: &[Mailbox],
    ) {
        let workers = self.piles.len() as u64;
        for mbuf in burst.drain(..) {
            let owner =
                |entropy: u32| (u64::from(entropy.wrapping_mul(0x9e37_79b1)) * workers) >> 32;
            let worker =
                entropy(mbuf.data()).map_or(self.worker, |entropy| owner(entropy) as usize);
            self.piles[worker].push(mbuf);
        }
        burst.extend(self.piles[self.worker].drain(..));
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
    bier(
        udp::Datagram::parse(&packet).filter(|udp| udp.destination_port == udp::MPLS_PORT)?.payload,
    )
}
