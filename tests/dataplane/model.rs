//! Replication against RFC 8279 section 6.5, step by step, for random tables and packets.

use std::collections::{BTreeMap, BTreeSet};

use tables::FlowKey;

use crate::frames::*;
use crate::{Mode, Rig};

const PORTS: usize = 6;

/// The procedure as the RFC lists it. `bift` gives each routed bit's neighbour.
fn forward(
    mut bits: BTreeSet<usize>,
    bift: &BTreeMap<usize, usize>,
) -> BTreeMap<usize, Vec<usize>> {
    let mut copies = BTreeMap::new();
    while let Some(&lowest) = bits.first() {
        let mask: BTreeSet<usize> =
            bift.keys().copied().filter(|bit| bift.get(bit) == bift.get(&lowest)).collect();
        if let Some(&neighbor) = bift.get(&lowest) {
            copies.insert(neighbor, bits.intersection(&mask).copied().collect());
        }
        bits.retain(|bit| *bit != lowest && !mask.contains(bit));
    }
    copies
}

#[test]
fn every_packet_of_a_mixed_burst_makes_exactly_the_models_copies_in_order() {
    let ports: String = (0..PORTS).map(|n| port(n, "core", "mtu = 9216")).collect();
    for mode in Mode::all() {
        let mut rig = Rig::with(mode, &ports);
        for seed in 0..70 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let (bsl, sets, mpls) = (64 << (seed % 7), rng.usize(1..=16), rng.bool());
            let last = (bsl * sets).min(65535);
            let ids: Vec<usize> =
                (0..rng.usize(1..60)).map(|_| rng.usize(1..=last)).chain([1, last]).collect();
            let routes: BTreeMap<usize, usize> =
                ids.iter().map(|id| (*id, rng.usize(..PORTS))).collect();
            let neighbors = (0..PORTS).filter_map(|n| {
                let reached: Vec<String> = routes
                    .iter()
                    .filter(|route| *route.1 == n)
                    .map(|route| route.0.to_string())
                    .collect();
                (!reached.is_empty()).then(|| neighbor(n, &reached.join(","), ""))
            });
            let encapsulation = if mpls { "mpls" } else { "ethernet" };
            let subdomain = format!(
                "[[subdomain]]\nbift-id = 100\nbsl = {bsl}\nencapsulation = \"{encapsulation}\"\n"
            );
            rig.configure(&format!("{ports}{subdomain}{}", neighbors.collect::<String>()));

            let mut expected = Vec::new();
            for _ in 0..rng.usize(1..150) {
                let set = rng.usize(..sets);
                let in_set = routes.iter().filter(|(id, _)| (*id - 1) / bsl == set);
                let bift: BTreeMap<usize, usize> =
                    in_set.map(|(id, neighbor)| ((id - 1) % bsl + 1, *neighbor)).collect();
                let mut bits: BTreeSet<usize> =
                    bift.keys().copied().filter(|_| rng.bool()).collect();
                bits.extend((0..rng.usize(..4)).map(|_| rng.usize(1..=bsl)));
                let packet = Bier {
                    mpls,
                    bsl,
                    bift_id: 100 + set as u32,
                    ttl: rng.u8(2..),
                    entropy: rng.u32(..1 << 20),
                    payload: datagram(SOURCE, GROUP, 9, rng.usize(28..2000)),
                    ..Bier::to(&Vec::from_iter(bits.iter().copied()))
                };
                let copies = forward(bits, &bift).into_iter();
                expected.extend(copies.map(|(device, bits)| packet.copy(device, set, &bits)));
                rig.offer(0, &packet.frame());
            }
            expected.sort_by_key(|(device, _)| *device);
            assert!(rig.run() == expected, "seed {seed}, {mode:?}");
        }
    }
}

#[test]
fn a_burst_of_different_flows_is_imposed_and_delivered_as_each_flow_asks() {
    for (mode, seed) in Mode::all().zip(0..) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (mut sections, mut flows) = (String::new(), Vec::new());
        for n in 0..40 {
            let (source, group) = match rng.bool() {
                true => (SOURCE, format!("239.1.1.{n}")),
                false => ("2001:db8:3::7", format!("ff0e::{n}")),
            };
            let ids: Vec<usize> =
                (10..30).filter(|id| *id == 10 + n % 20 || rng.u8(..8) == 0).collect();
            let (list, local) = (Vec::from_iter(ids.iter().map(usize::to_string)), rng.bool());
            let ports = if local { "ports = ['p4']" } else { "" };
            sections += &flow(source, &group, &format!("to = '{}'\n{ports}", list.join(",")));
            flows.push((source, group, ids, local));
        }
        let (mut rig, mut expected) = (Rig::with(mode, &edge("", &sections)), Vec::new());
        for _ in 0..300 {
            let ((source, group, ids, local), size) =
                (rng.choice(&flows).unwrap(), rng.usize(48..1400));
            rig.offer(3, &from_host(&datagram(source, group, 9, size)));
            let entropy = FlowKey::new(source.parse().ok(), group.parse().unwrap()).entropy();
            let payload = datagram(source, group, 8, size);
            expected.extend(local.then(|| (4, multicast(port_mac(4), &payload))));
            let packet = Bier { ttl: 65, bfir_id: 1, entropy, payload, ..Bier::to(&[]) };
            for bits in ids.chunk_by(|a, b| a / 10 == b / 10) {
                expected.push(packet.copy(bits[0] / 10, 0, bits));
            }
        }
        expected.sort_by_key(|(device, _)| *device);
        assert!(rig.run() == expected, "{mode:?}");
    }
}

#[test]
fn no_damage_to_a_frame_causes_a_panic_or_a_leak() {
    let flows = flow("*", GROUP, "to = \"10,20,30\"\nports = [\"p4\"]")
        + &flow("*", "ff0e::1", "to = \"10\"\nports = [\"p4\"]");
    let config = edge("mtu = 600", &(neighbor(0, "30", "tunnel = \"2001:db8::9\"") + &flows));
    let ipv6 = datagram("2001:db8:3::7", "ff0e::1", 9, 700);
    let seeds = [
        (0, Bier::to(&[1, 10, 30]).frame()),
        (0, Bier { payload: ipv6.clone(), ..Bier::to(&[1]) }.frame()),
        (3, from_host(&datagram(SOURCE, GROUP, 9, 700))),
        (3, from_host(&ipv6)),
    ];
    for (mode, seed) in Mode::all().zip(0..) {
        let (mut rig, mut rng, mut survivors) =
            (Rig::with(mode, &config), fastrand::Rng::with_seed(seed), 0);
        for _ in 0..10_000 {
            let (device, mut frame) = rng.choice(&seeds).unwrap().clone();
            (0..rng.usize(..4)).for_each(|_| frame[rng.usize(12..100)] = rng.u8(..));
            frame.truncate(if rng.u8(..8) == 0 { rng.usize(1..200) } else { usize::MAX });
            survivors += usize::from(!rig.pass(device, &frame).is_empty());
        }
        assert!(
            (1000..9000).contains(&survivors),
            "the damage must reach both outcomes: {survivors}"
        );
    }
}
