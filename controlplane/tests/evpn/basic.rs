//! What a basic session cannot carry: when in doubt, a stream is flooded.

use crate::segments::{elected, forwarders};
use crate::words::*;

const CLIENT: &str = "reflector-client = true";

/// PEs 1 and 2 on a segment, with these keys for their own session, and PE 3.
fn segment_over(keys: &str, segment_keys: &str) -> Network {
    let on_it = |pe: u8| {
        let sessions = bgp([3].into_iter(), "") + &peer(3 - pe, keys);
        router(pe, &(sessions + &bridge(BIER) + &segment(segment_keys)))
    };
    Network::new(&[on_it(1), on_it(2), meshed(3, 3, &bridge(BIER))])
}

#[test]
fn a_proxy_flag_that_comes_over_a_basic_session_is_not_believed() {
    let ours = router(1, &(bgp([2].into_iter(), BASIC) + &bridge("")));
    let mut net = Network::new(&[ours, meshed(2, 2, "")]);
    let proxy = wire::bgp::ExtendedCommunity::multicast_flags(true, true);
    net.advertise(2, imet(2).into(), imet_attributes(2, &[proxy]));
    for frame in [flow(S1, G), flow(S6, G6)] {
        assert_eq!(net.send((1, 1), frame).over_vxlan, [2]);
    }
}

#[test]
fn a_segment_whose_pes_cannot_share_joins_gets_every_group() {
    let mut net = segment_over(BASIC, "");
    assert_eq!(elected(&net, 1..=2), [1, 1]);
    net.tell((2, ES), 1, older_report(G));
    for frame in [flow(S1, G), flow(S6, G6)] {
        let senders = [(3, 1), (1, 1), (2, 1), (1, ES), (2, ES)];
        let expected = [&[1][..], &[1], &[2], &[], &[]];
        assert_eq!(senders.map(|from| forwarders(&net, from, frame)), expected);
    }
    assert_eq!(net.routes(3, 6), ["1 (*,*) 0x00", "2 (*,239.1.1.1) 0x02"]);
    net.set_link((2, ES), false);
    net.wait(0.0);
    net.watch(2.0, |net| {
        assert_eq!(forwarders(net, (3, 1), flow(S1, G)), [1], "until its hosts answer")
    });
    net.wait(1.1);
    assert_eq!(net.send((3, 1), flow(S6, G6)).over_bier, [0; 0], "alone, it hears every join");
}

#[test]
fn only_the_family_without_a_proxy_is_flooded_and_a_single_active_segment_is_not() {
    let ours = bridge("") + &segment("");
    let net = mesh(&[&ours, &(bridge("mld-proxy = false") + &segment("")), &bridge("")]);
    let copies = [flow(S1, G), flow(S6, G6)].map(|frame| forwarders(&net, (3, 1), frame).len());
    assert_eq!(copies, [0, 1]);
    let net = segment_over(BASIC, "mode = 'single-active'");
    assert_eq!(forwarders(&net, (3, 1), flow(S1, G)), [0; 0]);
}

#[test]
fn of_two_copies_of_a_route_the_one_that_has_lost_nothing_is_used() {
    // PE 1 cannot tell from its own sessions which copy was stripped on the way.
    for (first, second) in [(BASIC, BASIC), ("", BASIC)] {
        let pe = |pe, keys| {
            let sessions = bgp([4].into_iter(), "") + &peer(3, keys);
            router(pe, &(sessions + &bridge(BIER) + &segment("df-algorithm = 'hrw'")))
        };
        let reflector = |number| router(number, &bgp(1..=2, CLIENT));
        let mut net = Network::new(&[pe(1, first), pe(2, second), reflector(3), reflector(4)]);
        let seen = |net: &Network| {
            let (pe, segment) = (&net.router(1).show_pes(0)[0], &net.router(1).show_segments(0)[0]);
            (pe.tunnel.unwrap(), pe.igmp_proxy, segment.df_algorithm.clone())
        };
        assert_eq!(seen(&net), ("bier", true, "hrw".to_owned()));
        net.kill(4);
        net.wait(0.0);
        assert_eq!(seen(&net), ("vxlan", false, "modulo".to_owned()));
    }
}
