//! The update process: acknowledgements, ageing, purges, our own old LSPs, and the limit.

use tables::Drop;
use wire::isis::{self, Lsp, LspId, NodeId, Snp, Summary};

use crate::network::Network;
use crate::node::{Plan, mac, millis, seconds, system};
use crate::peer::{Peers, bfr, lsp_id, tlvs};

fn version(id: LspId, sequence: u32, lifetime: u16) -> Lsp {
    Lsp::new(id, sequence, lifetime, false, &[250, 2, 0xbe, 0xef], None)
}

fn versions(lsps: Vec<Lsp>) -> Vec<(LspId, u32, bool)> {
    lsps.iter().map(Lsp::summary).map(|it| (it.id, it.sequence, it.is_purge())).collect()
}

#[test]
fn an_lsp_is_acknowledged_and_flooded_unchanged_until_that_is_acknowledged() {
    let (mut peers, lsp) = (Peers::up(|_| {}), version(lsp_id(9, 3), 5, 1200));
    peers.lsp(0, &lsp);
    assert_eq!(peers.take_snps(0)[0].entries[0].checksum, lsp.summary().checksum);
    peers.run(seconds(7));
    let copies: Vec<Vec<u8>> = peers.take_lsps(1).iter().map(|copy| copy.emit(0)).collect();
    assert_eq!(copies, vec![lsp.emit(0); 3]);
    peers.psnp(1, vec![lsp.summary()]);
    peers.run(seconds(7));
    assert_eq!((peers.take_lsps(0), peers.take_lsps(1)), (vec![], vec![]));
}

#[test]
fn an_older_lsp_is_answered_with_ours_and_a_damaged_one_ignored() {
    let (mut peers, id) = (Peers::up(|_| {}), lsp_id(9, 0));
    peers.lsp(0, &version(id, 5, 1200));
    peers.lsp(0, &version(id, 4, 1200));
    assert_eq!(versions(peers.take_lsps(0)), [(id, 5, false)]);
    let mut damaged = version(id, 6, 1200).emit(1200);
    *damaged.last_mut().unwrap() ^= 1;
    peers.send(0, &damaged);
    assert_eq!((peers.held(id).unwrap().sequence, peers.node.drops(Drop::IsisMalformed)), (5, 1));
}

#[test]
fn an_lsp_without_an_adjacency_is_not_read() {
    let mut peers = Peers::silent(|_| {});
    peers.lsp(0, &version(lsp_id(9, 0), 1, 1200));
    assert_eq!((peers.held(lsp_id(9, 0)), peers.node.drops(Drop::IsisNoAdjacency)), (None, 1));
}

#[test]
fn a_csnp_brings_requests_for_what_we_lack_and_lsps_for_what_it_lacks() {
    let mut peers = Peers::up(|_| {});
    let newer = Summary { sequence: 9, ..peers.held(lsp_id(2, 0)).unwrap() };
    let entries = vec![newer, version(lsp_id(9, 0), 1, 1200).summary()];
    let csnp = Snp { source: system(2), range: Some(lsp_id(2, 0)..=LspId::LAST), entries };
    peers.send(0, &csnp.emit(None));
    let answers = peers.take(0);
    let asked = answers.iter().filter_map(|pdu| match pdu {
        isis::Pdu::Snp(snp) => Some(Vec::from_iter(snp.entries.iter().map(|it| it.sequence))),
        _ => None,
    });
    assert_eq!(asked.collect::<Vec<_>>(), [[1, 0]]);
    peers.run(seconds(3));
    assert_eq!(versions(peers.take_lsps(0)), [(lsp_id(3, 0), 1, false)]);
}

#[test]
fn our_csnps_cover_every_id_without_a_gap() {
    let mut peers = Peers::up(|_| {});
    for router in 10..210 {
        peers.lsp(0, &version(lsp_id(router, 0), 1, 1200));
    }
    peers.take(1);
    peers.run(seconds(5));
    let csnps = peers.take_snps(1);
    let ranges: Vec<_> = csnps.iter().map(|snp| snp.range.clone().unwrap()).collect();
    assert_eq!((*ranges[0].start(), *ranges[2].end()), (LspId::FIRST, LspId::LAST));
    assert!(ranges.windows(2).all(|it| it[0].end().to_bits() + 1 == it[1].start().to_bits()));
    assert_eq!(csnps.iter().map(|snp| snp.entries.len()).sum::<usize>(), 203);
}

#[test]
fn an_lsp_that_ages_out_is_purged_and_then_forgotten() {
    let (mut peers, id) = (Peers::up(|_| {}), lsp_id(2, 0));
    peers.lsp(0, &Lsp::new(id, 2, 10, false, &tlvs(&bfr(2, &[1])), None));
    peers.run(seconds(9));
    assert_eq!(peers.node.ports_to(2), [0]);
    peers.run(seconds(1));
    assert_eq!(
        (peers.take_lsps(0), peers.node.ports_to(2)),
        (vec![Lsp::purge(id, 2, None)], vec![])
    );
    peers.run(seconds(60));
    assert_eq!(peers.held(id), None);
}

#[test]
fn our_lsp_is_refreshed_before_it_ages_out() {
    let mut network =
        Network::running(&[(1, 2, 10)], |plan| plan.isis = "lsp-lifetime = '30s'".into());
    let runs = network[2].status().spf_runs;
    network.run(seconds(100));
    assert_eq!((network[2].ports_to(1), network[2].status().spf_runs), (vec![0], runs));
}

#[test]
fn our_lsps_from_before_a_restart_are_outdone_or_purged() {
    let mut peers = Peers::up(|_| {});
    let pseudonode = NodeId { system: system(1), pseudonode: 4 }.fragment(0);
    peers.lsp(0, &version(lsp_id(1, 0), 500, 900));
    peers.lsp(0, &version(lsp_id(1, 0), 501, 900));
    peers.lsp(0, &Lsp::purge(lsp_id(1, 0), 502, None));
    peers.psnp(0, vec![version(lsp_id(1, 0), 600, 900).summary()]);
    peers.lsp(0, &version(lsp_id(1, 7), 30, 900));
    peers.lsp(0, &version(pseudonode, 40, 900));
    let ours = [501, 502, 503, 601].map(|sequence| (lsp_id(1, 0), sequence, false));
    let purges = [(lsp_id(1, 7), 30, true), (pseudonode, 40, true)];
    assert_eq!(versions(peers.take_lsps(0)), [&ours[..], &purges].concat());
}

#[test]
fn after_the_last_sequence_number_our_lsp_rests_and_begins_again() {
    let (mut peers, id) = (Peers::up(|_| {}), lsp_id(1, 0));
    peers.lsp(0, &version(id, u32::MAX, 900));
    peers.run(seconds(119));
    assert!(versions(peers.take_lsps(1)).iter().all(|it| *it == (id, u32::MAX, true)));
    peers.run(seconds(1));
    assert_eq!(versions(peers.take_lsps(1)), [(id, 1, false)]);
}

#[test]
fn two_routers_with_one_system_id_fight_slowly() {
    let mut peers = Peers::up(|_| {});
    for round in 1..=1000 {
        peers.lsp(0, &version(lsp_id(1, 0), 10 * round, 900));
    }
    assert!((100..200).contains(&peers.take_lsps(1).len()));
}

#[test]
fn a_purge_needs_the_password_too() {
    let (mut peers, id) = (Peers::up(|plan| plan.isis = "password = 'a'".into()), lsp_id(2, 0));
    let signed = Lsp::new(id, 1, 1200, false, &tlvs(&bfr(2, &[1])), peers.key.as_ref());
    peers.send(0, &signed.emit(0));
    peers.lsp(0, &Lsp::purge(id, 1, None));
    assert_eq!((peers.node.ports_to(2), peers.node.drops(Drop::IsisUnauthentic)), (vec![0], 2));
    assert!(peers.problem().contains("for the area or domain"));
    peers.lsp(0, &Lsp::purge(id, 1, peers.key.as_ref()));
    assert!(peers.node.ports_to(2).is_empty());
}

#[test]
fn a_router_with_many_neighbours_needs_fragments_and_gives_them_up() {
    let links: Vec<_> = (2..=31).map(|spoke| (1, spoke, 10)).collect();
    let mut network = Network::running(&links, |plan| plan.mtu = 576);
    let fragments = |network: &Network| {
        network[2]
            .database(network.now)
            .iter()
            .filter(|it| it.0.starts_with("0000.0000.0001"))
            .count()
    };
    assert_eq!((fragments(&network), network.flood(2, 0).len()), (2, 31));
    assert_eq!(network[2].database(network.now), network[31].database(network.now));
    network.reload(1, |plan| plan.metrics.truncate(2));
    network.run(seconds(1));
    assert_eq!((fragments(&network), network.flood(2, 0)), (1, vec![1, 2, 3]));
}

#[test]
fn a_full_database_sets_overload_until_there_is_room() {
    let limit = |lsps: u32| move |plan: &mut Plan| plan.isis = format!("[limits]\nlsps = {lsps}");
    let mut network = Network::running(&[(1, 2, 10), (2, 3, 10), (3, 4, 10)], |plan| {
        limit(if plan.number == 2 { 3 } else { 10 })(plan);
    });
    network.run(seconds(100));
    let status = network[2].status();
    assert!(status.lsps == 3 && status.overload.unwrap().contains("raise lsps"));
    assert!(network[2].drops(Drop::IsisLspLimit) > 0);
    assert_eq!(network.flood(1, 0), [1, 2]);
    network.reload(2, limit(10));
    network.run(seconds(60));
    assert_eq!(network.flood(1, 0), [1, 2, 3, 4]);
}

/// With a hundredth of the default, or for `make test-limits` with the whole of it.
#[test]
fn of_ten_times_the_limit_of_lsps_one_tenth_is_kept() {
    let part = if std::env::var_os("BIERD_DEFAULT_LIMITS").is_some() { 1 } else { 100 };
    let limit = config::Limits::default().lsps as usize / part;
    let mut peers = Peers::up(|plan| plan.isis = format!("[limits]\nlsps = {limit}"));
    let content = tlvs(&bfr(9, &Vec::from_iter(10..120)));
    for n in peers.node.status().lsps..10 * limit {
        let lsp = Lsp::new(lsp_id(10 + n / 16, n as u8 % 16), 1, 1200, false, &content, None);
        peers.node.receive(peers.now, 0, isis::frame(mac(2, 0), None, &lsp.emit(1200)));
        peers.run(millis(1));
        peers.take(1);
    }
    let refused = peers.node.drops(Drop::IsisLspLimit) as usize;
    assert_eq!((peers.node.status().lsps, refused), (limit, 9 * limit));
}

#[test]
fn a_router_takes_no_transit_until_it_has_the_database() {
    let mut network = Network::running(&[(1, 2, 10), (2, 3, 10), (1, 3, 50)], |_| {});
    network.start(2);
    network.run(millis(100));
    assert_eq!((network[1].ports_to(2), network[1].ports_to(3)), (vec![0], vec![1]));
    network.run(millis(300));
    assert_eq!(network[1].ports_to(3), [0]);
}
