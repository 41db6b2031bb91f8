//! Changing a router while it carries traffic.

use nix::sys::signal::Signal;

use crate::net::{BIERD, Net, text, until};
use crate::pes::{BLUE, bgp, peer};
use crate::streams::{GROUP, PAIR};
use crate::traffic::*;

impl Net {
    /// Writes a router's configuration again, and gives what `bierd reload` says.
    #[track_caller]
    pub fn reload(&self, router: &str) -> String {
        self.config_file(router);
        self.run(router, &format!("{BIERD} reload"))
    }
}

#[test]
fn a_reload_applies_all_or_nothing_and_costs_the_unchanged_nothing() {
    let mut net = Net::started(PAIR);
    let member = Member::join(&net, "a", GROUP, None);
    net.await_bits("pe1", GROUP, "2");
    let stream = Source::new(&net, "src", GROUP).stream();
    assert_eq!(net.reload("pe1"), "Nothing has changed.\n");

    net.append("pe1", "[[flow]]\ngroup = \"239.9.9.9\"\nto = \"2\"");
    net.config_file("pe1");
    assert_eq!(
        net.run("pe1", &format!("{BIERD} reload --dry-run")),
        "A reload would:\n  add flow (*, 239.9.9.9)\n"
    );
    assert!(net.rows("pe1", "flows --group 239.9.9.9").is_empty());
    let good = net.configs["pe1"].clone();
    for (from, to, complaint) in [
        ("[[flow]]", "[[flaw]]", "pe1.toml:"),
        ("name = \"pe1\"", "name = \"pe9\"", "[router] needs a restart"),
    ] {
        net.edit("pe1", from, to);
        net.config_file("pe1");
        let refused = net.bierd("pe1", "reload");
        assert!(
            !refused.status.success() && text(&refused.stderr).contains(complaint),
            "{refused:?}"
        );
        assert!(net.rows("pe1", "flows --group 239.9.9.9").is_empty());
        net.configs.insert("pe1".into(), good.clone());
    }
    net.config_file("pe1");
    net.routers["pe1"].signal(Signal::SIGHUP);
    net.await_bits("pe1", "239.9.9.9", "2");

    for router in ["pe1", "pe2"] {
        net.append(router, "[[bmld]]\nall-nodes = \"239.255.88.1\"\nall-queriers = \"239.255.88.2\"\ngroups = [\"238.0.0.0/8\"]");
        net.edit(router, "role = \"access\"", "role = \"access\"\nrobustness = 3");
        let said = net.reload(router);
        assert!(
            said.contains("add BMLD instance 239.255.88.1") && said.contains("change port"),
            "{said}"
        );
    }
    let numbers = member.through(stream.next() + 100);
    assert_eq!((numbers[0], missing(&numbers)), (0, 0));

    net.routers["pe2"].signal(Signal::SIGTERM);
    net.await_bits("pe1", GROUP, "");
}

#[test]
fn peers_and_bridges_come_and_go_beside_a_session_and_a_stream_that_stay() {
    let mut net = Net::underlay(&["pe1", "pe2", "pe3"]);
    for (host, n, peers) in [("a", 1, [2]), ("b", 2, [1]), ("c", 3, [1])] {
        net.attach(&format!("pe{n}"), host, n);
        net.pe(n, &[host], BLUE, &bgp(&peers, ""));
    }
    net.start_all();
    let member = Member::join(&net, "b", GROUP, None);
    net.await_pes("pe2", "1:bier");
    net.await_bits("pe1", GROUP, "2");
    let (stream, plain) = (Source::new(&net, "a", GROUP).stream(), net.configs["pe1"].clone());

    net.append("pe1", &peer(3, ""));
    net.append(
        "pe1",
        "[[bridge]]\nname = \"red\"\nvni = 200\nports = [\"a.20\"]\nroute-target = \"65000:200\"",
    );
    assert_eq!(net.reload("pe1"), "Reloaded:\n  add bridge red\n  add BGP peer 198.19.0.3\n");
    net.await_pes("pe1", "2:bier 3:bier");
    until("pe2 hears of the new bridge", || net.routes("pe2", 3).len() == 3);
    net.configs.insert("pe1".into(), plain);
    net.reload("pe1");
    net.await_pes("pe1", "2:bier");
    until("pe2 hears of its end", || net.routes("pe2", 3).len() == 2);

    let numbers = member.through(stream.next() + 100);
    assert_eq!((numbers[0], missing(&numbers)), (0, 0));
    assert_eq!(net.rows("pe2", "bgp")[0]["sessions"], 1);
}

#[test]
fn a_reload_says_when_a_core_ports_default_mtu_no_longer_suffices() {
    let mut net = Net::new();
    net.add("pe1");
    net.append(
        "pe1",
        "[router]\nname = 'pe1'\nipv4 = '198.19.0.1'\n\
         [[port]]\nname = 'core'\nrole = 'core'\nvdev = 'net_null0,no-rx=1'\n\
         [[port]]\nname = 'lan'\nrole = 'access'\nvdev = 'net_null1,no-rx=1'\nmtu = 9000\n\
         [[subdomain]]\nbfr-id = 1\n[bgp]\nasn = 65000\nlisten = []",
    );
    net.start("pe1");
    net.append("pe1", "[[bridge]]\nname = 'b'\nvni = 1\nroute-target = '1:1'\nsubdomain = 0");
    net.config_file("pe1");
    let said = text(&net.bierd("pe1", "reload --json").stdout);
    assert!(
        said.contains("core has an MTU of 9044, and the largest packets now need 9066"),
        "{said}"
    );
}
