//! Ethernet devices: finding one, starting it, and changing or resetting it while the router runs.

#[cfg(test)]
mod tests;

use std::sync::atomic::{Ordering, fence};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::error::check;
use crate::filter::{Admission, Filter, Programmed};
use crate::kernel::{Attachment, KernelLink, Rings};
use crate::port::{DeviceDrops, Health, Port};
use crate::queue::{Attached, RxQueue, TxQueue};
use crate::setup::{Setup, Wishes};
use crate::{Eal, Error, Pool, sys};

#[derive(Clone, Debug)]
pub struct Capabilities {
    pub driver: String,
    pub mac: [u8; 6],
    pub node: Option<i32>,
    pub max_mtu: u16,
    /// Whether it sends frames that are made of several mbufs.
    pub chains: bool,
}

/// What the router would like of a device, which gets the nearest that it can do.
#[derive(Clone, Copy)]
pub struct Settings {
    pub pool: Pool,
    pub mac: Option<[u8; 6]>,
    /// Without a VLAN tag, for which there is always room.
    pub mtu: u16,
    /// More than one asks the device to spread IP flows over them.
    pub rx_queues: u16,
    pub tx_queues: u16,
    pub descriptors: u16,
    /// Whether frames may share their payload.
    pub chains: bool,
    /// Whether every frame comes from one pool. See [`Device::relies_on_one_pool`].
    pub one_pool: bool,
}

impl Settings {
    fn wishes(&self) -> Wishes {
        let Self { mtu, rx_queues, tx_queues, descriptors, chains, one_pool, .. } = *self;
        Wishes { mtu, rx_queues, tx_queues, descriptors, chains, one_pool }
    }
}

/// A device that DPDK has found, and that is not running yet.
pub struct Probed {
    attached: Attached,
    pub capabilities: Capabilities,
}

impl Probed {
    /// The device at a PCI address, with `key=value,...` for its driver unless the EAL has it already.
    pub fn pci(eal: Eal, address: &str, arguments: &str) -> Result<Self, Error> {
        let port = Port::open(eal, format!("{address},{arguments}").trim_end_matches(','))?;
        Ok(Self::new(Attached { kernel: None, port }))
    }

    /// Makes a virtual device from `name,key=value,...`.
    pub fn vdev(eal: Eal, arguments: &str) -> Result<Self, Error> {
        let port = Port::open(eal, arguments)?;
        let interface = arguments.split(',').find_map(|part| part.strip_prefix("iface="));
        let interface = interface.filter(|_| port.packet_sockets.count > 0);
        let kernel = interface.map(|name| KernelLink::adopt(&port, name)).transpose()?;
        Ok(Self::new(Attached { kernel, port }))
    }

    /// An interface of the kernel, which goes on using it.
    pub fn interface(
        eal: Eal,
        name: &str,
        attachment: Attachment,
        rings: Rings,
    ) -> Result<Self, Error> {
        let port = Port::open(eal, &rings.arguments(name))?;
        let mut kernel = KernelLink::adopt(&port, name)?;
        if attachment == Attachment::Xdp {
            kernel.add_xdp(eal)?;
        }
        Ok(Self::new(Attached { kernel: Some(kernel), port }))
    }

    fn new(attached: Attached) -> Self {
        let Attached { port, kernel } = &attached;
        let xdp = kernel.as_ref().and_then(KernelLink::xdp);
        let driving = xdp.map_or(port, |xdp| xdp.port());
        let capabilities = Capabilities {
            driver: driving.driver.clone(),
            mac: port.mac,
            node: port.node,
            max_mtu: kernel.as_ref().map_or(port.offer.largest_mtu(), KernelLink::largest_mtu),
            chains: driving.quirks.chains.unwrap_or(driving.offer.chains),
        };
        Self { attached, capabilities }
    }

    pub fn start(self, settings: &Settings) -> Result<Device, Error> {
        let state = State {
            settings: *settings,
            setup: None,
            admission: Admission { mac: settings.mac, ..Admission::default() },
            programmed: Programmed::default(),
            filter: Filter::None,
            steered: None,
            drops: DeviceDrops::default(),
            drivers_drops: DeviceDrops::default(),
        };
        let (attached, state) = (Arc::new(self.attached), Mutex::new(state));
        let device = Device { attached, capabilities: self.capabilities, state };
        device.set_up(&mut device.lock())?;
        Ok(device)
    }
}

struct State {
    settings: Settings,
    /// `None` while the device is stopped.
    setup: Option<Setup>,
    admission: Admission,
    programmed: Programmed,
    filter: Filter,
    /// Whether we have last set its link up or down, or tried to.
    steered: Option<bool>,
    /// What the driver has counted since the device was opened.
    drops: DeviceDrops,
    /// The driver's own counts, when they were last added to `drops`.
    drivers_drops: DeviceDrops,
}

/// A running device. It is closed and removed when it and its queues are gone.
pub struct Device {
    attached: Arc<Attached>,
    pub capabilities: Capabilities,
    /// Also keeps DPDK's control calls, which are not thread-safe, apart.
    state: Mutex<State>,
}

impl Device {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn port(&self) -> &Port {
        &self.attached.port
    }

    fn kernel(&self) -> Option<&KernelLink> {
        self.attached.kernel.as_ref()
    }

    /// Whether no queue is in use. None can be made while `_state` is locked.
    fn is_idle(&self, _state: &State) -> bool {
        let idle = Arc::strong_count(&self.attached) == 1;
        // Pairs with the release of the last queue, whose thread may have been another.
        fence(Ordering::Acquire);
        idle
    }

    /// The lock, for a change that needs every queue back.
    fn lock_idle(&self, action: &'static str) -> Result<MutexGuard<'_, State>, Error> {
        let state = self.lock();
        if !self.is_idle(&state) {
            return Err(Error::new(action, "its queues are in use"));
        }
        Ok(state)
    }

    /// The set-up of a device that runs, and whose driver may be called.
    fn working(&self, state: &State) -> Option<Setup> {
        state.setup.filter(|_| self.port().health() == Health::Sound)
    }

    /// Starts the device with `state`. The caller has seen that no queue is in use.
    fn set_up(&self, state: &mut State) -> Result<(), Error> {
        let (port, wishes, pool) = (self.port(), state.settings.wishes(), state.settings.pool);
        if pool.room() > port.quirks.largest_buffer {
            let cause = "it takes no buffers as large as an Intel NIC needs for jumbo frames";
            return Err(Error::new("set up the device", cause).advise("keep every mtu to 8000"));
        }
        let mut setup = Setup::choose(&port.offer, &port.quirks, &wishes);
        state.setup = None;
        // SAFETY: the lock is held, and no queue is in use.
        let start = |setup: &Setup| unsafe { port.start(setup, pool) };
        if let Err(refusal) = start(&setup) {
            match setup.modest(&wishes).filter(|modest| start(modest).is_ok()) {
                Some(modest) => setup = modest,
                None => return Err(refusal),
            }
            tracing::warn!("a {} device has only one queue each way: {refusal}", port.driver);
        }
        state.setup = Some(setup);
        // SAFETY: the lock is held.
        state.drivers_drops = unsafe { port.drops() }.unwrap_or_default();
        state.programmed.forget();
        // A start brings a NIC's link up.
        if self.kernel().is_none() {
            state.steered = Some(true);
        }
        self.admit(state)
    }

    fn admit(&self, state: &mut State) -> Result<(), Error> {
        // A device that is out of order is told when it is set up again.
        let Some(setup) = self.working(state) else { return Ok(()) };
        state.filter = match self.kernel() {
            Some(kernel) => kernel.admit(&state.admission)?,
            // SAFETY: the port runs, and the lock is held.
            None => unsafe {
                state.programmed.update(self.port(), &state.admission, setup.vlan_filter)?
            },
        };
        Ok(())
    }

    /// Changes what is let in, or leaves it as it was.
    fn change(&self, change: impl FnOnce(&mut Admission)) -> Result<(), Error> {
        let mut state = self.lock();
        let before = state.admission.clone();
        change(&mut state.admission);
        if state.admission == before {
            return Ok(());
        }
        self.admit(&mut state).inspect_err(|_| {
            state.admission = before;
            let _ = self.admit(&mut state);
        })
    }

    /// Lets in the frames for `mac`, or again those for the device's own address.
    pub fn set_mac(&self, mac: Option<[u8; 6]>) -> Result<(), Error> {
        self.change(|admission| admission.mac = mac)
    }

    /// Lets in the frames for every address, as a bridge needs.
    pub fn set_promiscuous(&self, on: bool) -> Result<(), Error> {
        self.change(|admission| admission.promiscuous = on)
    }

    /// Lets in these VLANs. Most devices let in all.
    pub fn set_vlans(&self, vlans: &[u16]) -> Result<(), Error> {
        self.change(|admission| admission.vlans = vlans.iter().copied().collect())
    }

    /// Lists as many of these multicast addresses as a VF has room for, from the first. See
    /// [`Filter::IfTrusted`].
    pub fn set_groups(&self, groups: &[[u8; 6]]) -> Result<(), Error> {
        let room = self.port().quirks.listed_groups;
        self.change(|admission| admission.groups = groups.iter().copied().take(room).collect())
    }

    pub fn filter(&self) -> Filter {
        self.lock().filter
    }

    /// All its queues, or none while any is still in use or the device is stopped.
    pub fn queues(&self) -> (Vec<RxQueue>, Vec<TxQueue>) {
        let state = self.lock();
        match state.setup.filter(|_| self.is_idle(&state)) {
            Some(setup) => self.attached.queues(&setup, state.settings.pool),
            None => Default::default(),
        }
    }

    /// Whether it spreads flows over the receive queues that were asked for. If not, software must.
    pub fn spreads(&self) -> bool {
        let state = self.lock();
        state.setup.is_some_and(|setup| setup.spreads(&state.settings.wishes()))
    }

    /// Whether it has taken up [`Settings::one_pool`], and must never get a frame of another.
    pub fn relies_on_one_pool(&self) -> bool {
        self.lock().setup.is_some_and(|setup| setup.fast_free)
    }

    /// Whether packets of this size pass as it is set up now.
    pub fn carries(&self, mtu: u16) -> bool {
        let Settings { pool, mtu: set, .. } = self.lock().settings;
        let Some(kernel) = self.kernel() else { return mtu <= set };
        kernel.follow_mtu();
        mtu <= kernel.largest_mtu() && Rings::slot_size(mtu) <= pool.room().into()
    }

    /// Whether a [`restart`](Self::restart) would leave it with buffers other than `pool`'s, so
    /// that it must be opened anew.
    pub fn must_reopen_for(&self, pool: Pool) -> bool {
        self.port().quirks.keeps_buffers && self.lock().settings.pool != pool
    }

    /// Stops the device and starts it with other settings, or else with those that it had. A kernel
    /// interface keeps its rings, and must be opened anew for larger ones.
    pub fn restart(&self, settings: &Settings) -> Result<(), Error> {
        const ACTION: &str = "set the device up again";
        if self.kernel().is_some_and(|kernel| settings.mtu > kernel.largest_mtu()) {
            return Err(Error::new(ACTION, "its rings are too small for that MTU"));
        }
        let mut state = self.lock_idle(ACTION)?;
        self.count_drops(&mut state);
        let before = (state.settings, state.admission.mac);
        (state.settings, state.admission.mac) = (*settings, settings.mac);
        self.set_up(&mut state).inspect_err(|_| {
            (state.settings, state.admission.mac) = before;
            if self.set_up(&mut state).is_err() {
                self.port().set_health(Health::NeedsReset);
            }
        })
    }

    /// Whether its driver has asked for a [`reset`](Self::reset). This also runs the driver's
    /// watchdog, and so is to be called at least once a second.
    pub fn needs_reset(&self) -> bool {
        let _alone = self.lock();
        self.port().run_timers();
        self.port().health() == Health::NeedsReset
    }

    /// Resets the device and sets it up as it was. After a failure it still needs a reset.
    pub fn reset(&self) -> Result<(), Error> {
        let mut state = self.lock_idle("reset the device")?;
        state.setup = None;
        // A request that comes during the reset must not be lost.
        self.port().set_health(Health::Sound);
        // SAFETY: the lock is held, and no queue is in use.
        let outcome = unsafe { self.port().reset() }.and_then(|()| self.set_up(&mut state));
        outcome.inspect_err(|_| self.port().set_health(Health::NeedsReset))
    }

    /// Stops the device from writing to our memory, before the process ends. Does nothing while a
    /// queue is still in use.
    pub fn halt(&self) {
        self.restore_link();
        if let Ok(mut state) = self.lock_idle("stop the device") {
            state.setup = None;
            // SAFETY: the lock is held, and no queue is in use.
            unsafe { sys::rte_eth_dev_stop(self.port().id) };
        }
    }

    /// Whether its kernel interface has gone. Even one that comes back with the same index must be
    /// opened anew.
    pub fn has_lost_interface(&self) -> bool {
        self.kernel().is_some_and(KernelLink::is_lost)
    }

    /// Sets its link up, or down so that the other end sees no carrier. Without a wish, it only undoes
    /// its own setting down. A failure is reported once.
    pub fn steer_link(&self, wish: Option<bool>) -> Result<(), Error> {
        let mut state = self.lock();
        let Some(up) = wish.or(state.steered.map(|_| true)) else { return Ok(()) };
        if state.steered == Some(up) || self.working(&state).is_none() {
            return Ok(());
        }
        state.steered = Some(up);
        if let Some(kernel) = self.kernel() {
            return kernel.set_up(up);
        }
        let set = if up { sys::rte_eth_dev_set_link_up } else { sys::rte_eth_dev_set_link_down };
        // SAFETY: the port runs, and the lock is held.
        check("set the link up or down", unsafe { set(self.port().id) })
            .map_err(|error| error.advise("use lacp"))
    }

    /// An interface outlives the router, and is left up as it was found.
    fn restore_link(&self) {
        if self.kernel().is_some() {
            // It fails for an interface that is gone.
            let _ = self.steer_link(None);
        }
    }

    pub fn has_link(&self) -> bool {
        if let Some(kernel) = self.kernel() {
            kernel.follow_mtu();
            return kernel.has_link();
        }
        let state = self.lock();
        // SAFETY: the port runs, and the lock is held.
        self.working(&state).is_some() && unsafe { sys::bierd_link_up(self.port().id) }
    }

    /// What it has dropped since it was opened. No reset makes a count go back.
    pub fn drops(&self) -> DeviceDrops {
        let mut state = self.lock();
        self.count_drops(&mut state);
        let own = self.kernel().map(KernelLink::drops).unwrap_or_default();
        state.drops.zip(own, u64::saturating_add)
    }

    fn count_drops(&self, state: &mut State) {
        // SAFETY: the port runs, and the lock is held.
        let Some(mut now) = self.working(state).and_then(|_| unsafe { self.port().drops() }) else {
            return;
        };
        if self.kernel().is_some() {
            // What af_packet counts as such has stayed with its sender, who counts it.
            now.tx_errors = 0;
        }
        let since = |now: u64, then: u64| now.checked_sub(then).unwrap_or(now);
        state.drops = state.drops.zip(now.zip(state.drivers_drops, since), u64::saturating_add);
        state.drivers_drops = now;
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        self.restore_link();
    }
}
