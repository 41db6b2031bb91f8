//! Election by preference (RFC 9785).

use wire::bgp::ExtendedCommunity;

use crate::segments::{elected, forwarders, multihomed};
use crate::words::*;

const STAY: &str = "df-preempt = false";

fn keys(preference: u16, more: &str) -> String {
    format!("df-algorithm = 'preference'\ndf-preference = {preference}\n{more}")
}

/// The DF Election community of each PE's Ethernet Segment route, as `pe` has them.
fn communities(net: &Network, pe: u8) -> Vec<Vec<u8>> {
    let all = net.paths(pe, 4).into_iter().flat_map(|path| path.attributes.communities.clone());
    all.map(ExtendedCommunity::to_bytes).filter(|bytes| bytes[..2] == [6, 6]).collect()
}

/// Who serves the segment from now on, each once.
fn served_by(net: &mut Network, remote: u8) -> Vec<Vec<u8>> {
    let mut seen = Vec::new();
    net.watch(20.0, |net| seen.push(forwarders(net, (remote, 1), Frame::Broadcast)));
    seen.dedup();
    seen
}

#[test]
fn the_highest_or_lowest_preference_wins_and_then_the_lowest_address() {
    let lowest = |preference| keys(preference, "").replace("'pref", "'lowest-pref");
    for (segments, winner) in [
        ([keys(100, ""), keys(300, ""), keys(200, "")], 2),
        ([keys(100, ""), keys(200, ""), keys(200, "")], 2),
        ([keys(32766, ""), "df-algorithm = 'preference'".into(), keys(32767, "")], 2),
        ([lowest(100), lowest(300), lowest(200)], 1),
        // They disagree, and fall back to the default.
        ([keys(300, ""), lowest(100), keys(200, "")], 3),
        ([keys(300, ""), String::new(), keys(200, "")], 3),
    ] {
        let net = multihomed("", &segments.each_ref().map(String::as_str));
        assert_eq!(elected(&net, 1..=3), [winner; 3], "{segments:?}");
    }
}

#[test]
fn a_better_pe_takes_the_segment_back_unless_none_is_to_preempt() {
    let mut net = multihomed(BIER, &[&keys(200, ""), &keys(300, "")]);
    net.set_link((2, ES), false);
    net.wait(1.0);
    net.set_link((2, ES), true);
    assert_eq!(served_by(&mut net, 3), [&[1][..], &[], &[2]]);

    type Failure = fn(&mut Network, bool);
    let failures: [Failure; 4] = [
        |net, failed| net.set_link((1, ES), !failed),
        |net, failed| net.isolate(1, failed),
        |net, failed| if failed { net.kill(1) } else { net.start(1) },
        |net, failed| net.with(1, |router, now| router.drain(now, failed)),
    ];
    for failure in failures {
        let mut net = multihomed(BIER, &[&keys(300, STAY), &keys(200, STAY)]);
        net.delay = 50;
        failure(&mut net, true);
        net.wait(10.0);
        failure(&mut net, false);
        assert_eq!(served_by(&mut net, 3), [[2]]);
        // Section 4.3: it borrows the DF's preference, without the D bit.
        let [borrowed, kept] = [0, 0x80].map(|flag| [6, 6, 2, flag, 0, 0, 0, 200]);
        assert_eq!(communities(&net, 3), [borrowed, kept]);
        net.set_link((2, ES), false);
        net.wait(1.0);
        assert_eq!(communities(&net, 3), [[6, 6, 2, 0x80, 0, 0, 1, 44]]);
        assert_eq!(forwarders(&net, (3, 1), Frame::Broadcast), [1]);
    }
}

#[test]
fn a_new_preference_preempts_all_the_same() {
    let mut net = multihomed(BIER, &[&keys(300, STAY), &keys(200, STAY)]);
    assert_eq!(elected(&net, 1..=2), [1, 1]);
    net.reload(2, &meshed(2, 3, &(bridge(BIER) + &segment(&keys(400, STAY)))));
    assert_eq!(served_by(&mut net, 3), [&[][..], &[2]]);
}

/// FRR forwards nothing while a partner asks for another election.
#[test]
fn a_pe_behind_a_basic_session_that_asks_for_preference_gets_its_way() {
    let ours = router(1, &(bgp([2].into_iter(), BASIC) + &bridge("") + &segment("")));
    let mut net = Network::new(&[ours, meshed(2, 2, "")]);
    net.join_segment(2, address(2), &[ExtendedCommunity::from_bytes([6, 6, 2, 0, 0, 0, 0, 1])]);
    assert_eq!(communities(&net, 2), [[6, 6, 2, 0, 0, 0, 0, 0], [6, 6, 2, 0, 0, 0, 0, 1]]);
    assert_eq!(elected(&net, 1..=1), [2]);
    net.kill(2);
    net.wait(0.0);
    assert!(communities(&net, 1).is_empty());
}

#[test]
fn a_pe_that_stops_following_waits_for_a_partner_that_still_elects_by_preference() {
    let pe = |pe: u8, keys: &str| {
        let profile = |other| if pe == 3 || other == 3 { BASIC } else { "" };
        let peers = (1..=4).filter(|other| *other != pe).map(|other| peer(other, profile(other)));
        let sessions = bgp([].into_iter(), "") + &String::from_iter(peers);
        router(pe, &(sessions + &bridge("") + &segment(keys)))
    };
    let remote = router(4, &(bgp(1..=2, "") + &peer(3, BASIC) + &bridge("")));
    let configs = [pe(1, ""), pe(2, &keys(1, "")), pe(3, &keys(2, "")), remote];
    for seed in 0..20 {
        let mut net = Network::starting(seed, &configs);
        net.wait(45.0);
        net.delay = 200;
        net.kill(3);
        let served = served_by(&mut net, 4);
        assert!(served.iter().all(|pes| pes.len() < 2), "{served:?}");
        assert_eq!(served.last().unwrap(), &[1]);
    }
}
