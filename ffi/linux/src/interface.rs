//! The kernel's network interfaces, and TAP devices.

use std::ffi::{c_char, c_int, c_short, c_ulong};
use std::fs::{File, OpenOptions};
use std::io;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::net::UnixDatagram;

use crate::os;

const ETHTOOL_GDRVINFO: u32 = 0x03;
const ETHTOOL_GLINK: u32 = 0x0a;
const ETHTOOL_GFLAGS: u32 = 0x25;
const ETHTOOL_GCHANNELS: u32 = 0x3c;
/// The size of `ethtool_drvinfo`, the longest answer that is asked for.
const ETHTOOL_WORDS: usize = 49;
const TUNSETCARRIER: c_ulong = 0x4004_54e2;

type Name = [c_char; libc::IFNAMSIZ];

enum Key {
    Name(Name),
    Index(u32),
}

/// An interface of the network namespace in which it was opened.
pub struct Interface {
    key: Key,
    /// Any socket will do for these requests.
    socket: OwnedFd,
}

/// Makes a request that takes an `ifreq`, after `fill` has set its argument.
fn request(
    fd: RawFd,
    code: c_ulong,
    fill: impl FnOnce(&mut libc::ifreq),
) -> io::Result<libc::ifreq> {
    // SAFETY: it is plain data, for which zero is valid.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    fill(&mut request);
    // SAFETY: the kernel reads and writes the `ifreq`, and the one `fill` that puts a pointer into
    // it keeps its target alive.
    os(unsafe { libc::ioctl(fd, code, &raw mut request) })?;
    Ok(request)
}

/// The text before the first NUL.
fn text(bytes: impl IntoIterator<Item = u8>) -> String {
    let bytes = Vec::from_iter(bytes.into_iter().take_while(|byte| *byte != 0));
    String::from_utf8_lossy(&bytes).into_owned()
}

impl Interface {
    /// Whichever interface has this name at the time of each request.
    pub fn open(name: &str) -> io::Result<Self> {
        if name.len() >= libc::IFNAMSIZ {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        let name = std::array::from_fn(|at| name.as_bytes().get(at).map_or(0, |byte| *byte as _));
        Ok(Self { key: Key::Name(name), socket: UnixDatagram::unbound()?.into() })
    }

    /// The interface with this index, however it is renamed.
    pub fn by_index(index: u32) -> io::Result<Self> {
        Ok(Self { key: Key::Index(index), socket: UnixDatagram::unbound()?.into() })
    }

    fn raw_name(&self) -> io::Result<Name> {
        match self.key {
            Key::Name(name) => Ok(name),
            Key::Index(index) => request(self.socket.as_raw_fd(), libc::SIOCGIFNAME, |request| {
                request.ifr_ifru.ifru_ifindex = index as c_int
            })
            .map(|answer| answer.ifr_name),
        }
    }

    fn request(
        &self,
        fd: RawFd,
        code: c_ulong,
        fill: impl FnOnce(&mut libc::ifreq),
    ) -> io::Result<libc::ifreq> {
        let name = self.raw_name()?;
        request(fd, code, |request| {
            request.ifr_name = name;
            fill(request);
        })
    }

    /// Gives the first word of the answer.
    fn ask(&self, code: c_ulong, fill: impl FnOnce(&mut libc::ifreq)) -> io::Result<c_int> {
        let answer = self.request(self.socket.as_raw_fd(), code, fill)?;
        // SAFETY: every byte of the union is initialised.
        Ok(unsafe { answer.ifr_ifru.ifru_ifindex })
    }

    /// The answer's first word repeats the command.
    fn ethtool(&self, command: u32) -> io::Result<[u32; ETHTOOL_WORDS]> {
        let mut words = [0; ETHTOOL_WORDS];
        words[0] = command;
        let data = words.as_mut_ptr().cast();
        self.ask(libc::SIOCETHTOOL, |request| request.ifr_ifru.ifru_data = data)?;
        Ok(words)
    }

    pub fn name(&self) -> io::Result<String> {
        Ok(text(self.raw_name()?.map(|byte| byte as u8)))
    }

    pub fn mac(&self) -> io::Result<[u8; 6]> {
        let answer = self.request(self.socket.as_raw_fd(), libc::SIOCGIFHWADDR, |_| {})?;
        // SAFETY: every byte of the union is initialised.
        let address = unsafe { answer.ifr_ifru.ifru_hwaddr.sa_data };
        Ok(std::array::from_fn(|at| address[at] as u8))
    }

    fn set_mac(&self, mac: [u8; 6]) -> io::Result<()> {
        let sa_data = std::array::from_fn(|at| mac.get(at).map_or(0, |byte| *byte as c_char));
        let address = libc::sockaddr { sa_family: libc::ARPHRD_ETHER, sa_data };
        self.ask(libc::SIOCSIFHWADDR, |request| request.ifr_ifru.ifru_hwaddr = address).map(drop)
    }

    /// The name of the kernel's driver.
    pub fn driver(&self) -> Option<String> {
        let words = self.ethtool(ETHTOOL_GDRVINFO).ok()?;
        Some(text(words[1..9].iter().flat_map(|word| word.to_ne_bytes())))
    }

    /// Whether its NIC takes the VLAN tag out of a frame that it receives.
    pub fn strips_tags(&self) -> bool {
        const RXVLAN: u32 = 1 << 8;
        self.ethtool(ETHTOOL_GFLAGS).is_ok_and(|words| words[1] & RXVLAN != 0)
    }

    /// How many pairs of a receive and a transmit queue it has, or 0 if it does not say.
    pub fn queue_pairs(&self) -> u32 {
        let Ok([_, _, _, _, _, rx, tx, _, combined, ..]) = self.ethtool(ETHTOOL_GCHANNELS) else {
            return 0;
        };
        combined + rx.min(tx)
    }

    pub fn index(&self) -> io::Result<u32> {
        self.ask(libc::SIOCGIFINDEX, |_| {}).map(|index| index as u32)
    }

    pub fn is_ethernet(&self) -> io::Result<bool> {
        self.ask(libc::SIOCGIFHWADDR, |_| {}).map(|family| family as u16 == libc::ARPHRD_ETHER)
    }

    pub fn mtu(&self) -> io::Result<u32> {
        self.ask(libc::SIOCGIFMTU, |_| {}).map(|mtu| mtu as u32)
    }

    pub fn set_mtu(&self, mtu: u16) -> io::Result<()> {
        self.ask(libc::SIOCSIFMTU, |request| request.ifr_ifru.ifru_mtu = mtu.into()).map(drop)
    }

    fn flags(&self) -> io::Result<c_int> {
        self.ask(libc::SIOCGIFFLAGS, |_| {}).map(|flags| flags & 0xffff)
    }

    pub fn set_up(&self, up: bool) -> io::Result<()> {
        let others = self.flags()? & !libc::IFF_UP;
        let flags = (if up { others | libc::IFF_UP } else { others }) as c_short;
        self.ask(libc::SIOCSIFFLAGS, |request| request.ifr_ifru.ifru_flags = flags).map(drop)
    }

    /// Whether it is up and has a carrier.
    pub fn has_link(&self) -> bool {
        // The flag may follow the carrier by a second; the driver's answer does not.
        match self.ethtool(ETHTOOL_GLINK) {
            Ok(words) => words[1] != 0,
            Err(_) => self.flags().is_ok_and(|flags| flags & libc::IFF_RUNNING != 0),
        }
    }
}

/// A TAP device, which goes away when it is closed.
pub struct Tap {
    file: File,
    interface: Interface,
}

impl Tap {
    /// Makes the device and sets it up. Its descriptor never blocks.
    pub fn create(name: &str, mac: [u8; 6], mtu: u16) -> io::Result<Self> {
        let mut options = OpenOptions::new();
        let file =
            options.read(true).write(true).custom_flags(libc::O_NONBLOCK).open("/dev/net/tun")?;
        let interface = Interface::open(name)?;
        let kind = (libc::IFF_TAP | libc::IFF_NO_PI) as c_short;
        interface.request(file.as_raw_fd(), libc::TUNSETIFF, |request| {
            request.ifr_ifru.ifru_flags = kind
        })?;
        let tap = Self { file, interface: Interface::by_index(interface.index()?)? };
        tap.set_mac(mac)?;
        tap.set_mtu(mtu)?;
        interface.set_up(true)?;
        Ok(tap)
    }

    /// The kernel forgets the device's neighbours whenever its address is set, so that is done only
    /// if it differs.
    pub fn set_mac(&self, mac: [u8; 6]) -> io::Result<()> {
        if self.interface.mac()? == mac { Ok(()) } else { self.interface.set_mac(mac) }
    }

    pub fn set_mtu(&self, mtu: u16) -> io::Result<()> {
        self.interface.set_mtu(mtu)
    }

    pub fn set_carrier(&self, up: bool) -> io::Result<()> {
        let up = c_int::from(up);
        // SAFETY: this request reads one `int`.
        os(unsafe { libc::ioctl(self.file.as_raw_fd(), TUNSETCARRIER, &raw const up) }).map(drop)
    }

    /// Another handle, on which each read and write is one frame.
    pub fn file(&self) -> io::Result<File> {
        self.file.try_clone()
    }
}
