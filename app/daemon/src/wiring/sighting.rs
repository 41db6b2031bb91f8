//! A kernel interface as it is now.

use std::io;

use ffi::Interface;
use nix::errno::Errno;
use wire::ethernet::MacAddr;

use crate::ports;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sighting {
    pub index: u32,
    pub name: String,
    pub mac: MacAddr,
    pub mtu: u32,
}

impl Sighting {
    /// The interface called `name`, as a fresh start would find it. Failing that, the one with the
    /// index `known`, which has then been renamed.
    pub fn find(name: &str, known: Option<u32>) -> io::Result<Option<Self>> {
        // A request fails if the interface is renamed in the midst of it.
        for _ in 0..2 {
            let Some(index) = present(Interface::open(name)?.index())?.or(known) else { break };
            if let Some(sighting) = present(Self::of(index))? {
                return Ok(Some(sighting));
            }
        }
        Ok(None)
    }

    fn of(index: u32) -> io::Result<Self> {
        let interface = Interface::by_index(index)?;
        let (name, mac, mtu) = (interface.name()?, MacAddr(interface.mac()?), interface.mtu()?);
        Ok(Self { index, name, mac, mtu })
    }

    /// Its MTU, within what a port can have.
    pub fn port_mtu(&self) -> u16 {
        ports::usable_mtu(self.mtu)
    }

    /// What is new about it since `before`, to follow the words "interface NAME".
    pub fn news(&self, before: &Self) -> Vec<String> {
        let news = [
            (self.name != before.name).then(|| format!("is now called {}", self.name)),
            (self.mac != before.mac).then(|| format!("now has the address {}", self.mac)),
            (self.mtu != before.mtu).then(|| format!("now has an MTU of {}", self.mtu)),
        ];
        news.into_iter().flatten().collect()
    }
}

/// `None` if the kernel says that there is no such interface.
fn present<T>(answer: io::Result<T>) -> io::Result<Option<T>> {
    match answer {
        Err(error) if error.raw_os_error() == Some(Errno::ENODEV as i32) => Ok(None),
        answer => answer.map(Some),
    }
}
