//! Which frames a watcher wants.

use std::net::IpAddr;

use super::{Decision, Ip, Layer, Layers};
use crate::drop::Drop;
use crate::way::DeviceId;

/// A frame must meet every condition. The default has none.
#[derive(Clone, Copy, Debug, Default)]
pub struct Filter {
    pub device: Option<DeviceId>,
    pub vlan: Option<u16>,
    /// Both must hold for one IP header, which may lie inside BIER or a tunnel.
    pub source: Option<IpAddr>,
    pub group: Option<IpAddr>,
    pub bier: bool,
    pub membership: bool,
}

impl Filter {
    pub fn has_device(&self, device: DeviceId) -> bool {
        self.device.is_none_or(|only| only == device)
    }

    pub fn matches(&self, device: DeviceId, frame: &[u8]) -> bool {
        let layers = || Layers::new(frame, frame.len());
        let tagged = |vlan| matches!(layers().next(), Some(Layer::Ethernet(header)) if header.vlan == Some(vlan));
        let any_ip = self.source.is_none() && self.group.is_none() && !self.membership;
        self.has_device(device)
            && self.vlan.is_none_or(tagged)
            && (!self.bier || layers().any(|layer| matches!(layer, Layer::Bier { .. })))
            && (any_ip || layers().any(|layer| matches!(layer, Layer::Ip(ip) if self.admits(&ip))))
    }

    fn admits(&self, ip: &Ip<'_>) -> bool {
        let names = |group| ip.membership().is_some_and(|message| mentions(message, group));
        self.source.is_none_or(|source| source == ip.source)
            && self.group.is_none_or(|group| group == ip.destination || names(group))
            && (!self.membership || ip.membership().is_some())
    }
}

/// IGMP and MLD keep every address on a word boundary, so no record needs to be parsed.
fn mentions(message: &[u8], group: IpAddr) -> bool {
    let holds =
        |octets: &[u8]| message.windows(octets.len()).step_by(4).skip(1).any(|at| at == octets);
    match group {
        IpAddr::V4(group) => holds(&group.octets()),
        IpAddr::V6(group) => holds(&group.octets()),
    }
}

/// Which decisions a trace reports. A lost copy counts as a drop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdicts {
    All,
    Dropped,
    DroppedAs(Drop),
}

impl Verdicts {
    pub fn include(self, decision: &Decision) -> bool {
        match self {
            Self::All => true,
            Self::Dropped => decision.drops().next().is_some(),
            Self::DroppedAs(reason) => decision.drops[reason as usize] > 0,
        }
    }
}
