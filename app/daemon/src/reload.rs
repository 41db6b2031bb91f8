//! Reading the configuration again, and applying what differs: all of it or none.

use std::sync::PoisonError;
use std::sync::atomic::Ordering;

use anyhow::{Result, bail};
use api::reload::Reloaded;
use config::Config;

use crate::running::Running;

impl Running {
    pub fn reload(&self, dry_run: bool) -> Result<Reloaded> {
        let _turn = self.reloads.turn.lock().unwrap_or_else(PoisonError::into_inner);
        let outcome = self.read_and_apply(dry_run);
        if !dry_run {
            self.reloads.last_failed.store(outcome.is_err(), Ordering::Relaxed);
        }
        match &outcome {
            _ if dry_run => {}
            Ok(Reloaded { changes, warnings }) => {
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

    fn read_and_apply(&self, dry_run: bool) -> Result<Reloaded> {
        let config::Checked { config, mut warnings } = Config::load(&self.file)?;
        let (old, mtus) = self.ask(|core| {
            let mtus = Vec::from_iter(core.router.fabric().ports.iter().map(|port| port.mtu));
            (core.router.running(), mtus)
        })?;
        let new = old.succeed(config);
        let config::Difference { live, restart } = old.difference(&new);
        if !restart.is_empty() {
            bail!(
                "a change to {} needs a restart; undo it, or restart bierd",
                restart.join(" and to ")
            );
        }
        for (section, running) in new.config.ports.iter().zip(mtus) {
            // The default follows the headers that the bridges and tunnels need.
            if let Some(mtu) = new.config.mtu(section).filter(|mtu| usize::from(*mtu) > running) {
                warnings.push(format!(
                    "port {} has an MTU of {running}, and the largest packets now need {mtu}; restart bierd to raise it",
                    section.name
                ));
            }
        }
        if !dry_run && !live.is_empty() {
            self.ask(|core| {
                let hardware = core.router.hardware().clone();
                core.listen(&new.config).map(|()| core.reconfigure(new, hardware))
            })??;
            // The new configuration is running, so this can no longer refuse it.
            if let Err(error) = self.open_bridged_devices() {
                warnings.push(format!("{error:#}"));
            }
        }
        Ok(Reloaded { changes: live, warnings })
    }
}
