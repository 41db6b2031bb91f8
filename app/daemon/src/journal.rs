//! The last lines of the log, which `show events` gives whatever the log's level.

use std::collections::VecDeque;
use std::fmt::Debug;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer};

const KEPT: usize = 1024;
/// In bytes. The line of a reload may name thousands of sections.
const LONGEST: usize = 1000;

#[derive(Clone)]
pub struct Line {
    pub time: Instant,
    pub is_warning: bool,
    pub message: String,
}

#[derive(Clone, Default)]
pub struct Journal(Arc<Mutex<VecDeque<Line>>>);

impl Journal {
    /// The oldest first.
    pub fn lines(&self) -> Vec<Line> {
        self.lock().iter().cloned().collect()
    }

    fn lock(&self) -> MutexGuard<'_, VecDeque<Line>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<S: Subscriber> Layer<S> for Journal {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut message = String::new();
        event.record(&mut |field: &Field, value: &dyn Debug| {
            if field.name() == "message" {
                let whole = format!("{value:?}");
                message = whole[..whole.floor_char_boundary(LONGEST)].to_owned();
            }
        });
        let (is_warning, mut lines) = (*event.metadata().level() <= Level::WARN, self.lock());
        if lines.len() == KEPT {
            lines.pop_front();
        }
        lines.push_back(Line { time: Instant::now(), is_warning, message });
    }
}
