//! The Link Aggregation Control Protocol and its Marker protocol (IEEE 802.1AX clauses 6.4.2 and
//! 6.5.3).

use crate::Error;
use crate::ethernet::{Frame, Header, MacAddr, ethertype};
use crate::reader::Reader;

/// The group address of the Slow Protocols, which no bridge passes on.
pub const SLOW_PROTOCOLS: MacAddr = MacAddr([0x01, 0x80, 0xc2, 0, 0, 2]);

const SUBTYPE_LACP: u8 = 1;
const SUBTYPE_MARKER: u8 = 2;
const VERSION: u8 = 1;
/// Both kinds of PDU are padded to this.
const PDU_LEN: usize = 110;

/// The type and length of each TLV. The length counts those two bytes.
const ACTOR: [u8; 2] = [1, 20];
const PARTNER: [u8; 2] = [2, 20];
const COLLECTOR: [u8; 2] = [3, 16];
const MARKER: [u8; 2] = [1, 16];
const MARKER_RESPONSE: [u8; 2] = [2, 16];

/// One end of a link. The links whose ends agree in all but their ports form one aggregation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Identity {
    pub system_priority: u16,
    pub system: MacAddr,
    pub key: u16,
    pub port_priority: u16,
    pub port: u16,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct State {
    /// It speaks without being spoken to.
    pub active: bool,
    /// It wants a PDU every second, instead of every 30.
    pub short_timeout: bool,
    /// False for a link that must stay on its own.
    pub aggregation: bool,
    /// The link is in the right aggregation, and ready for use.
    pub synchronization: bool,
    pub collecting: bool,
    pub distributing: bool,
    /// It knows no partner.
    pub defaulted: bool,
    /// Its partner's PDU is overdue.
    pub expired: bool,
}

impl From<u8> for State {
    fn from(bits: u8) -> Self {
        let bit = |at: u8| bits >> at & 1 == 1;
        Self {
            active: bit(0),
            short_timeout: bit(1),
            aggregation: bit(2),
            synchronization: bit(3),
            collecting: bit(4),
            distributing: bit(5),
            defaulted: bit(6),
            expired: bit(7),
        }
    }
}

impl From<State> for u8 {
    fn from(state: State) -> Self {
        Self::from(state.active)
            | Self::from(state.short_timeout) << 1
            | Self::from(state.aggregation) << 2
            | Self::from(state.synchronization) << 3
            | Self::from(state.collecting) << 4
            | Self::from(state.distributing) << 5
            | Self::from(state.defaulted) << 6
            | Self::from(state.expired) << 7
    }
}

/// What an LACPDU says of one end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Participant {
    pub identity: Identity,
    pub state: State,
}

impl Participant {
    fn parse(mut value: Reader<'_>) -> Result<Self, Error> {
        let identity = Identity {
            system_priority: value.u16()?,
            system: MacAddr(value.array()?),
            key: value.u16()?,
            port_priority: value.u16()?,
            port: value.u16()?,
        };
        Ok(Self { identity, state: value.u8()?.into() })
    }

    fn emit(&self, tlv: [u8; 2], out: &mut Vec<u8>) {
        let Identity { system_priority, system, key, port_priority, port } = self.identity;
        out.extend(tlv);
        out.extend(system_priority.to_be_bytes());
        out.extend(system.0);
        out.extend([key, port_priority, port].into_iter().flat_map(u16::to_be_bytes));
        out.extend([self.state.into(), 0, 0, 0]);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lacpdu {
    /// The sender.
    pub actor: Participant,
    /// The receiver, as the sender knows it.
    pub partner: Participant,
}

/// The requester's port, system and transaction id, which a response repeats.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Marker(pub [u8; 12]);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pdu {
    Lacp(Lacpdu),
    /// Asks whether all earlier frames of the link have arrived.
    Marker(Marker),
    MarkerResponse(Marker),
}

/// Whether a frame claims to be one of these, and not of another Slow Protocol.
#[inline]
pub fn is_in(frame: Frame<'_>) -> bool {
    frame.ethertype == ethertype::SLOW_PROTOCOLS
        && frame.vlan.is_none()
        && matches!(frame.payload.first(), Some(&(SUBTYPE_LACP | SUBTYPE_MARKER)))
}

/// The type and value of the next TLV, which must be as long as `like`.
fn tlv<'a>(reader: &mut Reader<'a>, like: [u8; 2]) -> Result<(u8, Reader<'a>), Error> {
    let [kind, len] = reader.array()?;
    if len != like[1] {
        return Err(Error::Length);
    }
    Ok((kind, Reader(reader.take(usize::from(len) - 2)?)))
}

impl Pdu {
    /// Reads what follows the Ethernet header. So that later versions work, the version, an
    /// LACPDU's TLV types and whatever follows its third TLV are not checked (clause 6.4.12).
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let mut reader = Reader(bytes.get(..PDU_LEN).ok_or(Error::Truncated)?);
        let [subtype, _version] = reader.array()?;
        match subtype {
            SUBTYPE_LACP => {
                let actor = Participant::parse(tlv(&mut reader, ACTOR)?.1)?;
                let partner = Participant::parse(tlv(&mut reader, PARTNER)?.1)?;
                tlv(&mut reader, COLLECTOR)?;
                Ok(Self::Lacp(Lacpdu { actor, partner }))
            }
            SUBTYPE_MARKER => match tlv(&mut reader, MARKER)? {
                (kind, mut value) if kind == MARKER[0] => Ok(Self::Marker(Marker(value.array()?))),
                (kind, mut value) if kind == MARKER_RESPONSE[0] => {
                    Ok(Self::MarkerResponse(Marker(value.array()?)))
                }
                _ => Err(Error::Type),
            },
            _ => Err(Error::Type),
        }
    }

    /// What follows the Ethernet header.
    pub fn emit(&self) -> Vec<u8> {
        let marker = |tlv: [u8; 2], marker: &Marker| {
            [&[SUBTYPE_MARKER, VERSION][..], &tlv, &marker.0].concat()
        };
        let mut out = match self {
            Self::Lacp(Lacpdu { actor, partner }) => {
                let mut out = vec![SUBTYPE_LACP, VERSION];
                actor.emit(ACTOR, &mut out);
                partner.emit(PARTNER, &mut out);
                out.extend(COLLECTOR);
                out
            }
            Self::Marker(it) => marker(MARKER, it),
            Self::MarkerResponse(it) => marker(MARKER_RESPONSE, it),
        };
        // The collector's delay and the terminator are zero too.
        out.resize(PDU_LEN, 0);
        out
    }

    /// The whole frame, which never has a tag.
    pub fn frame(&self, source: MacAddr) -> Vec<u8> {
        let ethertype = ethertype::SLOW_PROTOCOLS;
        Header { destination: SLOW_PROTOCOLS, source, vlan: None, ethertype }.frame(&self.emit())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn padded(start: &[u8]) -> Vec<u8> {
        [start, &[0; PDU_LEN][start.len()..]].concat()
    }

    fn lacpdu() -> Vec<u8> {
        padded(
            b"\x01\x01\
              \x01\x14\xff\xff\x02\x00\x00\x00\x00\x01\x00\x0f\x00\xff\x00\x02\x3d\0\0\0\
              \x02\x14\x80\x00\x02\x00\x00\x00\xaa\x01\x00\x01\x80\x00\x02\x03\xc6\0\0\0\
              \x03\x10",
        )
    }

    #[test]
    fn an_lacpdu_has_its_fields_in_place() {
        let Ok(Pdu::Lacp(pdu @ Lacpdu { actor, partner })) = Pdu::parse(&lacpdu()) else {
            panic!()
        };
        let system = MacAddr([2, 0, 0, 0, 0, 1]);
        assert_eq!(
            actor.identity,
            Identity { system_priority: 65535, system, key: 15, port_priority: 255, port: 2 }
        );
        let state = actor.state;
        assert!(state.active && state.synchronization && state.collecting && state.distributing);
        let state = partner.state;
        assert!(state.short_timeout && state.aggregation && state.defaulted && state.expired);
        assert_eq!((partner.identity.port, Pdu::Lacp(pdu).emit()), (0x203, lacpdu()));
    }

    #[test]
    fn a_later_version_is_read_but_no_wrong_length() {
        let with = |at: usize, byte| {
            let mut bytes = lacpdu();
            bytes[at] = byte;
            Pdu::parse(&bytes)
        };
        for at in [1, 2, 19, 58, 59] {
            assert_eq!(with(at, 9), Pdu::parse(&lacpdu()));
        }
        assert_eq!([3, 23, 43].map(|at| with(at, 0)), [Err(Error::Length); 3]);
        assert_eq!(with(0, 3), Err(Error::Type));
        assert_eq!(Pdu::parse(&lacpdu()[..PDU_LEN - 1]), Err(Error::Truncated));
    }

    #[test]
    fn a_marker_and_its_response_differ_in_one_byte() {
        let marker = Marker(*b"ppssssssTTTT");
        for (pdu, start) in [
            (Pdu::Marker(marker), b"\x02\x01\x01\x10ppssssssTTTT"),
            (Pdu::MarkerResponse(marker), b"\x02\x01\x02\x10ppssssssTTTT"),
        ] {
            assert_eq!((Pdu::parse(&padded(start)), pdu.emit()), (Ok(pdu), padded(start)));
        }
        assert_eq!(Pdu::parse(&padded(b"\x02\x01\x03\x10")), Err(Error::Type));
    }
}
