//! One device of the configuration, whether it is open or not, and how it is made to fit.

use anyhow::{Context, Result, anyhow};
use config::{Config, MAX_MTU, Port};
use ffi::Interface;
use wire::ethernet::MacAddr;

use super::needs::{Admission, Needs};
use super::rack::Rack;
use super::sighting::Sighting;
use crate::devices::Devices;

/// While the device is away, its ports keep the address and the MTU that it last had.
pub struct Unit {
    /// The first port on it.
    pub first: Port,
    /// Its kernel interface, if it has one and that exists.
    pub interface: Option<Sighting>,
    /// Its own address.
    pub mac: MacAddr,
    /// The largest that a port on it can have.
    pub mtu: u16,
    /// The MTU at which it stays, after it could not be opened for its interface's.
    pub ceiling: u16,
    pub admission: Admission,
    /// Whether it was set up for a core port's default MTU.
    derived_mtu: bool,
}

/// An interface's MTU that was raised, and what it was before.
pub struct Raised {
    index: u32,
    from: u32,
}

impl Raised {
    pub fn undo(self) {
        // It fails for an interface that is gone.
        let _ = Interface::by_index(self.index).and_then(|it| it.set_mtu(self.from as u16));
    }
}

impl Unit {
    pub fn new(first: &Port) -> Self {
        Self {
            first: first.clone(),
            interface: None,
            mac: MacAddr([0; 6]),
            mtu: 0,
            ceiling: MAX_MTU,
            admission: Admission::default(),
            derived_mtu: false,
        }
    }

    /// Whether `first` is on this device, by the name that it had or the one that it has now.
    pub fn is(&self, first: &Port) -> bool {
        let present_name = self.interface.as_ref().map(|seen| &seen.name);
        self.first.device() == first.device()
            || (first.interface.is_some() && first.interface.as_ref() == present_name)
    }

    /// Its interface as it is now. A renamed one is given up when another port has its new name.
    pub fn look(&self, is_configured: impl Fn(&str) -> bool) -> Option<Sighting> {
        let name = self.first.interface.as_ref()?;
        match Sighting::find(name, self.interface.as_ref().map(|seen| seen.index)) {
            Ok(found) => found.filter(|it| it.name == *name || !is_configured(&it.name)),
            // For want of a descriptor, say, which is no reason to close the port.
            Err(_) => self.interface.clone(),
        }
    }

    /// Raises the interface's MTU to that of its ports.
    pub fn raise(&mut self, needs: &Needs<'_>) -> Result<Option<Raised>> {
        let mtu = needs.mtu();
        let Some(seen) = self.interface.as_mut().filter(|seen| seen.mtu < mtu.into()) else {
            return Ok(None);
        };
        Interface::by_index(seen.index).and_then(|it| it.set_mtu(mtu)).map_err(|error| {
            anyhow!(
                "port {}: cannot raise the MTU of {} to {mtu}: {error}; \
                 lower mtu, or run with CAP_NET_ADMIN",
                needs.first.name,
                seen.name
            )
        })?;
        Ok(Some(Raised { index: seen.index, from: std::mem::replace(&mut seen.mtu, mtu.into()) }))
    }

    /// Opens the device or sets it up again, if it does not meet `needs` as it is.
    pub fn fit(&mut self, needs: &Needs<'_>, rack: &mut Rack, devices: &Devices) -> Result<()> {
        if rack.differs(needs.id, needs.first) {
            rack.close(needs.id);
        }
        match self.interface.clone() {
            Some(seen) => self.fit_interface(&seen, needs, rack, devices)?,
            None if needs.first.interface.is_some() => {}
            None => self.fit_own_device(needs, rack, devices)?,
        }
        rack.adjust(needs.id, needs.config, needs.first).with_context(|| about(needs.first))
    }

    fn fit_interface(
        &mut self,
        seen: &Sighting,
        needs: &Needs<'_>,
        rack: &mut Rack,
        devices: &Devices,
    ) -> Result<()> {
        let (id, mtu) = (needs.id, seen.port_mtu().min(self.ceiling));
        if devices.with(id, |device| device.carries(needs.mtu_within(mtu))) != Some(true) {
            let mtus = needs.mtus(mtu);
            // Its rings cannot grow. It stays open unless there are buffers for larger ones.
            rack.provide(needs.config, &mtus)?;
            rack.close(id);
            let (config, first) = as_named_now(needs, &seen.name);
            rack.open(id, &config, &first, &mtus)?;
        }
        (self.mac, self.mtu) = (seen.mac, mtu);
        Ok(())
    }

    /// A PCI or virtual device.
    fn fit_own_device(
        &mut self,
        needs: &Needs<'_>,
        rack: &mut Rack,
        devices: &Devices,
    ) -> Result<()> {
        let (Needs { id, config, first, .. }, mtus) = (needs, needs.mtus(MAX_MTU));
        match rack.settings(*id) {
            None => self.mac = MacAddr(rack.open(*id, config, first, &mtus)?),
            Some(present) => {
                let wanted = rack.settings_for(config, first, &mtus);
                // A change elsewhere in the file must not interrupt a core port.
                let mtu = if self.derived_mtu { needs.own_mtu() } else { wanted.mtu };
                if mtu > present.mtu
                    || wanted.descriptors != present.descriptors
                    || wanted.rx_queues < present.rx_queues
                {
                    rack.provide(config, &mtus)?;
                    let settings = rack.settings_for(config, first, &mtus);
                    if devices.with(*id, |it| it.must_reopen_for(settings.pool)) == Some(true) {
                        rack.close(*id);
                        rack.open(*id, config, first, &mtus)?;
                    } else {
                        rack.restart(*id, settings).with_context(|| about(first))?;
                    }
                }
            }
        }
        self.mtu = rack.settings(*id).map_or(self.mtu, |settings| settings.mtu);
        self.derived_mtu = needs.has_derived_mtu();
        Ok(())
    }
}

/// What an error about a device begins with.
pub fn about(first: &Port) -> String {
    format!("port {} ({})", first.name, first.device())
}

/// The configuration and the first port, had they the name that the interface has now.
fn as_named_now(needs: &Needs<'_>, name: &str) -> (Config, Port) {
    let (mut config, mut first) = (needs.config.clone(), needs.first.clone());
    let on_it = config.ports.iter_mut().filter(|port| port.device() == needs.first.device());
    for port in on_it.chain([&mut first]) {
        port.interface = Some(name.to_owned());
    }
    (config, first)
}
