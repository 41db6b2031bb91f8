//! IS-IS in IEEE 802.3 frames, behind an LLC header.

use crate::ethernet::{Frame, Header, MacAddr};

/// Where PDUs go on a point-to-point link over Ethernet (RFC 5309 section 4.1).
pub const ALL_SYSTEMS: MacAddr = MacAddr([0x09, 0x00, 0x2b, 0x00, 0x00, 0x05]);
pub const LLC_LEN: usize = LLC.len();

const LLC: [u8; 3] = [0xfe, 0xfe, 0x03];
/// The first byte of every IS-IS PDU.
pub(super) const DISCRIMINATOR: u8 = 0x83;
/// Above this the length field is an Ethertype.
const LONGEST_LENGTH: u16 = 1500;
/// Stands for the length of a longer frame.
const JUMBO_LLC: u16 = 0x8870;
/// The longest PDU that does without that.
pub const LONGEST_PLAIN_PDU: usize = LONGEST_LENGTH as usize - LLC_LEN;

/// The IS-IS PDU in `frame`, perhaps with Ethernet's padding behind it.
#[inline]
pub fn pdu_in<'a>(frame: &Frame<'a>) -> Option<&'a [u8]> {
    if frame.ethertype > LONGEST_LENGTH && frame.ethertype != JUMBO_LLC {
        return None;
    }
    frame.payload.strip_prefix(&LLC).filter(|pdu| pdu.first() == Some(&DISCRIMINATOR))
}

pub fn frame(source: MacAddr, vlan: Option<u16>, pdu: &[u8]) -> Vec<u8> {
    let length = u16::try_from(LLC_LEN + pdu.len()).ok().filter(|len| *len <= LONGEST_LENGTH);
    let ethertype = length.unwrap_or(JUMBO_LLC);
    let mut frame = Header { destination: ALL_SYSTEMS, source, vlan, ethertype }.frame(&LLC);
    frame.extend_from_slice(pdu);
    frame
}
