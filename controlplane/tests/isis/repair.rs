//! Loop-free alternates, and leaving a router out on purpose.

use crate::network::{Condition, Network};
use crate::node::{millis, prefix, seconds};

fn alternate(network: &Network, from: usize, to: usize) -> Option<String> {
    network[from].router.show_isis_bfrs().remove(to - 1).alternate
}

#[test]
fn a_dead_link_moves_its_bits_before_any_spf() {
    let mut network = Network::running(&[(1, 2, 10), (1, 3, 10), (2, 3, 10), (2, 4, 10)], |_| {});
    let runs = network[1].status().spf_runs;
    network.set(0, Condition::Cut);
    assert_eq!((network[1].ports_to(4), network[1].status().spf_runs), (vec![1], runs));
    assert_eq!(network.flood(1, 0), [1, 2, 3, 4]);
    network.run(millis(2));
    assert_eq!(network[1].router.isis_routes()[&prefix(4).into()].gateways[0].interface, "eth1");
    // It converges after the others, so that nothing is sent to one that would send it back.
    network.run(millis(90));
    assert!(network[1].status().spf_runs == runs && network[3].status().spf_runs > 0);
    network.run(millis(10));
    assert_eq!(network[1].status().spf_runs, runs + 1);
}

#[test]
fn a_neighbour_that_would_send_it_back_is_no_alternate() {
    let mut network = Network::running(&[(1, 2, 10), (1, 4, 10), (2, 3, 10), (3, 4, 10)], |_| {});
    assert_eq!(alternate(&network, 1, 2), None);
    network.set(0, Condition::Cut);
    assert_eq!(network.flood(1, 0), [1, 3, 4]);
    network.run(millis(5));
    assert_eq!(network.flood(1, 0), [1, 2, 3, 4]);
}

#[test]
fn an_alternate_that_survives_the_neighbour_itself_is_preferred() {
    let links = [(1, 2, 10), (2, 5, 10), (1, 3, 10), (3, 2, 5), (1, 4, 20), (4, 5, 20)];
    let network = Network::running(&links, |_| {});
    assert_eq!(alternate(&network, 1, 5).unwrap(), "core2");
    assert_eq!(alternate(&network, 1, 2).unwrap(), "core1");
}

#[test]
fn an_overloaded_or_costed_out_neighbour_is_no_alternate() {
    let mut network = Network::running(&[(1, 2, 10), (1, 3, 10), (2, 3, 10)], |_| {});
    for (overload, back, expected) in
        [(true, 10, false), (false, 0xff_fffe, false), (false, 10, true)]
    {
        network.reload(3, |plan| {
            (plan.isis, plan.metrics[0]) = (format!("overload = {overload}"), back)
        });
        network.run(seconds(1));
        assert_eq!(alternate(&network, 1, 2).is_some(), expected);
    }
}

#[test]
fn no_single_cut_makes_a_loop_or_a_second_copy_and_each_alternate_delivers() {
    let mut protected = 0;
    for seed in 0..6 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let ring = (1..=8).map(|n| (n, n % 8 + 1));
        let pairs = ring.chain((1..=5).map(|n| (n, rng.usize(n + 1..=8)))).collect::<Vec<_>>();
        let links: Vec<_> = pairs.into_iter().map(|(a, b)| (a, b, rng.u32(1..=4))).collect();
        let mut network = Network::running(&links, |_| {});
        for (link, (from, ..)) in links.iter().enumerate() {
            network.set(link, Condition::Cut);
            let mut expected: Vec<u16> =
                network[*from].bift().iter().map(|entry| entry.0).collect();
            expected.push(*from as u16);
            expected.sort_unstable();
            expected.dedup();
            assert!(
                (0..8).all(|entropy| network.flood(*from, entropy) == expected),
                "{seed} {link}"
            );
            protected += usize::from(expected.len() == 8);
            network.set(link, Condition::Working);
            network.run(seconds(1));
        }
    }
    assert!(protected > 50, "{protected}");
}

#[test]
fn overload_at_run_time_moves_the_transit_and_keeps_the_router_itself() {
    let mut network = Network::running(&[(1, 2, 10), (2, 3, 10), (1, 3, 50)], |_| {});
    for (overload, port) in [(true, 1), (false, 0)] {
        let now = network.now;
        network.node(2).router.drain(now, overload);
        network.reload(2, |_| {});
        network.run(millis(10));
        assert_eq!((network[1].ports_to(2), network[1].ports_to(3)), (vec![0], vec![port]));
    }
}

#[test]
fn a_drain_keeps_and_names_the_transit_that_has_no_other_path() {
    let links = [(1, 2, 10), (2, 3, 10), (1, 3, 50), (2, 4, 10), (3, 4, 50)];
    let mut network = Network::running(&links, |_| {});
    let now = network.now;
    network.node(2).router.drain(now, true);
    network.run(seconds(1));
    assert!(
        network[2].status().overload.is_some() && network[2].router.duties(network.now).is_empty()
    );
    network.set(4, Condition::Cut);
    network.run(millis(200));
    assert_eq!((network.flood(1, 0), network.flood(4, 0)), (vec![1, 2, 3, 4], vec![1, 2, 3, 4]));
    assert_eq!(network[1].ports_to(3), [1]);
    assert!(network[2].router.duties(network.now)[0].obstacle.unwrap().contains("no other path"));
}
