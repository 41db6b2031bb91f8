//! Our own requests, and who waits for their replies (sections 4.3 and 4.6).

use std::collections::BTreeMap;
use std::time::Duration;

use crossbeam::channel::{self, Receiver, Sender};
use tables::Drop;
use wire::echo::{Header, Notes, Reply, Request, ReturnCode, Timestamp};

use super::packet::{Packet, Table};
use super::responder::prefix;
use crate::protocol::Context;

/// How many replies may wait for one caller.
const BACKLOG: usize = 4096;

/// One request to send.
#[derive(Clone, Debug)]
pub struct Probe {
    pub handle: u32,
    pub sequence: u32,
    pub ttl: u8,
    pub entropy: u32,
    /// The least size of the BIER payload.
    pub size: u16,
    pub request: Request,
}

/// A reply to a [`Probe`].
#[derive(Clone, Debug)]
pub struct Answer {
    pub sequence: u32,
    pub code: ReturnCode,
    pub round_trip: Duration,
    pub reply: Reply,
}

#[derive(Default)]
pub(super) struct Initiator {
    /// By Sender's Handle.
    callers: BTreeMap<u32, Sender<Answer>>,
}

impl Initiator {
    /// The handle is drawn at random, so that a late reply to an earlier caller finds none.
    pub fn open(&mut self, rng: &mut fastrand::Rng) -> (u32, Receiver<Answer>) {
        let mut handle = rng.u32(..);
        while self.callers.contains_key(&handle) {
            handle = rng.u32(..);
        }
        let (sender, answers) = channel::bounded(BACKLOG);
        self.callers.insert(handle, sender);
        (handle, answers)
    }

    pub fn close(&mut self, handle: u32) {
        self.callers.remove(&handle);
    }

    /// A probe whose sub-domain a reload has removed is lost, like one that has no path.
    pub fn send(&self, cx: &mut Context<'_>, probe: &Probe, time: Timestamp) {
        let to = &probe.request.original;
        let Some(table) = Table::of(cx.fabric, to) else { return };
        if table.is_addressed_by(to) {
            let notes = Notes { router: Some(cx.config.router.name.clone()), ..Notes::default() };
            let (bfr_id, prefix) = (table.subdomain.bfr_id, prefix(cx.config));
            let answer = Answer {
                sequence: probe.sequence,
                code: ReturnCode::ONLY_BFER,
                round_trip: Duration::ZERO,
                reply: Reply { bfr_id, prefix, notes, ..Reply::default() },
            };
            if let Err(reason) = self.deliver(probe.handle, answer) {
                cx.out.drop(reason);
            }
        }
        if !table.copies(to, probe.entropy).is_empty() {
            let header = Header::request(probe.handle, probe.sequence, time);
            let message = probe.request.emit(&header, probe.size);
            let packet =
                table.packet(table.header(probe.entropy).with_ttl(probe.ttl), to, &message);
            cx.out.send(packet.target, packet.bytes);
        }
    }

    pub fn handle_reply(
        &self,
        header: &Header,
        packet: &Packet<'_>,
        time: Timestamp,
    ) -> Result<(), Drop> {
        let reply = Reply::parse(packet.message).map_err(|_| Drop::MalformedEcho)?;
        let (sequence, round_trip) = (header.sequence, time.since(header.sent));
        self.deliver(header.handle, Answer { sequence, code: header.code, round_trip, reply })
    }

    fn deliver(&self, handle: u32, answer: Answer) -> Result<(), Drop> {
        let caller = self.callers.get(&handle).ok_or(Drop::EchoUnexpected)?;
        caller.try_send(answer).map_err(|_| Drop::EchoUnexpected)
    }
}
