//! The copies that a payload had, each with its finished headers.

use ffi::{STENCIL, Stencil};
use tables::{Account, DeviceId, Way};
use wire::ethernet::{self, ethertype};

/// How many copies of each width the cache has room for.
const ROOM: usize = 1 << u16::BITS;

/// One copy, whose headers have at most `N` bytes.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Output<const N: usize = STENCIL> {
    pub headers: Stencil<N>,
    pub device: DeviceId,
    /// Where a tunnel's IPv4 and UDP headers begin, which must follow the payload's length; or zero.
    pub tunnel: u8,
    pub account: Account,
}

impl Output {
    /// `None` if other payloads could not go behind these `headers`.
    pub fn new(way: &Way, headers: &[u8]) -> Option<Self> {
        let link = ethernet::Frame::new(headers)?;
        let tunnel = match link.ethertype {
            _ if link.payload.is_empty() => 0,
            ethertype::IPV4 => way.tag.header_len() as u8,
            // Its UDP checksum covers the payload.
            ethertype::IPV6 => return None,
            _ => 0,
        };
        let (headers, Way { device, account, .. }) = (Stencil::new(headers)?, *way);
        Some(Self { headers, device, tunnel, account })
    }

    fn narrowed<const N: usize>(&self) -> Option<Output<N>> {
        let Self { headers, device, tunnel, account } = *self;
        Some(Output { headers: Stencil::new(headers.headers())?, device, tunnel, account })
    }
}

impl<const N: usize> AsRef<Stencil<N>> for Output<N> {
    #[inline(always)]
    fn as_ref(&self) -> &Stencil<N> {
        &self.headers
    }
}

/// All copies of one payload.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Copies {
    /// The one that gets the packet's own buffer. With it here, a single copy needs no list.
    pub last: Output,
    /// Where all lie in the [`Lists`], if they are several.
    pub first: u16,
    pub count: u8,
    pub width: Width,
    /// The length of the payload that was recorded, if that is in a tunnel's headers; or else zero.
    pub tunnelled_len: u16,
}

/// Code that knows the width writes each copy's headers without a branch.
#[derive(Clone, Copy)]
pub(super) enum Width {
    Narrow,
    Middle,
    Wide,
}

/// The copies of all payloads that have several, by the width that holds the longest headers of each.
pub(super) struct Lists {
    pub narrow: Vec<Output<32>>,
    pub middle: Vec<Output<64>>,
    pub wide: Vec<Output>,
}

impl Lists {
    /// The pages that stay unused cost nothing.
    pub fn reserve() -> Self {
        Self {
            narrow: Vec::with_capacity(ROOM),
            middle: Vec::with_capacity(ROOM),
            wide: Vec::with_capacity(ROOM),
        }
    }

    pub fn lens(&self) -> [usize; 3] {
        [self.narrow.len(), self.middle.len(), self.wide.len()]
    }

    /// Forgets what has been added since it had these [`lens`](Self::lens).
    pub fn truncate(&mut self, [narrow, middle, wide]: [usize; 3]) {
        self.narrow.truncate(narrow);
        self.middle.truncate(middle);
        self.wide.truncate(wide);
    }

    /// Keeps the `outputs` of a payload of `len` bytes, if there is room.
    pub fn add(&mut self, outputs: &[Output], len: u16) -> Option<Copies> {
        fn append<const N: usize>(list: &mut Vec<Output<N>>, outputs: &[Output]) -> Option<u16> {
            let first = u16::try_from(list.len()).ok()?;
            (list.len() + outputs.len() <= ROOM).then_some(())?;
            list.extend(outputs.iter().filter_map(Output::narrowed));
            Some(first)
        }
        let (last, count) = (*outputs.last()?, u8::try_from(outputs.len()).ok()?);
        let (width, first) = match outputs.iter().map(|it| it.headers.size()).max()? {
            _ if count == 1 => (Width::Wide, 0),
            ..=32 => (Width::Narrow, append(&mut self.narrow, outputs)?),
            33..=64 => (Width::Middle, append(&mut self.middle, outputs)?),
            _ => (Width::Wide, append(&mut self.wide, outputs)?),
        };
        let tunnelled_len = if outputs.iter().any(|it| it.tunnel != 0) { len } else { 0 };
        Some(Copies { last, first, count, width, tunnelled_len })
    }
}

impl Copies {
    #[inline(always)]
    pub fn are_several(&self) -> bool {
        self.count > 1
    }
}
