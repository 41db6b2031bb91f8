//! The ports' TAP twins, which have their port's address, MTU and link.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Result, anyhow};
use controlplane::Hardware;
use controlplane::{Prepared, Section, Twin};
use ffi::{Interface, Tap};
use tables::{DeviceId, Exchange};

/// By name. A twin keeps its addresses and routes for as long as some port names it.
#[derive(Default)]
pub struct Twins(Mutex<BTreeMap<String, Made>>);

struct Made {
    tap: Tap,
    interface: Interface,
    device: DeviceId,
}

impl Made {
    fn new(name: &str, section: &Section<'_>, hardware: &Hardware) -> std::io::Result<Self> {
        let tap = Tap::create(name, section.mac(hardware).0, section.mtu(hardware) as u16)?;
        let interface = Interface::by_index(Interface::open(name)?.index()?)?;
        Ok(Self { tap, interface, device: section.device })
    }

    fn is_deleted(&self) -> bool {
        self.interface.name().is_err()
    }
}

impl Twins {
    fn lock(&self) -> MutexGuard<'_, BTreeMap<String, Made>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes those that are missing, and gives all of `prepared`'s for the control core.
    pub fn provide(&self, prepared: &Prepared, hardware: &Hardware) -> Result<Vec<Twin>> {
        let mut twins = Vec::new();
        for section in prepared.sections() {
            let Some(name) = &section.port.tap else { continue };
            if self.lock().get(name).is_none_or(Made::is_deleted) {
                let made = Made::new(name, &section, hardware).map_err(|error| {
                    anyhow!(
                        "port {}: cannot make the TAP twin {name}: {error}; \
                         it needs /dev/net/tun, CAP_NET_ADMIN and a name that is free",
                        section.port.name
                    )
                })?;
                if self.lock().insert(name.clone(), made).is_some() {
                    tracing::warn!(
                        "the TAP twin {name} was deleted, and is made again; give it its addresses"
                    );
                }
            }
            let file = self.lock()[name].tap.file()?;
            twins.push(Twin { port: section.id, vlan: section.port.vlan, file });
        }
        Ok(twins)
    }

    /// Deletes those that `prepared` does not name, and makes the others like their ports.
    pub fn settle(&self, prepared: &Prepared, hardware: &Hardware, exchange: &Exchange) {
        let mut twins = self.lock();
        // Deleting takes a while, and so comes after the lock is given up.
        let mut unnamed = std::mem::take(&mut *twins);
        for section in prepared.sections() {
            let named = section.port.tap.as_ref().and_then(|name| unnamed.remove_entry(name));
            let Some((name, made)) = named else { continue };
            let (tap, device) = (&made.tap, section.device);
            let link = exchange.links[usize::from(device)].load(Ordering::Relaxed);
            let followed = tap
                .set_mac(section.mac(hardware).0)
                .and(tap.set_mtu(section.mtu(hardware) as u16))
                .and(tap.set_carrier(link));
            if let Err(error) = followed {
                tracing::warn!("the TAP twin {name} cannot follow its port: {error}");
            }
            twins.insert(name, Made { device, ..made });
        }
        drop(twins);
    }

    pub fn set_carrier(&self, device: DeviceId, up: bool) {
        for made in self.lock().values().filter(|made| made.device == device) {
            // It fails for one that is deleted, whose successor gets the link as it is then.
            let _ = made.tap.set_carrier(up);
        }
    }

    pub fn any_deleted(&self) -> bool {
        self.lock().values().any(Made::is_deleted)
    }
}
