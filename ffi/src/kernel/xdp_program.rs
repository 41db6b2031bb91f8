//! The XDP program, which takes BIER and multicast streams from the kernel and leaves it all else.
//!
//! It is short enough to be written as instructions (RFC 9669), so that building bierd needs no BPF
//! compiler. A link holds it on the interface, and so it goes with the process, even in a crash.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

use wire::ethernet::{TAG_LEN, ethertype};
use wire::ip::protocol;

use super::socket::outcome;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Label {
    Untagged,
    Mpls,
    Ipv4,
    Ipv6Group,
    Take,
    Leave,
}

/// The conditional jumps, which compare with a constant.
#[derive(Clone, Copy)]
enum If {
    Equal = 0x15,
    Unequal = 0x55,
    AtLeast = 0x35,
    Below = 0xa5,
}

// The registers. The first three also hold the arguments of a call.
const CONTEXT: u8 = 1;
const FRAME: u8 = 2;
const END: u8 = 3;
const VALUE: u8 = 4;

const LOAD_WORD: u8 = 0x61;
const MOVE: u8 = 0xb7;
const ADD: u8 = 0x07;
const EXIT: u8 = 0x95;

#[repr(C)]
struct Instruction {
    code: u8,
    registers: u8,
    offset: i16,
    constant: u32,
}

#[derive(Default)]
struct Assembly {
    instructions: Vec<Instruction>,
    /// Jumps whose label is still to come. All go forward.
    jumps: Vec<(usize, Label)>,
}

impl Assembly {
    fn emit(&mut self, code: u8, to: u8, from: u8, offset: i16, constant: u32) {
        self.instructions.push(Instruction { code, registers: from << 4 | to, offset, constant });
    }

    fn label(&mut self, label: Label) {
        let here = self.instructions.len();
        for (jump, _) in self.jumps.extract_if(.., |(_, target)| *target == label) {
            self.instructions[jump].offset = (here - jump - 1) as i16;
        }
    }

    fn jump(&mut self, condition: If, constant: impl Into<u32>, target: Label) {
        self.jumps.push((self.instructions.len(), target));
        self.emit(condition as u8, VALUE, 0, 0, constant.into());
    }

    fn go_to(&mut self, target: Label) {
        self.jumps.push((self.instructions.len(), target));
        self.emit(0x05, 0, 0, 0, 0);
    }

    /// Leaves a frame that is shorter than `len`.
    fn require(&mut self, len: u32) {
        const COPY: u8 = 0xbf;
        const IF_ABOVE_REGISTER: u8 = 0x2d;
        self.emit(COPY, VALUE, FRAME, 0, 0);
        self.emit(ADD, VALUE, 0, 0, len);
        self.jumps.push((self.instructions.len(), Label::Leave));
        self.emit(IF_ABOVE_REGISTER, VALUE, END, 0, 0);
    }

    /// Loads the bits in `mask` of the two bytes at `offset`.
    fn load(&mut self, offset: i16, mask: u16) {
        const LOAD_HALF: u8 = 0x69;
        const FROM_BIG_ENDIAN: u8 = 0xdc;
        const AND: u8 = 0x57;
        self.emit(LOAD_HALF, VALUE, FRAME, offset, 0);
        self.emit(FROM_BIG_ENDIAN, VALUE, 0, 0, 16);
        self.emit(AND, VALUE, 0, 0, mask.into());
    }
}

/// Offsets count from the start of an untagged frame.
fn assemble(sockets: BorrowedFd<'_>) -> Vec<Instruction> {
    use If::{AtLeast, Below, Equal, Unequal};
    use Label::{Ipv4, Ipv6Group, Leave, Mpls, Take, Untagged};
    const XDP_PASS: u32 = 2;
    const IPV6_FRAGMENT: u8 = 44;
    let mut code = Assembly::default();
    code.emit(LOAD_WORD, FRAME, CONTEXT, 0, 0);
    code.emit(LOAD_WORD, END, CONTEXT, 4, 0);
    code.require(14);
    code.load(12, 0xffff);
    code.jump(Unequal, ethertype::VLAN, Untagged);
    code.emit(ADD, FRAME, 0, 0, TAG_LEN as u32);
    code.label(Untagged);
    code.require(34);
    code.load(12, 0xffff);
    code.jump(Equal, ethertype::BIER, Take);
    code.jump(Equal, ethertype::MPLS, Mpls);
    code.jump(Equal, ethertype::IPV4, Ipv4);
    code.jump(Unequal, ethertype::IPV6, Leave);

    // UDP to a group beyond the link. The well-known groups, which have no flags, are the host's.
    code.require(54);
    code.load(20, 0xff00);
    code.jump(Equal, u16::from(protocol::UDP) << 8, Ipv6Group);
    code.jump(Unequal, u16::from(IPV6_FRAGMENT) << 8, Leave);
    code.label(Ipv6Group);
    code.load(38, 0xfff0);
    code.jump(Below, 0xff10_u16, Leave);
    code.load(38, 0x000f);
    code.jump(Below, 3_u8, Leave);
    code.go_to(Take);

    // Likewise, but for 224.0.0.0/23, which has the routing protocols, NTP and PTP.
    code.label(Ipv4);
    code.load(22, 0x00ff);
    code.jump(Unequal, protocol::UDP, Leave);
    code.load(30, 0xffff);
    code.jump(Below, 0xe000_u16, Leave);
    code.jump(AtLeast, 0xf000_u16, Leave);
    code.jump(Unequal, 0xe000_u16, Take);
    code.load(32, 0xffff);
    code.jump(Below, 0x0200_u16, Leave);
    code.go_to(Take);

    // The bottom of the stack, and then BIER's nibble (RFC 8296 section 2.1.2).
    code.label(Mpls);
    code.load(16, 0x0100);
    code.jump(Equal, 0_u8, Leave);
    code.load(18, 0xf000);
    code.jump(Unequal, 0x5000_u16, Leave);

    // bpf_redirect_map(sockets, rx_queue_index, XDP_PASS): a queue without a socket leaves the frame.
    const LOAD_MAP: u8 = 0x18;
    const CALL: u8 = 0x85;
    const REDIRECT_MAP: u32 = 51;
    code.label(Take);
    code.emit(LOAD_WORD, 2, CONTEXT, 16, 0);
    code.emit(LOAD_MAP, 1, 1, 0, sockets.as_raw_fd() as u32);
    code.emit(0, 0, 0, 0, 0);
    code.emit(MOVE, 3, 0, 0, XDP_PASS);
    code.emit(CALL, 0, 0, 0, REDIRECT_MAP);
    code.emit(EXIT, 0, 0, 0, 0);

    code.label(Leave);
    code.emit(MOVE, 0, 0, 0, XDP_PASS);
    code.emit(EXIT, 0, 0, 0, 0);
    code.instructions
}

/// Calls bpf(2) with the first words of its `bpf_attr`.
///
/// # Safety
/// Each pointer among `words` is valid for what `command` does with it.
unsafe fn bpf(command: libc::c_int, words: &[u64]) -> io::Result<usize> {
    // SAFETY: the kernel reads the words, and the caller answers for what they point to.
    outcome(
        unsafe { libc::syscall(libc::SYS_bpf, command, words.as_ptr(), size_of_val(words)) } as _
    )
}

/// Like [`bpf`], for a command that makes a descriptor.
unsafe fn make(command: libc::c_int, words: &[u64]) -> io::Result<OwnedFd> {
    // SAFETY: the caller answers for the words, and the descriptor is new.
    unsafe { bpf(command, words).map(|fd| OwnedFd::from_raw_fd(fd as _)) }
}

/// Two fields of 32 bits.
fn pair(first: u32, second: u32) -> u64 {
    u64::from(first) | u64::from(second) << 32
}

fn address<T: ?Sized>(value: &T) -> u64 {
    std::ptr::from_ref(value).expose_provenance() as u64
}

/// The program on an interface, until this is dropped.
pub(super) struct Program {
    _link: OwnedFd,
    sockets: OwnedFd,
}

impl Program {
    pub fn attach(interface: u32, queues: u16) -> io::Result<Self> {
        const MAP_CREATE: i32 = 0;
        const PROG_LOAD: i32 = 5;
        const LINK_CREATE: i32 = 28;
        const XSKMAP: u32 = 17;
        const XDP_PROGRAM: u32 = 6;
        const XDP_HOOK: u32 = 37;
        // Generic XDP is no faster than af_packet, and sees frames that are still to be cut.
        const IN_THE_DRIVER: u32 = 4;
        // SAFETY: the only pointers are to the instructions and the licence, which outlive the call.
        unsafe {
            let sockets = make(MAP_CREATE, &[pair(XSKMAP, 4), pair(4, queues.into())])?;
            let code = assemble(sockets.as_fd());
            let (kind, name) = (pair(XDP_PROGRAM, code.len() as u32), *b"bierd\0\0\0");
            let (licence, name) = (address(c"Apache-2.0"), u64::from_ne_bytes(name));
            let program = make(PROG_LOAD, &[kind, address(&*code), licence, 0, 0, 0, name])?;
            let ends = pair(program.as_raw_fd() as u32, interface);
            Ok(Self { _link: make(LINK_CREATE, &[ends, pair(XDP_HOOK, IN_THE_DRIVER)])?, sockets })
        }
    }

    /// From now on, `socket` gets what the program takes from `queue`.
    pub fn direct(&self, queue: u16, socket: BorrowedFd<'_>) -> io::Result<()> {
        const MAP_UPDATE: i32 = 2;
        let (map, key, value) = (self.sockets.as_raw_fd(), u32::from(queue), socket.as_raw_fd());
        // SAFETY: the key and the value have the sizes that the map was made with.
        unsafe { bpf(MAP_UPDATE, &[map as u64, address(&key), address(&value)]) }.map(drop)
    }
}
