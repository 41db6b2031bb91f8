//! `[[subdomain]]`, with its neighbours and routers.

use std::collections::BTreeMap;

use wire::bier::{BfrIds, Encapsulation, MAX_BIFT_ID, MAX_SETS};
use wire::ip::{self, Family};

use super::keys::{port_of_role, within};
use crate::{Config, Findings, MAX_MTU, Neighbor, Role, Subdomain, Underlay};

const MAX_SUBDOMAINS: usize = 256;
const MAX_NEIGHBORS: usize = 256;

pub(super) fn check(config: &Config, found: &mut Findings) {
    if config.subdomains.len() > MAX_SUBDOMAINS {
        return found.error("subdomain", format!("use at most {MAX_SUBDOMAINS} sub-domains"));
    }
    let sets: Vec<u32> = config.subdomains.iter().map(|each| each.sets() as u32).collect();
    for (index, subdomain) in config.subdomains.iter().enumerate() {
        let at = format!("subdomain.{index}");
        ids_fit(&at, &subdomain.known_ids(), subdomain, found);
        let bift_id = |at: &str, first: Option<u32>, found: &mut Findings| {
            // Labels below 16 are reserved (RFC 3032 section 2.1).
            let lowest = if subdomain.encapsulation == Encapsulation::Mpls { 16 } else { 0 };
            let range = lowest..=MAX_BIFT_ID + 1 - sets[index];
            first.into_iter().for_each(|first| within(at, "bift-id", first, range.clone(), found));
        };
        bift_id(&at, Some(subdomain.common_bift_id()), found);
        within(&at, "mtu", subdomain.mtu.unwrap_or(MAX_MTU), 576..=MAX_MTU, found);
        if subdomain.neighbors.len() > MAX_NEIGHBORS {
            found.error(&at, format!("use at most {MAX_NEIGHBORS} neighbours in a sub-domain"));
        }
        for (n, each) in subdomain.neighbors.iter().enumerate() {
            let at = format!("{at}.neighbor.{n}");
            neighbor(&at, each, subdomain, config, found);
            bift_id(&at, each.bift_id, found);
        }
        for (id, router) in &subdomain.routers {
            bift_id(&format!("{at}.routers.{}", id.0), router.bift_id, found);
        }
        routers(&at, subdomain, config, found);
        for (earlier, earlier_sets) in config.subdomains[..index].iter().zip(&sets) {
            pair(&at, (subdomain, sets[index]), (earlier, *earlier_sets), found);
        }
    }
}

/// Reports ids beyond the last set.
pub(super) fn ids_fit(at: &str, ids: &BfrIds, subdomain: &Subdomain, found: &mut Findings) {
    if let Some(last) = ids.last().filter(|last| last.position(subdomain.bsl).set >= MAX_SETS) {
        let (bits, highest) = (subdomain.bsl.bits(), subdomain.bsl.bits() * MAX_SETS);
        found.error(
            at,
            format!("with bsl = {bits} BFR-ids end at {highest}; raise bsl to use {last}"),
        );
    }
}

fn pair(at: &str, this: (&Subdomain, u32), earlier: (&Subdomain, u32), found: &mut Findings) {
    let range = |(subdomain, sets): (&Subdomain, u32)| {
        (subdomain.bift_id(), subdomain.bift_id().saturating_add(sets - 1))
    };
    let ((first, last), (other_first, other_last)) = (range(this), range(earlier));
    let (this, earlier, id) = (this.0, earlier.0, earlier.0.id);
    if this.id == id && this.bsl == earlier.bsl {
        let message =
            format!("sub-domain {id} is defined twice; change id, or bsl for a second length");
        found.error(format_args!("{at}.id"), message);
    } else if this.id == id && this.bfr_id != earlier.bfr_id {
        let message =
            format!("a router has one BFR-id in sub-domain {id}; use it for both lengths");
        found.error(format_args!("{at}.bfr-id"), message);
    } else if this.encapsulation == earlier.encapsulation
        && first <= other_last
        && other_first <= last
    {
        let message = format!(
            "BIFT-ids {first} to {last} overlap those of sub-domain {id}, {other_first} to \
             {other_last}; each set takes one, so choose a bift-id above {other_last}"
        );
        found.error(format_args!("{at}.bift-id"), message);
    }
}

fn neighbor(
    at: &str,
    each: &Neighbor,
    subdomain: &Subdomain,
    config: &Config,
    found: &mut Findings,
) {
    match (&each.port, each.mac, each.tunnel) {
        (Some(port), Some(mac), _) => {
            port_of_role(config, &format!("{at}.port"), port, Role::Core, found);
            if mac.is_multicast() {
                let message = "BIER frames are unicast; give the neighbour's own address";
                found.error(format_args!("{at}.mac"), message);
            }
        }
        (None, None, Some(_)) => {}
        _ => found.error(at, "give the neighbour both port and mac, or a tunnel, or all three"),
    }
    if each.reaches.is_empty() {
        found.error(format_args!("{at}.reaches"), "list the BFR-ids behind it, as \"2-40,77\"");
    }
    let Some(end) = each.tunnel else { return };
    let (at, family) = (format!("{at}.tunnel"), Family::of(end));
    if subdomain.encapsulation != Encapsulation::Mpls {
        found.error(at, "a tunnel carries MPLS; set the sub-domain's encapsulation to \"mpls\"");
    } else if !ip::is_routable_source(end) || config.router.address(family) == Some(end) {
        found.error(at, format!("{end} cannot end a tunnel; give the other router's BFR-prefix"));
    } else if config.router.address(family).is_none() {
        found.error(at, format!("the tunnel needs a source address; set {family} in [router]"));
    }
}

fn routers(at: &str, subdomain: &Subdomain, config: &Config, found: &mut Findings) {
    if subdomain.underlay == Underlay::Kernel {
        let at = format!("{at}.underlay");
        if subdomain.routers.is_empty() {
            found.error(at, "list the BFR-prefixes to look up in [subdomain.routers]");
        } else if !config.ports.iter().any(|p| p.role == Role::Core && p.kernel_name().is_some()) {
            found.error(at, "the kernel knows no core port; use interface, or give a port a tap");
        }
    }
    let mut owners = BTreeMap::new();
    for (id, router) in subdomain.routers.iter().map(|(key, router)| (key.0, router)) {
        let at = format!("{at}.routers.{id}");
        if router.addresses.is_empty() {
            found.error(&at, format!("give router {id} its BFR-prefix"));
        }
        for &address in &router.addresses {
            if let Some(other) = owners.insert(address, id) {
                found.error(
                    &at,
                    format!("{address} already belongs to router {other}; list it once"),
                );
            } else if address.is_multicast() || address.is_unspecified() {
                found.error(
                    &at,
                    format!("{address} cannot be a router's address; use a unicast one"),
                );
            }
        }
        for prefix in router.prefixes() {
            let Some(own) = config.router.address(Family::of(prefix)) else { continue };
            if subdomain.bfr_id == Some(id) && prefix != own {
                let message = format!(
                    "BFR-id {id} is ours, at {own}, and also that of {prefix}; give each its own id"
                );
                found.error(&at, message);
            } else if subdomain.bfr_id != Some(id) && prefix == own {
                found.error(
                    &at,
                    format!("{own} is this router; set the sub-domain's bfr-id to {id}"),
                );
            }
        }
    }
}
