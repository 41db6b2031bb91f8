//! Keeping the devices as the configuration needs them: at the start, at a reload, and when an
//! interface or a driver changes by itself.
//!
//! A reload has two steps. [`Wiring::provide`] adds what the new ports need, and can fail.
//! [`Wiring::release`] then gives up what the configuration in force, new or old, does not need.

mod needs;
mod rack;
mod sighting;
mod unit;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use config::MAX_MTU;
use controlplane::{Hardware, Prepared};
use dataplane::{Crew, Queues};
use ffi::{Device, Pool};
use tables::{DeviceId, Exchange, MAX_DEVICES};

use self::needs::{Needs, port_mtu};
use self::rack::Rack;
use self::unit::{Raised, Unit, about};
use crate::devices::Devices;
use crate::dpdk::Dpdk;
use crate::lanes;
use crate::ports::Claim;

/// How soon a device that could not be opened or reset is tried again.
const RETRY: Duration = Duration::from_millis(500);
const NO_WORKERS: &str = "the first port of a route reflector needs a restart; restart bierd";

pub struct Wiring {
    /// `None` for a router that started without ports, and so has no workers.
    rack: Option<Rack>,
    units: BTreeMap<DeviceId, Unit>,
    devices: Arc<Devices>,
    exchange: Arc<Exchange>,
    /// By the last [`provide`](Self::provide).
    raised: Vec<Raised>,
    /// Why devices are out of order, as last logged.
    faults: BTreeMap<DeviceId, String>,
    next_try: Instant,
}

impl Wiring {
    pub fn new(dpdk: Option<Dpdk>, devices: &Arc<Devices>, exchange: &Arc<Exchange>) -> Self {
        Self {
            rack: dpdk.map(|dpdk| Rack::new(dpdk, Arc::clone(devices))),
            units: BTreeMap::new(),
            devices: Arc::clone(devices),
            exchange: Arc::clone(exchange),
            raised: Vec::new(),
            faults: BTreeMap::new(),
            next_try: Instant::now(),
        }
    }

    /// By worker.
    pub fn worker_pools(&self) -> Vec<Pool> {
        self.rack.as_ref().map(Rack::worker_pools).unwrap_or_default()
    }

    /// The queues that the workers start with, and the payload size from which they share.
    pub fn first_devices(&self) -> (Vec<Queues>, usize) {
        self.rack.as_ref().map(|rack| (rack.first_queues(), rack.share_from())).unwrap_or_default()
    }

    /// Has later changes reach the workers, which run.
    pub fn hand_to(&mut self, crew: Crew) {
        if let Some(rack) = &mut self.rack {
            rack.hand_to(crew);
        }
    }

    /// Finds what would keep [`provide`](Self::provide) from adding a device, as far as that can be
    /// told without changing anything.
    pub fn foresee(&self, new: &Prepared) -> Result<()> {
        for (id, first) in new.devices() {
            match self.units.get(&id) {
                None if self.rack.is_none() => bail!(NO_WORKERS),
                None => drop(Claim::take(first)?),
                Some(unit) if unit.is(first) => {}
                Some(_) => bail!(
                    "port {}: the old and the new devices are more than {MAX_DEVICES} together; \
                     remove the old ones in one reload, and add the new ones in the next",
                    first.name
                ),
            }
        }
        Ok(())
    }

    /// Opens the devices that `new` adds, and then changes those that it needs otherwise, so that
    /// one that cannot be added has disturbed no other. Gives the warnings.
    pub fn provide(&mut self, new: &Prepared) -> Result<Vec<String>> {
        self.raised.clear();
        self.foresee(new)?;
        let (mut all, mut warnings) = (Needs::of(new), Vec::new());
        all.sort_by_key(|needs| self.units.contains_key(&needs.id));
        let added = Vec::from_iter(all.iter().map(|needs| !self.units.contains_key(&needs.id)));
        self.look(&all);
        for (needs, added) in all.iter().zip(added) {
            let rack = self.rack.as_mut().context(NO_WORKERS)?;
            let Some(unit) = self.units.get_mut(&needs.id) else { continue };
            if needs.first.interface.is_some() && unit.interface.is_none() {
                let absent = format!("{}: there is no such interface", about(needs.first));
                if added {
                    bail!("{absent}; `ip link` lists those that exist");
                }
                warnings.push(format!("{absent}; the port waits for it"));
            }
            self.raised.extend(unit.raise(needs)?);
            unit.ceiling = unit.ceiling.max(needs.mtu());
            unit.fit(needs, rack, &self.devices)?;
            unit.admission.widen(&needs.admission);
            if let Err(error) = rack.admit(needs.id, &unit.admission) {
                warnings.push(format!("{}: {error:#}", about(needs.first)));
            }
            if needs.first.interface.is_none() && needs.mtu() > unit.mtu {
                warnings.push(format!(
                    "port {} has an MTU of {}, and the largest packets now need {}; \
                     set that as its mtu, which interrupts the port, or restart bierd",
                    needs.first.name,
                    unit.mtu,
                    needs.mtu()
                ));
            }
            if added {
                let up = self.devices.with(needs.id, Device::has_link) == Some(true);
                self.exchange.links[usize::from(needs.id)].store(up, Ordering::Relaxed);
            }
        }
        Ok(warnings)
    }

    /// Puts back the MTUs that [`provide`](Self::provide) has raised for a reload that is refused.
    pub fn lower_mtus(&mut self) {
        for raised in self.raised.drain(..) {
            raised.undo();
        }
    }

    /// Closes the devices that `running` does not have, and the filters as far as it allows.
    pub fn release(&mut self, running: &Prepared) {
        let (Some(rack), all) = (&mut self.rack, Needs::of(running)) else { return };
        self.units.retain(|id, unit| {
            let Some(needs) = all.iter().find(|needs| needs.id == *id) else {
                rack.close(*id);
                self.devices.clear_resets(*id);
                self.faults.remove(id);
                return false;
            };
            unit.admission = needs.admission.clone();
            // A refusal has been a warning of `provide`.
            let _ = rack.admit(*id, &unit.admission);
            true
        });
    }

    /// Whether [`follow`](Self::follow) has anything to do. This also runs the drivers' watchdogs.
    pub fn is_behind(&self) -> bool {
        let may_try = self.next_try <= Instant::now();
        let names = self.interface_names();
        let behind = self.units.iter().filter(|(id, unit)| {
            let faulty = self.faults.contains_key(id);
            let needs_reset = self.devices.with(**id, Device::needs_reset) == Some(true);
            (if faulty { may_try } else { needs_reset })
                || unit.look(|name| names.contains(name)) != unit.interface
                || self.devices.with(**id, Device::has_lost_interface) == Some(true)
        });
        behind.count() > 0
    }

    /// Brings each device of `running` back into order, as far as that can be done now.
    pub fn follow(&mut self, running: &Prepared) {
        let all = Needs::of(running);
        self.look(&all);
        for needs in &all {
            match self.mend(needs) {
                Ok(()) => drop(self.faults.remove(&needs.id)),
                Err(error) => {
                    let fault = format!("{error:#}");
                    if self.faults.insert(needs.id, fault.clone()).as_ref() != Some(&fault) {
                        tracing::error!("{fault}; bierd keeps trying");
                    }
                }
            }
        }
        self.next_try = Instant::now() + RETRY;
    }

    fn mend(&mut self, needs: &Needs<'_>) -> Result<()> {
        let (id, about) = (needs.id, about(needs.first));
        let (Some(rack), Some(unit)) = (&mut self.rack, self.units.get_mut(&id)) else {
            return Ok(());
        };
        let was_closed = rack.settings(id).is_none();
        // An interface that is made again gets its MTU as it did at the start.
        if was_closed && let Err(error) = unit.raise(needs) {
            tracing::warn!("{error:#}");
        }
        if let Err(error) = unit.fit(needs, rack, &self.devices) {
            let grown = unit.interface.as_ref().is_some_and(|seen| seen.port_mtu() > unit.mtu);
            if was_closed || !grown {
                return Err(error);
            }
            tracing::warn!("{about} keeps its MTU of {}: {error:#}", unit.mtu);
            unit.ceiling = unit.mtu;
            unit.fit(needs, rack, &self.devices)?;
        }
        if let Err(error) = rack.admit(id, &unit.admission) {
            tracing::debug!("{about}: {error:#}");
        }
        if was_closed && rack.settings(id).is_some() {
            tracing::info!("{about} is open again");
            self.devices.count_reset(id);
        } else if self.devices.with(id, Device::needs_reset) == Some(true) {
            rack.reset(id).context(about.clone())?;
            tracing::warn!("{about} was reset, as its driver asked; see the kernel's log for why");
            self.devices.count_reset(id);
        }
        Ok(())
    }

    /// Finds each device's interface, and closes those that have lost theirs. That comes before any
    /// is opened, since two may have swapped names.
    fn look(&mut self, all: &[Needs<'_>]) {
        for needs in all {
            let unit = self.units.entry(needs.id).or_insert_with(|| Unit::new(needs.first));
            unit.first = needs.first.clone();
        }
        let names = self.interface_names();
        for Needs { id, first, .. } in all {
            let (Some(rack), Some(unit)) = (&mut self.rack, self.units.get_mut(id)) else {
                continue;
            };
            let found = unit.look(|name| names.contains(name));
            let Some(before) = std::mem::replace(&mut unit.interface, found) else { continue };
            let lost = self.devices.with(*id, Device::has_lost_interface) == Some(true);
            match &unit.interface {
                Some(now) if now.index == before.index && !lost => {
                    for news in now.news(&before) {
                        tracing::info!("port {}: interface {} {news}", first.name, before.name);
                    }
                }
                _ => {
                    tracing::warn!(
                        "port {}: interface {} is gone; the port works again once there is one \
                         called {}",
                        first.name,
                        before.name,
                        first.device()
                    );
                    rack.close(*id);
                    unit.ceiling = MAX_MTU;
                }
            }
        }
    }

    fn interface_names(&self) -> BTreeSet<String> {
        self.units.values().filter_map(|unit| unit.first.interface.clone()).collect()
    }

    /// What the control core must know of the devices, which also get their queues to it.
    pub fn hardware(&self, prepared: &Prepared) -> Hardware {
        let mut hardware =
            Hardware { workers: self.exchange.counters.len(), ..Hardware::default() };
        for (id, first) in prepared.devices() {
            let unit = &self.units[&id];
            hardware.macs.push(first.mac.unwrap_or(unit.mac));
            let names = first.interface.clone().zip(unit.interface.clone().map(|seen| seen.name));
            hardware.renamed.extend(names.filter(|(configured, now)| configured != now));
        }
        for section in prepared.sections() {
            let mtu = self.units[&section.device].mtu;
            hardware.mtus.push(port_mtu(&prepared.config, section.port, mtu).into());
        }
        lanes::provide(&self.exchange, prepared, &hardware.mtus);
        hardware
    }
}
