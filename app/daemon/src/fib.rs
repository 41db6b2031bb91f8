//! The thread that keeps IS-IS's routes in the kernel.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, channel};

use anyhow::Result;
use controlplane::fib::{Feed, Installer};

use crate::running::Running;

/// The routes are removed when this is dropped, which is after the goodbyes that need them.
pub struct Installation {
    feed: Arc<Feed>,
    ended: Receiver<()>,
}

impl Installation {
    pub fn start(running: &Arc<Running>, feed: Arc<Feed>) -> Result<Self> {
        let (installer, (end, ended)) = (Installer::new(Arc::clone(&feed)), channel());
        running.spawn("fib", move |_| {
            installer.run();
            drop(end);
        })?;
        Ok(Self { feed, ended })
    }
}

impl Drop for Installation {
    fn drop(&mut self) {
        self.feed.close();
        let _ = self.ended.recv();
    }
}
