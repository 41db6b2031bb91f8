//! The values that a key can have, checked as they are read.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;
use std::time::Duration;

use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use wire::bier::BfrId;
use wire::ip::Family;
use wire::{keywords, serde_as_text};

/// What a worker does when there is no traffic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Idle {
    Sleep,
    Poll,
}
keywords!(Idle { Sleep = "sleep", Poll = "poll" });

/// How the copies of a packet get their payload.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Replication {
    #[default]
    Auto,
    Copy,
    Share,
}
keywords!(Replication { Auto = "auto", Copy = "copy", Share = "share" });

/// When a worker hands flows of a device with one queue to the other workers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Spread {
    #[default]
    Auto,
    Always,
}
keywords!(Spread { Auto = "auto", Always = "always" });

/// Which instructions the workers may use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Vectors {
    #[default]
    Auto,
    Portable,
    Avx2,
    Avx512,
}
keywords!(Vectors { Auto = "auto", Portable = "portable", Avx2 = "avx2", Avx512 = "avx512" });

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Core,
    Access,
}
keywords!(Role { Core = "core", Access = "access" });

/// How a port uses a kernel interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Driver {
    AfPacket,
    AfXdp,
}
keywords!(Driver { AfPacket = "af_packet", AfXdp = "af_xdp" });

/// When an access port carries traffic.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Forward {
    #[default]
    Always,
    IfQuerier,
    Elected,
}
keywords!(Forward { Always = "always", IfQuerier = "if-querier", Elected = "elected" });

/// Which of its hosts' DSCPs an access port believes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Trust {
    None,
    /// All but the classes of network control.
    #[default]
    User,
    All,
}
keywords!(Trust { None = "none", User = "user", All = "all" });

/// Where a sub-domain's paths come from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Underlay {
    #[default]
    Static,
    Kernel,
    Isis,
}
keywords!(Underlay { Static = "static", Kernel = "kernel", Isis = "isis" });

/// A time with its unit, such as `"125s"` or `"200ms"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interval(pub Duration);
serde_as_text!(Interval);

/// A default for a key.
pub(crate) fn seconds<const N: u64>() -> Interval {
    Interval(Duration::from_secs(N))
}

impl FromStr for Interval {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        humantime::parse_duration(&text.to_lowercase()).map(Self).map_err(|_| {
            format!("\"{text}\" is not a time; write it with a unit, as \"125s\" or \"200ms\"")
        })
    }
}

impl fmt::Display for Interval {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        humantime::format_duration(self.0).fmt(out)
    }
}

/// A PCI address, in the full form that DPDK names its device by.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PciAddress(String);
serde_as_text!(PciAddress);

impl FromStr for PciAddress {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let numbers = |(slot, function): (&str, &str)| {
            let parts = slot.split(':').chain([function]);
            parts.map(|part| u32::from_str_radix(part, 16).ok()).collect::<Option<Vec<_>>>()
        };
        let (domain, rest) = match text.split_once('.').and_then(numbers).as_deref() {
            Some(&[domain, bus, device, function]) => (domain, Some((bus, device, function))),
            Some(&[bus, device, function]) => (0, Some((bus, device, function))),
            _ => (0, None),
        };
        match rest {
            Some((bus @ 0..=0xff, device @ 0..=0x1f, function @ 0..=7)) => {
                Ok(Self(format!("{domain:04x}:{bus:02x}:{device:02x}.{function}")))
            }
            _ => Err(format!("\"{text}\" is not a PCI address; write it as \"0000:3b:00.0\"")),
        }
    }
}

impl fmt::Display for PciAddress {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&self.0)
    }
}

/// A BFR-id as the key of a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct BfrKey(pub BfrId);

impl Serialize for BfrKey {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

impl<'de> Deserialize<'de> for BfrKey {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let text = String::deserialize(from)?;
        // "01" and "1" would be two keys for one router, of which one would silently win.
        let number = text.parse().ok().filter(|number: &u16| number.to_string() == text);
        number.and_then(BfrId::new).map(Self).ok_or_else(|| {
            serde::de::Error::custom(format!(
                "\"{text}\" is not a BFR-id; use a number from 1 to 65535, without leading zeros"
            ))
        })
    }
}

/// A row of `[subdomain.routers]`: a list of addresses, or a table that also has a BIFT-id.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Bfr {
    /// The first of each family is the BFR-prefix; the others are its addresses on links.
    pub addresses: Vec<IpAddr>,
    pub bift_id: Option<u32>,
}

impl Bfr {
    pub fn prefixes(&self) -> impl Iterator<Item = IpAddr> + '_ {
        let first = |family| self.addresses.iter().copied().find(|&at| Family::of(at) == family);
        Family::BOTH.into_iter().filter_map(first)
    }
}

impl<'de> Deserialize<'de> for Bfr {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields, rename_all = "kebab-case")]
        struct Table {
            addresses: Vec<IpAddr>,
            bift_id: Option<u32>,
        }

        struct EitherForm;

        impl<'de> Visitor<'de> for EitherForm {
            type Value = Bfr;

            fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str("[\"192.0.2.2\"] or { addresses = [\"192.0.2.2\"], bift-id = 2000 }")
            }

            fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Bfr, A::Error> {
                let addresses = Vec::deserialize(SeqAccessDeserializer::new(list))?;
                Ok(Bfr { addresses, bift_id: None })
            }

            fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Bfr, A::Error> {
                let Table { addresses, bift_id } =
                    Table::deserialize(MapAccessDeserializer::new(table))?;
                Ok(Bfr { addresses, bift_id })
            }
        }

        from.deserialize_any(EitherForm)
    }
}
