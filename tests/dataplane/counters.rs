//! The counters of ports and flows, against what the devices were given.

use tables::{Drop, FlowKey};

use crate::frames::*;
use crate::{Mode, Rig};

#[test]
fn the_counters_equal_what_left_whatever_the_ports_mtus_and_packets() {
    for (seed, mode) in (0..120).zip(Mode::all().collect::<Vec<_>>().into_iter().cycle()) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mtus = [0; 4].map(|_| [1280, 1300, 1500, 4000, 9000][rng.usize(..5)]);
        let tags = [0; 4].map(|_| if rng.bool() { "vlan = 7" } else { "" });
        let lans =
            (0..4).map(|n| port(5 + n, "access", &format!("mtu = {}\n{}", mtus[n], tags[n])));
        let flows = [GROUP, "ff0e::1"].map(|group| {
            let ports = Vec::from_iter((5..9).filter(|_| rng.bool()).map(|n| format!("p{n}")));
            flow("*", group, &format!("ports = {ports:?}\nto = '10'"))
        });
        let config = edge("mtu = 1400", &(String::from_iter(lans) + &flows.concat()))
            .replace("\"ring0\"", "\"ring0\"\nmtu = 9200")
            .replace("\"ring3\"", "\"ring3\"\nmtu = 9000");
        let (mut rig, mut given) = (Rig::with(mode, &config), [(0, 0); 9]);
        for _ in 0..60 {
            let size = [64, 1280, 1281, 1400, 1500, 1501, 3048, 9000][rng.usize(..8)];
            let (is_v4, is_local) = (rng.bool(), rng.bool());
            let payload = match (is_v4, is_local) {
                (true, _) => datagram(SOURCE, GROUP, 9, size),
                (false, _) => datagram("2001:db8:3::7", "ff0e::1", 9, size),
            };
            let ended = |rig: &Rig| rig.exchange.sum(|it| it.delivered.get() + it.forwarded.get());
            let before = ended(&rig);
            let sent = match is_local {
                true => rig.pass(3, &from_host(&payload)),
                false => rig.pass(0, &Bier { payload, ..Bier::to(&[1]) }.frame()),
            };
            assert_eq!(ended(&rig) - before, u64::from(!sent.is_empty()), "seed {seed}");
            for (device, frame) in sent {
                if let Some(n) = device.checked_sub(5) {
                    assert!(frame.len() <= mtus[n] + if tags[n].is_empty() { 14 } else { 18 });
                }
                given[device] = (given[device].0 + 1, given[device].1 + frame.len() as u64);
            }
        }
        let devices = &rig.exchange.counters[0].devices;
        let counted =
            std::array::from_fn(|n| (devices[n].tx.packets.get(), devices[n].tx.bytes.get()));
        assert_eq!(counted, given, "seed {seed}");
    }
}

#[test]
fn a_flow_counts_its_packets_at_ingress_and_egress_on_every_worker() {
    let flows =
        flow("*", GROUP, "to = '10'\nports = ['p4']") + &flow("*", "239.2.2.2", "to = '10'");
    let mut rig = Rig::with(Mode { workers: 3, ..Mode::plain() }, &edge("", &flows));
    for host in 1..=20 {
        let packet = datagram(&format!("198.51.100.{host}"), GROUP, 9, 100);
        (0..5).for_each(|_| drop(rig.pass(3, &from_host(&packet))));
        rig.pass(0, &Bier { entropy: host, ..Bier::to(&[1]) }.frame());
        rig.pass(0, &Bier::to(&[10]).frame());
    }
    rig.pass(3, &from_host(&datagram(SOURCE, "239.2.2.2", 1, 100)));
    let flows = rig.router.tables().flows;
    let usage =
        |group: &str| flows.usage(flows.get(&FlowKey::new(None, group.parse().unwrap())).unwrap());
    let (stream, expired) = (usage(GROUP), usage("239.2.2.2"));
    assert_eq!((stream.packets, stream.bytes, stream.last_drop), (120, 100 * 100 + 20 * 64, None));
    assert_eq!((expired.packets, expired.last_drop), (1, Some(Drop::IpTtlExpired)));
}
