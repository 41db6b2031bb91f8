//! A million routes. Run alone: `cargo test --release --test bgp NAME -- --ignored --nocapture`.

use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use wire::bgp::ExtendedCommunity;
use wire::bgp::evpn::{Route, RouteDistinguisher, RouteKey, RouteTarget};

use crate::script::{Script, announcement};
use crate::{address, attributes, ipv4, smet};

const ROUTES: usize = 256 * 1000 * 4;
const READ: usize = 16 << 10;

fn peak_mib() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find(|line| line.starts_with("VmHWM")).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap() >> 10
}

/// One PE's four (S,G) routes in one bridge, as a reflector passes them on.
fn update(pe: u16, bridge: u16) -> Vec<u8> {
    let mut attributes = attributes(pe);
    let target = RouteTarget::As2 { asn: 65000, number: bridge.into() };
    attributes.communities[0] = ExtendedCommunity::RouteTarget(target);
    (attributes.originator_id, attributes.cluster_list) = (Some(ipv4(pe)), vec![ipv4(999)]);
    let route = |group: u8| {
        let (rd, originator) = (RouteDistinguisher::new(ipv4(pe), bridge), address(pe));
        let (source, group) = (Some(address(7777)), Some(Ipv4Addr::new(232, 1, 1, group).into()));
        Route { key: RouteKey::Smet { rd, tag: 0, source, group, originator }, ..smet(pe, 0, 4) }
    };
    announcement(&attributes, (0..4).map(route))
}

fn report(what: &str, mut calls: Vec<Duration>) -> Duration {
    calls.sort();
    let (total, at) = (calls.iter().sum(), |percent| calls[(calls.len() - 1) * percent / 100]);
    println!(
        "{what}: {total:.2?}; a call: median {:.2?}, 99% {:.2?}, most {:.2?}",
        at(50),
        at(99),
        at(100)
    );
    total
}

fn take_in_and_lose(sessions: u16) {
    let mut script = Script::new(&Vec::from_iter((2..2 + sessions).map(|peer| (peer, ""))));
    let (mut streams, mut calls, mut changes) = (vec![Vec::new(); sessions.into()], Vec::new(), 0);
    for (bridge, pe) in (0..1000).flat_map(|bridge| (0..256).map(move |pe| (bridge, pe))) {
        let stream = &mut streams[usize::from(pe % sessions)];
        stream.extend(update(2 + pe, bridge));
        if stream.len() >= READ || bridge == 999 {
            let start = Instant::now();
            script.send(2 + pe % sessions, stream);
            changes += std::iter::from_fn(|| script.speaker.poll_change()).count();
            calls.push(start.elapsed());
            stream.clear();
        }
    }
    let intake = report("intake", std::mem::take(&mut calls));
    let Script { now, mut speaker, ids } = script;
    ids.values().for_each(|id| speaker.handle_closed(now, *id, "closed".to_owned()));
    while speaker.backlog() > 0 {
        let start = Instant::now();
        speaker.handle_timeout(now);
        changes += std::iter::from_fn(|| speaker.poll_change()).count();
        calls.push(start.elapsed());
    }
    report("loss", calls);
    println!("peak: {} MiB", peak_mib());
    assert_eq!((changes, speaker.table_len()), (2 * ROUTES, 0));
    assert!(intake < Duration::from_secs(3) && peak_mib() < 350);
}

#[test]
#[ignore = "a measurement, for a release build"]
fn a_million_routes_come_through_one_reflector() {
    take_in_and_lose(1);
}

#[test]
#[ignore = "a measurement, for a release build"]
fn a_million_routes_come_over_a_full_mesh() {
    take_in_and_lose(256);
}
