//! Whether the control core and the workers still go round their loops, for `/health` and for
//! systemd's watchdog.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;

use controlplane::{ControlCore, Handle};
use tables::Exchange;

use crate::systemd;

const ROUND: Duration = Duration::from_millis(500);
/// How many rounds a thread may miss. Counting rounds, not time, excuses a paused machine.
const TOLERANCE: u32 = 10;
/// How long [`Health::ask`] waits.
const PATIENCE: Duration = Duration::from_secs(3);

type Question = Box<dyn FnOnce(&mut ControlCore) + Send>;

pub struct Health {
    /// The rounds that the control core, and then each worker, has missed in a row.
    missed: Vec<AtomicU32>,
    control_answers: AtomicU64,
    questions: SyncSender<Question>,
}

impl Health {
    /// The receiver is for [`Self::relay`].
    pub fn new(workers: usize) -> (Self, Receiver<Question>) {
        let (questions, asked) = mpsc::sync_channel(16);
        let missed = (0..=workers).map(|_| AtomicU32::new(0)).collect();
        (Self { missed, control_answers: AtomicU64::new(0), questions }, asked)
    }

    /// Runs `work` on the control core, but gives up if that is stuck.
    pub fn ask<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut ControlCore) -> T + Send + 'static,
    ) -> Option<T> {
        let (answer, answered) = mpsc::sync_channel(1);
        self.questions.try_send(Box::new(move |core| drop(answer.send(work(core))))).ok()?;
        answered.recv_timeout(PATIENCE).ok()
    }

    /// Each thread's name, and whether it answers.
    pub fn threads(&self) -> impl Iterator<Item = (String, bool)> {
        self.missed.iter().enumerate().map(|(index, missed)| {
            let name = index.checked_sub(1).map_or("control".to_owned(), |n| format!("worker{n}"));
            (name, missed.load(Ordering::Relaxed) < TOLERANCE)
        })
    }

    /// Names the threads that do not answer, if there are any.
    pub fn complaint(&self) -> Option<String> {
        let silent: Vec<String> =
            self.threads().filter_map(|(name, answers)| (!answers).then_some(name)).collect();
        (!silent.is_empty()).then(|| format!("no answer from {}", silent.join(", ")))
    }

    /// Runs the one thread that waits for the control core, however long that takes.
    pub fn relay(&self, control: &Handle, questions: &Receiver<Question>) {
        let next = || questions.recv_timeout(ROUND).unwrap_or_else(|_| Box::new(|_| {}));
        while control.ask(next()).is_some() {
            self.control_answers.fetch_add(1, Ordering::Relaxed);
        }
    }

    /// Counts the rounds that each thread misses, and feeds the watchdog while all of them answer.
    pub fn watch(&self, exchange: &Exchange) {
        let (mut seen, mut complaint) = (vec![0; self.missed.len()], None);
        while !exchange.stopping.load(Ordering::Relaxed) {
            // A sleeping worker must wake to show that it can.
            for bell in exchange.worker_bells.iter() {
                bell.ring();
            }
            std::thread::sleep(ROUND);
            let mut progress = vec![self.control_answers.load(Ordering::Relaxed)];
            for worker in exchange.counters.iter() {
                progress.push(worker.busy.get().wrapping_add(worker.rests.get()));
            }
            for (thread, missed) in self.missed.iter().enumerate() {
                let stuck = seen[thread] == progress[thread];
                let rounds =
                    if stuck { missed.load(Ordering::Relaxed).saturating_add(1) } else { 0 };
                missed.store(rounds, Ordering::Relaxed);
            }
            seen = progress;
            let earlier = std::mem::replace(&mut complaint, self.complaint());
            match &complaint {
                _ if complaint == earlier => {}
                Some(complaint) => tracing::error!(
                    "{complaint}; look for another process on that core, or restart bierd"
                ),
                None => tracing::info!("every thread answers again"),
            }
            if complaint.is_none() {
                systemd::alive();
            }
        }
    }
}
