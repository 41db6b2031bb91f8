//! A kernel interface that a device is attached to: its sockets, its filter and its link.

use std::os::fd::BorrowedFd;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

use arrayvec::ArrayVec;
use wire::ethernet::{HEADER_LEN, TAG_LEN};

use super::packet_socket::{Membership, PacketSocket};
use super::reception::{Losses, Reception};
use super::ring::FRAME_OFFSET;
use super::xdp::{self, Xdp};
use crate::filter::{Admission, Filter};
use crate::port::{DeviceDrops, Port};
use crate::{Eal, Error, Frame, Interface, Mbuf, sys};

const PAGE: usize = 4096;

/// How frames pass between an interface and the router.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Attachment {
    /// A packet socket gets a copy of every frame.
    Packet,
    /// XDP takes BIER and multicast streams from the kernel. A packet socket gets a copy of the rest.
    Xdp,
}

/// The rings of a device's packet sockets.
#[derive(Clone, Copy)]
pub struct Rings {
    /// One for each transmit queue.
    pub sockets: usize,
    pub slots: usize,
    pub slot_size: usize,
}

impl Rings {
    /// The size of a slot, and so of the mbuf that it is copied to, for packets of `mtu`. Slots must
    /// tile their pages. The spare bytes let a frame that is too long be seen as such, and not be cut
    /// to a length that fits.
    pub fn slot_size(mtu: u16) -> usize {
        let needed = usize::from(mtu) + HEADER_LEN + TAG_LEN + 128;
        if needed <= PAGE / 2 { PAGE / 2 } else { needed.next_multiple_of(PAGE) }
    }

    /// The arguments of an af_packet device, under a name that no other has.
    pub(crate) fn arguments(&self, interface: &str) -> String {
        static DEVICES: AtomicUsize = AtomicUsize::new(0);
        let Self { sockets, slots, slot_size } = *self;
        format!(
            "net_af_packet_if{},iface={interface},qpairs={sockets},framesz={slot_size},\
             blocksz={},framecnt={}",
            DEVICES.fetch_add(1, Ordering::Relaxed),
            slot_size.max(PAGE),
            slots.max(2) & !1,
        )
    }
}

pub(crate) struct KernelLink {
    xdp: Option<Xdp>,
    /// The af_packet port.
    port: u16,
    /// The first receives, and each sends for one queue.
    sockets: Vec<PacketSocket>,
    interface: Interface,
    index: u32,
    /// The longest frame that the interface sends. The kernel does not check that for our sockets.
    longest: AtomicUsize,
    memberships: Mutex<Vec<Membership>>,
    losses: Losses,
}

impl KernelLink {
    /// The result must be dropped no later than `port`, whose driver is af_packet.
    pub fn adopt(port: &Port, name: &str) -> Result<Self, Error> {
        let shape = &*port.packet_sockets;
        let adopt = || {
            let index = Interface::open(name)?.index()?;
            let descriptors = shape.descriptors.iter().take(shape.count as usize);
            // SAFETY: the port outlives the result.
            let sockets = descriptors.map(|fd| unsafe { PacketSocket::adopt(*fd, shape) });
            let sockets: Vec<_> = sockets.collect::<Result<_, _>>()?;
            if sockets.is_empty() {
                return Err(std::io::Error::other("the driver has kept it from us"));
            }
            Ok(Self {
                xdp: None,
                port: port.id,
                sockets,
                interface: Interface::by_index(index)?,
                index,
                longest: AtomicUsize::new(0),
                memberships: Mutex::default(),
                losses: Losses::default(),
            })
        };
        adopt().inspect(Self::follow_mtu).map_err(Error::os("set up the packet socket"))
    }

    pub fn add_xdp(&mut self, eal: Eal) -> Result<(), Error> {
        self.xdp = Some(Xdp::open(eal, &self.interface, self.sockets[0].descriptor())?);
        self.follow_mtu();
        Ok(())
    }

    pub fn xdp(&self) -> Option<&Xdp> {
        self.xdp.as_ref()
    }

    pub fn is_lost(&self) -> bool {
        self.sockets[0].is_unbound()
    }

    pub fn has_link(&self) -> bool {
        self.interface.has_link()
    }

    pub fn set_up(&self, up: bool) -> Result<(), Error> {
        let outcome = self.interface.set_up(up).map_err(Error::os("set the interface up or down"));
        outcome.map_err(|error| error.advise("run with CAP_NET_ADMIN, or use lacp"))
    }

    pub fn largest_mtu(&self) -> u16 {
        let in_ring =
            self.sockets[0].rx.slot_size.saturating_sub(FRAME_OFFSET + HEADER_LEN + TAG_LEN);
        let limit = if self.xdp.is_some() { xdp::MAX_MTU } else { u16::MAX };
        in_ring.min(limit.into()) as u16
    }

    pub fn follow_mtu(&self) {
        if let Ok(mtu) = self.interface.mtu() {
            let mtu = mtu.min(self.largest_mtu().into()) as usize;
            // A plain load first: the workers read this line for every batch.
            if self.longest.load(Ordering::Relaxed) != mtu + HEADER_LEN {
                self.longest.store(mtu + HEADER_LEN, Ordering::Relaxed);
            }
        }
    }

    /// Opens the interface's filter as far as `admission` needs, and begins to receive.
    pub fn admit(&self, admission: &Admission) -> Result<Filter, Error> {
        let mut wanted = vec![Membership::AllMulticast];
        wanted.extend(admission.mac.map(Membership::Unicast));
        wanted.extend(admission.promiscuous.then_some(Membership::Promiscuous));
        let socket = &self.sockets[0];
        let mut held = self.memberships.lock().unwrap_or_else(PoisonError::into_inner);
        let mut open = || {
            for membership in &wanted {
                if !held.contains(membership) {
                    socket.set_member(self.index, *membership, true)?;
                    held.push(*membership);
                }
            }
            held.retain(|each| {
                wanted.contains(each) || socket.set_member(self.index, *each, false).is_err()
            });
            socket.listen()
        };
        open().map_err(Error::os("open the interface's filter"))?;
        Ok(if admission.promiscuous { Filter::Promiscuous } else { Filter::AllMulticast })
    }

    pub fn drops(&self) -> DeviceDrops {
        let Losses { rx_missed, rx_errors, rx_no_buffer, tx_errors } = &self.losses;
        rx_missed.fetch_add(self.sockets[0].take_missed(), Ordering::Relaxed);
        let own = DeviceDrops {
            rx_missed: rx_missed.load(Ordering::Relaxed),
            rx_errors: rx_errors.load(Ordering::Relaxed),
            rx_no_buffer: rx_no_buffer.load(Ordering::Relaxed),
            tx_errors: tx_errors.load(Ordering::Relaxed),
        };
        own.zip(self.xdp.as_ref().map(Xdp::drops).unwrap_or_default(), u64::saturating_add)
    }

    pub fn descriptor(&self) -> BorrowedFd<'_> {
        self.xdp.as_ref().map_or(self.sockets[0].descriptor(), Xdp::descriptor)
    }

    pub fn clear_errors(&self) {
        self.sockets[0].clear_error();
        if let Some(xdp) = &self.xdp {
            xdp.clear_errors();
        }
    }

    /// # Safety
    /// The port runs, and the receive queue is the caller's alone.
    #[inline(never)]
    pub unsafe fn receive<const N: usize>(
        &self,
        reception: &mut Reception,
        burst: &mut ArrayVec<Mbuf, N>,
    ) {
        // The sources take turns to be first, so that a busy one starves no other.
        let sources = self.xdp.as_ref().map_or(0, Xdp::queues) + 1;
        reception.turn = (reception.turn + 1) % sources;
        for source in (reception.turn..sources).chain(0..reception.turn) {
            // SAFETY: the caller's queue stands for all the sources.
            unsafe {
                match self.xdp.as_ref().filter(|xdp| source < xdp.queues()) {
                    Some(xdp) => xdp.receive(source, &mut reception.stash, &self.losses, burst),
                    None => reception.receive(self.port, &self.sockets[0], &self.losses, burst),
                }
            }
        }
        if burst.is_empty() {
            reception.stash.release();
        }
    }

    /// Leaves in `batch` what did not leave, and gives a bit for the place that each of those had.
    ///
    /// # Safety
    /// The port runs, and the transmit queue is the caller's alone.
    #[inline(never)]
    pub unsafe fn send<const N: usize>(&self, queue: u16, batch: &mut ArrayVec<Frame, N>) -> u64 {
        const { assert!(N <= u64::BITS as usize) };
        let identity = |frame: &Frame| frame.segments().next().map(<[u8]>::as_ptr);
        let offered = ArrayVec::<_, N>::from_iter(batch.iter().map(identity));
        let longest = self.longest.load(Ordering::Relaxed);
        let mut unsent = ArrayVec::<Frame, N>::new();
        if batch.iter().any(|frame| !fits(frame, longest)) {
            for frame in batch.take() {
                if fits(&frame, longest) { batch.push(frame) } else { unsent.push(frame) }
            }
        }
        // SAFETY: the caller has the queue.
        unsafe {
            match &self.xdp {
                Some(xdp) => xdp.send(queue, &self.losses, batch),
                None => self.send_packets(queue, batch),
            }
        }
        batch.extend(unsent);
        let place = |frame| offered.iter().position(|each| *each == identity(frame));
        batch.iter().filter_map(place).fold(0, |places, place| places | 1 << place)
    }

    /// The driver counts a frame as sent once it is in the ring, where the kernel may yet refuse it.
    unsafe fn send_packets<const N: usize>(&self, queue: u16, batch: &mut ArrayVec<Frame, N>) {
        let socket = &self.sockets[usize::from(queue)];
        let mut left = [false; N];
        let mut next = 0;
        while next < batch.len() {
            // At a slot that is not free, the driver would wait with no time limit.
            let most =
                (batch.len() - next).min(sys::BIERD_LEND_MAX as usize).min(socket.tx.slots());
            let free = (0..most).take_while(|ahead| socket.tx.is_free(*ahead)).count();
            // SAFETY: the caller has the queue. A `Frame` is a pointer to an mbuf, and stays ours.
            let taken = usize::from(unsafe {
                sys::bierd_packet_lend(self.port, queue, batch[next..].as_ptr().cast(), free as u16)
            });
            if taken == 0 {
                socket.flush();
                break;
            }
            for (ahead, left) in left[next..][..taken].iter_mut().enumerate() {
                *left = !socket.tx.withdraw(ahead);
                if !*left {
                    socket.flush();
                }
            }
            socket.tx.advance(taken);
            next += taken;
        }
        let mut left = left.into_iter();
        batch.retain(|_| left.next() != Some(true));
    }
}

/// Linux allows a tagged frame four bytes more.
fn fits(frame: &Frame, longest: usize) -> bool {
    let tagged = || frame.segments().next().and_then(|first| first.get(12..14)) == Some(&[0x81, 0]);
    (HEADER_LEN..=longest).contains(&frame.size()) || frame.size() <= longest + TAG_LEN && tagged()
}
