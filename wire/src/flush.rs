//! The frames that make a switch give up where it has learnt stations.

use crate::ethernet::{Header, MacAddr, ethertype};
use crate::resolution::ARP_FORMAT;

const BROADCAST: MacAddr = MacAddr([0xff; 6]);
/// IEEE 802.1Q table 10-1.
const MVRP_BRIDGES: MacAddr = MacAddr([0x01, 0x80, 0xc2, 0, 0, 0x21]);

/// A RARP request (RFC 903) in the name of `station`. Every switch learns from it and no host acts
/// on it, which is why hypervisors send it for a guest that has moved.
pub fn announcement(station: MacAddr, vlan: Option<u16>) -> Vec<u8> {
    const REQUEST_REVERSE: [u8; 2] = [0, 3];
    let header =
        Header { destination: BROADCAST, source: station, vlan, ethertype: ethertype::RARP };
    header.padded_frame(
        &[&ARP_FORMAT[..], &REQUEST_REVERSE, &station.0, &[0; 4], &station.0, &[0; 4]].concat(),
    )
}

/// MVRP's "new" declaration of `vlan`, on which a switch that speaks MVRP forgets that VLAN's
/// stations (IEEE 802.1Q clauses 10.8 and 11.2.5).
pub fn new_declaration(source: MacAddr, vlan: u16) -> Vec<u8> {
    // Version 0, and then attributes that are VLAN ids of two bytes: one vector, with one value.
    const START: [u8; 5] = [0, 1, 2, 0, 1];
    // The event New, and the end marks of the vectors and of the messages.
    const END: [u8; 5] = [0; 5];
    let header =
        Header { destination: MVRP_BRIDGES, source, vlan: None, ethertype: ethertype::MVRP };
    header.padded_frame(&[&START[..], &vlan.to_be_bytes(), &END].concat())
}
