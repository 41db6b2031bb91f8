//! A route's key in less than half the room of a [`RouteKey`], which always has space for IPv6.

use std::cmp::Ordering;
use std::sync::Arc;

use wire::bgp::evpn::RouteKey;

/// Enough for an IPv4 (S,G) route.
const INLINE: usize = 30;

#[derive(Clone, PartialEq, Eq)]
pub enum PackedKey {
    Short(u8, [u8; INLINE]),
    Long(Arc<[u8]>),
}

impl PackedKey {
    pub fn new(key: &RouteKey) -> Self {
        let (bytes, mut inline) = (key.to_bytes(), [0; INLINE]);
        let Some(room) = inline.get_mut(..bytes.len()) else { return Self::Long(bytes.into()) };
        room.copy_from_slice(&bytes);
        Self::Short(bytes.len() as u8, inline)
    }

    pub fn unpack(&self) -> RouteKey {
        RouteKey::from_bytes(self.bytes()).expect("these bytes were made from a key")
    }

    pub fn route_type(&self) -> u8 {
        self.bytes()[0]
    }

    fn bytes(&self) -> &[u8] {
        match self {
            Self::Short(len, bytes) => &bytes[..usize::from(*len)],
            Self::Long(bytes) => bytes,
        }
    }
}

impl Ord for PackedKey {
    fn cmp(&self, other: &Self) -> Ordering {
        self.bytes().cmp(other.bytes())
    }
}

impl PartialOrd for PackedKey {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
