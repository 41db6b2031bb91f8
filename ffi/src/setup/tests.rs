//! Each driver with what its `dev_infos_get` reports. Where a figure comes from the firmware, such
//! as the number of queues, it is one that the driver can report.

use super::*;

// The bits of `RTE_ETH_RSS_*`, for both families.
const IP: u64 = 1 << 2 | 1 << 8;
const FRAGMENTS: u64 = 1 << 3 | 1 << 9;
const TCP: u64 = 1 << 4 | 1 << 10;
const UDP: u64 = 1 << 5 | 1 << 11;
const SCTP: u64 = 1 << 6 | 1 << 12;
const OTHER: u64 = 1 << 7 | 1 << 13;
const L2_PAYLOAD: u64 = 1 << 14;
const IPV6_EX: u64 = 1 << 15;
const TCP_AND_UDP_EX: u64 = 1 << 16 | 1 << 17;

const DRIVERS: [&str; 12] = [
    "net_i40e",
    "net_ice",
    "net_iavf",
    "net_ixgbe",
    "net_ixgbe_vf",
    "mlx5_pci",
    "net_bnxt",
    "net_ena",
    "net_virtio",
    "net_vmxnet3",
    "net_e1000_em",
    "net_tap",
];

fn offer(driver: &str) -> Offer {
    let ring = |min, max, multiple| sys::bierd_ring_limits { min, max, multiple };
    let rings = |offer: Offer, ring| Offer { rx_ring: ring, tx_ring: ring, ..offer };
    let nic = |max_frame, max_mtu, queues, hashes| Offer {
        hashes,
        max_frame,
        max_mtu,
        rx_queues: queues,
        tx_queues: queues,
        rx_ring: ring(0, u16::MAX, 1),
        tx_ring: ring(0, u16::MAX, 1),
        chains: true,
        fast_free: ["net_i40e", "net_ice", "net_iavf", "net_bnxt"].contains(&driver),
        vlan_filter: true,
    };
    let by_protocol = FRAGMENTS | TCP | UDP | SCTP | OTHER;
    let ixgbe = IP | TCP | UDP | IPV6_EX | TCP_AND_UDP_EX;
    match driver {
        "net_i40e" => rings(nic(9728, 9702, 64, by_protocol | L2_PAYLOAD), ring(64, 4096, 32)),
        "net_ice" => rings(nic(9728, 9702, 256, IP | by_protocol | L2_PAYLOAD), ring(64, 4096, 32)),
        "net_iavf" => rings(nic(9728, 9702, 256, IP | by_protocol), ring(64, 4096, 32)),
        "net_ixgbe" => {
            rings(Offer { tx_queues: 64, ..nic(15872, 15854, 128, ixgbe) }, ring(64, 4096, 8))
        }
        "net_ixgbe_vf" => rings(nic(9728, 9710, 4, ixgbe), ring(64, 4096, 8)),
        "mlx5_pci" => nic(65536, u16::MAX, 1024, ixgbe | FRAGMENTS | OTHER),
        "net_bnxt" => Offer {
            rx_ring: ring(16, 8192, 1),
            tx_ring: ring(16, 4096, 1),
            ..nic(9600, 9574, 32, IP | TCP | UDP)
        },
        "net_ena" => Offer {
            rx_ring: ring(128, 16384, 1),
            tx_ring: ring(128, 1024, 1),
            vlan_filter: false,
            ..nic(9234, 9216, 8, TCP | UDP)
        },
        "net_virtio" => rings(nic(9728, 9698, 4, 0), ring(32, 32768, 1)),
        "net_vmxnet3" => Offer {
            tx_queues: 8,
            rx_ring: ring(128, 4096, 1),
            tx_ring: ring(512, 4096, 1),
            ..nic(16384, 9000, 16, IP | TCP)
        },
        "net_e1000_em" => rings(nic(9234, u16::MAX, 2, 0), ring(32, 4096, 8)),
        "net_tap" => Offer { vlan_filter: false, ..nic(1522, u16::MAX, 16, ixgbe) },
        _ => panic!("{driver} is not described"),
    }
}

fn workers(count: u16) -> Wishes {
    Wishes {
        mtu: 1500,
        rx_queues: count,
        tx_queues: count,
        descriptors: 1024,
        chains: true,
        one_pool: true,
    }
}

fn choose(driver: &str, wishes: Wishes) -> Setup {
    Setup::choose(&offer(driver), &Quirks::of(driver), &wishes)
}

fn queues(setup: Setup) -> (u16, u16) {
    (setup.rx_queues, setup.tx_queues)
}

#[test]
fn no_driver_is_asked_for_what_it_does_not_report() {
    for driver in DRIVERS {
        let offer = offer(driver);
        for (count, descriptors, mtu) in [(1, 1, 576), (3, 1000, 9000), (64, u16::MAX, 9216)] {
            let setup = choose(driver, Wishes { descriptors, mtu, ..workers(count) });
            assert!((1..=offer.rx_queues.min(count)).contains(&setup.rx_queues), "{driver}");
            assert!((1..=offer.tx_queues.min(count)).contains(&setup.tx_queues), "{driver}");
            assert_eq!(setup.hashes & !offer.hashes, 0, "{driver}");
            assert!(setup.mtu <= offer.max_mtu, "{driver}");
            assert!(u32::from(setup.mtu) + 18 <= offer.max_frame, "{driver}");
            for (size, ring) in
                [(setup.rx_descriptors, offer.rx_ring), (setup.tx_descriptors, offer.tx_ring)]
            {
                assert!((ring.min.max(64)..=ring.max).contains(&size), "{driver}: {size}");
                assert_eq!(size % 32, 0, "{driver}");
            }
        }
    }
}

#[test]
fn flows_are_hashed_by_their_addresses_where_that_covers_udp() {
    for (driver, hashes) in [
        ("net_ice", IP | FRAGMENTS | OTHER),
        ("net_iavf", IP | FRAGMENTS | OTHER),
        ("net_ixgbe", IP | IPV6_EX),
        ("net_ixgbe_vf", IP | IPV6_EX),
        ("mlx5_pci", IP | FRAGMENTS | OTHER | IPV6_EX),
        ("net_bnxt", IP),
        ("net_vmxnet3", IP),
    ] {
        let setup = choose(driver, workers(4));
        assert_eq!((setup.hashes, queues(setup)), (hashes, (4, 4)), "{driver}");
        assert!(setup.spreads(&workers(4)), "{driver}");
    }
}

#[test]
fn i40e_and_ena_hash_udp_only_when_asked_for_it_by_name() {
    assert_eq!(choose("net_i40e", workers(4)).hashes, FRAGMENTS | TCP | UDP | OTHER);
    assert_eq!(choose("net_ena", workers(4)).hashes, TCP | UDP);
}

#[test]
fn a_hash_that_misses_udp_or_a_family_is_left_to_software() {
    for hashes in [0, FRAGMENTS | OTHER | TCP, 1 << 2 | 1 << 5] {
        let offer = Offer { hashes, ..offer("net_ice") };
        let setup = Setup::choose(&offer, &Quirks::of("net_ice"), &workers(4));
        assert_eq!((setup.hashes, queues(setup)), (0, (1, 4)));
        assert!(!setup.spreads(&workers(4)));
    }
}

#[test]
fn software_spreads_where_the_hash_reaches_too_few_queues() {
    for (driver, count, hashed) in [
        ("net_ixgbe_vf", 3, 2),
        ("net_ixgbe_vf", 8, 4),
        ("net_vmxnet3", 6, 4),
        ("net_i40e", 6, 4),
        ("net_ixgbe", 20, 16),
        ("net_iavf", 20, 16),
    ] {
        let setup = choose(driver, workers(count));
        assert_eq!(setup.rx_queues, hashed, "{driver}");
        assert!(!setup.spreads(&workers(count)), "{driver}");
    }
}

#[test]
fn virtio_has_a_receive_queue_for_each_transmit_queue() {
    for (count, pairs) in [(1, 1), (2, 2), (3, 3), (8, 4)] {
        let core_port = Wishes { rx_queues: 1, ..workers(count) };
        let setup = choose("net_virtio", core_port);
        assert_eq!(queues(setup), (pairs, pairs));
        assert!(!setup.spreads(&core_port));
    }
    assert_eq!(queues(choose("net_tap", workers(4))), (1, 1));
}

#[test]
fn descriptors_are_rounded_to_what_the_driver_takes() {
    for (driver, descriptors, rx, tx) in [
        ("net_ixgbe", 1000, 1024, 1024),
        ("net_ixgbe", 1500, 1504, 1504),
        ("net_ena", 1000, 1024, 1024),
        ("net_ena", 1500, 2048, 1024),
        ("net_bnxt", 8000, 8192, 4096),
        ("net_vmxnet3", 64, 128, 512),
        ("net_i40e", 8192, 4096, 4096),
    ] {
        let setup = choose(driver, Wishes { descriptors, ..workers(1) });
        assert_eq!((setup.rx_descriptors, setup.tx_descriptors), (rx, tx), "{driver}");
    }
}

#[test]
fn the_mtu_grows_by_a_tag_only_where_the_device_has_no_room_for_one() {
    for driver in DRIVERS {
        let expected = if let "net_e1000_em" | "net_ena" = driver { 1504 } else { 1500 };
        assert_eq!(choose(driver, workers(1)).mtu, expected, "{driver}");
    }
    let capped_by_its_host = Offer { max_mtu: 1500, ..offer("net_virtio") };
    assert_eq!(capped_by_its_host.largest_mtu(), 1500);
}

#[test]
fn the_vlan_filter_is_used_where_it_cannot_be_turned_off() {
    let filtering = DRIVERS.into_iter().filter(|driver| choose(driver, workers(1)).vlan_filter);
    assert_eq!(Vec::from_iter(filtering), ["net_iavf", "net_ixgbe_vf", "net_virtio"]);
    let without = Offer { vlan_filter: false, ..offer("net_virtio") };
    assert!(!Setup::choose(&without, &Quirks::of("net_virtio"), &workers(1)).vlan_filter);
}

#[test]
fn a_device_that_refuses_is_asked_once_more_for_the_least() {
    let modest = choose("net_ena", workers(4)).modest(&workers(4)).unwrap();
    assert_eq!((modest.hashes, queues(modest), modest.mtu), (0, (1, 1), 1500));
    assert!(modest.modest(&workers(4)).is_none());
}

#[test]
fn frames_are_freed_fast_only_if_none_is_shared_and_all_have_one_pool() {
    let copying = Wishes { chains: false, ..workers(1) };
    assert!(choose("net_ice", copying).fast_free);
    assert!(!choose("net_ice", workers(1)).fast_free);
    assert!(!choose("net_ice", Wishes { one_pool: false, ..copying }).fast_free);
    assert!(!choose("net_virtio", copying).fast_free);
}
