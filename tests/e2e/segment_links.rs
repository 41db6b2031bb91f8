//! A segment's links: LACP, core isolation, and a switch on a single-active segment.
//! `tests/pci/bond` has Linux's bonding driver, which needs a kernel of its own.

use serde_json::Value;
use wire::ethernet::MacAddr;
use wire::lacp::{Identity, Lacpdu, Marker, Participant, Pdu};

use crate::net::{BIERD, Net, until};
use crate::pes::{BLUE, bgp};
use crate::traffic::*;

pub const SERVER: MacAddr = MacAddr([2, 0, 0, 0, 0, 9]);

pub fn pdus(frames: &[Vec<u8>]) -> Vec<Pdu> {
    frames
        .iter()
        .filter(|frame| frame[12..14] == [0x88, 0x09])
        .filter_map(|frame| Pdu::parse(&frame[14..]).ok())
        .collect()
}

/// What a server that bundles the link says to this.
pub fn answer_to(pdu: Lacpdu) -> Pdu {
    let identity = Identity { system: SERVER, key: 15, port: 3, ..Identity::default() };
    Pdu::Lacp(Lacpdu { actor: Participant { identity, state: 0x3f.into() }, partner: pdu.actor })
}

fn segment(keys: &str) -> String {
    format!(
        "[[segment]]\nesi = '00:11:22:33:44:55:66:77:88:99'\nport = 'ce'\ndf-wait = '300ms'\n{keys}\n"
    )
}

/// `pe1` has the segment to `ce`, and `pe2` is its only peer.
fn pair(keys: &str) -> Net {
    let mut net = Net::underlay(&["pe1", "pe2"]);
    net.attach("pe1", "ce", 1);
    net.attach("pe2", "b", 2);
    net.pe(1, &["ce"], BLUE, &(bgp(&[2], "") + &segment(keys)));
    net.pe(2, &["b"], BLUE, &bgp(&[1], ""));
    net
}

fn row(net: &Net, pe: &str) -> Value {
    net.rows(pe, "segments").remove(0)
}

#[track_caller]
fn await_outage(net: &Net, cause: &str) {
    until(cause, || row(net, "pe1")["out_of_service"].to_string().contains(cause));
}

#[track_caller]
fn await_role(net: &Net, pe: &str, role: &str) {
    until(&format!("{pe} is {role}"), || row(net, pe)["bridges"][0]["role"] == role);
}

#[test]
fn lacp_runs_on_a_trunk_and_tshark_reads_it() {
    let mut net = pair("lacp = { system-id = '02:00:00:00:aa:01', key = 7, rate = 'slow' }");
    net.edit("pe1", "ports = [\"ce\"]", "ports = [\"ce.100\"]");
    net.append("pe1", "[management]\nmetrics = '127.0.0.1:9637'");
    let server = Wire::open(&net, "ce", "eth0");
    net.start_all();
    await_outage(&net, "the other end sends no LACP");

    let Pdu::Lacp(first) = pdus(&server.gather(|frames| !pdus(frames).is_empty()))[0] else {
        panic!("an LACPDU comes first")
    };
    let answer = answer_to(first).frame(SERVER);
    server.send(&answer[..60]);
    server.send(&answer);
    await_role(&net, "pe1", "df");
    server.send(&Pdu::Marker(Marker(*b"\0\x03system\0\0\0\x2a")).frame(SERVER));
    let frames = server.gather(|frames| {
        let is_bundled = |pdu: &Pdu| matches!(pdu, Pdu::Lacp(it) if it.actor.state.distributing);
        let is_response = |pdu: &Pdu| matches!(pdu, Pdu::MarkerResponse(_));
        pdus(frames).iter().any(is_bundled) && pdus(frames).iter().any(is_response)
    });
    let said = "lacp.actor.sysid lacp.actor.key lacp.actor.port lacp.partner.sysid marker.requesterTransId";
    let read = fields(&net, &frames, "(lacp.actor.state == 0x3d || marker) && !_ws.expert", said);
    let read = std::collections::BTreeSet::from_iter(read.iter().map(|line| line.trim()));
    assert_eq!(read, ["02:00:00:00:aa:01 7 1 02:00:00:00:00:09", "42"].into());

    let table = net.run("pe1", &format!("{BIERD} show segments"));
    assert!(
        table.contains("LACP partner: 02:00:00:00:00:09, priority 0, key 15, port 3"),
        "{table}"
    );
    assert!(table.lines().all(|line| line.len() <= 80), "{table}");
    assert_eq!(net.dropped("pe1", "lacp_malformed"), 1);
    let page = net.scrape("pe1", "127.0.0.1:9637").unwrap();
    for (name, value) in [("segment_in_service", 1), ("lacp_received_pdus_total", 2)] {
        let series = page.lines().find(|line| line.starts_with(&format!("bierd_{name}{{")));
        assert!(series.unwrap().ends_with(&format!(" {value}")), "{series:?}");
    }
    net.await_balance("pe1");
}

#[test]
fn an_isolated_pe_sets_a_static_link_down_and_a_crash_does_not_leave_it_so() {
    let mut net = pair("core-isolation = true");
    let await_carrier = |net: &Net, flag| {
        until(flag, || net.run("ce", "ip link show eth0").contains(flag));
    };
    let signal = |net: &mut Net, signal| {
        let router = net.routers.get_mut("pe1").unwrap();
        router.signal(signal);
        router.finish();
    };
    net.start("pe1");
    await_outage(&net, "no BGP session is up");
    await_carrier(&net, "NO-CARRIER");
    signal(&mut net, nix::sys::signal::SIGKILL);
    net.start_all();
    await_role(&net, "pe1", "df");
    net.converse("ce", "b", "198.18.1.2");

    net.ip("underlay", "link set to-pe1 down");
    await_outage(&net, "no core port has a link");
    await_carrier(&net, "NO-CARRIER");
    assert_eq!(row(&net, "pe1")["isolated"], true);
    signal(&mut net, nix::sys::signal::SIGTERM);
    await_carrier(&net, "LOWER_UP");
}

#[test]
fn a_link_that_was_left_down_is_set_up_however_short_the_isolation() {
    let mut net = pair("core-isolation = true");
    let section = segment("core-isolation = true");
    net.edit("pe1", &section, "");
    net.start_all();
    net.converse("ce", "b", "198.18.1.2");
    net.ip("pe1", "link set to-ce down");
    // The PE has its routes already, so it is isolated for no time at all.
    net.append("pe1", &section);
    net.reload("pe1");
    await_role(&net, "pe1", "df");
}

#[test]
fn a_switch_turns_to_the_new_single_active_forwarder_while_both_links_are_up() {
    const STATION: &str = "02:00:00:00:0b:0b";
    let mut net = Net::underlay(&["pe1", "pe2", "pe3"]);
    net.lan("ce", "mcast_snooping 0", &[("pe1", "to-ce"), ("pe2", "to-ce")]);
    net.link(("pe3", "to-b"), ("b", "eth0"), 1500);
    // The station says nothing but what it is told to, so only the PEs can move it.
    net.sysctl("b", "ipv6/conf/eth0/disable_ipv6", "1");
    for (n, others) in [(1, [2, 3]), (2, [1, 3])] {
        net.pe(n, &["ce"], BLUE, &(bgp(&others, "") + &segment("mode = 'single-active'")));
    }
    net.pe(3, &["b"], BLUE, &bgp(&[1, 2], ""));
    net.start_all();
    await_role(&net, "pe2", "blocked");
    await_role(&net, "pe1", "df");
    let is_behind =
        |pe| net.run("ce", "bridge fdb show").contains(&format!("{STATION} dev to-{pe}"));
    let (host, station) = (Wire::open(&net, "b", "eth0"), STATION.parse::<MacAddr>().unwrap());
    until("the switch and pe2 know the station", || {
        host.send(&[&[0xff; 6][..], &station.0, &[0x88, 0xb6], &[0; 46]].concat());
        is_behind("pe1") && net.rows("pe2", "macs").iter().any(|row| row["mac"] == STATION)
    });

    let link = Wire::open(&net, "ce", "to-pe2");
    net.run("pe1", &format!("{BIERD} drain"));
    until("the switch has moved it to pe2", || is_behind("pe2"));
    net.run("pe1", &format!("{BIERD} drain --undo"));
    until("the switch has moved it back", || is_behind("pe1"));
    assert!(
        net.rows("pe3", "macs").iter().all(|row| row["mac"] != STATION || row["sequence"] == 0)
    );

    let mut frames = link.frames();
    frames.push(wire::flush::new_declaration(station, 100));
    let wanted = format!("eth.src == {STATION} && (arp || mrp-mvrp) && !_ws.expert");
    let mut read =
        fields(&net, &frames, &wanted, "arp.opcode mrp-mvrp.vid mrp-mvrp.three_packed_event");
    read.dedup();
    assert_eq!(read, ["3", " 100 0"]);
}
