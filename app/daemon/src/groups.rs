//! The multicast addresses that a VF lists in its filter. Unless its PF trusts it, it gets no others.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;
use std::time::Duration;

use controlplane::Router;
use ffi::Filter;
use tables::{DeviceId, Role};
use wire::ethernet::MacAddr;

use crate::running::Running;

const INTERVAL: Duration = Duration::from_millis(100);
/// Far more than a VF lists, and few enough not to hold up the control core.
const MOST_FLOWS: usize = 256;
/// On each family's link: all nodes, all routers, IGMPv3 or MLDv2 routers, and PIM routers.
const LINK_GROUPS: [u8; 4] = [1, 2, 22, 13];

/// What the ports of one device listen to.
#[derive(Default)]
struct Audience {
    access: bool,
    core: bool,
    /// The names of the TAP twins, whose kernel joins groups of its own.
    twins: Vec<String>,
}

impl Audience {
    fn of(router: &Router, device: DeviceId) -> Self {
        let mut audience = Self::default();
        for port in router.fabric().ports.iter().filter(|port| port.device == device) {
            match port.role {
                Role::Core { .. } => audience.core = true,
                Role::Unused => {}
                _ => audience.access = true,
            }
            audience.twins.extend(router.port_section(port.id).and_then(|it| it.tap.clone()));
        }
        audience
    }

    /// The protocols' addresses come first. Then come the streams', and of those first the ones
    /// that are `listed`, so that a new stream never displaces a running one. `kernels` is the
    /// text of /proc/net/dev_mcast.
    fn addresses(&self, streams: &[MacAddr], listed: &[MacAddr], kernels: &str) -> Vec<MacAddr> {
        let mut wanted = Vec::new();
        if self.core {
            wanted.push(wire::isis::ALL_SYSTEMS);
        }
        for line in kernels.lines() {
            if let [_, name, _, _, address] = Vec::from_iter(line.split_whitespace())[..]
                && self.twins.iter().any(|twin| twin == name)
                && let Ok([_, _, address @ ..]) =
                    u64::from_str_radix(address, 16).map(u64::to_be_bytes)
            {
                wanted.push(MacAddr(address));
            }
        }
        if self.access {
            wanted.push(wire::election::ALL_ROUTERS);
            for last in LINK_GROUPS {
                let v6 = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, last.into());
                let groups: [IpAddr; 2] = [Ipv4Addr::new(224, 0, 0, last).into(), v6.into()];
                wanted.extend(groups.map(MacAddr::of_group));
            }
            wanted.extend(listed.iter().filter(|address| streams.contains(address)));
            wanted.extend(streams);
        }
        let mut seen = std::collections::BTreeSet::new();
        wanted.retain(|address| seen.insert(address.0));
        wanted
    }
}

/// Any stream that somebody wants may come from a source behind any access port.
fn streams(router: &mut Router) -> Vec<MacAddr> {
    let flows = router.tables().flows;
    let wanted = flows.iter().take(MOST_FLOWS).filter(|(_, receivers)| !receivers.is_empty());
    wanted.map(|(key, _)| MacAddr::of_group(key.group())).collect()
}

pub fn follow(running: &Arc<Running>) {
    let mut lists: [Vec<MacAddr>; tables::MAX_DEVICES] = Default::default();
    loop {
        std::thread::sleep(INTERVAL);
        for (id, listed) in (0..).zip(&mut lists) {
            if running.devices.with(id, ffi::Device::filter) != Some(Filter::IfTrusted) {
                continue;
            }
            let Ok((audience, streams)) = running
                .ask(move |core| (Audience::of(&core.router, id), streams(&mut core.router)))
            else {
                return;
            };
            let kernels = std::fs::read_to_string("/proc/net/dev_mcast").unwrap_or_default();
            *listed = audience.addresses(&streams, listed, &kernels);
            let addresses = Vec::from_iter(listed.iter().map(|address| address.0));
            if let Some(Err(error)) = running.devices.with(id, |it| it.set_groups(&addresses)) {
                tracing::debug!("a VF does not list its groups: {error}");
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn texts(addresses: &[MacAddr]) -> Vec<String> {
        addresses.iter().map(ToString::to_string).collect()
    }

    #[test]
    fn an_access_port_lists_reports_first_and_a_new_stream_last() {
        let [old, gone, new] = ["239.0.1.1", "239.0.1.2", "ff15::1:3"]
            .map(|group| MacAddr::of_group(group.parse().unwrap()));
        let audience = Audience { access: true, ..Audience::default() };
        let before = audience.addresses(&[gone, old], &[], "");
        let after = audience.addresses(&[new, old, new], &before, "");
        let (protocols, streams) = after.split_at(after.len() - 2);
        assert_eq!(streams, [old, new]);
        assert!(!protocols.contains(&gone));
        for reports in ["01:00:5e:00:00:16", "33:33:00:00:00:16"] {
            assert!(texts(protocols).iter().any(|address| address == reports));
        }
    }

    #[test]
    fn a_core_port_lists_what_the_kernel_has_joined_on_its_twin() {
        let kernels = "2    eth0            1     0     01005e0000fb\n\
                       7    core0           1     0     01005e000005\n\
                       7    core0           1     0     3333ff000102\n";
        let audience = Audience { core: true, twins: vec!["core0".into()], ..Audience::default() };
        assert_eq!(
            texts(&audience.addresses(&[MacAddr([1; 6])], &[], kernels)),
            ["09:00:2b:00:00:05", "01:00:5e:00:00:05", "33:33:ff:00:01:02"]
        );
    }
}
