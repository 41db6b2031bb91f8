//! `[[port]]`.

use std::time::Duration;

use super::keys::{name, optional_interval, timers, within};
use crate::{Config, Findings, Forward, MAX_DEVICES, MAX_MTU, Port, Role, Trust};

const MAX_PORTS: usize = 4096;
/// IFNAMSIZ without its terminator.
const MAX_INTERFACE_NAME: usize = 15;

pub(super) fn check(config: &Config, found: &mut Findings) {
    // A route reflector needs none.
    if config.ports.is_empty()
        && (config.bgp.is_none() || !config.subdomains.is_empty() || !config.bridges.is_empty())
    {
        found.error("port", "the router has no ports; add a [[port]] section");
    } else if config.ports.len() > MAX_PORTS || config.devices().len() > MAX_DEVICES {
        let message = format!("use at most {MAX_PORTS} ports, on at most {MAX_DEVICES} devices");
        return found.error("port", message);
    }
    for (index, port) in config.ports.iter().enumerate() {
        let at = format!("port.{index}");
        name(&format!("{at}.name"), &port.name, found);
        device(&at, port, found);
        config.ports[..index].iter().for_each(|earlier| pair(&at, port, earlier, found));
        match port.role {
            Role::Core => core(&at, port, config, found),
            Role::Access => access(&at, port, config, found),
        }
    }
}

fn device(at: &str, port: &Port, found: &mut Findings) {
    let kinds = [port.pci.is_some(), port.interface.is_some(), port.vdev.is_some()];
    if kinds.into_iter().filter(|set| *set).count() != 1 {
        found.error(
            at,
            format!("give port \"{}\" exactly one of pci, interface and vdev", port.name),
        );
    }
    for (key, name) in [("interface", &port.interface), ("tap", &port.tap)] {
        let Some(name) = name else { continue };
        let usable =
            name.bytes().all(|byte| byte.is_ascii_graphic() && !b"/:,=%[]".contains(&byte));
        if !usable || !(1..=MAX_INTERFACE_NAME).contains(&name.len()) {
            let message = format!(
                "\"{name}\" is not an interface name; \
                 use 1 to {MAX_INTERFACE_NAME} characters, without spaces or any of /:,=%[]"
            );
            found.error(format_args!("{at}.{key}"), message);
        }
    }
    if port.driver.is_some() && port.interface.is_none() {
        found.error(format_args!("{at}.driver"), "driver is for an interface; remove it");
    }
    if port.mac.is_some_and(|mac| mac.is_multicast() || mac.0 == [0; 6]) {
        found.error(format_args!("{at}.mac"), "a port needs a unicast address; begin it with 02");
    }
    for (key, value, range) in [
        ("vlan", port.vlan, 1..=4094),
        ("mtu", port.mtu, 576..=MAX_MTU),
        ("descriptors", port.descriptors, 32..=32768),
    ] {
        if let Some(value) = value {
            within(at, key, value, range, found);
        }
    }
}

fn pair(at: &str, port: &Port, earlier: &Port, found: &mut Findings) {
    let other = &earlier.name;
    if port.name == *other {
        found.error(
            format_args!("{at}.name"),
            format!("two ports are named \"{other}\"; rename one"),
        );
    }
    if port.tap.is_some() && port.tap.as_deref() == earlier.kernel_name() {
        found.error(
            format_args!("{at}.tap"),
            format!("port \"{other}\" has this name; choose another"),
        );
    }
    if port.device() != earlier.device() {
        return;
    }
    if port.vlan == earlier.vlan {
        let device = port.device();
        found.error(at, format!("port \"{other}\" already uses {device}; give each its own vlan"));
    } else if (&port.vdev, port.mac, port.descriptors)
        != (&earlier.vdev, earlier.mac, earlier.descriptors)
    {
        let message = format!(
            "port \"{other}\" shares the device; give both the same vdev, mac and descriptors"
        );
        found.error(at, message);
    } else if port.uses_xdp() != earlier.uses_xdp() {
        found
            .error(at, format!("port \"{other}\" shares the interface; give both the same driver"));
    }
}

fn core(at: &str, port: &Port, config: &Config, found: &mut Findings) {
    for (key, set) in [
        ("addresses", !port.addresses.is_empty()),
        ("sources", !port.sources.is_empty()),
        ("forward", port.forward != Forward::Always),
        ("forward-priority", port.forward_priority.is_some()),
        ("forward-interval", port.forward_interval.is_some()),
        ("advertisement-interval", port.advertisement_interval.is_some()),
        ("upstream", port.upstream),
        ("allow-groups", port.allow_groups.is_some()),
        ("deny-groups", port.deny_groups.is_some()),
        ("trust", port.trust.is_some()),
        ("dscp", port.dscp.is_some()),
        ("igmp-version", port.igmp_version.is_some()),
        ("mld-version", port.mld_version.is_some()),
        ("explicit-tracking", port.explicit_tracking.is_some()),
        ("older-hosts", port.older_hosts.is_some()),
        ("a membership timer", port.membership(&config.membership) != config.membership.timers()),
    ] {
        if set {
            found
                .error(format_args!("{at}.{key}"), format!("{key} is for access ports; remove it"));
        }
    }
    if port.tap.is_some() && port.interface.is_some() {
        found.error(format_args!("{at}.tap"), "the kernel already has this interface; remove tap");
    }
    let overhead = Some(config.overhead()).filter(|overhead| *overhead > 0);
    let has_access = config.ports.iter().any(|port| port.role == Role::Access);
    if let (Some(mtu), Some(overhead), true) = (config.mtu(port), overhead, has_access) {
        let access = config.largest_access_mtu();
        if usize::from(mtu) < access + overhead {
            let message = format!(
                "an MTU of {mtu} cannot carry the access MTU of {access} plus {overhead} bytes of \
                 headers, so the largest packets will be fragmented or dropped; raise it to {}",
                access + overhead
            );
            found.warn(format_args!("{at}.mtu"), message);
        }
    }
}

fn access(at: &str, port: &Port, config: &Config, found: &mut Findings) {
    timers(at, &port.membership(&config.membership), Some(&config.membership), found);
    within(at, "igmp-version", port.igmp_version(), 1..=3, found);
    within(at, "mld-version", port.mld_version(), 1..=2, found);
    election(at, port, found);
    if port.dscp.is_some() && port.trust != Some(Trust::None) {
        let message = "dscp is for a port whose hosts' marks do not count; set trust = \"none\", \
                       or remove it";
        found.error(format_args!("{at}.dscp"), message);
    }
    let advertisements = Duration::from_secs(4)..=Duration::from_secs(180);
    optional_interval(
        at,
        "advertisement-interval",
        port.advertisement_interval,
        advertisements,
        found,
    );
    if port.tap.is_some() {
        found.error(format_args!("{at}.tap"), "tap is for core ports; remove it");
    }
    for (key, subnets) in [("addresses", &port.addresses), ("sources", &port.sources)] {
        if let Some(subnet) = subnets.iter().find(|subnet| subnet.addr().is_multicast()) {
            found.error(
                format_args!("{at}.{key}"),
                format!("{subnet} is multicast; list unicast {key}"),
            );
        }
    }
    if port.upstream && port.sources.is_empty() {
        let message = "only sources in this port's own subnets will be accepted; \
                       list those behind the upstream router in sources";
        found.warn(format_args!("{at}.upstream"), message);
    }
}

fn election(at: &str, port: &Port, found: &mut Findings) {
    for (key, set) in [
        ("forward-priority", port.forward_priority.is_some()),
        ("forward-interval", port.forward_interval.is_some()),
    ] {
        if set && port.forward != Forward::Elected {
            let message =
                format!("{key} is for the election; set forward = \"elected\", or remove it");
            found.error(format_args!("{at}.{key}"), message);
        }
    }
    let range = Duration::from_millis(10)..=Duration::from_secs(10);
    if let Some(interval) = port.forward_interval.filter(|it| !range.contains(&it.0)) {
        let message = format!("forward-interval cannot be {interval}; use 10ms to 10s");
        found.error(format_args!("{at}.forward-interval"), message);
    }
}
