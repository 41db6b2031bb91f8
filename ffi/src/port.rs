//! A DPDK port, from its probing to its removal, and what its driver says of its health.

use std::ffi::{CStr, CString, c_int, c_void};
use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::error::{Error, check, check_if_supported, take_complaint};
use crate::quirks::Quirks;
use crate::setup::{Offer, Setup};
use crate::{Eal, Pool, sys};

/// DPDK's lists of devices and its timers have no locks of their own.
static BUS: Mutex<()> = Mutex::new(());
/// Whether a [`Port`] stands for each port already.
static TAKEN: [AtomicBool; sys::BIERD_MAX_PORTS as usize] = [const { AtomicBool::new(false) }; _];
/// The [`Health`] of each port, which drivers report from threads of their own.
static HEALTH: [AtomicU8; sys::BIERD_MAX_PORTS as usize] = [const { AtomicU8::new(0) }; _];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Health {
    Sound,
    /// The driver is mending the device by itself, and must not be called meanwhile.
    Recovering,
    NeedsReset,
}

const EVENTS: [(sys::rte_eth_event_type, Health); 5] = [
    (sys::RTE_ETH_EVENT_INTR_RESET, Health::NeedsReset),
    (sys::RTE_ETH_EVENT_INTR_RMV, Health::NeedsReset),
    (sys::RTE_ETH_EVENT_ERR_RECOVERING, Health::Recovering),
    (sys::RTE_ETH_EVENT_RECOVERY_SUCCESS, Health::Sound),
    (sys::RTE_ETH_EVENT_RECOVERY_FAILED, Health::NeedsReset),
];

extern "C" fn on_event(
    port: u16,
    event: sys::rte_eth_event_type,
    _: *mut c_void,
    _: *mut c_void,
) -> c_int {
    let meaning = EVENTS.iter().find(|(each, _)| *each == event);
    if let (Some(health), Some((_, now))) = (HEALTH.get(usize::from(port)), meaning) {
        health.store(*now as u8, Ordering::Relaxed);
    }
    0
}

fn bus() -> MutexGuard<'static, ()> {
    BUS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// What a device dropped by itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DeviceDrops {
    pub rx_missed: u64,
    pub rx_errors: u64,
    pub rx_no_buffer: u64,
    pub tx_errors: u64,
}

impl DeviceDrops {
    /// Combines each count with its like in `other`.
    pub(crate) fn zip(self, other: Self, combine: fn(u64, u64) -> u64) -> Self {
        Self {
            rx_missed: combine(self.rx_missed, other.rx_missed),
            rx_errors: combine(self.rx_errors, other.rx_errors),
            rx_no_buffer: combine(self.rx_no_buffer, other.rx_no_buffer),
            tx_errors: combine(self.tx_errors, other.tx_errors),
        }
    }
}

impl std::ops::Add for DeviceDrops {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.zip(other, u64::saturating_add)
    }
}

/// Dropping it closes the port and removes its device. DPDK's calls for one port are not
/// thread-safe, so whoever shares one keeps them apart.
pub(crate) struct Port {
    pub id: u16,
    device: *mut sys::rte_device,
    pub driver: String,
    pub offer: Offer,
    pub quirks: Quirks,
    /// The address that it came with.
    pub mac: [u8; 6],
    pub node: Option<i32>,
    /// Empty unless the driver is af_packet.
    pub packet_sockets: Box<sys::bierd_packet_sockets>,
}

// SAFETY: `device` is used only to remove the device, which any thread may do.
unsafe impl Send for Port {}
// SAFETY: as for `Send`.
unsafe impl Sync for Port {}

impl Port {
    /// Probes the device of `name,key=value,...`, unless the EAL has done so as it started.
    pub fn open(_: Eal, arguments: &str) -> Result<Self, Error> {
        const ACTION: &str = "take the device";
        let text = |text: &str| CString::new(text).map_err(|error| Error::os(ACTION)(error.into()));
        let (name, arguments) =
            (text(arguments.split(',').next().unwrap_or(""))?, text(arguments)?);
        let (mut id, mut device, mut packet_sockets) = (0, ptr::null_mut(), Box::default());
        // SAFETY: the EAL is up, the bus is ours, and each call writes only what it is lent.
        unsafe {
            let _alone = bus();
            if sys::bierd_find(name.as_ptr(), &mut id, &mut device) != 0 {
                check(ACTION, sys::bierd_probe(arguments.as_ptr(), &mut *packet_sockets))?;
                check(ACTION, sys::bierd_find(name.as_ptr(), &mut id, &mut device))?;
            }
            if TAKEN[usize::from(id)].swap(true, Ordering::Relaxed) {
                return Err(Error::dpdk(ACTION, libc::EBUSY));
            }
        }
        let (driver, offer, quirks) = (String::new(), Offer::default(), Quirks::of(""));
        let (mac, node) = ([0; 6], None);
        let mut port = Self { id, device, driver, offer, quirks, mac, node, packet_sockets };
        port.set_health(Health::Sound);
        port.query()?;
        Ok(port)
    }

    fn query(&mut self) -> Result<(), Error> {
        let (mut driver, mut mac) = (ptr::null(), sys::rte_ether_addr::default());
        // SAFETY: the port is ours, each call writes only what it is lent, and the driver's name
        // is a static string. Registering the same callback again changes nothing.
        let node = unsafe {
            check("query the device", sys::bierd_offer(self.id, &mut self.offer, &mut driver))?;
            check("read the device's address", sys::rte_eth_macaddr_get(self.id, &mut mac))?;
            self.driver = CStr::from_ptr(driver).to_string_lossy().into_owned();
            for (event, _) in EVENTS {
                let status = sys::rte_eth_dev_callback_register(
                    self.id,
                    event,
                    Some(on_event),
                    ptr::null_mut(),
                );
                check("watch the device", status)?;
            }
            sys::rte_eth_dev_socket_id(self.id)
        };
        (self.quirks, self.mac) = (Quirks::of(&self.driver), mac.addr_bytes);
        self.node = (node >= 0).then_some(node);
        Ok(())
    }

    /// Stops the port if it runs, sets it up, and starts it.
    ///
    /// # Safety
    /// No other thread uses the port or any of its queues.
    pub unsafe fn start(&self, setup: &Setup, pool: Pool) -> Result<(), Error> {
        let (id, node) = (self.id, self.node.unwrap_or(-1) as u32);
        let on_interface = self.packet_sockets.count > 0;
        // SAFETY: the caller has the port alone. The pool lasts for good, and a null configuration
        // asks for the driver's defaults.
        unsafe {
            sys::rte_eth_dev_stop(id);
            check("configure the device", sys::bierd_configure(id, setup))?;
            for queue in 0..setup.rx_queues {
                let (size, pool) = (setup.rx_descriptors, pool.as_ptr());
                let status = sys::rte_eth_rx_queue_setup(id, queue, size, node, ptr::null(), pool);
                check("set up a receive queue", status)?;
            }
            for queue in 0..setup.tx_queues {
                let size = setup.tx_descriptors;
                let status = sys::rte_eth_tx_queue_setup(id, queue, size, node, ptr::null());
                check("set up a transmit queue", status)?;
            }
            // Some drivers, such as tap and older mlx5, take the MTU only from this call, and some
            // check it against the queues' buffers. A kernel interface has its own.
            if !on_interface {
                check_if_supported("set the MTU", sys::rte_eth_dev_set_mtu(id, setup.mtu))?;
            }
            let start = if on_interface { sys::bierd_start_gently } else { sys::rte_eth_dev_start };
            check("start the device", start(id))
        }
    }

    /// Puts the device back as it was when probed, or only stops it if the driver cannot.
    ///
    /// # Safety
    /// As for [`start`](Self::start).
    pub unsafe fn reset(&self) -> Result<(), Error> {
        // SAFETY: the caller has the port alone.
        check_if_supported("reset the device", unsafe { sys::rte_eth_dev_reset(self.id) })
    }

    pub fn health(&self) -> Health {
        let health = HEALTH[usize::from(self.id)].load(Ordering::Relaxed);
        let mut troubles = [Health::Recovering, Health::NeedsReset].into_iter();
        troubles.find(|each| *each as u8 == health).unwrap_or(Health::Sound)
    }

    pub fn set_health(&self, health: Health) {
        HEALTH[usize::from(self.id)].store(health as u8, Ordering::Relaxed);
    }

    pub fn run_timers(&self) {
        if self.quirks.has_timers {
            let _alone = bus();
            // SAFETY: the EAL is up, and the lock keeps other callers out.
            unsafe { sys::bierd_run_timers() };
        }
    }

    /// The driver's counts, which begin anew when the device is reset.
    ///
    /// # Safety
    /// No other thread makes a call for the port, but for its queues.
    pub unsafe fn drops(&self) -> Option<DeviceDrops> {
        let mut stats = sys::rte_eth_stats::default();
        // SAFETY: the caller keeps other calls out, and only `stats` is written.
        (unsafe { sys::rte_eth_stats_get(self.id, &mut stats) } == 0).then_some(DeviceDrops {
            rx_missed: stats.imissed,
            rx_errors: stats.ierrors,
            rx_no_buffer: stats.rx_nombuf,
            tx_errors: stats.oerrors,
        })
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        let _alone = bus();
        // SAFETY: nothing is left that could use the port or its device, and the bus is ours.
        unsafe {
            sys::rte_eth_dev_stop(self.id);
            sys::rte_eth_dev_close(self.id);
            sys::rte_dev_remove(self.device);
        }
        TAKEN[usize::from(self.id)].store(false, Ordering::Relaxed);
        take_complaint();
    }
}
