//! The packets that workers hand to the control core.

use std::time::Instant;

use wire::bier::Encapsulation;

use crate::circuit::{BridgeId, Sender};
use crate::way::PortId;

/// Each device has a lane of each kind, so that a storm fills only its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LaneKind {
    /// IGMP, MLD or a PIM Hello of a link or a bridge, as an IP packet.
    Membership,
    /// An IP packet to one of BMLD's groups.
    Bmld,
    /// A frame for a TAP twin.
    Kernel,
    /// A frame for a TAP twin that holds BFD, which must not queue behind the others.
    Bfd,
    /// The start of an IPv6 packet whose sender must be told the MTU, as a frame.
    TooBig,
    /// The addresses of a frame whose source a bridge does not have there.
    Learn,
    /// ARP or ND in a bridge that suppresses them, as a frame.
    Resolution,
    /// An IS-IS PDU, as a frame.
    Isis,
    /// A request or reply of BIER ping, from its BIER header on.
    Echo,
    /// An LACPDU or a Marker, without its Ethernet header.
    Lacp,
    /// A hello of the forwarder election, without its Ethernet header.
    Election,
}

impl LaneKind {
    pub const ALL: [Self; 11] = [
        Self::Membership,
        Self::Bmld,
        Self::Kernel,
        Self::Bfd,
        Self::TooBig,
        Self::Learn,
        Self::Resolution,
        Self::Isis,
        Self::Echo,
        Self::Lacp,
        Self::Election,
    ];

    /// Whether the twins' thread reads it, instead of the control core.
    pub fn is_for_twin(self) -> bool {
        matches!(self, Self::Kernel | Self::Bfd)
    }

    /// Whether its packets wait while the control core is behind with joins. Hellos cannot,
    /// and a ping would take the wait for a fault of the path.
    pub fn waits_for_joins(self) -> bool {
        !matches!(self, Self::Isis | Self::Echo | Self::Lacp | Self::Election)
    }

    /// As in the metrics and in a trace.
    pub fn name(self) -> &'static str {
        match self {
            Self::Membership => "membership",
            Self::Bmld => "bmld",
            Self::Kernel => "kernel",
            Self::Bfd => "bfd",
            Self::TooBig => "too_big",
            Self::Learn => "learn",
            Self::Resolution => "resolution",
            Self::Isis => "isis",
            Self::Echo => "echo",
            Self::Lacp => "lacp",
            Self::Election => "election",
        }
    }
}

/// What the control core must know of a packet, beside its port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Note {
    None,
    /// The sub-domain and BFIR-id of the header that carried it.
    Bier(u8, u16),
    /// How an OAM packet lay in its frame.
    Oam(Encapsulation),
    /// What would have fitted.
    Mtu(usize),
    /// It came through the core, for this bridge.
    Core(BridgeId, Sender),
}

/// A packet on its way to the control core.
#[derive(Debug)]
pub struct Punt {
    pub port: PortId,
    pub note: Note,
    pub received: Instant,
    pub bytes: Vec<u8>,
}

impl Punt {
    pub(crate) fn with_room(room: usize) -> Self {
        Self {
            port: 0,
            note: Note::None,
            received: Instant::now(),
            bytes: Vec::with_capacity(room),
        }
    }
}
