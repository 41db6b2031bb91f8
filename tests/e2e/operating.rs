//! What an operator asks of a running router: its events and its configuration, and to clear.

use serde_json::Value;

use crate::metrics::{METRICS, get};
use crate::net::{BIERD, Net, text, until};
use crate::pes::{BLUE, address, bgp};
use crate::schema::assert_fits;
use crate::streams::{GROUP, PAIR};
use crate::traffic::*;

impl Net {
    #[track_caller]
    fn clear(&self, router: &str, what: &str) -> u64 {
        let printed = self.run(router, &format!("{BIERD} clear {what} --json"));
        serde_json::from_str::<Value>(&printed).unwrap()["cleared"].as_u64().unwrap()
    }

    #[track_caller]
    fn await_event(&self, router: &str, filter: &str, part: &str) {
        until(&format!("{router} has the event \"{part}\""), || {
            self.run(router, &format!("{BIERD} show events {filter}")).contains(part)
        });
    }
}

#[test]
fn clearing_the_counters_starts_show_anew_and_leaves_the_metrics() {
    let mut net = Net::rendered(PAIR);
    net.append("pe1", &format!("[management]\nmetrics = \"127.0.0.1:{METRICS}\""));
    net.start_all();
    let source = Source::new(&net, "src", GROUP);
    let exported = || {
        let (_, page) = get(&net, "pe1", METRICS, "/metrics");
        let series = r#"bierd_drops_total{port="src",stage="packet",reason="no_receivers"} "#;
        page.lines().find_map(|line| line.strip_prefix(series)).expect(&page).to_owned()
    };
    let of_port = || net.show("pe1", "counters --port src")["drops"]["no_receivers"].clone();
    source.send(0..50, 1000);
    until("all are dropped", || net.dropped("pe1", "no_receivers") == 50);

    assert_eq!(net.clear("pe1", "counters --port pe2"), 1);
    assert_eq!(of_port(), 50);
    assert_eq!(net.clear("pe1", "counters --port src"), 1);
    assert_eq!((of_port(), net.dropped("pe1", "no_receivers")), (0.into(), 50));
    assert!(net.rows("pe1", "ports --port src")[0]["rx_bytes"].as_u64().unwrap() < 50_000);
    assert_eq!(net.clear("pe1", "counters"), 2);
    assert_eq!((net.dropped("pe1", "no_receivers"), exported()), (0, "50".into()));

    source.send(0..7, 64);
    until("seven more are dropped", || net.dropped("pe1", "no_receivers") == 7);
    assert_eq!((of_port(), exported()), (7.into(), "57".into()));
    assert!(net.show("pe1", "counters")["cleared_seconds"].is_u64());
    assert_fits("clear", &net.run("pe1", &format!("{BIERD} clear macs --json")));
    let refused = net.bierd("pe1", &format!("clear counters --group {GROUP}"));
    assert!(text(&refused.stderr).contains("--group does not apply"));
}

#[test]
fn the_events_tell_of_a_join_a_cleared_member_and_a_lost_path() {
    let net = Net::started(PAIR);
    let member = Member::join(&net, "a", GROUP, None);
    net.await_event("pe2", "--port a", &format!("198.18.2.2 joins (*, {GROUP}) on port a"));
    net.await_event("pe1", "", &format!("router 2 joins (*, {GROUP}) in BMLD"));

    assert_eq!(net.clear("pe2", "members --group 239.9.9.9"), 0);
    assert_eq!(net.clear("pe2", &format!("members --port a --group {GROUP}")), 1);
    until("the host has answered", || {
        let events = net.rows("pe2", &format!("events --group {GROUP}"));
        events.iter().map(|event| &event["kind"]).eq(["join", "leave", "join"])
    });
    net.await_bits("pe1", GROUP, "2");
    carries(&net, "src", GROUP, &[&member]);

    net.ip("pe2", "link set to-pe1 down");
    net.await_event("pe1", "--port pe2", "port pe2 has no link");
    net.await_event("pe1", "", "sub-domain 0, BFR-id 2: no path");
    assert_fits("show events", &net.run("pe1", &format!("{BIERD} show events --json")));
}

#[test]
fn the_running_configuration_follows_a_reload_and_not_the_file() {
    let mut net = Net::started(PAIR);
    let shown = |net: &Net| net.show("pe1", "config")["membership"]["query-interval"].clone();
    net.append("pe1", "[membership]\nquery-interval = \"30s\"");
    let file = net.config_file("pe1");
    let would = net.run("pe1", &format!("{BIERD} reload --dry-run"));
    assert!(would.contains("[membership]\n    query-interval: \"2m 5s\" -> \"30s\"\n"), "{would}");
    assert_eq!(shown(&net), "2m 5s");
    net.run("pe1", &format!("{BIERD} reload"));
    assert_eq!(shown(&net), "30s");

    std::fs::write(file, net.run("pe1", &format!("{BIERD} show config"))).unwrap();
    let before = net.show("pe1", "config");
    net.run("pe1", &format!("{BIERD} reload"));
    assert_eq!(net.show("pe1", "config"), before);
}

#[test]
fn a_bridge_learns_its_cleared_stations_and_members_again_and_bgp_starts_anew() {
    let mut net = Net::underlay(&["pe1", "pe2"]);
    for (n, host, other) in [(1, "a", 2), (2, "b", 1)] {
        net.attach(&format!("pe{n}"), host, n);
        net.pe(n, &[host], BLUE, &bgp(&[other], ""));
    }
    net.start_all();
    let member = Member::join(&net, "a", GROUP, None);
    net.await_event(
        "pe1",
        "--bridge blue",
        &format!("joins (*, {GROUP}) on port a of bridge blue"),
    );
    let sessions = || net.rows("pe2", "bgp")[0]["sessions"].as_u64().unwrap();
    until("the session is up", || sessions() > 0);
    until("the station is learnt", || !net.rows("pe1", "macs --port a").is_empty());

    let before = sessions();
    assert_eq!(net.clear("pe1", "macs --bridge blue"), 1);
    assert_eq!(net.clear("pe1", &format!("members --bridge blue --group {GROUP}")), 1);
    assert_eq!(net.clear("pe1", &format!("bgp --peer {}", address(2))), 1);
    until("there is a new session", || sessions() > before);
    until("the group is asked for", || {
        !net.rows("pe2", &format!("flows --group {GROUP}")).is_empty()
    });
    until("the station is known again", || {
        net.rows("pe2", "macs").iter().any(|it| it["port"].is_null())
    });
    carries(&net, "b", GROUP, &[&member]);
    let refused = net.bierd("pe1", "clear bgp --peer 198.19.0.9");
    assert!(text(&refused.stderr).contains("there is no peer 198.19.0.9"));
}
