//! What `[isis]` needs of the other sections, and they of it.

use wire::isis::MAX_LINK_METRIC;

use super::keys::within;
use crate::{Config, Findings, Role, Underlay};

const ADD_IT: &str = "add an [isis] section with a net";

pub(super) fn check(config: &Config, found: &mut Findings) {
    ports(config, found);
    subdomains(config, found);
    let Some(isis) = &config.isis else { return };
    isis.check(found);
    if config.router.ipv4.is_none() && config.router.ipv6.is_none() {
        found.error("isis", "IS-IS advertises the BFR-prefix; set ipv4 or ipv6 in [router]");
    }
    if !config.ports.iter().any(|port| config.runs_isis(port)) {
        found.warn("isis", "no port runs IS-IS; add a core port, or remove isis = false");
    }
}

fn ports(config: &Config, found: &mut Findings) {
    for (index, port) in config.ports.iter().enumerate() {
        let at = format!("port.{index}");
        within(&at, "metric", port.metric(), 1..=MAX_LINK_METRIC - 1, found);
        for (key, is_set) in [("isis", port.isis == Some(true)), ("metric", port.metric.is_some())]
        {
            let message = match (is_set, port.role, &config.isis) {
                (true, Role::Access, _) => format!("{key} is for core ports; remove it"),
                (true, Role::Core, None) => format!("{key} is for IS-IS; {ADD_IT}"),
                _ => continue,
            };
            found.error(format_args!("{at}.{key}"), message);
        }
        if config.runs_isis(port) && port.kernel_name().is_none() {
            let message = "IS-IS has no address on this port, so it carries no IP routes, and most \
                           other routers refuse its hellos; give it a tap, and that an address";
            found.warn(&at, message);
        }
    }
}

fn subdomains(config: &Config, found: &mut Findings) {
    for (index, each) in config.subdomains.iter().enumerate() {
        let at = format!("subdomain.{index}");
        if each.underlay != Underlay::Isis {
            continue;
        }
        if config.isis.is_none() {
            found.error(format_args!("{at}.underlay"), format!("IS-IS is not running; {ADD_IT}"));
        }
        for (key, is_set) in
            [("neighbor", !each.neighbors.is_empty()), ("routers", !each.routers.is_empty())]
        {
            if is_set {
                let message = format!("IS-IS finds the other routers; remove {key}");
                found.error(format_args!("{at}.{key}"), message);
            }
        }
    }
    let is_signalled = |each: &crate::Subdomain| each.underlay == Underlay::Isis;
    if config.isis.is_some()
        && !config.subdomains.is_empty()
        && !config.subdomains.iter().any(is_signalled)
    {
        found.warn("isis", "no sub-domain is advertised; set underlay = \"isis\" in one");
    }
}

#[cfg(test)]
mod tests {
    use crate::Config;

    const ISIS: &str = "[isis]\nnet = '49.0001.1920.0000.2001.00'\n";

    fn file(isis: &str, port: &str, subdomain: &str) -> String {
        format!(
            "[router]\nname = 'r'\nipv4 = '192.0.2.1'\n{isis}\n\
             [[port]]\nname = 'core'\nrole = 'core'\ninterface = 'eth0'\n{port}\n\
             [[subdomain]]\nbfr-id = 1\nunderlay = 'isis'\n{subdomain}"
        )
    }

    #[test]
    fn a_mistake_gets_its_remedy() {
        let with = |keys: &str| file(&format!("{ISIS}{keys}"), "", "");
        let lan = "[[port]]\nname = 'lan'\nrole = 'access'\ninterface = 'eth1'\nisis = true";
        for (text, remedy) in [
            (file("", "", ""), "add an [isis] section"),
            (file("", "metric = 5", ""), "metric is for IS-IS"),
            (file("[isis]\nnet = '49.0001.1920.0000.2001'", "", ""), "and 00"),
            (file(ISIS, "metric = 0", ""), "use 1 to 16777214"),
            (file(ISIS, lan, ""), "isis is for core ports"),
            (file(ISIS, "", "routers = { 2 = ['192.0.2.2'] }"), "remove routers"),
            (file(ISIS, "", "").replace("ipv4 = '192.0.2.1'", ""), "set ipv4 or ipv6"),
            (with("hello-interval = '10ms'"), "use 100ms to 21845s"),
            (with("lsp-lifetime = '20h'"), "use 30s to 65535s"),
            (with("authentication = 'hmac-sha-256'"), "needs a password"),
            (with("password = 'x'\nkey-id = 3"), "with SHA"),
            (with("password = 'x'\npassword-file = '/dev/null'"), "remove one"),
            (with("password-file = '/nonexistent'"), "check the path"),
        ] {
            let error = text.parse::<Config>().unwrap_err().to_string();
            let error = error.split_whitespace().collect::<Vec<_>>().join(" ");
            assert!(error.contains(remedy), "{remedy}: {error}");
        }
    }

    #[test]
    fn core_ports_run_it_unless_they_say_no() {
        let runs = |port: &str| {
            let config: Config = file(ISIS, port, "").parse().unwrap();
            config.runs_isis(&config.ports[0])
        };
        assert!(runs("") && !runs("isis = false"));
    }
}
