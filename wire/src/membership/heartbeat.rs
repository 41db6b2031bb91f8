//! A BMLD listener's heartbeat, which is an [`extension`].
//!
//! ```text
//! "bier"  interval in ms (2)  groups (4)  serial (8)  complete since (8)
//! count (1) × [sub-domain (1), BFR-id (2)]  count (1) × MAC address (6)
//! ```

use std::time::Duration;

use super::Packet;
use super::extension::{self, Tag};
use crate::bfr::{self, Bfr};
use crate::ethernet::MacAddr;
use crate::ip;

const TAG: Tag = *b"bier";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Heartbeat {
    /// When the next one is due.
    pub interval: Duration,
    /// How many groups the listener wants.
    pub groups: u32,
    /// Counts the listener's other reports, from a random start.
    pub serial: u64,
    /// The reports after this serial tell all that the listener wants.
    pub complete_since: u64,
    /// The listener in each of its sub-domains.
    pub names: Vec<Bfr>,
    /// The routers that it hears on a LAN, and that do not hear it.
    pub unheard_by: Vec<MacAddr>,
}

impl Heartbeat {
    /// For how long it holds: two in a row may be lost, and the third be late.
    pub fn hold_time(&self) -> Duration {
        self.interval * 7 / 2
    }

    /// The heartbeat in a report that [`Packet::parse`] has accepted. Later fields are skipped.
    pub fn parse(packet: &ip::Packet<'_>) -> Option<Self> {
        let mut value = extension::find(packet, TAG)?;
        Some(Self {
            interval: Duration::from_millis(value.u16().ok()?.into()),
            groups: value.u32().ok()?,
            serial: u64::from_be_bytes(value.array().ok()?),
            complete_since: u64::from_be_bytes(value.array().ok()?),
            names: bfr::bfrs(&mut value).ok()?,
            unheard_by: bfr::macs(&mut value).ok()?,
        })
    }

    /// The whole IP packet, with the header of `carrier`.
    pub fn emit(&self, carrier: &Packet) -> Vec<u8> {
        let mut value = Vec::new();
        value.extend(u16::try_from(self.interval.as_millis()).unwrap_or(u16::MAX).to_be_bytes());
        value.extend(self.groups.to_be_bytes());
        value.extend(self.serial.to_be_bytes());
        value.extend(self.complete_since.to_be_bytes());
        bfr::put_bfrs(&mut value, &self.names);
        bfr::put_macs(&mut value, &self.unheard_by);
        extension::emit(carrier, TAG, &value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bier::BfrId;
    use crate::ip::Family;
    use crate::membership::Message;

    #[test]
    fn a_heartbeat_survives_the_round_trip_and_reads_as_an_empty_report() {
        let heartbeat = Heartbeat {
            interval: Duration::from_millis(400),
            groups: 3,
            serial: 1 << 40,
            complete_since: 7,
            names: vec![Bfr { subdomain: 1, id: BfrId::new(300).unwrap() }],
            unheard_by: vec![MacAddr([2, 0, 0, 0, 0, 9])],
        };
        for source in ["192.0.2.1", "2001:db8::1"] {
            let carrier = Packet::on_link(source.parse().unwrap(), Message::Report(Vec::new()));
            let (extended, plain) = (heartbeat.emit(&carrier), carrier.emit());
            let [extended, plain] = [&extended, &plain]
                .map(|bytes| ip::Packet::parse(Family::of(carrier.source), bytes).unwrap());
            assert_eq!(Packet::parse(&extended), Ok(carrier));
            assert_eq!(Heartbeat::parse(&extended).as_ref(), Some(&heartbeat));
            assert_eq!(Heartbeat::parse(&plain), None);
        }
    }
}
