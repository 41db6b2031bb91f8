//! What happens to buffers when a port stalls or the pool runs dry, and that the heap is not used.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use ffi::{STENCIL, Stash, Stencil};
use tables::tap::{Filter, Purpose, Verdicts};
use tables::{Drop, LaneKind};
use wire::membership::{Message, Packet};

use crate::frames::*;
use crate::{Mode, Rig};

thread_local!(static HEAP_CALLS: Cell<u64> = const { Cell::new(0) });

struct Counting;

// SAFETY: it only counts, and leaves the work to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        HEAP_CALLS.set(HEAP_CALLS.get() + 1);
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        HEAP_CALLS.set(HEAP_CALLS.get() + 1);
        // SAFETY: the caller's promises are passed on.
        unsafe { System.dealloc(memory, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn a_worker_neither_allocates_nor_frees_on_any_path() {
    let flows = flow("*", GROUP, "to = \"10,20,30,300\"\nports = [\"p4\"]")
        + &flow("*", "ff0e::1", "to = \"10\"");
    let config = edge("mtu = 1280", &(neighbor(0, "30,300", "tunnel = \"2001:db8::9\"") + &flows));
    let report = Packet::on_link(SOURCE.parse().unwrap(), Message::Report(Vec::new())).emit();
    for mode in Mode::all().chain([Mode { workers: 3, ..Mode::plain() }]) {
        let mut rig = Rig::with(mode, &config);
        let (exchange, mut watches) = (rig.exchange.clone(), Vec::new());
        let capture = Purpose::Capture { direction: None, snap: usize::MAX };
        for watcher in
            [None, Some(Purpose::Count), Some(capture), Some(Purpose::Trace(Verdicts::All))]
        {
            watches
                .extend(watcher.map(|each| exchange.taps.watch(each, Filter::default(), u64::MAX)));
            for (device, frame) in [
                (0, Bier::to(&[10]).frame()),
                (0, Bier::to(&[1, 10, 20, 30]).frame()),
                (0, Bier::to(&[]).frame()),
                (3, from_host(&datagram(SOURCE, GROUP, 9, 64))),
                (3, from_host(&datagram("2001:db8:3::7", "ff0e::1", 9, 1500))),
                (3, from_host(&report)),
            ] {
                (0..30).for_each(|_| rig.offer(device, &frame));
            }
            let before = HEAP_CALLS.get();
            rig.poll();
            assert_eq!(HEAP_CALLS.get(), before);
            assert_eq!(rig.take(1).len(), 90, "{mode:?} with {} watchers", watches.len());
            assert!(rig.punted(3, LaneKind::Membership).is_some());
            rig.configure(&config);
        }
    }
}

fn four_ports() -> String {
    let ports: String = (0..5).map(|n| port(n, "core", "mtu = 9216")).collect();
    format!(
        "{ports}[[subdomain]]\nbift-id = 100\n{}",
        (1..5).map(|n| neighbor(n, &n.to_string(), "")).collect::<String>()
    )
}

#[test]
fn a_stalled_port_loses_only_its_own_copies_and_recovers() {
    for (mode, size) in Mode::all().flat_map(|mode| [60, 1500, 9000].map(|size| (mode, size))) {
        let mut rig = Rig::with(mode, &four_ports());
        let packet = Bier { payload: datagram(SOURCE, GROUP, 9, size), ..Bier::to(&[1, 2, 3, 4]) };
        for _ in 0..12 {
            (0..100).for_each(|_| rig.offer(0, &packet.frame()));
            rig.poll();
            for device in [1, 3, 4] {
                assert!(rig.take(device) == vec![packet.copy(device, 0, &[device]).1; 100]);
            }
        }
        let late = rig.take(2);
        assert!(late == vec![packet.copy(2, 0, &[2]).1; late.len()]);
        assert_eq!((late.len(), rig.dropped(Drop::CopyQueueFull)), (1023, 177));
        assert_eq!(rig.pass(0, &packet.frame()).len(), 4);
    }
}

#[test]
fn an_empty_pool_costs_copies_by_name_until_buffers_return() {
    let cases = [(0, false), (2, false), (0, true), (2, true)];
    for (mode, (spare, is_cached)) in Mode::all().flat_map(|mode| cases.map(|case| (mode, case))) {
        let mut rig = Rig::with(mode, &four_ports());
        let frame = Bier::to(&[1, 2, 3, 4]).frame();
        if is_cached {
            assert_eq!(rig.pass(0, &frame).len(), 4);
            rig.rest();
        }
        rig.offer(0, &frame);
        let mut stash = Stash::new(rig.pool);
        let mut hoard: Vec<_> = std::iter::from_fn(|| stash.take(1)).collect();
        hoard.truncate(hoard.len() - spare);
        rig.poll();
        let sent: usize = (1..5).map(|device| rig.take(device).len()).sum();
        assert!(sent < 4 && sent as u64 + rig.dropped(Drop::CopyNoBuffer) == 4);
        drop(hoard);
        assert_eq!(rig.pass(0, &frame).len(), 4);
    }
}

struct Headers<const N: usize>(Stencil<N>);

impl<const N: usize> AsRef<Stencil<N>> for Headers<N> {
    fn as_ref(&self) -> &Stencil<N> {
        &self.0
    }
}

/// Copies `payload` behind headers of every size that fits `N`, which takes several refills.
fn copy_behind_each<const N: usize>(stash: &mut Stash, headers: &[u8], payload: &[u8]) {
    let all =
        Vec::from_iter((0..=N).map(|size| Headers::<N>(Stencil::new(&headers[..size]).unwrap())));
    let mut frames = Vec::new();
    let lost = Stencil::copy_each(&all, payload, stash, |_, mbuf, size| {
        assert_eq!(mbuf.packet_len(), size);
        frames.push(mbuf.data().to_vec());
    });
    assert!(lost.is_empty() && Stencil::<N>::new(&headers[..=N]).is_none());
    assert_eq!(frames, Vec::from_iter((0..=N).map(|size| [&headers[..size], payload].concat())));
}

#[test]
fn headers_of_every_size_go_before_payloads_of_every_size() {
    let rig = Rig::with(Mode::plain(), &four_ports());
    let mut stash = Stash::new(rig.pool);
    let mut bytes = std::iter::repeat_with(|| fastrand::u8(..));
    let headers = Vec::from_iter(bytes.by_ref().take(STENCIL + 1));
    for len in 0..300 {
        let payload = Vec::from_iter(bytes.by_ref().take(len));
        copy_behind_each::<32>(&mut stash, &headers, &payload);
        copy_behind_each::<64>(&mut stash, &headers, &payload);
        copy_behind_each::<STENCIL>(&mut stash, &headers, &payload);
        for size in 0..=STENCIL {
            let stencil = Stencil::new(&headers[..size]).unwrap();
            let packet = ffi::Packet::new(stash.copy_of(&payload).unwrap()).unwrap();
            let (mbuf, _) = stencil.put_before(packet).ok().unwrap();
            assert_eq!(mbuf.data(), [&headers[..size], &payload].concat());
            let again = stencil.put_before(ffi::Packet::new(mbuf).unwrap());
            assert_eq!(again.is_ok(), size == 0, "the headroom is used up");
        }
    }
    let too_long = vec![0; usize::from(rig.pool.room()) + 1];
    let only = [Headers::<32>(Stencil::new(&[]).unwrap())];
    assert_eq!(Stencil::copy_each(&only, &too_long, &mut stash, |_, _, _| {}).len(), 1);
}
