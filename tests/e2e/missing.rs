//! A stream that is broken in ten ways, each of which is found from the viewer's router.

use std::time::Duration;

use serde_json::Value;

use crate::net::{BIERD, Net, until};
use crate::schema::assert_fits;
use crate::traffic::*;

const STAR: &str = r#"
routers = ["pe1", "p", "pe2", "pe3"]
links = [["pe1", "p"], ["p", "pe2"], ["p", "pe3"]]
hosts = { src = "pe1", a = "pe2", b = "pe3" }
"#;
const SOURCE: &str = "198.18.1.2";
const GROUP: &str = "239.1.1.1";

/// Waits until `explain` gives this cause, and returns the verdict.
#[track_caller]
fn verdict(net: &Net, router: &str, flow: &str, cause: &str) -> Value {
    let mut verdict = Value::Null;
    until(&format!("{router} says {cause} of {flow}"), || {
        let printed = net.run(router, &format!("{BIERD} explain {flow} --duration 200ms --json"));
        verdict = serde_json::from_str::<Value>(&printed).unwrap()["verdict"].take();
        println!("{router}: {verdict}");
        verdict["cause"] == cause
    });
    verdict
}

/// Runs the `explain` that a verdict suggests, on the router that it names.
#[track_caller]
fn follow(net: &Net, advice: &Value, cause: &str) -> Value {
    let flow = advice["next"].as_str().unwrap().strip_prefix("bierd explain ").unwrap();
    verdict(net, advice["next_router"].as_str().unwrap(), flow, cause)
}

#[track_caller]
fn mentions(verdict: &Value, parts: &[&str]) {
    let all = verdict.to_string();
    assert!(parts.iter().all(|part| all.contains(part)), "{all} lacks one of {parts:?}");
}

/// A join at `a`, and a stream from `src` of datagrams with this TTL and size.
fn channel(
    net: &Net,
    group: &str,
    source: Option<&str>,
    ttl: u32,
    size: usize,
) -> (Member, Stream) {
    let sender = Source::new(net, "src", group);
    sender.0.set_multicast_ttl_v4(ttl).unwrap();
    (Member::join(net, "a", group, source), sender.stream_of(size, Duration::from_millis(10)))
}

#[test]
fn a_missing_join_a_wrong_source_and_a_denied_group_are_named() {
    let mut net = Net::rendered(STAR);
    net.edit("pe2", "role = \"access\"", "role = \"access\"\ndeny-groups = [\"239.255.0.0/24\"]");
    net.start_all();

    let _stream = Source::new(&net, "src", GROUP).stream_every(Duration::from_millis(10));
    mentions(&verdict(&net, "pe2", GROUP, "no_join"), &["bierd trace --membership"]);
    let _member = Member::join(&net, "a", GROUP, None);
    mentions(&verdict(&net, "pe2", GROUP, "arriving"), &[SOURCE, "by BFR-id 1", "port a"]);
    let printed = net.run("pe2", &format!("{BIERD} explain {GROUP}"));
    assert!(printed.starts_with("Arriving at ") && printed.contains("Who asked"), "{printed}");
    assert_fits("explain", &net.run("pe2", &format!("{BIERD} explain {GROUP} --json")));
    // Another viewer's join does not hide that this one has none.
    verdict(&net, "pe3", GROUP, "no_join");

    let _far_off = channel(&net, "232.1.1.1", Some("203.0.113.9"), 16, 100);
    mentions(&verdict(&net, "pe2", "232.1.1.1", "wrong_source"), &["203.0.113.9"]);
    mentions(
        &verdict(&net, "pe2", &format!("{SOURCE} 232.1.1.1"), "wrong_source"),
        &["203.0.113.9"],
    );
    let _next_door = channel(&net, "232.1.1.2", Some("198.18.1.9"), 16, 100);
    let advice = verdict(&net, "pe2", "232.1.1.2", "nothing_arrives");
    mentions(&follow(&net, &advice, "wrong_source"), &[SOURCE, "198.18.1.9"]);

    let _denied = channel(&net, "239.255.0.1", None, 16, 100);
    mentions(&verdict(&net, "pe2", "239.255.0.1", "refused"), &["deny-groups has 239.255.0.0/24"]);
}

#[test]
fn a_silent_sender_and_one_with_ttl_1_are_named_at_the_router_that_the_viewers_names() {
    let net = Net::started(STAR);
    let (flow, _member) = (format!("{SOURCE} {GROUP}"), Member::join(&net, "a", GROUP, None));
    let advice = verdict(&net, "pe2", &flow, "nothing_arrives");
    assert_eq!(advice["next_router"], "pe1");
    mentions(&follow(&net, &advice, "silent_sender"), &["bierd top --port src"]);

    let _channel = channel(&net, GROUP, None, 1, 100);
    let advice = verdict(&net, "pe2", &flow, "nothing_arrives");
    mentions(&follow(&net, &advice, "dropped"), &["ip_ttl_expired", "with TTL 1 "]);
}

#[test]
fn a_small_mtu_a_wrong_label_and_a_dead_link_in_transit_are_found() {
    let mut net = Net::rendered(STAR);
    net.edit("p", "02:00:03\"\nmtu = 1600", "02:00:03\"\nmtu = 1000");
    net.start_all();
    let (flow, _channel) = (format!("{SOURCE} {GROUP}"), channel(&net, GROUP, None, 16, 1316));
    let advice = verdict(&net, "pe2", &flow, "nothing_arrives");
    mentions(&follow(&net, &advice, "arriving"), &["MTU below 1344", "bierd traceroute --to 2"]);
    mentions(&verdict(&net, "p", &flow, "dropped"), &["too_big"]);

    let reload = |net: &mut Net, from, to| {
        net.edit("p", from, to);
        net.config_file("p");
        net.run("p", &format!("{BIERD} reload"));
    };
    reload(&mut net, "bift-id = 1000", "bift-id = 2000");
    mentions(&verdict(&net, "pe2", &flow, "unanswered"), &["bierd ping --to 1,3"]);
    mentions(&verdict(&net, "p", &flow, "dropped"), &["unknown_bift_id"]);
    reload(&mut net, "bift-id = 2000", "bift-id = 1000");

    net.ip("p", "link set to-pe1 down");
    until("only pe1 is missed", || {
        verdict(&net, "pe2", &flow, "unanswered")["next"] == "bierd traceroute --to 1"
    });
    net.ip("p", "link set to-pe2 down");
    mentions(&verdict(&net, "pe2", &flow, "no_path"), &["port p has no link"]);
}

#[test]
fn a_duplicate_bfr_id_is_logged_counted_and_named_by_whoever_sees_it() {
    let mut net = Net::rendered(STAR);
    net.edit("pe3", "bfr-id = 3", "bfr-id = 2");
    net.start_all();
    let _stream = Source::new(&net, "src", GROUP).stream_every(Duration::from_millis(10));
    let _member = Member::join(&net, "b", GROUP, None);
    // The answers go to the other router with that id.
    mentions(&verdict(&net, "pe3", GROUP, "unanswered"), &["BFR-id 1 does not", "have our BFR-id"]);
    let both = "BFR-id 2 is a duplicate, used by 198.19.0.3 and 198.19.0.4";
    for router in ["pe1", "pe2"] {
        mentions(&verdict(&net, router, GROUP, "duplicate_bfr_id"), &[both]);
        net.routers[router].await_output(both);
        assert!(net.dropped(router, "duplicate_bfr_id") > 0);
    }
    assert!(net.run("pe1", &format!("{BIERD} show bmld")).contains("BFR-id 2 is both"));
}

#[test]
fn differing_bmld_groups_are_logged_and_named_at_both_ends() {
    let mut net = Net::rendered(STAR);
    net.edit("pe2", "239.255.77.", "239.255.88.");
    net.start_all();
    let _channel = channel(&net, GROUP, None, 16, 100);
    for router in ["pe2", "pe1"] {
        mentions(
            &verdict(&net, router, GROUP, "bmld_groups_differ"),
            &["239.255.77.", "239.255.88."],
        );
    }
    net.routers["pe1"].await_output(
        "BFR-id 2 (198.19.0.3) has all-queriers = 239.255.88.2, and this router has 239.255.77.2",
    );
    assert!(
        net.dropped("pe1", "stray_membership") > 0 && net.dropped("pe1", "bmld_unexpected") == 0
    );
}
