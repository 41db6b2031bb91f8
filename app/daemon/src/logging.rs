//! The log: to standard error, as text or JSON, and at a limited rate for each kind of message.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use clap::ValueEnum;
use tracing::callsite::Identifier;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;

use crate::journal::Journal;

#[derive(Clone, Copy, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

/// One place in the code may log this many messages in a window.
const BURST: u32 = 50;
const WINDOW: Duration = Duration::from_secs(10);

pub fn init(level: Level, format: LogFormat) -> Journal {
    let lines =
        tracing_subscriber::fmt::layer().with_writer(std::io::stderr).log_internal_errors(false);
    let lines = match format {
        LogFormat::Text => lines.with_target(false).boxed(),
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
    };
    let journal = Journal::default();
    tracing_subscriber::registry()
        .with(lines.with_filter(LevelFilter::from(level)))
        .with(journal.clone().with_filter(LevelFilter::INFO))
        .with(RateLimit::default())
        .with(LevelFilter::from(level.max(Level::INFO)))
        .init();
    journal
}

#[derive(Default)]
struct RateLimit(Mutex<HashMap<Identifier, (Instant, u32)>>);

impl<S: Subscriber> Layer<S> for RateLimit {
    fn event_enabled(&self, event: &Event<'_>, _: Context<'_, S>) -> bool {
        let (Ok(mut windows), now) = (self.0.lock(), Instant::now()) else { return true };
        let (start, count) = windows.entry(event.metadata().callsite()).or_insert((now, 0));
        if now - *start > WINDOW {
            (*start, *count) = (now, 0);
        }
        *count = count.saturating_add(1);
        // Whoever asks for debugging messages wants them all.
        *count <= BURST || *event.metadata().level() >= Level::DEBUG
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicU32, Ordering};

    use super::*;

    struct Count(Arc<AtomicU32>);

    impl<S: Subscriber> Layer<S> for Count {
        fn on_event(&self, _: &Event<'_>, _: Context<'_, S>) {
            self.0.fetch_add(1, Ordering::Relaxed);
        }
    }

    #[test]
    fn a_flood_of_one_message_does_not_silence_another() {
        let count = Arc::new(AtomicU32::new(0));
        let subscriber =
            tracing_subscriber::registry().with(Count(count.clone())).with(RateLimit::default());
        tracing::subscriber::with_default(subscriber, || {
            (0..1000).for_each(|_| tracing::warn!("flood"));
            tracing::warn!("other");
        });
        assert_eq!(count.load(Ordering::Relaxed), BURST + 1);
    }
}
