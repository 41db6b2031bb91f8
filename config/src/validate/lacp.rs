//! `lacp` in a `[[segment]]`.

use wire::ethernet::MacAddr;

use crate::{Config, Findings, Lacp, RedundancyMode};

pub(super) fn check(config: &Config, found: &mut Findings) {
    for (index, segment) in config.segments.iter().enumerate() {
        let Some(lacp) = &segment.lacp else { continue };
        let at = format!("segment.{index}.lacp");
        if lacp.system_id.is_multicast() || lacp.system_id == MacAddr::default() {
            found.error(
                format_args!("{at}.system-id"),
                format!(
                    "{} names no system; use a unicast address, such as \"02:00:00:00:aa:01\"",
                    lacp.system_id
                ),
            );
        }
        for (key, value) in [("key", Some(lacp.key)), ("port-number", lacp.port_number)] {
            if value == Some(0) {
                found.error(format_args!("{at}.{key}"), format!("use 1 to 65535 for {key}"));
            }
        }
        let is_same = |other: Lacp| (other.system_id, other.key) == (lacp.system_id, lacp.key);
        if config.segments[..index].iter().filter_map(|earlier| earlier.lacp).any(is_same) {
            found.error(
                &at,
                "an earlier segment has this system-id and key, so a server could bundle the \
                 links of both; give each its own key",
            );
        }
        if config.port_index(&segment.port).is_some_and(|port| config.ports[port].vlan.is_some()) {
            found.error(
                &at,
                format!(
                    "LACP is untagged, and port \"{}\" is a VLAN; give the segment a port without \
                     vlan on that device",
                    segment.port
                ),
            );
        }
        if segment.mode == RedundancyMode::SingleActive {
            found.warn(
                &at,
                "a LAG across single-active PEs sends into blocked links; use all-active, or give \
                 each PE its own system-id",
            );
        }
    }
}
