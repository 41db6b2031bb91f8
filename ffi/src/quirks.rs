//! What a driver needs or does, and does not report. All of it comes from the drivers' source.

/// How a driver's transmit queues depend on its receive queues.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pairing {
    Free,
    /// Each transmit queue brings a receive queue, which gets frames whether or not it is polled.
    Paired,
    /// The peer would have to have as many, so there is one of each.
    Single,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Quirks {
    pub pairing: Pairing,
    /// The most receive queues that its hash reaches.
    pub hashed_queues: u16,
    /// Whether the number of receive queues must be a power of two.
    pub binary_queues: bool,
    /// Whether the size of a ring must be a power of two. Every driver takes such a size.
    pub binary_rings: bool,
    /// Whether a frame may exceed the MTU by a VLAN tag, though the reported limits do not show it.
    pub allows_tag: bool,
    /// Whether it drops the VLANs that it was not told of, even with the filter off.
    pub always_filters_vlans: bool,
    /// For a VF, whose PF may accept all-multicast and ignore it: how many groups it can list.
    pub listed_groups: usize,
    /// Whether it sends chained mbufs, where that is not what it reports.
    pub chains: Option<bool>,
    /// The most that a buffer may hold, where a descriptor's length field would overflow.
    pub largest_buffer: u16,
    /// Whether the buffers in its receive rings stay there when it is stopped and set up again.
    pub keeps_buffers: bool,
    /// Whether its watchdog is a DPDK timer, which the application has to run.
    pub has_timers: bool,
}

const USUAL: Quirks = Quirks {
    pairing: Pairing::Free,
    hashed_queues: u16::MAX,
    binary_queues: false,
    binary_rings: true,
    allows_tag: false,
    always_filters_vlans: false,
    listed_groups: 0,
    chains: None,
    largest_buffer: u16::MAX,
    keeps_buffers: false,
    has_timers: false,
};
const INTEL: Quirks = Quirks { binary_rings: false, ..USUAL };
const INTEL_VF: Quirks = Quirks { always_filters_vlans: true, ..INTEL };

impl Quirks {
    pub fn of(driver: &str) -> Self {
        use Pairing::{Paired, Single};
        match driver {
            "net_e1000_em" | "net_e1000_igb" | "net_ice" => INTEL,
            "net_e1000_igb_vf" => Self { listed_groups: 30, ..INTEL_VF },
            "net_i40e" => Self { binary_queues: true, ..INTEL },
            // It reports 256 queues, and gets more than 16 only from some PFs.
            "net_iavf" => Self { hashed_queues: 16, listed_groups: 16, ..INTEL_VF },
            "net_ixgbe" => Self { hashed_queues: 16, allows_tag: true, ..INTEL },
            // The PF of an 82599 refuses an MTU above 1500 unless its own is.
            "net_ixgbe_vf" => {
                Self { binary_queues: true, allows_tag: true, listed_groups: 30, ..INTEL_VF }
            }
            // These would set the MTU of the kernel's interface, for the kernel too.
            "mlx5_pci" | "mlx5_auxiliary" => Self { allows_tag: true, ..USUAL },
            "net_mlx4" => Self { binary_queues: true, allows_tag: true, ..USUAL },
            "net_mana" => Self { pairing: Paired, binary_queues: true, allows_tag: true, ..USUAL },
            "net_tap" | "net_af_xdp" => Self { pairing: Single, allows_tag: true, ..USUAL },
            "net_ena" => Self { has_timers: true, ..USUAL },
            "net_virtio" | "net_virtio_user" => {
                Self { pairing: Paired, always_filters_vlans: true, keeps_buffers: true, ..USUAL }
            }
            "net_netvsc" | "net_vhost" => Self { pairing: Paired, ..USUAL },
            "net_vmxnet3" => {
                Self { binary_queues: true, binary_rings: false, largest_buffer: 0x3fff, ..USUAL }
            }
            // From DPDK 23.11 to 25.11.0, it leaves a chain's marks in its ring, for later frames.
            "net_memif" => Self { pairing: Single, chains: Some(false), ..USUAL },
            "net_null" | "net_ring" | "net_pcap" => Self { chains: Some(true), ..USUAL },
            _ => USUAL,
        }
    }
}
