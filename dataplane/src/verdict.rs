//! What is to become of a packet, as data. `decide` writes it, and the later stages read it.

use std::net::IpAddr;

use arrayvec::ArrayVec;
use ffi::Span;
use tables::{
    Adjacency, Audience, Bridge, BridgeId, Drop, LaneKind, MAX_PORTS, MeterId, Note, Output, Port,
    Sender, Subdomain,
};
use wire::bier::{self, Bsl};
use wire::ethernet::{self, MacAddr};
use wire::ip::Family;
use wire::qos::Ecn;

/// Drop the packet for a reason, or else act on it.
pub(crate) type Verdict<'t> = Result<Action<'t>, Drop>;

#[derive(Clone, Copy)]
pub(crate) enum Action<'t> {
    /// Hand it to the control core.
    Punt(Punt<'t>),
    /// Send a copy to each of the [`Outputs`].
    Send(Span, Rewrite<'t>),
    /// These bytes are for another layer, which gives the verdict.
    Pass(Span, Layer<'t>),
}

/// Where a packet ended, if it was not dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fate {
    Forwarded,
    Delivered,
    ToControl,
}

#[derive(Clone, Copy)]
pub(crate) struct Punt<'t> {
    pub port: &'t Port,
    pub kind: LaneKind,
    pub bytes: Span,
    pub note: Note,
}

impl<'t> Punt<'t> {
    #[inline(always)]
    pub fn new(port: &'t Port, kind: LaneKind, bytes: &[u8], note: Note) -> Self {
        Self { port, kind, bytes: Span::of(bytes), note }
    }
}

/// What the bytes to be sent are, and so what their copies need.
#[derive(Clone, Copy)]
pub(crate) enum Rewrite<'t> {
    /// The payload of a BIER packet, which goes on behind this header.
    Transit(bier::Header),
    /// An IP packet, whose TTL is lowered.
    Route(Flow),
    /// Likewise, in fragments that fit this MTU.
    Fragment(Flow, usize),
    /// The payload of a bridged frame, which leaves by ports behind this header.
    Bridge(ethernet::Header),
    /// The payload of a bridged frame, which crosses the core in VXLAN.
    Encapsulate { inner: ethernet::Header, vni: u32, entropy: u32 },
    /// Likewise, and then as IP multicast to the bridge's group.
    ToGroup { inner: ethernet::Header, bridge: &'t Bridge, entropy: u32 },
    /// A BIER payload of the control core, of this Next Protocol.
    Impose(u8),
    /// A finished frame of the control core.
    Nothing,
}

/// What the headers of an IP packet's copies depend on.
#[derive(Clone, Copy)]
pub(crate) struct Flow {
    /// The group's MAC address, and the Ethertype. As one word they stay in a register.
    link: u64,
    pub entropy: u32,
}

impl Flow {
    #[inline(always)]
    pub fn new(group: IpAddr, entropy: u32) -> Self {
        let (MacAddr([a, b, c, d, e, f]), family) = (MacAddr::of_group(group), Family::of(group));
        let [high, low] = family.ethertype().to_be_bytes();
        Self { link: u64::from_le_bytes([a, b, c, d, e, f, high, low]), entropy }
    }

    #[inline(always)]
    pub fn group(self) -> MacAddr {
        let [mac @ .., _, _] = self.link.to_le_bytes();
        MacAddr(mac)
    }

    #[inline(always)]
    pub fn ethertype(self) -> u16 {
        ((self.link >> 48) as u16).swap_bytes()
    }

    #[inline(always)]
    pub fn family(self) -> Family {
        if self.ethertype() == ethernet::ethertype::IPV4 { Family::V4 } else { Family::V6 }
    }
}

/// A list whose room is reserved when the worker is made.
pub(crate) struct List<T>(Vec<T>);

impl<T> List<T> {
    /// Says whether there was room.
    #[inline(always)]
    pub fn push(&mut self, item: T) -> bool {
        let has_room = self.0.len() != self.0.capacity();
        if has_room {
            self.0.push(item);
        }
        has_room
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// The same room, emptied, for items that borrow from another snapshot. Collecting a vector
    /// into one of the same layout keeps its allocation, which the tests check.
    #[inline(always)]
    fn recycle<U>(mut self) -> List<U> {
        self.clear();
        List(self.0.into_iter().map_while(|_| None).collect())
    }
}

impl<T> Default for List<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> std::ops::Deref for List<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.0
    }
}

/// A BFR neighbour that gets a copy.
#[derive(Clone, Copy)]
pub(crate) struct Neighbor<'t> {
    pub adjacency: &'t Adjacency,
    /// The flow's BitString before masking, for a packet that enters the domain here.
    pub bits: &'t [u8],
}

/// Who gets a copy. A single copy is a list of one.
#[derive(Default)]
pub(crate) struct Outputs<'t> {
    pub neighbors: List<Neighbor<'t>>,
    /// PEs that get a VXLAN packet each.
    pub vteps: List<&'t Output>,
    /// Those that get it with a VNI of their own.
    pub renumbered: List<(&'t Output, u32)>,
    pub ports: List<&'t Port>,
}

impl Outputs<'_> {
    /// Room for a copy to every BFR-id, VTEP and port. The pages that stay unused cost nothing.
    pub fn reserve() -> Self {
        Self {
            neighbors: List(Vec::with_capacity(1 << u16::BITS)),
            vteps: List(Vec::with_capacity(1 << tables::VtepId::BITS)),
            renumbered: List(Vec::with_capacity(1 << tables::VtepId::BITS)),
            ports: List(Vec::with_capacity(MAX_PORTS)),
        }
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.neighbors.clear();
        self.vteps.clear();
        self.renumbered.clear();
        self.ports.clear();
    }

    #[inline(always)]
    pub fn recycle<'u>(self) -> Outputs<'u> {
        let Self { neighbors, vteps, renumbered, ports } = self;
        Outputs {
            neighbors: neighbors.recycle(),
            vteps: vteps.recycle(),
            renumbered: renumbered.recycle(),
            ports: ports.recycle(),
        }
    }
}

/// The BitString that came with a packet, kept apart since the last copy overwrites it.
#[repr(align(64))]
pub(crate) struct BitString(pub [u8; Bsl::Bits4096.bytes()]);

/// The entry that a packet counts for, whatever becomes of it.
#[derive(Clone, Copy)]
pub(crate) struct Tally {
    pub meter: MeterId,
    /// Those of the IP packet.
    pub bytes: u32,
    /// Whether the entry is a bridge's, and not a routed flow's.
    pub is_bridged: bool,
    /// Whether the verdict depends on when the packet came, or on more than one IP header.
    pub is_unique: bool,
}

/// What happens beside a packet's own fate.
#[derive(Clone, Copy)]
pub(crate) enum Aside<'t> {
    /// Some receiver gets no copy.
    Lost(Drop),
    /// The control core hears of the packet.
    Tell(Punt<'t>),
    /// The IP packet here takes this ECN field from its tunnel, before any copy is made.
    Congested(Span, Family, Ecn),
    /// These bytes are also for a layer that would rewrite them otherwise. So that layer gets a
    /// copy, and gives its own verdict.
    Also(Span, Layer<'t>),
}

/// A verdict has at most three losses, and two of each other kind.
pub(crate) type Asides<'t> = ArrayVec<Aside<'t>, 9>;

#[derive(Clone, Copy)]
pub(crate) enum Layer<'t> {
    /// The payload of a BIER packet that has our bit.
    Disposition(Egress<'t>),
    /// A frame for its port's bridge, or for this router itself.
    Link(&'t Port),
    /// A VXLAN packet that was behind a BIER header.
    VxlanInBier(Egress<'t>),
    /// An IP packet to our own address, or to the group that carries a bridge's floods.
    VxlanInUdp(&'t Port, Family),
    /// A frame for the audience's ports.
    BridgePorts(Origin<'t>, &'t Audience),
}

/// How a packet left the BIER domain here.
#[derive(Clone, Copy)]
pub(crate) struct Egress<'t> {
    pub port: &'t Port,
    pub subdomain: &'t Subdomain,
    pub header: bier::Header,
}

/// Where a bridged frame came from.
#[derive(Clone, Copy)]
pub(crate) struct Origin<'t> {
    pub id: BridgeId,
    pub bridge: &'t Bridge,
    pub port: &'t Port,
    /// The PE that sent it, if `port` is not one of the bridge's own.
    pub sender: Option<Sender>,
}
