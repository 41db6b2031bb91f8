//! Runs of frames that begin alike.
//!
//! Most of a burst comes from one neighbour with one label. Its port, its table and the checks of
//! its header are worked out for the first frame, and hold for all that have the same bytes there.

use ffi::Mbuf;
use tables::Port;
use wire::ethernet;

use crate::{Context, Packet};

/// The frames of a burst that are still to come. Each is taken out when it is handled.
pub(crate) type Rest<'a> = &'a mut [Option<Mbuf>];

/// As far as the end of the BSL field, in a frame with a tag.
type Head = [u64; 3];

/// What must be the same, beside the VLAN and the Ethertype.
#[derive(Clone, Copy)]
pub(crate) enum Shape {
    /// The destination, the BIFT-id with TC and S, the nibble, the version and the BSL.
    Bier,
    /// That the destination is a group.
    Multicast,
    Any,
}

impl Shape {
    /// For a frame whose Ethernet header has `len` bytes.
    const fn mask(self, len: usize) -> Head {
        let (destination, payload): (u64, u128) = match self {
            Self::Bier => (0xffff_ffff_ffff, 0xf0ff_00ff_ffff),
            Self::Multicast => (1, 0),
            Self::Any => (0, 0),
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

/// Frames that begin alike. Each packet's part is what follows its Ethernet header.
pub(crate) struct Run<'a> {
    frames: Rest<'a>,
    /// The bytes before and behind each packet's part.
    margins: (usize, usize),
}

impl<'a> Run<'a> {
    /// Takes the first of `rest`, whose Ethernet header has `start` bytes, and all that are like it.
    #[inline(never)]
    pub fn new(
        cx: &Context<'_>,
        port: &Port,
        start: usize,
        rest: &mut Rest<'a>,
        shape: Shape,
    ) -> Self {
        let (mask, longest) =
            (shape.mask(start.min(ethernet::HEADER_LEN + ethernet::TAG_LEN)), start + port.mtu);
        let mut frames = rest.iter().map_while(Option::as_ref);
        let others = frames.next().and_then(|first| head(first.data())).map_or(0, |model| {
            let alike = |mbuf: &&Mbuf| {
                let (len, whole) = (mbuf.data().len(), mbuf.packet_len());
                let differs =
                    |head: Head| (0..3).fold(0, |any, n| any | (head[n] ^ model[n]) & mask[n]);
                len == whole && len <= longest && head(mbuf.data()).map(differs) == Some(0)
            };
            frames.take_while(alike).count()
        });
        let frames = rest.split_off_mut(..=others).unwrap_or_default();
        if port.vlan.is_some() {
            let bytes = frames.iter().skip(1).flatten().map(Mbuf::packet_len).sum();
            cx.counters.tagged[usize::from(port.id)].0.add(others, bytes);
        }
        Self { frames, margins: (start, 0) }
    }

    /// Takes the first of `rest` alone, for the packet within these `margins`.
    pub fn single(rest: &mut Rest<'a>, margins: (usize, usize)) -> Self {
        Self { frames: rest.split_off_mut(..1).unwrap_or_default(), margins }
    }

    pub fn len(&self) -> usize {
        self.frames.len()
    }

    /// The whole of the next frame, if it has neither a tag nor a tunnel.
    #[inline(always)]
    pub fn plain_front(&mut self) -> Option<&mut [u8]> {
        let plain = self.margins == (ethernet::HEADER_LEN, 0);
        self.frames.first_mut().filter(|_| plain)?.as_mut().map(Mbuf::data_mut)
    }

    /// What the first packet begins with.
    pub fn peek(&self) -> &[u8] {
        let first = self.frames.first().and_then(Option::as_ref).map_or(&[][..], Mbuf::data);
        first.get(self.margins.0..first.len().saturating_sub(self.margins.1)).unwrap_or_default()
    }
}

impl Iterator for Run<'_> {
    type Item = Packet;

    #[inline(always)]
    fn next(&mut self) -> Option<Packet> {
        let mbuf = self.frames.split_off_first_mut()?.take()?;
        Some(Packet { part: self.margins.0..mbuf.data().len().wrapping_sub(self.margins.1), mbuf })
    }
}
