//! Which frames a device lets in: its address, multicast, VLANs, and on a VF a list of groups.

use std::collections::BTreeSet;

use crate::error::{Error, check, check_if_supported};
use crate::port::Port;
use crate::sys;

/// Which frames for other addresses a device lets in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Filter {
    AllMulticast,
    Promiscuous,
    /// A VF, which gets what it asked for only if its PF trusts it, and cannot tell. Otherwise it
    /// gets the groups that it lists.
    IfTrusted,
    /// The driver has neither switch, as with devices that filter nothing.
    #[default]
    None,
}

/// What the router wants let in.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct Admission {
    /// In the place of the device's own address.
    pub mac: Option<[u8; 6]>,
    pub promiscuous: bool,
    pub vlans: BTreeSet<u16>,
    pub groups: Vec<[u8; 6]>,
}

/// What a device has been told since it started.
#[derive(Default)]
pub(crate) struct Programmed {
    mac: Option<[u8; 6]>,
    vlans: BTreeSet<u16>,
    groups: Vec<[u8; 6]>,
}

impl Programmed {
    /// Tells the device what differs. After a failure, `self` still says what it knows.
    ///
    /// # Safety
    /// The port runs, and no other thread makes a call for it, but for its queues.
    pub unsafe fn update(
        &mut self,
        port: &Port,
        wanted: &Admission,
        filters_vlans: bool,
    ) -> Result<Filter, Error> {
        // SAFETY: each of these asks for no more than the caller promises.
        unsafe {
            if filters_vlans {
                self.update_vlans(port, &wanted.vlans)?;
            }
            self.update_groups(port, &wanted.groups);
            // A device that keeps its own address can still let in the frames for ours.
            let addressed = self.update_mac(port, wanted.mac.unwrap_or(port.mac));
            let filter = open(port, wanted.promiscuous || !addressed)?;
            Ok(if port.quirks.listed_groups > 0 { Filter::IfTrusted } else { filter })
        }
    }

    /// A device that was stopped may or may not remember, so it is told everything again.
    pub fn forget(&mut self) {
        *self = Self { mac: self.mac.map(|_| [0; 6]), ..Self::default() };
    }

    unsafe fn update_mac(&mut self, port: &Port, addr_bytes: [u8; 6]) -> bool {
        if self.mac.unwrap_or(port.mac) == addr_bytes {
            return true;
        }
        let mut address = sys::rte_ether_addr { addr_bytes };
        // SAFETY: as for `update`; the address is copied.
        let done = unsafe { sys::rte_eth_dev_default_mac_addr_set(port.id, &mut address) } == 0;
        if done {
            self.mac = Some(addr_bytes);
        }
        done
    }

    unsafe fn update_vlans(&mut self, port: &Port, wanted: &BTreeSet<u16>) -> Result<(), Error> {
        // SAFETY: as for `update`.
        let set =
            |vlan, on: bool| unsafe { sys::rte_eth_dev_vlan_filter(port.id, vlan, on.into()) };
        // A tag with VLAN 0 carries only a priority. A VF's PF sees to those frames.
        if port.quirks.listed_groups == 0 && !self.vlans.contains(&0) && set(0, true) == 0 {
            self.vlans.insert(0);
        }
        // Those that go make room first: a VF may have only a few.
        self.vlans.retain(|vlan| *vlan == 0 || wanted.contains(vlan) || set(*vlan, false) != 0);
        for vlan in wanted - &self.vlans {
            check("add a VLAN to the device's filter", set(vlan, true))
                .map_err(|error| error.advise(&format!("let the PF or host allow VLAN {vlan}")))?;
            self.vlans.insert(vlan);
        }
        Ok(())
    }

    /// The list only helps a VF that is not trusted, so a refusal is no error.
    unsafe fn update_groups(&mut self, port: &Port, wanted: &[[u8; 6]]) {
        let wanted = &wanted[..wanted.len().min(port.quirks.listed_groups)];
        if self.groups != wanted {
            self.groups = wanted.to_vec();
            let address = |&addr_bytes: &[u8; 6]| sys::rte_ether_addr { addr_bytes };
            let mut list = Vec::from_iter(wanted.iter().map(address));
            // SAFETY: as for `update`; the list is copied.
            unsafe {
                sys::rte_eth_dev_set_mc_addr_list(port.id, list.as_mut_ptr(), list.len() as _)
            };
        }
    }
}

/// Lets in all multicast, by whichever switch the driver has, or else everything.
unsafe fn open(port: &Port, promiscuous: bool) -> Result<Filter, Error> {
    // SAFETY: as for `Programmed::update`. DPDK passes on only the calls that change something.
    unsafe {
        // Some drivers set both modes with one command, so multicast goes first and stays on.
        let multicast = sys::rte_eth_allmulticast_enable(port.id) == 0;
        if multicast && !promiscuous {
            // Some virtual devices filter nothing, and cannot be told to.
            check_if_supported(
                "close the device's filter",
                sys::rte_eth_promiscuous_disable(port.id),
            )?;
            return Ok(Filter::AllMulticast);
        }
        match sys::rte_eth_promiscuous_enable(port.id) {
            0 => Ok(Filter::Promiscuous),
            _ if !multicast => Ok(Filter::None),
            status => Err(Error::dpdk("make the device promiscuous", status)
                .advise("it needs that for a bridge, or for a mac that it cannot take")),
        }
    }
}
