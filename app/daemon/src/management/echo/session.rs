//! One client's requests, and the replies that come to them.

use std::time::{Duration, Instant, SystemTime};

use anyhow::{Result, anyhow, ensure};
use api::echo::Probes;
use controlplane::echo::{Answer, Probe, Scope};
use crossbeam::channel::Receiver;
use tables::FlowKey;
use wire::bier::{BfrId, MAX_ENTROPY};
use wire::echo::{Request, SiBitString};

use crate::running::Running;

const TIMEOUTS: std::ops::RangeInclusive<Duration> =
    Duration::from_millis(10)..=Duration::from_secs(10);

pub struct Session<'a> {
    running: &'a Running,
    pub scope: Scope,
    pub size: u16,
    pub timeout: Duration,
    entropy: u32,
    handle: u32,
    answers: Receiver<Answer>,
    /// Of the last request.
    sequence: u32,
}

impl<'a> Session<'a> {
    pub fn open(running: &'a Running, probes: &Probes) -> Result<Self> {
        let Probes { to, subdomain, bsl, size, timeout, .. } = probes.clone();
        ensure!(TIMEOUTS.contains(&timeout), "the timeout is out of range; use 10ms to 10s");
        ensure!(size <= config::MAX_MTU, "the size is too large; use up to {}", config::MAX_MTU);
        let entropy = entropy(probes)?;
        let is_chosen = move |id, length| {
            subdomain.is_none_or(|chosen| chosen == id) && bsl.is_none_or(|chosen| chosen == length)
        };
        let scope =
            running.ask(move |core| core.router.echo_scope(is_chosen, to.as_ref(), entropy))?;
        let scope = scope.map_err(|error| anyhow!(error))?;
        ensure!(!scope.targets.is_empty(), "there is no router to ask; see `bierd show bift`");
        let (handle, answers) = running.ask(|core| core.router.open_echo())?;
        Ok(Self { running, scope, size, timeout, entropy, handle, answers, sequence: 0 })
    }

    /// A request for `ids`, which share a set and have a path.
    pub fn request(&self, ids: &[BfrId]) -> Result<Request> {
        let bits = SiBitString::of(self.scope.subdomain, self.scope.bsl, ids);
        bits.map(Request::plain).ok_or_else(|| anyhow!("no set has these BFR-ids; raise bsl"))
    }

    /// Gives the request's sequence number, which is one more than the last.
    pub fn send(&mut self, request: &Request, ttl: u8, size: u16) -> Result<u32> {
        self.sequence += 1;
        let Self { handle, sequence, entropy, .. } = *self;
        let probe = Probe { handle, sequence, ttl, entropy, size, request: request.clone() };
        self.running
            .ask(move |core| core.router.send_echo(core.now(), SystemTime::now(), &probe))?;
        Ok(sequence)
    }

    /// The next reply to a request from the sequence number `first` on.
    pub fn receive(&self, first: u32, deadline: Instant) -> Option<Answer> {
        loop {
            let answer = self.answers.recv_deadline(deadline).ok()?;
            if (first..=self.sequence).contains(&answer.sequence) {
                return Some(answer);
            }
        }
    }

    /// One hop's reply. A request that has none after half of the timeout is sent again.
    pub fn ask(&mut self, request: &Request, ttl: u8, size: u16) -> Result<Option<Answer>> {
        let first = self.send(request, ttl, size)?;
        if let Some(answer) = self.receive(first, Instant::now() + self.timeout / 2) {
            return Ok(Some(answer));
        }
        self.send(request, ttl, size)?;
        Ok(self.receive(first, Instant::now() + self.timeout / 2))
    }
}

impl Drop for Session<'_> {
    fn drop(&mut self) {
        let handle = self.handle;
        // A router that is stopping has no session left to close.
        let _ = self.running.ask(move |core| core.router.close_echo(handle));
    }
}

fn entropy(probes: &Probes) -> Result<u32> {
    let Some((source, group)) = probes.flow else {
        ensure!(probes.entropy <= MAX_ENTROPY, "the entropy is too large; use 0 to {MAX_ENTROPY}");
        return Ok(probes.entropy);
    };
    ensure!(
        group.is_multicast() && source.is_ipv4() == group.is_ipv4(),
        "{source} to {group} is no flow; give a multicast group, and a source of its family"
    );
    Ok(FlowKey::new(Some(source), group).entropy())
}

/// To the microsecond.
pub fn milliseconds(time: Duration) -> f64 {
    time.as_micros() as f64 / 1e3
}
