//! `lacp` in a `[[segment]]`.

use std::net::Ipv4Addr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wire::ethernet::MacAddr;
use wire::keywords;
use wire::lacp::Identity;

use crate::value_schema::schemas;

/// The middle of the range, as switches have it.
const DEFAULT_PRIORITY: u16 = 32768;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Lacp {
    #[schemars(with = "String")]
    pub system_id: MacAddr,
    pub key: u16,
    pub system_priority: Option<u16>,
    pub port_number: Option<u16>,
    #[serde(default)]
    pub rate: LacpRate,
}

impl Lacp {
    /// The PEs pose as one system, whose ports must differ in their numbers. So the default number
    /// is the end of the PE's BGP `identifier`.
    pub fn identity(&self, identifier: Ipv4Addr) -> Identity {
        let own_number = match identifier.to_bits() as u16 {
            // No port has the number 0 (IEEE 802.1AX clause 6.3.4).
            0 => u16::MAX,
            number => number,
        };
        Identity {
            system_priority: self.system_priority.unwrap_or(DEFAULT_PRIORITY),
            system: self.system_id,
            key: self.key,
            port_priority: DEFAULT_PRIORITY,
            port: self.port_number.unwrap_or(own_number),
        }
    }
}

/// How often the other end is asked to send.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LacpRate {
    #[default]
    Fast,
    Slow,
}
keywords!(LacpRate { Fast = "fast", Slow = "slow" });

schemas! {
    LacpRate = { "enum": ["fast", "slow"] }
}
