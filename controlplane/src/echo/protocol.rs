//! Echo's place in the loop, and the limit on its answers.

use std::time::SystemTime;

use crossbeam::channel::Receiver;
use tables::{Drop, LaneKind, Note};
use wire::echo::{Header, Kind, Timestamp};

use super::initiator::{Answer, Initiator, Probe};
use super::packet::Packet;
use super::responder::{Question, Responder};
use crate::isis::Isis;
use crate::protocol::{Changed, Context, Protocol, Received};
use crate::time::Time;
use crate::underlay::Routes;

/// What one request costs of an allowance that grows by `echo-rate` in each millisecond.
const COST: u64 = 1000;

#[derive(Default)]
pub(crate) struct Echo {
    initiator: Initiator,
    /// The request that waits for [`answer`](Self::answer).
    question: Option<Question>,
    /// The time of day of the packet that is being sent or received.
    clock: Timestamp,
    /// How much of a second's allowance was used up, and when.
    spent: (u64, Time),
    replies: u64,
}

impl Protocol for Echo {
    fn takes(&self, packet: &Received<'_>) -> bool {
        packet.kind == LaneKind::Echo
    }

    fn handle_packet(
        &mut self,
        cx: &mut Context<'_>,
        received: &Received<'_>,
    ) -> Result<Changed, Drop> {
        let Note::Oam(encapsulation) = received.note else { return Err(Drop::MalformedEcho) };
        let packet = Packet::parse(cx.fabric, encapsulation, received.bytes);
        let packet = packet.ok_or(Drop::MalformedEcho)?;
        let header = Header::parse(packet.message).map_err(|_| Drop::MalformedEcho)?;
        match header.kind {
            Kind::REQUEST => {
                self.admit(cx.now, cx.config.limits.echo_rate)?;
                let (port, bytes) = (received.port.id, received.bytes.to_vec());
                self.question = Some(Question { port, encapsulation, time: self.clock, bytes });
            }
            Kind::REPLY => self.initiator.handle_reply(&header, &packet, self.clock)?,
            Kind(other) => {
                // Section 4.1 asks for this line.
                if cx.out.may_warn("OAM type", cx.now) {
                    let port = cx.ports.name(received.port.id);
                    tracing::warn!("port {port} gets BIER OAM of type {other}, which is ignored");
                }
                return Err(Drop::EchoUnexpected);
            }
        }
        Ok(Changed::empty())
    }
}

impl Echo {
    pub fn set_clock(&mut self, time: SystemTime) {
        self.clock = time.into();
    }

    /// Answers the request that has just come, if one has. The reasons in it are the underlay's.
    pub fn answer(&mut self, cx: &mut Context<'_>, routes: &[Routes], isis: &Isis) {
        let Some(question) = self.question.take() else { return };
        match (Responder { cx, routes, isis }).answer(&question) {
            Ok(Some(reply)) => {
                self.replies += 1;
                cx.out.send(reply.target, reply.bytes);
            }
            Ok(None) => {}
            Err(reason) => cx.out.drop(reason),
        }
    }

    /// How many requests have been answered.
    pub fn replies(&self) -> u64 {
        self.replies
    }

    pub fn open(&mut self, rng: &mut fastrand::Rng) -> (u32, Receiver<Answer>) {
        self.initiator.open(rng)
    }

    pub fn close(&mut self, handle: u32) {
        self.initiator.close(handle);
    }

    pub fn send(&self, cx: &mut Context<'_>, probe: &Probe) {
        self.initiator.send(cx, probe, self.clock);
    }

    /// Lets `rate` requests a second through, and as many at once (section 6).
    fn admit(&mut self, now: Time, rate: u32) -> Result<(), Drop> {
        let ((spent, since), rate) = (self.spent, u64::from(rate));
        let regained = ((now - since).as_millis() as u64).saturating_mul(rate);
        let spent = spent.min(rate * COST).saturating_sub(regained) + COST;
        if spent > rate * COST {
            return Err(Drop::EchoRate);
        }
        self.spent = (spent, now);
        Ok(())
    }
}
