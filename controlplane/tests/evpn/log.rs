//! Reading what the routers log.

use std::io::{Read, Seek};
use std::sync::Arc;

use tracing::Dispatch;
use tracing::subscriber::NoSubscriber;

/// The warnings and errors that `work` causes.
pub fn logged(work: impl FnOnce()) -> Vec<String> {
    // With only one subscriber, `tracing` lets another test's thread turn a message off for good.
    let _second = Dispatch::new(NoSubscriber::new());
    let mut file = Arc::new(tempfile::tempfile().unwrap());
    let log = tracing_subscriber::fmt().with_writer(Arc::clone(&file)).without_time();
    tracing::subscriber::with_default(log.with_max_level(tracing::Level::WARN).finish(), work);
    let mut text = String::new();
    file.rewind().unwrap();
    file.read_to_string(&mut text).unwrap();
    text.lines().map(|line| line.trim().to_owned()).collect()
}
