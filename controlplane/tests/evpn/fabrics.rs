//! PEs in other ASes, and PEs whose addresses are not all the same.

use tables::{Place, Sender, StationKey};
use wire::bgp::{Attributes, Tunnel};
use wire::bier::BfrId;

use crate::segments::elected;
use crate::words::*;

/// Leaves 1 and 2 in these ASes, each with a target of its own AS, and spine 3 in AS 65000.
fn leaves(asns: [u32; 2], peer_keys: &str, rest: &str) -> Vec<String> {
    let leaf = |(pe, asn): (u8, u32)| {
        let sessions = bgp([].into_iter(), "").replace("65000", &asn.to_string());
        let spine = peer(3, &format!("asn = 65000\n{peer_keys}"));
        router(pe, &(sessions + &spine + &rest.replace("65000:", &format!("{asn}:"))))
    };
    let sessions = (1..).zip(asns).map(|(pe, asn)| peer(pe, &format!("asn = {asn}")));
    let spine = router(3, &(bgp([].into_iter(), "") + &String::from_iter(sessions)));
    (1..).zip(asns).map(leaf).chain([spine]).collect()
}

fn floods(net: &Network) -> [Vec<u8>; 2] {
    [1, 2].map(|pe| net.send((pe, 1), Frame::Broadcast).over_vxlan)
}

#[test]
fn import_targets_bring_in_the_routes_and_joins_of_other_ases() {
    for targets in ["'*:100'", "'65001:100', '4200000000:100', '*:7'"] {
        let sections = bridge(&format!("import-targets = [{targets}]")) + &segment("");
        let mut net = Network::new(&leaves([65001, 4_200_000_000], "", &sections));
        net.tell((2, ES), 1, older_report(G));
        assert_eq!(floods(&net), [[2], [1]]);
        assert_eq!(
            (net.unused(1), net.routes(2, 6)),
            (vec![], vec!["1 (*,239.1.1.1) 0x02".into()])
        );
    }
}

#[test]
fn a_reload_adds_and_removes_import_targets() {
    let configs = |keys| leaves([65001, 65002], "", &bridge(keys));
    let mut net = Network::new(&configs("import-targets = ['*:101']"));
    net.speak((1, 1), MAC);
    assert_eq!(floods(&net), [[0; 0]; 2]);
    net.reload(1, &configs("import-targets = ['*:101', '*:100']")[0]);
    assert_eq!((floods(&net), net.place(1, MAC)), ([vec![2], vec![]], "port 1".into()));
    net.reload(1, &configs("")[0]);
    assert_eq!(floods(&net), [[0; 0]; 2]);
}

#[test]
fn leaves_that_share_an_as_see_each_other_with_allow_own_as() {
    let sections = bridge("") + &segment("");
    let net = Network::new(&leaves([65001; 2], "", &sections));
    assert_eq!(elected(&net, 1..=2), [1, 2]);
    let mut net = Network::new(&leaves([65001; 2], "allow-own-as = 1", &sections));
    assert_eq!((elected(&net, 1..=2), floods(&net)), (vec![1, 1], [vec![2], vec![1]]));
    net.kill(1);
    net.wait(0.0);
    assert_eq!((elected(&net, 2..=2), net.paths(2, 3).len()), (vec![2], 1));
}

fn partners(net: &Network) -> &[Sender] {
    &net.pes[&1].tables.fabric.ports[usize::from(ES)].partners
}

fn bier(id: u16) -> Tunnel {
    Tunnel::Bier { subdomain: 0, bfr_id: BfrId::new(id).unwrap(), prefix: address(2) }
}

fn announce(net: &mut Network, next_hop: u8, tunnel: Tunnel) {
    let mut attributes = Attributes { next_hop: address(next_hop), ..imet_attributes(2, &[]) };
    attributes.pmsi.as_mut().unwrap().tunnel = tunnel;
    net.advertise(2, imet(2).into(), attributes);
}

#[test]
fn a_pe_is_one_pe_under_its_originator_next_hop_vtep_and_bfr_id() {
    let mut net = mesh(&[&(bridge(BIER) + &segment("")), ""]);
    net.join_segment(2, address(12), &[]);
    assert!(partners(&net).contains(&Sender::Vtep(address(12))), "it has no IMET route yet");

    announce(&mut net, 12, Tunnel::IngressReplication { endpoint: address(22) });
    for vtep in [address(12), address(22)] {
        assert!(partners(&net).contains(&Sender::Vtep(vtep)));
        assert!(net.pes[&1].tables.fabric.known_vteps.contains(&vtep));
    }

    announce(&mut net, 12, bier(7));
    net.advertise(2, mac_route(2, VNI), Attributes::new(address(12), vec![target()]));
    let station = net.pes[&1].tables.stations.get(&StationKey::new(0, MAC)).unwrap();
    let Place::Remote(pes) = &station.place else { panic!("{station:?}") };
    assert_eq!(pes[0].1.sets().len(), 1, "without an IP route, its bit leads there");
    assert!(partners(&net).contains(&Sender::BfirId(7)));
}

#[test]
fn a_partner_is_known_by_a_bfr_id_that_we_cannot_send_to_or_that_its_route_has_lost() {
    let ours = meshed(1, 2, &(bridge(BIER) + &segment("")));
    let mut net = Network::new(&[over_kernel(&ours), meshed(2, 2, "")]);
    net.join_segment(2, address(2), &[]);
    announce(&mut net, 2, Tunnel::IngressReplication { endpoint: address(2) });
    assert!(partners(&net).contains(&Sender::BfirId(2)));
    announce(&mut net, 2, bier(77));
    assert!(partners(&net).contains(&Sender::BfirId(77)));
}
