//! Ethernet devices: finding one, negotiating with it, and running it.

use std::ffi::{CStr, CString};
use std::sync::{Arc, Mutex, MutexGuard};
use std::{io, ptr};

use crate::packet_socket::PacketSocket;
use crate::{Eal, Error, Interface, Pool, RxQueue, TxQueue, check, sys};

/// Ethernet's header and checksum, which DPDK counts into a frame's size.
const FRAME_OVERHEAD: u32 = 18;
/// These take chained mbufs, though DPDK 22.11 does not say so.
const SILENTLY_CHAINING: [&str; 3] = ["net_null", "net_ring", "net_pcap"];
/// From DPDK 23.11 to 25.11.0, it leaves a chain's marks in its ring, where they join later frames.
const BADLY_CHAINING: &str = "net_memif";
/// These need as many transmit queues as there are receive queues, here or at the peer.
const PAIRED_QUEUES: [&str; 2] = ["net_memif", "net_tap"];

/// A DPDK port, which is closed when its device and its queues are gone.
pub(crate) struct Port {
    pub id: u16,
    pub sockets: Vec<PacketSocket>,
}

impl Drop for Port {
    fn drop(&mut self) {
        // SAFETY: no queue is left that could use the port.
        unsafe {
            sys::rte_eth_dev_stop(self.id);
            sys::rte_eth_dev_close(self.id);
        }
    }
}

#[derive(Clone, Debug)]
pub struct Capabilities {
    pub driver: String,
    pub mac: [u8; 6],
    pub node: Option<i32>,
    pub max_mtu: u16,
    /// More than one only if the device can spread IP packets over them.
    pub rx_queues: u16,
    pub tx_queues: u16,
    /// Whether it sends frames that are made of several mbufs.
    pub chains: bool,
}

pub struct Settings {
    pub pool: Pool,
    pub mac: Option<[u8; 6]>,
    pub mtu: u16,
    pub rx_queues: u16,
    pub tx_queues: u16,
    pub descriptors: u16,
    /// Whether frames may share their payload.
    pub chains: bool,
    /// Whether every frame comes from `pool`, which lets the driver free them faster.
    pub one_pool: bool,
}

/// Which frames for other addresses a device lets in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Filter {
    AllMulticast,
    Promiscuous,
    /// The driver has neither switch, as with devices that filter nothing.
    None,
}

/// What a device dropped by itself.
#[derive(Clone, Copy, Debug, Default)]
pub struct DeviceDrops {
    pub rx_missed: u64,
    pub rx_errors: u64,
    pub rx_no_buffer: u64,
    pub tx_errors: u64,
}

/// A device that DPDK has found, and that is not running yet.
pub struct Probed {
    port: Port,
    interface: Option<Interface>,
    pub capabilities: Capabilities,
}

impl Probed {
    /// A device that was on the EAL's command line.
    pub fn find(_: Eal, name: &str) -> Result<Self, Error> {
        Self::named(name, &[], None)
    }

    /// Makes a virtual device from `name,key=value,...`.
    pub fn vdev(_: Eal, arguments: &str) -> Result<Self, Error> {
        const ACTION: &str = "make the device";
        let text = CString::new(arguments).map_err(io::Error::from).map_err(Error::os(ACTION))?;
        let (mut sockets, mut count) = ([0; 128], 128);
        // SAFETY: the EAL is up, and the shim writes at most `count` descriptors.
        check(ACTION, unsafe {
            sys::bierd_probe(text.as_ptr(), sockets.as_mut_ptr(), &mut count)
        })?;
        let mut parts = arguments.split(',');
        let name = parts.next().unwrap_or_default();
        let interface = parts.find_map(|part| part.strip_prefix("iface=")).filter(|_| count > 0);
        let interface = interface.map(Interface::open).transpose().map_err(Error::os(ACTION))?;
        Self::named(name, &sockets[..count as usize], interface)
    }

    fn named(name: &str, sockets: &[i32], interface: Option<Interface>) -> Result<Self, Error> {
        let name = CString::new(name).unwrap_or_default();
        let (mut id, mut mac) = (0, sys::rte_ether_addr::default());
        let mut found = sys::bierd_capabilities::default();
        // SAFETY: the EAL is up, each call writes only its last argument, and the driver's name is
        // a static string.
        let (driver, node) = unsafe {
            check("find the device", sys::rte_eth_dev_get_port_by_name(name.as_ptr(), &mut id))?;
            check("query the device", sys::bierd_capabilities(id, &mut found))?;
            check("read the device's address", sys::rte_eth_macaddr_get(id, &mut mac))?;
            (
                CStr::from_ptr(found.driver).to_string_lossy().into_owned(),
                sys::rte_eth_dev_socket_id(id),
            )
        };
        let sockets = sockets.iter().map(|fd| PacketSocket::adopt(*fd)).collect::<Result<_, _>>();
        let port = Port { id, sockets: sockets.map_err(Error::os("set up the packet socket"))? };
        let largest = found.max_frame.saturating_sub(FRAME_OVERHEAD);
        let capabilities = Capabilities {
            mac: mac.addr_bytes,
            node: (node >= 0).then_some(node),
            max_mtu: found.max_mtu.min(largest.try_into().unwrap_or(u16::MAX)),
            rx_queues: if found.rss { found.rx_queues } else { 1 },
            tx_queues: if PAIRED_QUEUES.contains(&&*driver) { 1 } else { found.tx_queues },
            chains: found.chains && driver != BADLY_CHAINING
                || SILENTLY_CHAINING.contains(&&*driver),
            driver,
        };
        Ok(Self { port, interface, capabilities })
    }

    pub fn start(self, settings: &Settings) -> Result<Device, Error> {
        let (id, capabilities) = (self.port.id, &self.capabilities);
        let negotiated = sys::bierd_settings {
            mtu: settings.mtu.min(capabilities.max_mtu),
            rx_queues: settings.rx_queues.min(capabilities.rx_queues).max(1),
            tx_queues: settings.tx_queues.min(capabilities.tx_queues).max(1),
            chains: settings.chains,
            fast_free: settings.one_pool,
        };
        let (node, pool) = (capabilities.node.unwrap_or(-1) as u32, settings.pool.as_ptr());
        let (mut rx, mut tx) = (settings.descriptors, settings.descriptors);
        // SAFETY: the port is ours and has no queues yet. The pool lasts for good, and a null
        // configuration asks for the driver's defaults.
        unsafe {
            check("configure the device", sys::bierd_configure(id, &negotiated))?;
            // Some drivers, such as tap and older mlx5, take the MTU only from this call. A kernel
            // interface has its own.
            if self.interface.is_none() {
                let status = sys::rte_eth_dev_set_mtu(id, negotiated.mtu);
                check("set the MTU", if status == -libc::ENOTSUP { 0 } else { status })?;
            }
            check("size the queues", sys::rte_eth_dev_adjust_nb_rx_tx_desc(id, &mut rx, &mut tx))?;
            for queue in 0..negotiated.rx_queues {
                let status = sys::rte_eth_rx_queue_setup(id, queue, rx, node, ptr::null(), pool);
                check("set up a receive queue", status)?;
            }
            for queue in 0..negotiated.tx_queues {
                let status = sys::rte_eth_tx_queue_setup(id, queue, tx, node, ptr::null());
                check("set up a transmit queue", status)?;
            }
            check("start the device", sys::rte_eth_dev_start(id))?;
        }
        let port = Arc::new(self.port);
        let queues = (negotiated.rx_queues, negotiated.tx_queues);
        let state = Mutex::new(State { filter: Filter::None, missed: 0, halted: false });
        let device = Device {
            port,
            interface: self.interface,
            capabilities: self.capabilities,
            queues,
            state,
        };
        device.admit(settings.mac.filter(|mac| *mac != device.capabilities.mac))?;
        Ok(device)
    }
}

struct State {
    filter: Filter,
    missed: u64,
    halted: bool,
}

/// A running device.
pub struct Device {
    port: Arc<Port>,
    interface: Option<Interface>,
    pub capabilities: Capabilities,
    /// How many it has, for receiving and for sending.
    queues: (u16, u16),
    /// Also keeps DPDK's control calls, which are not thread-safe, apart.
    state: Mutex<State>,
}

impl Device {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(|poison| poison.into_inner())
    }

    fn kernel(&self) -> Option<(&PacketSocket, &Interface)> {
        self.port.sockets.first().zip(self.interface.as_ref())
    }

    /// Lets in all multicast, and frames for `mac`.
    fn admit(&self, mac: Option<[u8; 6]>) -> Result<(), Error> {
        let (mut state, id) = (self.lock(), self.port.id);
        if let Some((socket, interface)) = self.kernel() {
            let open = || {
                socket.join(interface.index()?, libc::PACKET_MR_ALLMULTI, None)?;
                if mac.is_some() {
                    socket.join(interface.index()?, libc::PACKET_MR_UNICAST, mac)?;
                }
                socket.listen()
            };
            state.filter = Filter::AllMulticast;
            return open().map_err(Error::os("open the interface's filter"));
        }
        // SAFETY: the port runs, the lock is held, and the address is copied.
        state.filter = unsafe {
            let addressed = mac.is_none_or(|addr_bytes| {
                sys::rte_eth_dev_default_mac_addr_set(id, &mut sys::rte_ether_addr { addr_bytes })
                    == 0
            });
            if addressed && sys::rte_eth_allmulticast_enable(id) == 0 {
                Filter::AllMulticast
            } else if sys::rte_eth_promiscuous_enable(id) == 0 {
                Filter::Promiscuous
            } else {
                Filter::None
            }
        };
        Ok(())
    }

    /// All its queues, or none while any is still in use.
    pub fn queues(&self) -> (Vec<RxQueue>, Vec<TxQueue>) {
        let state = self.lock();
        let (rx, tx) =
            if Arc::strong_count(&self.port) == 1 && !state.halted { self.queues } else { (0, 0) };
        // Pairs with the release of the last queue, whose thread may have been another.
        std::sync::atomic::fence(std::sync::atomic::Ordering::Acquire);
        (
            (0..rx).map(|queue| RxQueue::new(&self.port, queue)).collect(),
            (0..tx).map(|queue| TxQueue::new(&self.port, queue)).collect(),
        )
    }

    /// Lets in the frames for every address, as a bridge needs.
    pub fn be_promiscuous(&self) -> Result<(), Error> {
        let mut state = self.lock();
        match self.kernel() {
            _ if state.filter != Filter::AllMulticast => return Ok(()),
            Some((socket, interface)) => interface
                .index()
                .and_then(|index| socket.join(index, libc::PACKET_MR_PROMISC, None))
                .map_err(Error::os("open the interface's filter"))?,
            // SAFETY: the port runs, and the lock is held.
            None => check("open the device's filter", unsafe {
                sys::rte_eth_promiscuous_enable(self.port.id)
            })?,
        }
        state.filter = Filter::Promiscuous;
        Ok(())
    }

    /// Stops the device from writing to our memory, before the process ends. Does nothing while a
    /// queue is still in use.
    pub fn halt(&self) {
        let mut state = self.lock();
        if Arc::strong_count(&self.port) == 1 {
            state.halted = true;
            // SAFETY: no queue is left, none can be made, and the lock is held.
            unsafe { sys::rte_eth_dev_stop(self.port.id) };
        }
    }

    pub fn filter(&self) -> Filter {
        self.lock().filter
    }

    pub fn has_link(&self) -> bool {
        match self.kernel() {
            Some((_, interface)) => interface.has_link(),
            None => {
                let _alone = self.lock();
                // SAFETY: the port runs, and the lock is held.
                unsafe { sys::bierd_link_up(self.port.id) }
            }
        }
    }

    pub fn drops(&self) -> DeviceDrops {
        let (mut state, mut stats) = (self.lock(), sys::rte_eth_stats::default());
        state.missed += self.kernel().map_or(0, |(socket, _)| socket.take_missed());
        // SAFETY: the port runs, the lock is held, and only `stats` is written.
        unsafe { sys::rte_eth_stats_get(self.port.id, &mut stats) };
        DeviceDrops {
            rx_missed: stats.imissed + state.missed,
            rx_errors: stats.ierrors,
            rx_no_buffer: stats.rx_nombuf,
            tx_errors: stats.oerrors,
        }
    }
}
