//! `bierd ping` and `bierd traceroute`, on paths that work and on broken ones.

use std::collections::BTreeSet;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::commands::fails_with;
use crate::diagnosis::{DISSECTOR, says};
use crate::net::{BIERD, Net, text, until};
use crate::schema::assert_fits;
use crate::streams::{GROUP, PAIR};
use crate::traffic::*;
use crate::underlay::{DIAMOND, await_paths};

/// Router N is 198.19.0.N. pe2 has BFR-id 2.
const CHAIN: &str = r#"
routers = ["pe1", "p1", "p2", "pe2"]
links = [["pe1", "p1"], ["p1", "p2"], ["p2", "pe2"]]
hosts = { src = "pe1", a = "pe2" }
"#;
/// For the commands that wait in vain.
const SOON: &str = "--timeout 200ms";

/// The rows of a command at pe1, and whether it has succeeded.
fn ask(net: &Net, command: &str) -> (Vec<Value>, bool) {
    let output = net.bierd("pe1", &format!("{command} --json"));
    let rows = serde_json::from_slice(&output.stdout);
    (rows.unwrap_or_else(|_| panic!("{}", text(&output.stderr))), output.status.success())
}

fn columns(rows: &[Value], fields: &str) -> Value {
    rows.iter().map(|row| Value::from_iter(fields.split(' ').map(|it| row[it].clone()))).collect()
}

/// Repeats a command until its rows are as `expected`: on a busy machine, a reply can be late.
#[track_caller]
fn await_rows(net: &Net, command: &str, fields: &str, expected: Value) -> (Vec<Value>, bool) {
    let mut answer = (Vec::new(), false);
    until(&format!("{command} gives {expected}"), || {
        answer = ask(net, command);
        println!("{}", columns(&answer.0, fields));
        columns(&answer.0, fields) == expected
    });
    answer
}

/// Asserts that a trace to pe2 has these results, and that it and a ping fail with `problem`.
#[track_caller]
fn both_name(net: &Net, options: &str, results: &[&str], problem: &str) {
    let trace = format!("traceroute --to 2 {SOON} {options}");
    let expected = results.iter().map(|result| json!([result])).collect();
    let (hops, succeeded) = await_rows(net, &trace, "result", expected);
    let named = &hops.last().unwrap()["problem"];
    assert!(!succeeded && named.as_str().unwrap().contains(problem), "{named}");
    let ping = format!("ping --to 2 --count 1 {SOON} {options}");
    assert!(!await_rows(net, &ping, "sent received problem", json!([[1, 0, named]])).1);
}

#[test]
fn a_ping_reaches_every_set_and_a_trace_every_hop_in_both_encapsulations() {
    for encapsulation in ["mpls", "ethernet"] {
        let net = Net::started(&format!(
            "routers = ['pe1', 'p1', 'pe2', 'pe3', 'pe4']\nbsl = 64\nencapsulation = '{encapsulation}'\n\
             links = [['pe1', 'p1'], ['p1', 'pe2'], ['pe2', 'pe3'], ['p1', 'pe4']]\n\
             hosts = {{ src = 'pe1' }}\nbfr-ids = {{ pe1 = 1, pe2 = 2, pe3 = 3, pe4 = 70 }}"
        ));
        let all =
            json!([[2, "198.19.0.3", 2, 2], [3, "198.19.0.4", 2, 2], [70, "198.19.0.5", 2, 2]]);
        let (rows, succeeded) =
            await_rows(&net, "ping --count 2", "bfr_id address sent received", all);
        assert!(succeeded && rows.iter().all(|row| row["min_ms"].as_f64().unwrap() > 0.0));
        assert_fits("ping", &json!(rows).to_string());
        await_rows(&net, "ping --to 1,70 --count 1 --size 1500", "received", json!([[1], [1]]));

        let wire = Wire::open(&net, "pe1", "to-p1");
        let path = json!([
            [1, "198.19.0.2", "forwarded", "pe2", null],
            [2, "198.19.0.3", "forwarded", "pe3", null],
            [3, "198.19.0.4", "the only BFER", null, null],
        ]);
        let (hops, succeeded) =
            await_rows(&net, "traceroute --to 3", "hop address result next_port problem", path);
        assert!(succeeded && hops[2]["mtu"].as_u64() >= Some(1500));
        assert_fits("traceroute", &json!(hops).to_string());

        let frames = wire.frames();
        let dissected = |filter: &str| tshark(&net, &frames, &["-X", DISSECTOR, "-Y", filter]);
        let first_reply = "bier.bfir_id == 0 && bier_echo.code == 5 && bier_echo.bit == 3 && \
                           bier_echo.ipv4 == 198.19.0.2 && bier_echo.text == \"pe2\" && bier_echo.mtu > 1500";
        assert!(
            dissected(first_reply).contains("Echo Reply 1: Forwarded"),
            "{}",
            dissected("frame")
        );
        assert_eq!(dissected("_ws.malformed || _ws.expert && bier"), "");

        says(
            &net.run("pe1", &format!("{BIERD} traceroute --to 70")),
            &["2 pe4 198.19.0.5", "path takes"],
        );
        let unknown = net.bierd("pe1", "ping --to 2,9 --count 1");
        says(
            &text(&unknown.stdout),
            &["2 pe2 198.19.0.3 1 1", "BFR-id 9: this router has no path"],
        );
        assert!(
            !unknown.status.success() && text(&unknown.stderr).contains("no reply from BFR-id 9")
        );
        fails_with(&net.bierd("p1", "ping"), "this router has no BFR-id");
        net.await_balance("pe2");
    }
}

#[test]
fn a_wrong_label_and_a_missing_entry_are_named_with_their_hop() {
    let mut net = Net::rendered(CHAIN);
    net.edit("p1", "reaches = \"2\"", "reaches = \"2\"\nbift-id = 1234");
    net.start_all();
    let problem = "p2 (198.19.0.3) gets a wrong label from port p2 of p1 (198.19.0.2): \
                   the packet has BIFT-id 1234, where it expects 1000";
    both_name(&net, "", &["forwarded", "set-identifier mismatch"], problem);
    // The other way, it is the replies that have the wrong label.
    until("pe2 finds the same link", || {
        let hops = text(&net.bierd("pe2", &format!("traceroute --to 1 --json {SOON}")).stdout);
        hops.contains("nothing answers beyond port p1 of p2")
    });

    net.edit("p1", "bift-id = 1234", "");
    net.edit("p2", "reaches = \"2\"", "reaches = \"3\"");
    for router in ["p1", "p2"] {
        net.reload(router);
    }
    let problem = "p2 (198.19.0.3) has no entry for BFR-id 2: no neighbour reaches it";
    both_name(&net, "", &["forwarded", "no matching entry"], problem);
}

#[test]
fn a_dead_link_is_named_with_or_without_its_carrier() {
    let net = Net::started(CHAIN);
    net.routers["p2"].signal(Signal::SIGSTOP);
    both_name(
        &net,
        "",
        &["forwarded", "silent"],
        "nothing answers beyond port p2 of p1 (198.19.0.2)",
    );
    assert_eq!(ask(&net, &format!("traceroute {SOON}")).0[1]["address"], Value::Null);
    net.ip("p2", "link set to-p1 down");
    both_name(&net, "", &["no matching entry"], "port p2 has no link");
    net.ip("p1", "link set to-pe1 down");
    both_name(
        &net,
        "",
        &["no matching entry"],
        "this router has no path to it: port p1 has no link",
    );
}

#[test]
fn a_small_mtu_in_transit_is_found_at_either_end_of_its_link() {
    let net = Net::started(CHAIN);
    let trace = format!("traceroute --to 2 {SOON}");
    let whole =
        await_rows(&net, &trace, "reached", json!([[false], [false], [true]])).0[0]["mtu"].clone();

    // The sender does not know of this one.
    net.ip("pe2", "link set to-p2 mtu 1400");
    let (hops, _) = await_rows(&net, &trace, "mtu", json!([[whole], [whole], [1400 - 44]]));
    assert!(hops[2]["problem"].as_str().unwrap().contains("above 1356 bytes are lost"));

    net.ip("p1", "link set to-p2 mtu 1300");
    let (hops, _) = await_rows(&net, &trace, "mtu", json!([[whole], [1256], [1256]]));
    let problem = hops[1]["problem"].as_str().unwrap();
    assert!(
        problem.contains("the MTU from port p2 of p1 (198.19.0.2) to p2")
            && hops[2]["problem"].is_null()
    );
    await_rows(&net, "ping --count 1 --size 1256", "received", json!([[1]]));
    both_name(&net, "--size 1257", &["forwarded", "silent"], "up to 1256 bytes, not 1257");
}

#[test]
fn a_trace_takes_the_path_of_a_flow_among_equal_ones() {
    let net = Net::started(&format!("underlay = 'isis'\n{DIAMOND}"));
    await_paths(&net, "pe1", "2", "p1 p2");
    let first_hop = |options: &str| {
        let trace = format!("traceroute --to 2 {options}");
        let (hops, _) = await_rows(&net, &trace, "next_address", json!([["198.19.0.2"], [null]]));
        hops[0]["router"].as_str().unwrap().to_owned()
    };
    let mut taken = BTreeSet::new();
    let mut entropies = 0..;
    until("both paths are taken", || {
        taken.insert(first_hop(&format!("--entropy {}", entropies.next().unwrap())));
        taken.len() == 2
    });

    let member = Member::join(&net, "a", GROUP, None);
    net.await_bits("pe1", GROUP, "2");
    let hop = first_hop(&format!("--source 198.18.1.2 --group {GROUP}"));
    let wire = Wire::open(&net, &hop, "to-pe1");
    carries(&net, "src", GROUP, &[&member]);
    assert!(
        wire.frames()
            .iter()
            .any(|frame| frame.windows(8).any(|it| it == [198, 18, 1, 2, 239, 1, 1, 1]))
    );
}

#[test]
fn a_ping_crosses_a_tunnel_and_is_answered_at_a_limited_rate() {
    let mut net = Net::rendered(PAIR);
    for (router, peer) in [("pe1", 2), ("pe2", 1)] {
        let reaches = format!("reaches = \"{peer}\"");
        net.edit(router, &reaches, &format!("{reaches}\ntunnel = \"198.19.0.{peer}\""));
    }
    net.start_all();
    let mtu =
        net.rows("pe1", "ports").iter().find(|it| it["name"] == "pe2").unwrap()["mtu"].as_u64();
    await_rows(&net, "traceroute", "reached mtu", json!([[true, mtu.unwrap() - 28 - 44]]));

    net.append("pe2", "[limits]\necho-rate = 1");
    net.reload("pe2");
    let (rows, _) = ask(&net, &format!("ping --count 20 --interval 10ms {SOON}"));
    assert!(rows[0]["received"].as_u64() < Some(20));
    until("the refusals are counted", || net.dropped("pe2", "echo_rate") > 0);
}
