//! `[bfd]`, and the keys that ask for a session.

use std::net::IpAddr;

use wire::ip::{self, Family};

use crate::{Config, Findings, Neighbor};

pub(super) fn check(config: &Config, found: &mut Findings) {
    config.bfd.check(found);
    for (index, port) in config.ports.iter().enumerate().filter(|(_, port)| port.bfd) {
        let message = match port.kernel_name() {
            _ if !config.runs_isis(port) => {
                "bfd watches a port's IS-IS neighbour, and this port runs no IS-IS; remove it, or set \
                 bfd on a static neighbour"
            }
            None => "BFD needs an address on this port; give the port a tap, and that one",
            Some(_) => continue,
        };
        found.error(format_args!("port.{index}.bfd"), message);
    }
    for (index, subdomain) in config.subdomains.iter().enumerate() {
        for (n, neighbor) in subdomain.neighbors.iter().enumerate() {
            if let Some(message) = neighbor.bfd.and_then(|peer| mistake(config, neighbor, peer)) {
                found.error(format_args!("subdomain.{index}.neighbor.{n}.bfd"), message);
            }
        }
    }
    let Some(bgp) = &config.bgp else { return };
    for (index, peer) in bgp.peers.iter().enumerate() {
        if peer.bfd && bgp.local_address(peer, &config.router).is_none() {
            let message = "BFD needs the address that the peer knows us by; set local-address";
            found.error(format_args!("bgp.peer.{index}.bfd"), message);
        }
    }
}

fn mistake(config: &Config, neighbor: &Neighbor, peer: IpAddr) -> Option<String> {
    let (family, port) = (Family::of(peer), neighbor.bfd_port());
    let own = config.router.address(family);
    if peer.is_multicast() || peer.is_unspecified() || own == Some(peer) {
        return Some(format!("{peer} cannot be a BFD peer; give the neighbour's own address"));
    }
    match port {
        Some(name) => config.ports[config.port_index(name)?].kernel_name().is_none().then(|| {
            format!("BFD needs an address on port \"{name}\"; give the port a tap, and that one")
        }),
        None if !ip::is_routable_source(peer) => {
            Some(format!("{peer} is not reached through routers; give the end of the tunnel"))
        }
        None => own.is_none().then(|| format!("BFD needs a source; set {family} in [router]")),
    }
}

#[cfg(test)]
mod tests {
    use crate::Config;

    #[test]
    fn a_mistake_gets_its_remedy() {
        let direct = "port = 'core'\nmac = '02:00:00:00:00:02'";
        for (neighbor, rest, remedy) in [
            (direct, "bfd = '10.0.0.2'", "give the port a tap"),
            (direct, "bfd = '224.0.0.1'", "the neighbour's own address"),
            ("tunnel = '192.0.2.2'", "bfd = 'fe80::2'", "give the end of the tunnel"),
            ("tunnel = '192.0.2.2'", "bfd = '2001:db8::2'", "set ipv6 in [router]"),
            (
                direct,
                "[[port]]\nname = 'b'\nrole = 'core'\ninterface = 'b'\nbfd = true",
                "no IS-IS",
            ),
            (direct, "[bfd]\ninterval = '9ms'", "use 10ms to 60s"),
            (direct, "[bfd]\nmultiplier = 0", "use 1 to 255"),
            (direct, "[bgp]\nasn = 1\npeer = [{ address = '2001:db8::2', bfd = true }]", "local-a"),
        ] {
            let text = format!(
                "[router]\nname = 'r'\nipv4 = '192.0.2.1'\n\
                 [[port]]\nname = 'core'\nrole = 'core'\nvdev = 'net_null0'\n\
                 [[subdomain]]\n[[subdomain.neighbor]]\nreaches = '2'\n{neighbor}\n{rest}"
            );
            let error = text.parse::<Config>().unwrap_err().to_string();
            assert!(error.contains(remedy), "{error}");
        }
    }
}
