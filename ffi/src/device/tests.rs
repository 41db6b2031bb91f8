//! Devices on DPDK's null driver. The kernel's interfaces and PCI have tests of their own, which
//! run the whole router.

use std::ffi::{c_int, c_void};
use std::sync::LazyLock;

use super::*;
use crate::Backing;

static DPDK: LazyLock<(Eal, Pool)> = LazyLock::new(|| {
    let prefix = format!("--file-prefix=ffi-{}", std::process::id());
    let arguments = ["--no-huge", "--no-shconf", "--no-pci", "--no-telemetry", "-m64", &prefix];
    let eal = Eal::init(&arguments.map(str::to_owned)).unwrap();
    (eal, Pool::new(eal, 1024, 2048, Backing::Private).unwrap())
});

fn settings() -> Settings {
    let pool = DPDK.1;
    Settings {
        pool,
        mac: None,
        mtu: 1500,
        rx_queues: 1,
        tx_queues: 2,
        descriptors: 64,
        chains: true,
        one_pool: true,
    }
}

fn open(name: &str) -> Result<Device, Error> {
    Probed::vdev(DPDK.0, name)?.start(&settings())
}

/// Does what a driver does when it has news.
fn raise(device: &Device, event: sys::rte_eth_event_type) {
    unsafe extern "C" {
        fn rte_eth_dev_allocated(name: *const std::ffi::c_char) -> *mut c_void;
        fn rte_eth_dev_get_name_by_port(port: u16, name: *mut std::ffi::c_char) -> c_int;
        fn rte_eth_dev_callback_process(device: *mut c_void, event: u32, _: *mut c_void) -> c_int;
    }
    let mut name = [0; 64];
    // SAFETY: the port exists, and a name has at most 64 bytes.
    unsafe {
        assert_eq!(rte_eth_dev_get_name_by_port(device.port().id, name.as_mut_ptr()), 0);
        let device = rte_eth_dev_allocated(name.as_ptr());
        rte_eth_dev_callback_process(device, event, std::ptr::null_mut());
    }
}

#[test]
fn a_device_is_free_again_when_it_and_its_queues_are_gone() {
    for _ in 0..2 * sys::BIERD_MAX_PORTS {
        let queues = open("net_null_again").unwrap().queues();
        assert_eq!((queues.0.len(), queues.1.len()), (1, 2));
        assert!(open("net_null_again").is_err());
    }
}

#[test]
fn a_device_that_asks_for_a_reset_is_down_until_it_has_had_one() {
    let device = open("net_null_reset").unwrap();
    device.set_promiscuous(true).unwrap();
    let (queues, filter) = (device.queues(), device.filter());
    assert!(device.has_link() && !device.needs_reset());

    raise(&device, sys::RTE_ETH_EVENT_INTR_RESET);
    assert!(!device.has_link() && device.needs_reset());
    assert!(device.reset().unwrap_err().to_string().contains("its queues are in use"));
    drop(queues);
    device.reset().unwrap();
    assert!(device.has_link() && !device.needs_reset());
    assert_eq!((device.filter(), device.queues().1.len()), (filter, 2));
}

#[test]
fn a_device_that_mends_itself_is_left_alone_unless_it_fails() {
    let device = open("net_null_mends").unwrap();
    raise(&device, sys::RTE_ETH_EVENT_ERR_RECOVERING);
    assert!(!device.has_link() && !device.needs_reset());
    raise(&device, sys::RTE_ETH_EVENT_RECOVERY_SUCCESS);
    assert!(device.has_link() && !device.needs_reset());
    raise(&device, sys::RTE_ETH_EVENT_RECOVERY_FAILED);
    assert!(device.needs_reset());
}

#[test]
fn a_restart_changes_the_mtu_once_the_queues_are_back() {
    let device = open("net_null_restart").unwrap();
    let (queues, larger) = (device.queues(), Settings { mtu: 1600, ..settings() });
    assert!(device.restart(&larger).is_err() && !device.carries(1600));
    drop(queues);
    device.restart(&larger).unwrap();
    assert!(device.carries(1600) && device.has_link());
}
