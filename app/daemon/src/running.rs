//! A running router, as the threads beside the control core and the workers see it.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result};
use config::{Document, Idle};
use controlplane::{ControlCore, Handle};
use tables::Exchange;

use crate::cores::Cores;
use crate::devices::Devices;
use crate::endpoint::Endpoint;
use crate::health::Health;
use crate::journal::Journal;
use crate::origins::Origins;
use crate::systemd;
use crate::twins::Twins;
use crate::wiring::Wiring;

/// How long a router that is stopping waits for its goodbyes to leave.
const GOODBYE: Duration = Duration::from_secs(1);

pub struct Running {
    pub control: Handle,
    pub exchange: Arc<Exchange>,
    pub devices: Arc<Devices>,
    pub wiring: Mutex<Wiring>,
    pub twins: Twins,
    pub origins: Mutex<Origins>,
    /// Where the metrics are served.
    pub endpoint: Endpoint,
    pub since: Instant,
    pub started: SystemTime,
    pub reloads: Reloads,
    pub health: Health,
    pub journal: Journal,
    /// The configuration file, which a reload reads again.
    pub file: PathBuf,
    /// Its text, as it was last applied. A million static flows take less room so than parsed.
    pub document: Mutex<Arc<Document>>,
    pub cores: Cores,
    /// What the workers were started with.
    pub idle: Idle,
}

/// How the reloads so far have ended.
#[derive(Default)]
pub struct Reloads {
    pub succeeded: AtomicU64,
    pub failed: AtomicU64,
    pub last_failed: AtomicBool,
}

impl Running {
    /// Runs `work` on the control core.
    pub fn ask<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut ControlCore) -> T + Send + 'static,
    ) -> Result<T> {
        self.control.ask(work).context("the router is stopping")
    }

    /// Starts a thread that stays off the workers' cores.
    pub fn spawn(
        self: &Arc<Self>,
        name: &str,
        work: impl FnOnce(&Arc<Self>) + Send + 'static,
    ) -> Result<()> {
        let running = Arc::clone(self);
        let thread = thread::Builder::new().name(name.to_owned()).spawn(move || {
            running.cores.avoid_workers();
            work(&running);
        });
        thread.map(drop).with_context(|| format!("cannot start the {name} thread"))
    }

    /// It is held for the whole of a reload, so that the difference stays true.
    pub fn wiring(&self) -> MutexGuard<'_, Wiring> {
        self.wiring.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn document(&self) -> MutexGuard<'_, Arc<Document>> {
        self.document.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns once something can ask about the router's health. Until then no worker is woken for it.
    pub fn await_monitoring(&self) {
        if !systemd::has_watchdog() {
            self.endpoint.listener();
        }
    }

    /// Says goodbye to the neighbours, and ends the control core and the workers.
    pub fn stop(&self) {
        let deadline = Instant::now() + GOODBYE;
        let _ = self.ask(|core| core.router.shutdown(core.now()));
        while Instant::now() < deadline && !self.ask(|core| core.has_said_goodbye()).unwrap_or(true)
        {
            thread::sleep(Duration::from_millis(5));
        }
        self.exchange.stop();
    }
}
