//! The PIM Hello (RFC 7761 section 4.9.2), by which a multicast router shows itself.

use std::time::Duration;

use crate::checksum::Sum;
use crate::ip::{self, Family, protocol};
use crate::reader::Reader;

/// Version 2, type 0.
const HELLO: u8 = 0x20;
const HOLDTIME: u16 = 1;
const DEFAULT_HOLDTIME: u16 = 105;

#[inline]
pub fn is_hello(packet: &ip::Packet<'_>) -> bool {
    packet.protocol() == protocol::PIM
        && packet.payload().is_some_and(|pim| pim.bytes.first() == Some(&HELLO))
}

/// How long the sender of a Hello is to be taken for present.
pub fn holdtime(packet: &ip::Packet<'_>) -> Option<Duration> {
    let pim = packet.payload().filter(|_| is_hello(packet))?;
    let pseudo =
        if packet.family() == Family::V6 { packet.pseudo_header(&pim) } else { Sum::default() };
    let mut options = Reader(pim.bytes.get(4..).filter(|_| pseudo.and(pim.bytes).is_valid())?);
    let mut seconds = DEFAULT_HOLDTIME;
    while let (Ok(kind), Ok(len)) = (options.u16(), options.u16()) {
        let value = options.take(len.into()).ok()?;
        if kind == HOLDTIME {
            seconds = u16::from_be_bytes(value.try_into().ok()?);
        }
    }
    Some(if seconds == u16::MAX { Duration::MAX } else { Duration::from_secs(seconds.into()) })
}
