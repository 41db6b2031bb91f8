//! The ports that a session depends on, so that it ends with their carrier.

use tables::DeviceId;

/// One of the kernel's next hops towards a peer.
#[derive(Clone, Copy)]
pub struct Way {
    /// `None` if the interface is no port's.
    pub device: Option<DeviceId>,
    /// Whether the peer's address lies on that link, so that no other way can lead to it.
    pub is_direct: bool,
}

#[derive(Default)]
pub struct Uplinks {
    /// Empty if no carrier says anything about the session.
    devices: Vec<DeviceId>,
    are_down: bool,
}

impl Uplinks {
    /// Gives whether a link is left, if that has changed. A distant internal peer is left to the
    /// IGP, which may find another way.
    pub fn follow(
        &mut self,
        ways: &[Way],
        is_external: bool,
        has_link: impl Fn(DeviceId) -> bool,
    ) -> Option<bool> {
        // The route may go before its port says that the link has, so the last one counts.
        if !ways.is_empty() {
            let device = |way: &Way| way.device.filter(|_| way.is_direct || is_external);
            self.devices = ways.iter().map(device).collect::<Option<_>>().unwrap_or_default();
        }
        let are_down = !self.devices.is_empty() && !self.devices.iter().any(|it| has_link(*it));
        (std::mem::replace(&mut self.are_down, are_down) != are_down).then_some(!are_down)
    }
}
