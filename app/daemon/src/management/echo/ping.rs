//! Asking many routers at once, with one request for each set.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use api::echo::{Ping, Pinged};
use controlplane::echo::Answer as Echo;
use wire::bier::BfrId;
use wire::echo::Request;

use super::session::{Session, milliseconds};
use super::traceroute;
use crate::management::answer::Answer;
use crate::management::watch::PULSE;
use crate::running::Running;

/// Section 4.3 of the draft sets this.
const TTL: u8 = 255;
const INTERVALS: std::ops::RangeInclusive<Duration> =
    Duration::from_millis(10)..=Duration::from_secs(60);
const MOST_ROUNDS: u32 = 100_000;
/// The routers of one request. Their replies come together, and must fit the queue that takes them.
const BATCH: usize = 256;
const BETWEEN_BATCHES: Duration = Duration::from_millis(20);

pub fn answer(running: &Running, ping: &Ping, answer: &mut Answer<'_>) -> Result<()> {
    ensure!(INTERVALS.contains(&ping.interval), "the interval is out of range; use 10ms to 60s");
    ensure!(
        (1..=MOST_ROUNDS).contains(&ping.count),
        "the count is out of range; use 1 to {MOST_ROUNDS}"
    );
    let mut session = Session::open(running, &ping.probes)?;
    let mut pulse = || answer.send(None::<Pinged>).and_then(|()| answer.flush());
    let mut tallies = Tallies::new(&session);
    let requests = requests(&session)?;
    for round in 1..=ping.count {
        let next = Instant::now() + ping.interval;
        for (batch, request) in requests.iter().enumerate() {
            if batch > 0 {
                tallies.gather(&session, Instant::now() + BETWEEN_BATCHES, &mut pulse)?;
            }
            session.send(request, TTL, session.size)?;
        }
        tallies.rounds = round;
        if round < ping.count {
            tallies.gather(&session, next, &mut pulse)?;
        }
    }
    let deadline = Instant::now() + session.timeout;
    while !tallies.is_complete() && Instant::now() < deadline {
        tallies.gather(&session, Instant::now() + BETWEEN_BATCHES, &mut pulse)?;
    }
    let rows = tallies.into_rows(&mut session, &mut pulse)?;
    answer.send_all(rows)
}

fn requests(session: &Session<'_>) -> Result<Vec<Request>> {
    let scope = &session.scope;
    let ids = Vec::from_iter(scope.targets.iter().filter(|it| it.1.is_ok()).map(|it| *it.0));
    let sets = ids.chunk_by(|a, b| a.position(scope.bsl).set == b.position(scope.bsl).set);
    sets.flat_map(|set| set.chunks(BATCH)).map(|batch| session.request(batch)).collect()
}

/// The replies of one router.
#[derive(Default)]
struct Tally {
    row: Pinged,
    last_sequence: u32,
    total: Duration,
}

impl Tally {
    fn count(&mut self, echo: Echo) {
        let (row, time) = (&mut self.row, milliseconds(echo.round_trip));
        if std::mem::replace(&mut self.last_sequence, echo.sequence) == echo.sequence {
            row.duplicates = row.duplicates.saturating_add(1);
            return;
        }
        row.received = row.received.saturating_add(1);
        self.total = self.total.saturating_add(echo.round_trip);
        (row.address, row.router) = (echo.reply.prefix, echo.reply.notes.router);
        row.min_ms = Some(row.min_ms.map_or(time, |least| least.min(time)));
        row.max_ms = Some(row.max_ms.map_or(time, |most| most.max(time)));
        row.mean_ms = Some(milliseconds(self.total / row.received));
    }
}

struct Tallies {
    /// Those that have a path.
    by_id: BTreeMap<BfrId, Tally>,
    rounds: u32,
}

impl Tallies {
    fn new(session: &Session<'_>) -> Self {
        let asked = session.scope.targets.iter().filter(|(_, way)| way.is_ok());
        Self { by_id: asked.map(|(id, _)| (*id, Tally::default())).collect(), rounds: 0 }
    }

    fn gather(
        &mut self,
        session: &Session<'_>,
        until: Instant,
        pulse: &mut dyn FnMut() -> Result<()>,
    ) -> Result<()> {
        while Instant::now() < until {
            pulse()?;
            let deadline = until.min(Instant::now() + PULSE);
            while let Some(echo) = session.receive(1, deadline) {
                let id = echo.reply.bfr_id.filter(|_| echo.code.is_of_a_bfer());
                if let Some(tally) = id.and_then(|id| self.by_id.get_mut(&id)) {
                    tally.count(echo);
                }
            }
        }
        Ok(())
    }

    fn is_complete(&self) -> bool {
        self.by_id.values().all(|tally| tally.row.received >= self.rounds)
    }

    /// A trace takes seconds, so only the first router that has stayed silent gets one.
    fn into_rows(
        mut self,
        session: &mut Session<'_>,
        pulse: &mut dyn FnMut() -> Result<()>,
    ) -> Result<Vec<Pinged>> {
        let (mut rows, mut has_traced) = (Vec::new(), false);
        for (id, way) in session.scope.targets.clone() {
            let row = self.by_id.remove(&id).unwrap_or_default().row;
            let advice = || format!("run `bierd traceroute --to {id}`");
            let problem = match &way {
                Err(why) => Some(traceroute::no_path(why)),
                Ok(_) if row.received > 0 => None,
                Ok(_) if std::mem::replace(&mut has_traced, true) => Some(advice()),
                Ok(_) => {
                    let last = traceroute::trace(session, id, pulse)?.pop();
                    Some(last.and_then(|hop| hop.problem).unwrap_or_else(advice))
                }
            };
            let (bfr_id, subdomain) = (id.get(), session.scope.subdomain);
            rows.push(Pinged { bfr_id, subdomain, sent: self.rounds, problem, ..row });
        }
        Ok(rows)
    }
}
