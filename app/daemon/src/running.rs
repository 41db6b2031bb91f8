//! A running router, as the threads beside the control core and the workers see it.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result};
use controlplane::{ControlCore, Handle};
use ffi::{Device, Pool};
use tables::Exchange;

use crate::cores::Cores;
use crate::health::Health;
use crate::systemd;

/// How long a router that is stopping waits for its goodbyes to leave.
const GOODBYE: Duration = Duration::from_secs(1);

pub struct Running {
    pub control: Handle,
    pub exchange: Arc<Exchange>,
    pub devices: Vec<Device>,
    pub pools: Vec<Pool>,
    pub since: Instant,
    pub started: SystemTime,
    pub reloads: Reloads,
    pub health: Health,
    /// The configuration file, which a reload reads again.
    pub file: PathBuf,
    pub cores: Cores,
}

/// How the reloads so far have ended.
#[derive(Default)]
pub struct Reloads {
    pub succeeded: AtomicU64,
    pub failed: AtomicU64,
    pub last_failed: AtomicBool,
    /// This is held from reading the file to applying it, so that the difference stays true.
    pub turn: Mutex<()>,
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

    /// Has each device let in its ports' VLANs. A bridge's port takes frames for any station.
    pub fn open_bridged_devices(&self) -> Result<()> {
        let fabric = self.ask(|core| core.router.tables().fabric)?;
        for (id, device) in self.devices.iter().enumerate() {
            let ports = || fabric.ports.iter().filter(|port| usize::from(port.device) == id);
            device.set_vlans(&Vec::from_iter(ports().filter_map(|port| port.vlan)))?;
            let bridged = ports().any(|port| matches!(port.role, tables::Role::Bridged { .. }));
            device.set_promiscuous(bridged)?;
        }
        Ok(())
    }

    /// Says goodbye to the neighbours, and ends the control core and the workers.
    pub fn stop(&self) {
        systemd::stopping();
        let deadline = Instant::now() + GOODBYE;
        let _ = self.ask(|core| core.router.shutdown(core.now()));
        while Instant::now() < deadline && !self.ask(|core| core.has_said_goodbye()).unwrap_or(true)
        {
            thread::sleep(Duration::from_millis(5));
        }
        self.exchange.stop();
    }
}
