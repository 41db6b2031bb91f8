//! An egress router's question about one flow, and an ingress router's answer.
//!
//! Each is an [`extension`]. Addresses are of the carrier's family, and all zeros stand for none.
//!
//! ```text
//! "bie?"  ticket (4)  group  source
//! "bie!"  ticket (4)  asker  duplicate  standing (1)  length (1)  name
//! ```

use std::net::IpAddr;

use super::Packet;
use super::extension::{self, Tag};
use crate::ip::{self, Family, put_address};
use crate::reader::Reader;

const INQUIRY: Tag = *b"bie?";
const ANSWER: Tag = *b"bie!";
/// A router's name is cut to this many bytes.
const LONGEST_NAME: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Inquiry {
    /// The answers repeat it.
    pub ticket: u32,
    pub group: IpAddr,
    pub source: Option<IpAddr>,
}

/// How near a router is to sending a flow to the one that asks. The last is the nearest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    /// The source lies behind none of its ports.
    Elsewhere,
    /// Another router forwards for the source's LAN.
    StandsBy,
    NoLink,
    /// The source's port has a boundary against the group.
    Refuses,
    /// It has no join from the one that asks.
    NotTold,
    /// It sends whatever comes.
    Ready,
}

impl Standing {
    /// By their code points.
    const ALL: [Self; 6] =
        [Self::Elsewhere, Self::StandsBy, Self::NoLink, Self::Refuses, Self::NotTold, Self::Ready];
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Answer {
    pub ticket: u32,
    /// The source of the inquiry. The answer goes to its BFR-id, and so may reach another router.
    pub asker: IpAddr,
    /// Another router that uses the asker's BFR-id.
    pub duplicate: Option<IpAddr>,
    pub standing: Standing,
    /// Of the router that answers. As it is parsed, it has only printable ASCII.
    pub name: String,
}

impl Inquiry {
    /// The inquiry in a report that [`Packet::parse`] has accepted. Later fields are skipped.
    pub fn parse(packet: &ip::Packet<'_>) -> Option<Self> {
        let (mut value, family) = (extension::find(packet, INQUIRY)?, packet.family());
        Some(Self {
            ticket: value.u32().ok()?,
            group: value.address(family).ok().filter(IpAddr::is_multicast)?,
            source: optional_address(&mut value, family)?,
        })
    }

    /// The whole IP packet, with the header of `carrier`.
    pub fn emit(&self, carrier: &Packet) -> Vec<u8> {
        let mut value = self.ticket.to_be_bytes().to_vec();
        put_address(&mut value, self.group);
        put_address(&mut value, self.source.unwrap_or(Family::of(self.group).unspecified()));
        extension::emit(carrier, INQUIRY, &value)
    }
}

impl Answer {
    /// The answer in a report that [`Packet::parse`] has accepted. Later fields are skipped.
    pub fn parse(packet: &ip::Packet<'_>) -> Option<Self> {
        let (mut value, family) = (extension::find(packet, ANSWER)?, packet.family());
        let (ticket, asker) = (value.u32().ok()?, value.address(family).ok()?);
        let duplicate = optional_address(&mut value, family)?;
        let [standing, len] = value.array().ok()?.map(usize::from);
        let printable = |byte: &u8| if byte.is_ascii_graphic() { char::from(*byte) } else { '_' };
        let name = value.take(len).ok()?.iter().take(LONGEST_NAME).map(printable).collect();
        Some(Self { ticket, asker, duplicate, standing: *Standing::ALL.get(standing)?, name })
    }

    /// The whole IP packet, with the header of `carrier`.
    pub fn emit(&self, carrier: &Packet) -> Vec<u8> {
        let name = &self.name.as_bytes()[..self.name.len().min(LONGEST_NAME)];
        let mut value = self.ticket.to_be_bytes().to_vec();
        put_address(&mut value, self.asker);
        put_address(&mut value, self.duplicate.unwrap_or(Family::of(self.asker).unspecified()));
        value.extend([self.standing as u8, name.len() as u8]);
        value.extend(name);
        extension::emit(carrier, ANSWER, &value)
    }
}

/// The outer `None` says that the value is cut short.
fn optional_address(value: &mut Reader<'_>, family: Family) -> Option<Option<IpAddr>> {
    let address = value.address(family).ok()?;
    Some((!address.is_unspecified()).then_some(address))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::membership::{Heartbeat, Message};

    #[test]
    fn both_survive_the_round_trip_and_read_as_empty_reports() {
        for [router, group] in [["192.0.2.1", "239.1.1.1"], ["2001:db8::1", "ff0e::1"]] {
            let [router, group]: [IpAddr; 2] = [router, group].map(|it| it.parse().unwrap());
            let carrier = Packet::on_link(router, Message::Report(Vec::new()));
            for (standing, other) in Standing::ALL.into_iter().zip([None, Some(router)].repeat(3)) {
                let inquiry = Inquiry { ticket: 7, group, source: other };
                let name = "pe\u{1b}1".to_owned();
                let answer = Answer { ticket: 7, asker: router, duplicate: other, standing, name };
                let (asked, answered) = (inquiry.emit(&carrier), answer.emit(&carrier));
                let [asked, answered] = [&asked, &answered]
                    .map(|bytes| ip::Packet::parse(Family::of(router), bytes).unwrap());
                assert_eq!(Inquiry::parse(&asked), Some(inquiry));
                assert_eq!(
                    Answer::parse(&answered),
                    Some(Answer { name: "pe_1".into(), ..answer })
                );
                assert_eq!((Answer::parse(&asked), Heartbeat::parse(&answered)), (None, None));
                assert_eq!(Packet::parse(&answered).as_ref(), Ok(&carrier));
            }
        }
    }
}
