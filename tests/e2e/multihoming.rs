//! One host on an all-active segment of pe1 and pe2, and a source at pe3.

use crate::net::{Net, until};
use crate::pes::{BLUE, bgp};
use crate::traffic::*;

const GROUP: &str = "239.1.1.1";
const SEGMENT: &str =
    "[[segment]]\nesi = \"00:11:22:33:44:55:66:77:88:99\"\nport = \"ce\"\ndf-wait = \"500ms\"\n";

/// The customer's switch stands in for a static LAG: it hears both links, and sends on one.
fn segment() -> Net {
    let mut net = Net::underlay(&["pe1", "pe2", "pe3"]);
    net.lan("ce", "mcast_snooping 0", &[("pe1", "to-ce"), ("pe2", "to-ce"), ("a", "eth0")]);
    net.host("a", 1, 1);
    net.attach("pe3", "src", 3);
    for (n, others) in [(1, [2, 3]), (2, [1, 3])] {
        net.run("ce", &format!("bridge link set dev to-pe{n} isolated on learning off"));
        net.pe(n, &["ce"], BLUE, &(bgp(&others, "") + SEGMENT));
    }
    net.pe(3, &["src"], BLUE, &bgp(&[1, 2], ""));
    steer(&net, "pe1");
    net.start_all();
    net.await_pes("pe3", "1:bier 2:bier");
    until("one PE is the DF", || has_one_df(&net));
    net
}

fn steer(net: &Net, to: &str) {
    net.steer("ce", ["pe1", "pe2"], to);
}

fn roles(net: &Net) -> [String; 2] {
    ["pe1", "pe2"]
        .map(|pe| net.rows(pe, "segments")[0]["bridges"][0]["role"].as_str().unwrap().to_owned())
}

fn has_one_df(net: &Net) -> bool {
    let roles = roles(net);
    roles == ["df", "non-df"] || roles == ["non-df", "df"]
}

/// The DF's number, and the other's.
fn elected(net: &Net) -> (u8, u8) {
    if roles(net)[0] == "df" { (1, 2) } else { (2, 1) }
}

#[test]
fn a_join_at_one_pe_is_ended_by_a_leave_at_the_other() {
    let net = segment();
    let (df, _) = elected(&net);
    for (group, flags) in [(GROUP, "0x0c"), ("ff0e::1:1", "0x0a")] {
        for (joins, leaves) in [(1, 2), (2, 1)] {
            steer(&net, &format!("pe{joins}"));
            let member = Member::join(&net, "a", group, None);
            net.await_routes(&format!("pe{leaves}"), 7, &[&format!("{joins} (*,{group}) {flags}")]);
            net.await_routes("pe3", 6, &[&format!("{df} (*,{group}) {flags}")]);
            carries(&net, "src", group, &[&member]);
            steer(&net, &format!("pe{leaves}"));
            drop(member);
            for (pe, route_type) in [("pe3", 6), ("pe1", 7), ("pe2", 7), ("pe1", 8), ("pe2", 8)] {
                net.await_routes(pe, route_type, &[]);
            }
        }
    }
}

#[test]
fn nothing_returns_to_the_segment_and_unicast_passes_by_either_link() {
    let net = segment();
    let (here, there) =
        (Member::join(&net, "a", GROUP, None), Member::join(&net, "src", GROUP, None));
    until("both joins are known", || ["pe1", "pe2"].iter().all(|pe| net.routes(pe, 6).len() == 2));
    for pe in ["pe2", "pe1"] {
        steer(&net, pe);
        // The host's own kernel loops one copy back.
        carries(&net, "a", GROUP, &[&there, &here]);
        net.converse("a", "src", "198.18.1.3");
    }
    let macs = net.rows("pe3", "macs");
    assert!(macs.iter().any(|mac| mac["vteps"].as_array().unwrap().len() == 2), "{macs:?}");
    assert!(macs.iter().all(|mac| mac["sequence"] == 0), "a host heard through both has not moved");
    let table = net.run("pe2", &format!("{} show segments", crate::net::BIERD));
    assert!(table.contains(GROUP) && table.lines().all(|line| line.len() <= 80), "{table}");
}

#[test]
fn the_df_loses_its_link_and_returns_without_a_duplicate() {
    let net = segment();
    let ((df, other), before) = (elected(&net), roles(&net));
    steer(&net, &format!("pe{df}"));
    let member = Member::join(&net, "a", GROUP, None);
    net.await_routes(&format!("pe{other}"), 7, &[&format!("{df} (*,{GROUP}) 0x0c")]);
    net.await_bits("pe3", GROUP, &df.to_string());
    let stream = Source::new(&net, "src", GROUP).stream();
    let mut numbers = member.through(100);

    steer(&net, &format!("pe{other}"));
    net.ip("ce", &format!("link set to-pe{df} down"));
    net.await_bits("pe3", GROUP, &other.to_string());
    numbers.extend(member.through(stream.next() + 100));
    let lost = missing(&numbers);
    net.ip("ce", &format!("link set to-pe{df} up"));
    until("the first DF is back", || roles(&net) == before);
    net.await_bits("pe3", GROUP, &df.to_string());
    numbers.extend(member.through(stream.next() + 100));
    eprintln!(
        "the cut lost {lost} datagrams and the return {}, sent a millisecond apart",
        missing(&numbers) - lost
    );
    assert_eq!(missing(&member.through(stream.next() + 100)), 0);
}

/// The lab's links are unnumbered, so each PE's address is also the other's next hop.
#[test]
fn two_pes_keep_their_session_when_the_link_between_them_fails() {
    let mut net = Net::new();
    let (_lab, _) = net.adopt_lab(
        "routers = ['pe1', 'pe2', 'p']\nlinks = [['pe1', 'p'], ['pe2', 'p'], ['pe1', 'pe2']]\n\
         underlay = 'isis'\nbfd = { interval = '1s', multiplier = 5 }\n\
         [hosts]\nce = ['pe1', 'pe2']\n[[bridge]]\nname = 'blue'\n",
    );
    let sessions = || ["pe1", "pe2"].map(|pe| net.rows(pe, "bgp")[0]["sessions"].clone());
    let goes_by = |interface: &str| net.run("pe1", "ip route").contains(interface);
    until("one PE is the DF", || goes_by("via 198.19.0.2 dev to-pe2") && has_one_df(&net));
    let before = sessions();
    net.ip("pe1", "link set to-pe2 down");
    until("the PEs agree again, by way of p", || {
        goes_by("198.19.0.2 via 198.19.0.3")
            && has_one_df(&net)
            && net.rows("pe1", "bgp")[0]["state"] == "established"
    });
    assert_eq!(sessions(), before);
}
