//! `explain`, `trace`, `capture`, `top` and the Wireshark dissector.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::process::{Command, Stdio};

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::net::{BIERD, Background, Net, succeed, text, until};
use crate::streams::{GROUP, PAIR};
use crate::traffic::*;

const SOURCE: &str = "198.18.1.2";
pub const DISSECTOR: &str =
    concat!("lua_script:", env!("CARGO_MANIFEST_DIR"), "/packaging/wireshark/bier.lua");
const FORK: &str = r#"
routers = ["pe1", "pe2", "pe3"]
links = [["pe1", "pe2"], ["pe1", "pe3"]]
hosts = { src = "pe1", a = "pe2", b = "pe3" }
"#;

/// Asserts that `output` fits a terminal, and has each of `parts` wherever its lines are broken.
#[track_caller]
pub fn says(output: &str, parts: &[&str]) {
    println!("{output}");
    assert!(output.lines().all(|line| line.chars().count() <= 80), "too wide");
    let flowing = output.split_whitespace().collect::<Vec<_>>().join(" ");
    parts.iter().for_each(|part| assert!(flowing.contains(part), "it does not say {part}"));
}

fn run(net: &Net, router: &str, arguments: &str) -> String {
    net.run(router, &format!("{BIERD} {arguments}"))
}

fn json(net: &Net, router: &str, arguments: &str) -> Value {
    serde_json::from_str(&run(net, router, &format!("{arguments} --json"))).unwrap()
}

#[track_caller]
fn refuses(net: &Net, arguments: &str, message: &str) {
    crate::commands::fails_with(&net.bierd("pe1", arguments), message);
}

/// Starts a trace or capture, and waits until the workers are watching.
fn watch(net: &Net, router: &str, arguments: &str) -> Background {
    let log = format!("watcher-{}.log", fastrand::u64(..));
    let watcher = net.spawn(router, &log, &format!("{BIERD} {arguments}"));
    watcher.await_output("Watching");
    watcher
}

fn finish(mut watcher: Background) -> String {
    assert!(watcher.finish());
    watcher.output()
}

fn json_lines(output: &str) -> Vec<Value> {
    output.lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
}

fn tshark_fields(fields: &str) -> Command {
    let mut command = Command::new("tshark");
    command.args(["-X", DISSECTOR, "-T", "fields", "-E", "separator= "]);
    command.args(fields.split(' ').flat_map(|field| ["-e", field]));
    command
}

#[test]
fn explain_names_who_asked_each_copy_and_the_first_obstacle() {
    let mut net = Net::rendered(FORK);
    net.append("pe1", "[[flow]]\ngroup = \"239.2.2.2\"\nto = \"2\"");
    net.start_all();
    let explain =
        |router, rest: &str| run(&net, router, &format!("explain {SOURCE} {rest} --duration 0s"));
    says(&explain("pe1", GROUP), &["From port src, it is dropped as no_receivers"]);
    says(&explain("pe1", "224.0.0.5"), &["dropped as link_local"]);
    says(&explain("pe1", "239.255.77.1"), &["dropped as control_group"]);
    says(&explain("pe1", "239.2.2.2"), &["BFR-id 2 wants any source, by a static [[flow]]"]);

    let _members = ["a", "b"].map(|host| Member::join(&net, host, GROUP, None));
    net.await_bits("pe1", GROUP, "2-3");
    says(
        &explain("pe1", GROUP),
        &[
            "BFR-id 2-3 (198.19.0.2, 198.19.0.3) wants any source, by BMLD",
            "Port pe3, to neighbour 02:00:00:03:00:01, BIFT-id 1000, for BFR-id 3.",
            "00000000 00000006",
        ],
    );
    says(
        &explain("pe2", GROUP),
        &["Port a (198.18.2.2) wants any source, by IGMPv3", "Port a, to its hosts", "by BMLD"],
    );
    says(&explain("pe2", &format!("{GROUP} --port a")), &["dropped as source_not_allowed"]);

    let _picky = Member::join(&net, "a", "ff3e::8000:1", Some("2001:db8:1::9"));
    net.await_bits("pe1", "ff3e::8000:1", "2");
    let other_source = run(&net, "pe2", "explain 2001:db8:1::2 ff3e::8000:1");
    says(&other_source, &["wants other sources only, by MLDv2", "dropped as no_receivers"]);

    net.ip("pe2", "link set to-pe1 down");
    let outcome = |group| {
        json(&net, "pe1", &format!("explain {SOURCE} {group} --duration 0s"))["domains"][0]["outcomes"][0].clone()
    };
    until("the link is missed", || outcome("239.2.2.2")["dropped"]["reason"] == "unreachable");
    assert_eq!(outcome(GROUP)["copies"][0]["bfr_ids"], "3");
    says(&explain("pe1", GROUP), &["1 copy", "BFR-id 2 has no path: port pe2 has no link"]);

    refuses(&net, &format!("explain {GROUP} {SOURCE}"), "is a group");
    refuses(&net, &format!("explain {SOURCE} ff0e::1"), "one family");
    refuses(&net, &format!("explain {SOURCE} {GROUP} --bridge red"), "no bridge red");
}

/// [`PAIR`] with its two hosts in one bridge, whose last key is `overlay`.
fn bridged(overlay: &str) -> Net {
    let mut net = Net::rendered(PAIR);
    net.link(("pe1", "bgp"), ("pe2", "bgp"), 1500);
    for (router, port, n) in [("pe1", "src", 1), ("pe2", "a", 2)] {
        net.ip(router, &format!("address add 198.19.0.{n}/24 dev bgp"));
        net.edit(router, &format!("addresses = [\"198.18.{n}.1/24\", \"2001:db8:{n}::1/64\"]"), "");
        let bgp = format!(
            "[bgp]\nasn = 65000\nconnect-retry = \"1s\"\n[[bgp.peer]]\naddress = \"198.19.0.{}\"",
            3 - n
        );
        net.append(router, &bgp);
        net.append(router, &format!("[[bridge]]\nname = \"blue\"\nvni = 10100\nports = [\"{port}\"]\nsubdomain = 0\n{overlay}"));
    }
    net.start_all();
    net
}

#[test]
fn explain_and_trace_agree_on_a_bridged_flow() {
    for (overlay, at_ingress, at_egress) in [
        (
            "route-target = \"65000:100\"",
            "BFR-id 2 (198.19.0.2) wants any source, by EVPN SMET",
            "Port a, to its hosts",
        ),
        ("group = \"239.1.1.100\"", "VXLAN from 198.19.0.1 to 239.1.1.100", "Port a, to its hosts"),
    ] {
        let (net, explain) =
            (bridged(overlay), format!("explain {SOURCE} {GROUP} --duration 10ms"));
        let member = Member::join(&net, "a", GROUP, None);
        let copy = || json(&net, "pe1", &explain)["domains"][0]["outcomes"][0]["copies"][0].clone();
        until("pe1 would send a copy", || copy()["bfr_ids"] == "2");
        until("pe2 would deliver it", || {
            run(&net, "pe2", &explain).contains("From the core, it leaves")
        });
        says(&run(&net, "pe1", &explain), &["in bridge blue", at_ingress]);
        says(&run(&net, "pe2", &format!("{explain} --port pe1 --bridge blue")), &[at_egress]);

        says(&run(&net, "pe2", &explain), &["Nothing arrives.", "Next on the sender's PE"]);

        let arguments = format!("trace --source {SOURCE} --group {GROUP} --count 1");
        let (ingress, egress) =
            (watch(&net, "pe1", &format!("{arguments} --json")), watch(&net, "pe2", &arguments));
        Source::new(&net, "src", GROUP).send(0..1, 100);
        member.expect(0..1);
        let (explained, traced) = (copy(), &json_lines(&finish(ingress))[0]["copies"][0]);
        assert_eq!(traced["port"], explained["port"]);
        assert_eq!(traced["layers"][0]["destination"], explained["neighbor"]);
        assert_eq!(traced["layers"][1]["bift_id"], explained["bift_id"]);
        says(&finish(egress), &["VXLAN VNI 10100", "delivered", "copy a:"]);
    }
}

#[test]
fn trace_shows_copies_punts_and_drops_and_disturbs_no_stream() {
    let net = Net::started(FORK);
    let report = watch(&net, "pe2", &format!("trace --port a --group {GROUP} -c 1"));
    let bmld = watch(&net, "pe1", &format!("trace --bier --membership --group {GROUP} -c 1"));
    let a = Member::join(&net, "a", GROUP, None);
    says(
        &finish(report),
        &["to the control core", "IGMPv3 report: 239.1.1.1 TO_EX()", "punt for IGMP"],
    );
    says(&finish(bmld), &["BIER label 1000, BFR-ids 1,", "punt for BMLD"]);
    let b = Member::join(&net, "b", GROUP, None);
    net.await_bits("pe1", GROUP, "2-3");

    let flow = format!("trace --source {SOURCE} --group {GROUP}");
    let all = watch(&net, "pe1", &format!("{flow} --count 200 --json"));
    let ingress = watch(&net, "pe1", &format!("{flow} --count 1"));
    let egress = watch(&net, "pe2", &flow);
    let drops = watch(&net, "pe1", "trace --dropped no_receivers --count 1");
    carries(&net, "src", GROUP, &[&a, &b]);
    Source::new(&net, "src", "ff0e::9").send(0..1, 64);
    let packets = json_lines(&finish(all));
    assert_eq!(packets.len(), 200);
    for packet in packets {
        let copies = packet["copies"].as_array().unwrap().iter();
        let copies: Value =
            copies.map(|copy| json!([copy["port"], copy["layers"][1]["bfr_ids"]])).collect();
        assert_eq!(
            (&packet["fate"], copies),
            (&json!("forwarded"), json!([["pe2", "2"], ["pe3", "3"]]))
        );
    }
    says(
        &finish(ingress),
        &["copy pe3: to 02:00:00:03:00:01, BIER label 1000, BFR-ids 3", "1 packet."],
    );
    says(
        &finish(egress),
        &["BFR-ids 2, TTL 64, BFIR-id 1", "copy a: to 01:00:5e:01:01:01, TTL 14", "10 packets."],
    );
    says(&finish(drops), &["> ff0e::9", "drop no_receivers: Nobody asked"]);

    says(
        &text(&net.bierd("pe1", "trace --group 239.9.9.9 --duration 50ms").stderr),
        &["0 packets."],
    );
    refuses(&net, "trace --port nowhere", "no port nowhere");
    refuses(&net, "trace --dropped boredom", "no worker drops as boredom");
}

#[test]
fn capture_writes_pcapng_that_tshark_reads_from_a_file_and_a_pipe() {
    for options in ["", "encapsulation = \"ethernet\"\nbsl = 64"] {
        let mut net = Net::rendered(&format!("{FORK}{options}"));
        // Then each copy is a header and a payload, in two buffers.
        net.append("pe1", "[dpdk]\nreplication = \"share\"");
        net.start_all();
        let [a, b] = ["a", "b"].map(|host| Member::join(&net, host, GROUP, None));
        net.await_bits("pe1", GROUP, "2-3");
        let (file, flow) = (net.path("flow.pcapng"), format!("--source {SOURCE} --group {GROUP}"));
        let to_file = watch(&net, "pe1", &format!("capture {} {flow} --count 600", file.display()));
        let piped = format!("{BIERD} capture {flow} --port pe3 --direction out --snap 120 -c 200");
        let mut to_pipe = net
            .command("pe1", &piped)
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut messages = BufReader::new(to_pipe.stderr.take().unwrap());
        messages.read_line(&mut String::new()).unwrap();
        carries(&net, "src", GROUP, &[&a, &b]);

        let mut tshark = tshark_fields("bier.bit ip.dst frame.cap_len");
        let from_pipe = succeed(tshark.args(["-r", "-"]).stdin(to_pipe.stdout.take().unwrap()));
        assert_eq!(from_pipe, "3 239.1.1.1 120\n".repeat(200));
        assert!(to_pipe.wait().unwrap().success());

        says(&finish(to_file), &["600 packets."]);
        let mut tshark = tshark_fields(
            "frame.interface_name frame.packet_flags_direction udp.checksum.status bier.bit",
        );
        let from_file = succeed(tshark.args(["-o", "udp.check_checksum:TRUE", "-r"]).arg(&file));
        for line in ["src 0x00000001 1 ", "pe2 0x00000002 1 2", "pe3 0x00000002 1 3"] {
            assert_eq!(from_file.lines().filter(|each| *each == line).count(), 200, "{from_file}");
        }
    }
}

#[test]
fn a_capture_has_the_routers_own_packets_and_is_whole_after_an_interrupt() {
    let mut net = Net::started(&format!(
        "{PAIR}membership = {{ query-interval = \"1s\", query-response-interval = \"500ms\" }}"
    ));
    let file = net.path("queries.pcapng");
    let capture = watch(
        &net,
        "pe1",
        &format!("capture {} --direction out --port src --membership", file.display()),
    );
    until("queries are written", || std::fs::metadata(&file).unwrap().len() > 400);
    capture.signal(Signal::SIGINT);
    says(&finish(capture), &["packets."]);
    assert!(succeed(tshark_fields("igmp.type").arg("-r").arg(&file)).contains("0x11"));
    refuses(&net, "capture /nonexistent/file", "cannot write /nonexistent/file");

    let mut orphan = watch(&net, "pe1", "trace --group 239.9.9.9");
    net.routers["pe1"].signal(Signal::SIGTERM);
    assert!(net.routers.get_mut("pe1").unwrap().finish() && !orphan.finish());
}

#[test]
fn q_or_ctrl_c_ends_top_and_the_terminal_is_as_before() {
    let net = Net::started(PAIR);
    for (key, status) in [("q", "status 0"), ("\x03", "status 130")] {
        let session = format!("trap : INT; {BIERD} top --interval 100ms; echo status $?; stty -a");
        let screen = net.path(&format!("{status}.log"));
        let mut script = net.command("pe1", "script --quiet --flush --command");
        script.arg(session).arg(&screen).env("SHELL", "/bin/sh");
        let mut top = script.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
        let shows = |part| {
            until(part, || std::fs::read_to_string(&screen).is_ok_and(|it| it.contains(part)))
        };
        shows("WORKER");
        top.stdin.as_mut().unwrap().write_all(key.as_bytes()).unwrap();
        shows(status);
        shows(" icanon iexten echo ");
        top.wait().unwrap();
    }
}

#[test]
fn top_counts_each_flows_packets_and_bytes() {
    let net = Net::started(PAIR);
    let member = Member::join(&net, "a", GROUP, None);
    net.await_bits("pe1", GROUP, "2");
    let tops = ["pe1", "pe2"].map(|router| {
        net.spawn(router, &format!("top-{router}"), &format!("{BIERD} top --json --interval 100ms"))
    });
    tops.iter().for_each(|top| top.await_output("flows"));
    Source::new(&net, "src", GROUP).send(0..150, 100);
    member.expect(0..150);
    Source::new(&net, "src", "ff0e::9").send(0..7, 100);
    let counts = |top: &Background| -> Vec<Value> {
        let frame = json_lines(&top.output()).pop().unwrap();
        let flows = frame["flows"].as_array().unwrap().iter();
        flows
            .map(|flow| json!([flow["group"], flow["port"], flow["packets"], flow["bytes"]]))
            .collect()
    };
    let at_ingress = [json!([GROUP, "src", 150, 150 * 142]), json!(["ff0e::9", "src", 7, 7 * 162])];
    until("the ingress has counted", || counts(&tops[0]) == at_ingress);
    until("the egress has counted", || counts(&tops[1]) == [json!([GROUP, "pe1", 150, 150 * 186])]);

    let _streams = [GROUP, "ff0e:1111:2222:3333:4444:5555:6666:7777"]
        .map(|group| Source::new(&net, "src", group).stream());
    let frame = run(&net, "pe1", "top");
    says(
        &frame,
        &["RX PKT/S", "BUSY", "no_receivers", "198.18.1.2 > 239.1.1.1 on src", ":7777 on src"],
    );
    let frame = json(&net, "pe1", &format!("top --once --group {GROUP}"));
    assert_eq!(frame["flows"].as_array().unwrap().len(), 1);
    assert!(
        frame["flows"][0]["pps"].as_u64() > Some(0)
            && frame["ports"][0]["tx_bps"].as_u64() > Some(0)
    );
}

#[test]
fn a_watcher_that_stalls_or_dies_costs_only_its_own_records() {
    let net = Net::started(PAIR);
    let member = Member::join(&net, "a", GROUP, None);
    net.await_bits("pe1", GROUP, "2");
    let watchers =
        || json(&net, "pe1", "top --once --flows 0 --interval 100ms")["watchers"].clone();
    let stalled = watch(&net, "pe1", "trace --duration 1h --json");
    stalled.signal(Signal::SIGSTOP);
    let source = Source::new(&net, "src", GROUP);
    for first in (0..4000).step_by(200) {
        source.send(first..first + 200, 64);
        member.expect(first..first + 200);
    }
    let others: Vec<_> = (0..3).map(|_| watch(&net, "pe1", "trace --group 239.9.9.9")).collect();
    refuses(&net, "trace", "already has 4 watchers");
    drop(others);
    until("the dead have left their seats", || watchers() == 1);
    drop(stalled);
    until("the tap is off", || watchers() == 0);
    net.routers["pe1"].await_output("a watcher has left, after missing");

    // Another client's nonsense gets an answer, and no seat.
    let mut socket = UnixStream::connect(net.path("pe1.sock")).unwrap();
    writeln!(socket, "{}", json!({ "trace": {} })).unwrap();
    assert!(BufReader::new(socket).lines().next().unwrap().unwrap().contains("error"));
}

/// Frames that are laid out by hand, from RFC 8296's figure 1.
#[test]
fn the_dissector_reads_every_field_in_each_encapsulation_and_names_faults() {
    let net = Net::new();
    let ip = |source: &str, destination: &str, port, payload: &[u8]| {
        let (source, destination) = (source.parse().unwrap(), destination.parse().unwrap());
        let header = wire::ip::Header {
            source,
            destination,
            protocol: 17,
            ttl: 9,
            class: 0,
            router_alert: false,
        };
        wire::udp::packet(&header, (50000, port), payload)
    };
    let frame = |ethertype: u16, parts: &[&[u8]]| {
        [&[2; 12][..], &ethertype.to_be_bytes(), &parts.concat()].concat()
    };
    let header = |nibble: u8, code: u8, proto: u8| {
        [0x12, 0x34, 0x5b, 0x3f, nibble << 4, code << 4 | 0xa, 0xbc, 0xde, 0x8b, 0x80 | proto, 1, 2]
    };
    let (v4, v6) = (ip(SOURCE, GROUP, 5001, b"data"), ip("2001:db8::1", "ff0e::1", 5001, b"data"));
    let (bits, long) = ([0x80, 0, 0, 0, 0, 0, 1, 0x06], [&[0x80][..], &[0; 511]].concat());
    let mpls = [&header(5, 1, 4)[..], &bits, &v4].concat();
    let dissect = |frames: &[Vec<u8>], options: &str, fields: &str| -> Vec<String> {
        let mut arguments =
            vec!["-X", DISSECTOR, "-o", options, "-T", "fields", "-E", "separator= "];
        arguments.extend(fields.split(' ').flat_map(|field| ["-e", field]));
        let lines = tshark(&net, frames, &arguments);
        lines.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
    };
    let all = "bier.bift_id bier.tc bier.s bier.ttl bier.nibble bier.version bier.bsl bier.entropy \
               bier.oam bier.rsv bier.dscp bier.proto bier.bfir_id bier.bit";
    assert_eq!(
        dissect(&[frame(0x8847, &[&mpls])], "bier.vpp:FALSE", all),
        ["74565 5 1 63 5 0 64 703710 2 0 46 4 258 2,3,9,64"]
    );

    let cases = [
        (frame(0xab37, &[&header(0, 7, 6), &long, &v6]), "4096 ff0e::1"),
        (frame(0x8847, &[&[0, 1, 0x10, 9], &mpls]), "17 2,3,9,64 239.1.1.1"),
        (
            frame(0x0800, &[&ip("192.0.2.1", "192.0.2.2", 6635, &mpls)]),
            "2,3,9,64 192.0.2.2,239.1.1.1",
        ),
        (
            frame(
                0xab37,
                &[&header(0, 1, 7), &bits, &wire::vxlan::header(10100), &frame(0x0800, &[&v4])],
            ),
            "2,3,9,64 10100 239.1.1.1",
        ),
        (frame(0x8847, &[&[0, 1, 0x11, 9], &v4]), "17 239.1.1.1"),
        (frame(0xab37, &[&header(0, 1, 4)[..7]]), "The packet ends inside the BIER header"),
        (frame(0xab37, &[&header(0, 3, 4), &bits]), "The packet ends inside the BIER header"),
        (frame(0xab37, &[&header(0, 9, 4), &bits]), "The length code is not assigned"),
        (frame(0xab37, &[&header(0, 1, 4), &[0; 8], &v4]), "239.1.1.1 No bit is set"),
    ];
    let (frames, expected): (Vec<_>, Vec<_>) = cases.into_iter().unzip();
    let fields =
        "mpls.label bier.outer_label bier.bit vxlan.vni ip.dst ipv6.dst _ws.expert.message";
    assert_eq!(dissect(&frames, "bier.vpp:FALSE", fields), expected);
    let vpp = frame(0x8847, &[&header(5, 0, 5), &bits, &v6]);
    assert_eq!(dissect(&[vpp], "bier.vpp:TRUE", fields), ["2,3,9,64 ff0e::1"]);
}
