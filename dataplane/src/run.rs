//! Runs of frames that begin alike.
//!
//! Most of a burst comes from one neighbour with one label. Its port, its table and the checks of
//! its header are worked out for the first frame, and hold for all that have the same bytes there.

use ffi::Mbuf;
use tables::Port;
use wire::ethernet;

use crate::{BURST, Context, Packet, Verdict};

/// The frames of a burst that are still to come.
pub(crate) type Rest = arrayvec::IntoIter<Mbuf, BURST>;

/// As far as the end of the BSL field, in a frame with a tag.
type Head = [u64; 3];

/// What must be the same, beside the VLAN and the Ethertype.
#[derive(Clone, Copy)]
pub(crate) enum Shape {
    /// The destination, the BIFT-id with TC and S, the nibble, the version and the BSL.
    Bier,
    /// That the destination is a group.
    Multicast,
}

impl Shape {
    /// For a frame whose Ethernet header has `len` bytes.
    const fn mask(self, len: usize) -> Head {
        let (destination, payload): (u64, u128) = match self {
            Self::Bier => (0xffff_ffff_ffff, 0xf0ff_00ff_ffff),
            Self::Multicast => (1, 0),
        };
        // The words are little-endian, and the second begins inside the source address.
        let rest = (((payload + 1) << (8 * (len - 12))) - 1) << 32;
        [destination, rest as u64, (rest >> 64) as u64]
    }
}

#[inline(always)]
fn head(frame: &[u8]) -> Option<Head> {
    let words = frame.first_chunk::<24>()?.as_chunks().0;
    Some([0, 1, 2].map(|n| u64::from_le_bytes(words[n])))
}

pub(crate) struct Run<'a> {
    pub port: &'a Port,
    /// Its part is what follows the Ethernet header.
    pub first: Packet,
    rest: &'a mut Rest,
    mask: Head,
}

impl<'a> Run<'a> {
    #[inline(always)]
    pub fn new(port: &'a Port, first: Packet, rest: &'a mut Rest, shape: Shape) -> Self {
        let tagged = first.part.start != ethernet::HEADER_LEN;
        let mask = if tagged { shape.mask(ethernet::HEADER_LEN + ethernet::TAG_LEN) } else { shape.mask(ethernet::HEADER_LEN) };
        Self { port, first, rest, mask }
    }

    /// Has `handle` decide the fate of each packet.
    #[inline(always)]
    pub fn each(self, cx: &mut Context<'_>, mut handle: impl FnMut(&mut Context<'_>, Packet) -> Verdict) {
        let Self { port, first: mut packet, rest, mask } = self;
        let (start, model) = (packet.part.start, head(packet.mbuf.data()));
        let (longest, model) = (if model.is_some() { start + port.mtu } else { 0 }, model.unwrap_or_default());
        loop {
            let verdict = handle(cx, packet);
            cx.count(verdict);
            let Some(next) = rest.as_slice().first() else { return };
            let (Some(next_head), len) = (head(next.data()), next.data().len()) else { return };
            let differs = |n: usize| (next_head[n] ^ model[n]) & mask[n];
            if differs(0) | differs(1) | differs(2) != 0 || len > longest || next.packet_len() != len {
                return;
            }
            if port.vlan.is_some() {
                cx.counters.tagged[usize::from(port.id)].0.add(1, len);
            }
            let Some(mbuf) = rest.next() else { return };
            packet = Packet { mbuf, part: start..len };
        }
    }
}
