//! Links of veth, for the drivers that attach to the kernel's interfaces.
//!
//! A veth receives on the sender's core. So the tester's core does the kernel's part of the
//! program's receiving, and the program's core that of the tester's. To keep that small, the tester
//! only reads its interfaces' counters while it measures.

use std::os::fd::{AsRawFd, OwnedFd};
use std::time::Duration;

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::sys::socket::{self, AddressFamily, LinkAddr, MsgFlags, SockFlag, SockProtocol, SockType};
use wire::ethernet::MacAddr;

use super::generator::Links;
use crate::layout;
use crate::process::ip;
use crate::verify::Recorded;

pub struct Veths {
    input: Pair,
    outputs: Vec<Pair>,
    /// It takes no protocol, so the kernel hands it no frames.
    sender: OwnedFd,
}

/// Both ends go when this does.
struct Pair {
    ours: String,
    theirs: String,
    address: LinkAddr,
}

impl Pair {
    fn new(their_mac: MacAddr) -> Result<Self> {
        let name = format!("{:08x}", fastrand::u32(..));
        let (ours, theirs) = (format!("tester{name}"), format!("router{name}"));
        ip(&format!("link add {ours} up type veth peer name {theirs} address {their_mac}"))?;
        ip(&format!("link set {theirs} up"))?;
        let mut found = nix::ifaddrs::getifaddrs()?.filter(|it| it.interface_name == ours);
        let address = found.find_map(|it| it.address?.as_link_addr().copied());
        Ok(Self { address: address.context("a new veth is gone")?, ours, theirs })
    }

    /// A packet socket on our end, which never blocks.
    fn socket(&self, protocol: Option<SockProtocol>) -> Result<OwnedFd> {
        let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
        let socket = socket::socket(AddressFamily::Packet, SockType::Raw, flags, protocol)?;
        socket::bind(socket.as_raw_fd(), &self.address)?;
        Ok(socket)
    }
}

impl Drop for Pair {
    fn drop(&mut self) {
        let _ = ip(&format!("link delete {}", self.ours));
    }
}

impl Veths {
    pub fn new(outputs: usize) -> Result<Self> {
        let input = Pair::new(layout::INPUT_MAC)?;
        let outputs = (0..outputs).map(|output| Pair::new(layout::output_mac(output)));
        Ok(Self { outputs: outputs.collect::<Result<_>>()?, sender: input.socket(None)?, input })
    }

    /// The program's end of the link into it.
    pub fn input(&self) -> &str {
        &self.input.theirs
    }

    pub fn output(&self, output: usize) -> String {
        self.outputs[output].theirs.clone()
    }
}

impl Links for Veths {
    fn send(&mut self, frames: &[Vec<u8>]) -> Result<()> {
        for frame in frames {
            match socket::send(self.sender.as_raw_fd(), frame, MsgFlags::empty()) {
                Ok(_) | Err(Errno::ENOBUFS | Errno::EAGAIN) => {}
                Err(error) => return Err(error).context("cannot send into a veth"),
            }
        }
        Ok(())
    }

    fn arrived(&mut self) -> Result<u64> {
        // /sys would show the interfaces of the namespace in which it was mounted.
        let table = std::fs::read_to_string("/proc/thread-self/net/dev")?;
        let received = |pair: &Pair| {
            let row = table.split_once(&format!("{}:", pair.ours))?.1;
            row.split_whitespace().nth(1)?.parse::<u64>().ok()
        };
        self.outputs.iter().map(received).sum::<Option<u64>>().context("a veth is gone")
    }

    fn record(&mut self, frames: &[Vec<u8>], wait: Duration) -> Result<Recorded> {
        let sockets = self.outputs.iter().map(|pair| pair.socket(Some(SockProtocol::EthAll)));
        let sockets: Vec<OwnedFd> = sockets.collect::<Result<_>>()?;
        self.send(frames)?;
        std::thread::sleep(wait);
        let read = |socket: &OwnedFd| {
            let (mut frames, mut buffer) = (Vec::new(), [0; 2048]);
            while let Ok(len) = socket::recv(socket.as_raw_fd(), &mut buffer, MsgFlags::empty()) {
                frames.push(buffer[..len].to_vec());
            }
            frames
        };
        Ok(sockets.iter().map(read).collect())
    }
}
