//! Reading the configuration again, and applying what differs: all of it or none. The router
//! follows a change of its devices in the same steps.

use std::sync::atomic::Ordering;

use anyhow::{Result, bail};
use api::reload::Reloaded;
use config::{Config, Document};
use controlplane::{Hardware, Prepared};

use crate::running::Running;
use crate::wiring::Wiring;

impl Running {
    pub fn reload(&self, dry_run: bool) -> Result<Reloaded> {
        let mut wiring = self.wiring();
        let outcome = self.read_and_apply(&mut wiring, dry_run);
        if !dry_run {
            self.reloads.last_failed.store(outcome.is_err(), Ordering::Relaxed);
        }
        match &outcome {
            _ if dry_run => {}
            Ok(Reloaded { changes, warnings, .. }) => {
                self.reloads.succeeded.fetch_add(1, Ordering::Relaxed);
                for warning in warnings {
                    tracing::warn!("{warning}");
                }
                let changes =
                    if changes.is_empty() { "no change".to_owned() } else { changes.join(", ") };
                tracing::info!("reloaded {}: {changes}", self.file.display());
            }
            Err(error) => {
                self.reloads.failed.fetch_add(1, Ordering::Relaxed);
                tracing::error!("not reloaded, and running as before: {error:#}");
            }
        }
        outcome
    }

    fn read_and_apply(&self, wiring: &mut Wiring, dry_run: bool) -> Result<Reloaded> {
        let document = Document::read(&self.file)?;
        let config::Checked { config, mut warnings } = Config::from_document(&document)?;
        let old = self.ask(|core| core.router.running())?;
        let new = old.succeed(config);
        let config::Difference { live, keys, restart } = old.difference(&new);
        if !restart.is_empty() {
            bail!(
                "a change to {} needs a restart; undo it, or restart bierd",
                restart.join(" and to ")
            );
        }
        wiring.foresee(&new)?;
        if new.config.idle() != self.idle {
            warnings.push(format!(
                "the workers {} when idle, and would {} after a restart; set idle in [dpdk]",
                self.idle,
                new.config.idle()
            ));
        }
        if dry_run {
            return Ok(Reloaded { changes: live, warnings, keys });
        }
        match self.apply(wiring, &new, !live.is_empty()) {
            Ok(more) => warnings.extend(more),
            Err(error) => {
                wiring.lower_mtus();
                let endpoint = self.endpoint.move_to(old.config.management.metrics);
                if let Err(error) = self.follow_devices(wiring).and(endpoint) {
                    tracing::error!("{error:#}");
                }
                return Err(error);
            }
        }
        *self.document() = document.into();
        Ok(Reloaded { changes: live, warnings, keys })
    }

    /// Gives the warnings. After an error the router has its old tables, and the caller puts the
    /// rest back.
    fn apply(&self, wiring: &mut Wiring, new: &Prepared, differs: bool) -> Result<Vec<String>> {
        self.endpoint.move_to(new.config.management.metrics)?;
        let warnings = wiring.provide(new)?;
        let hardware = wiring.hardware(new);
        let twins = self.twins.provide(new, &hardware)?;
        let (prepared, devices) = (new.clone(), hardware.clone());
        self.ask(move |core| {
            core.listen(&prepared.config)?;
            core.set_twins(twins);
            if differs || devices != *core.router.hardware() {
                core.reconfigure(prepared, devices);
            }
            anyhow::Ok(())
        })??;
        wiring.release(new);
        self.settle(new, &hardware);
        Ok(warnings)
    }

    /// Fits the devices to the running configuration, and the tables to the devices.
    pub fn follow_devices(&self, wiring: &mut Wiring) -> Result<()> {
        let running = self.ask(|core| core.router.running())?;
        wiring.release(&running);
        wiring.follow(&running);
        let hardware = wiring.hardware(&running);
        let (prepared, devices) = (running.clone(), hardware.clone());
        self.ask(move |core| {
            if devices != *core.router.hardware() {
                core.reconfigure(prepared, devices);
            }
        })?;
        let twins = self.twins.provide(&running, &hardware);
        self.settle(&running, &hardware);
        let twins = twins?;
        self.ask(|core| core.set_twins(twins))
    }

    fn settle(&self, running: &Prepared, hardware: &Hardware) {
        self.twins.settle(running, hardware, &self.exchange);
        self.note_origins(running);
    }
}
