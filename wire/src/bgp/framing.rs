//! What all messages share: the header (RFC 4271 section 4.1), and our one address family.

use std::net::IpAddr;

pub const PORT: u16 = 179;
pub const HEADER_LEN: usize = 19;
pub const MAX_LEN: usize = 4096;
/// Stands in two bytes for an AS number that needs four (RFC 6793 section 9).
pub const AS_TRANS: u16 = 23456;

pub(super) const MARKER: [u8; 16] = [0xff; 16];
/// AFI 25 and SAFI 70 (RFC 7432 section 7).
pub(super) const EVPN: [u8; 3] = [0, 25, 70];
/// The same, as a capability and a ROUTE-REFRESH write it.
pub(super) const EVPN_PADDED: [u8; 4] = [0, 25, 0, 70];
/// The Multiprotocol Extensions capability for it (RFC 4760 section 8).
pub(super) const EVPN_CAPABILITY: [u8; 6] = [MULTIPROTOCOL, 4, 0, 25, 0, 70];
pub(super) const MULTIPROTOCOL: u8 = 1;

pub(super) mod kind {
    pub const OPEN: u8 = 1;
    pub const UPDATE: u8 = 2;
    pub const NOTIFICATION: u8 = 3;
    pub const KEEPALIVE: u8 = 4;
    pub const ROUTE_REFRESH: u8 = 5;
}

/// What the reading of an UPDATE depends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Peering {
    pub four_octet_as: bool,
    pub external: bool,
}

/// Appends a message whose body `fill` writes.
pub(super) fn frame(kind: u8, out: &mut Vec<u8>, fill: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend(MARKER);
    out.extend([0, 0, kind]);
    fill(out);
    let len = (out.len() - start) as u16;
    out[start + MARKER.len()..][..2].copy_from_slice(&len.to_be_bytes());
}

/// An address whose family only its length tells.
pub(super) fn parse_address(bytes: &[u8]) -> Option<IpAddr> {
    let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
    v4.or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok()
}

pub(super) fn two_octet_as(asn: u32) -> u16 {
    asn.try_into().unwrap_or(AS_TRANS)
}
