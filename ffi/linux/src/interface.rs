//! The kernel's network interfaces, and TAP devices.

use std::ffi::{c_char, c_int, c_short, c_ulong};
use std::fs::{File, OpenOptions};
use std::io;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::net::UnixDatagram;

use crate::os;

const ETHTOOL_GLINK: u32 = 0x0a;
const TUNSETCARRIER: c_ulong = 0x4004_54e2;

/// An interface of the network namespace in which it was opened.
pub struct Interface {
    name: [c_char; libc::IFNAMSIZ],
    /// Any socket will do for these requests.
    socket: OwnedFd,
}

impl Interface {
    pub fn open(name: &str) -> io::Result<Self> {
        let mut interface = Self { name: [0; _], socket: UnixDatagram::unbound()?.into() };
        if name.len() >= libc::IFNAMSIZ {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        interface.name.iter_mut().zip(name.bytes()).for_each(|(to, from)| *to = from as c_char);
        Ok(interface)
    }

    /// Makes a request that takes an `ifreq`, after `fill` has set its argument.
    fn request(
        &self,
        fd: RawFd,
        code: c_ulong,
        fill: impl FnOnce(&mut libc::ifreq),
    ) -> io::Result<c_int> {
        // SAFETY: it is plain data, for which zero is valid.
        let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
        request.ifr_name = self.name;
        fill(&mut request);
        // SAFETY: the kernel reads and writes the `ifreq`, and the one `fill` that puts a pointer
        // into it keeps its target alive. Every byte of the union is initialised.
        unsafe {
            os(libc::ioctl(fd, code, &raw mut request))?;
            Ok(request.ifr_ifru.ifru_ifindex)
        }
    }

    fn ask(&self, code: c_ulong, fill: impl FnOnce(&mut libc::ifreq)) -> io::Result<c_int> {
        self.request(self.socket.as_raw_fd(), code, fill)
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

    pub fn set_up(&self) -> io::Result<()> {
        let up = (self.flags()? | libc::IFF_UP) as c_short;
        self.ask(libc::SIOCSIFFLAGS, |request| request.ifr_ifru.ifru_flags = up).map(drop)
    }

    /// Whether it is up and has a carrier.
    pub fn has_link(&self) -> bool {
        let mut value = [ETHTOOL_GLINK, 0];
        let data = value.as_mut_ptr().cast();
        // The flag may follow the carrier by a second; the driver's answer does not.
        match self.ask(libc::SIOCETHTOOL, |request| request.ifr_ifru.ifru_data = data) {
            Ok(_) => value[1] != 0,
            Err(_) => self.flags().is_ok_and(|flags| flags & libc::IFF_RUNNING != 0),
        }
    }
}

/// A TAP device, which goes away when it is closed.
pub struct Tap(File);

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
        let mut address = libc::sockaddr { sa_family: libc::ARPHRD_ETHER, sa_data: [0; 14] };
        address.sa_data.iter_mut().zip(mac).for_each(|(to, from)| *to = from as c_char);
        interface.ask(libc::SIOCSIFHWADDR, |request| request.ifr_ifru.ifru_hwaddr = address)?;
        interface.set_mtu(mtu)?;
        interface.set_up()?;
        Ok(Self(file))
    }

    pub fn set_carrier(&self, up: bool) -> io::Result<()> {
        let up = c_int::from(up);
        // SAFETY: this request reads one `int`.
        os(unsafe { libc::ioctl(self.0.as_raw_fd(), TUNSETCARRIER, &raw const up) }).map(drop)
    }

    /// Another handle, on which each read and write is one frame.
    pub fn file(&self) -> io::Result<File> {
        self.0.try_clone()
    }
}
