//! Multi-homed segments: the election, split horizon and failures (RFC 7432, 8365 and 8584).

use tables::Gate;
use wire::bgp::evpn::Esi;

use crate::words::*;

/// The PEs with these keys share a segment, and one more is remote. Of two, PE 1 is the DF.
pub fn multihomed(bridge_keys: &str, segments: &[&str]) -> Network {
    let sections = segments.iter().map(|keys| bridge(bridge_keys) + &segment(keys));
    let sections = Vec::from_iter(sections.chain([bridge(bridge_keys)]));
    mesh(&Vec::from_iter(sections.iter().map(String::as_str)))
}

pub fn dual() -> Network {
    multihomed(BIER, &["", ""])
}

/// The PEs that give the segment a copy.
pub fn forwarders(net: &Network, from: Link, frame: Frame) -> Vec<u8> {
    let links = net.send(from, frame).links;
    links
        .into_iter()
        .filter(|link| link.1 == ES && !net.router(link.0).config().segments.is_empty())
        .map(|link| link.0)
        .collect()
}

/// What each PE takes for the DF.
pub fn elected(net: &Network, pes: std::ops::RangeInclusive<u8>) -> Vec<u8> {
    pes.map(|pe| number(net.router(pe).show_segments(0)[0].bridges[0].df.unwrap())).collect()
}

#[test]
fn a_segment_has_its_routes_for_as_long_as_it_has_its_link() {
    let (mut net, esi) = (dual(), ESI.parse::<Esi>().unwrap());
    assert!(net.paths(2, 4).iter().all(|it| it.attributes.es_import() == Some(esi.es_import())));
    let counts = |net: &Network| [1, 4].map(|route_type| net.paths(3, route_type).len());
    assert_eq!(counts(&net), [4, 2]);
    net.set_link((1, ES), false);
    net.wait(0.0);
    assert_eq!(counts(&net), [2, 1]);
    assert_eq!(net.router(2).show_segments(0)[0].members, [address(2)]);
}

#[test]
fn only_the_df_forwards_from_the_core_and_nothing_returns_to_the_segment() {
    for keys in [BIER, ""] {
        let net = multihomed(keys, &["", ""]);
        let senders = [(3, 1), (1, 1), (2, 1), (1, ES), (2, ES)];
        let expected = [&[1][..], &[1], &[2], &[], &[]];
        assert_eq!(senders.map(|from| forwarders(&net, from, Frame::Broadcast)), expected);
        assert_eq!(net.send((2, ES), Frame::Broadcast).links.len(), 7);
    }
}

#[test]
fn the_default_election_counts_the_vni_or_the_df_tag_off_the_addresses() {
    assert_eq!(elected(&multihomed("", &[""; 3]), 1..=3), [3; 3]);
    assert_eq!(elected(&multihomed("df-tag = 7", &[""; 4]), 1..=4), [4; 4]);
}

#[test]
fn highest_random_weight_is_used_only_while_all_ask_for_it() {
    const HRW: &str = "df-algorithm = 'hrw'";
    assert_eq!(elected(&multihomed("", &[HRW; 3]), 1..=3), [2; 3]);
    assert_eq!(elected(&multihomed("", &["", HRW, HRW]), 1..=3), [3; 3]);
    let mut net = multihomed("", &[HRW, HRW, ""]);
    net.set_link((3, ES), false);
    net.wait(0.0);
    assert_eq!(elected(&net, 1..=2), [2; 2]);
}

#[test]
fn in_single_active_mode_the_others_block_both_directions() {
    let net = multihomed(BIER, &["mode = 'single-active'"; 2]);
    assert_eq!([1, 2].map(|pe| net.gate((pe, ES))), [Gate::Open, Gate::Closed]);
    for from in [(1, 1), (2, 1), (3, 1)] {
        assert_eq!(forwarders(&net, from, Frame::Broadcast), [1]);
    }
    assert_eq!(net.send((2, ES), Frame::Broadcast).links, NOWHERE);
}

#[test]
fn pes_that_disagree_on_the_mode_run_single_active() {
    for modes in [["mode = 'single-active'", ""], ["", "mode = 'single-active'"]] {
        let net = multihomed(BIER, &modes);
        assert_eq!([1, 2].map(|pe| net.gate((pe, ES))), [Gate::Open, Gate::Closed]);
        assert_eq!([1, 2].map(|pe| net.router(pe).show_segments(0)[0].mode), ["single-active"; 2]);
    }
}

#[test]
fn a_new_df_has_the_state_at_once_and_the_old_one_returns_after_a_gap() {
    for mode in ["", "mode = 'single-active'"] {
        let mut net = multihomed(BIER, &[mode; 2]);
        net.tell((1, ES), 1, older_report(G));
        net.set_link((1, ES), false);
        net.wait(0.0);
        assert_eq!(forwarders(&net, (3, 1), flow(S1, G)), [2]);
        net.tell((2, ES), 1, older_report(G));
        net.delay = 200;
        net.set_link((1, ES), true);
        let mut seen = Vec::new();
        net.watch(4.0, |net| seen.push(forwarders(net, (3, 1), flow(S1, G))));
        seen.dedup();
        assert_eq!(seen, [&[2][..], &[], &[1]]);
    }
}

#[test]
fn a_pe_that_was_cut_off_waits_before_it_forwards_again() {
    for seed in 0..20 {
        let mut net = dual();
        net.rng.seed(seed);
        net.isolate(1, true);
        net.wait(10.0);
        assert_eq!(forwarders(&net, (3, 1), Frame::Broadcast), [2]);
        net.isolate(1, false);
        // Its sessions come up one after the other.
        for _ in 0..800 {
            net.wait(0.01);
            assert!(forwarders(&net, (3, 1), Frame::Broadcast).len() <= 1, "seed {seed}");
            assert!(forwarders(&net, (1, ES), Frame::Broadcast).is_empty(), "seed {seed}");
        }
        assert_eq!(forwarders(&net, (3, 1), Frame::Broadcast), [1]);
    }
}

#[test]
fn a_drained_pe_leaves_the_segment_to_its_partner_and_takes_it_back_if_that_goes() {
    let mut net = dual();
    let duties = |net: &Network, pe| {
        Vec::from_iter(net.router(pe).duties(net.now).into_iter().map(|duty| duty.obstacle))
    };
    net.with(1, |router, now| router.drain(now, true));
    assert_eq!(duties(&net, 1), [None]);
    net.wait(0.2);
    assert_eq!(
        (elected(&net, 1..=2), net.paths(3, 4).len(), duties(&net, 1)),
        (vec![2, 2], 1, vec![])
    );
    let senders = [(3, 1), (1, ES)].map(|from| forwarders(&net, from, Frame::Broadcast));
    assert_eq!(senders, [&[2][..], &[]], "the segment may go on sending to the drained PE");

    net.with(2, |router, now| router.drain(now, true));
    assert_eq!(duties(&net, 2), [Some("no other PE serves it")]);
    net.set_link((2, ES), false);
    net.wait(0.2);
    assert_eq!((forwarders(&net, (3, 1), Frame::Broadcast), net.paths(3, 4).len()), (vec![1], 1));
}
