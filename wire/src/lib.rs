//! Packet formats, with no state and no I/O.
//!
//! A format has a borrowed view that is checked once, a plain value to parse and emit, or both.

#![forbid(unsafe_code)]

pub mod bfd;
pub mod bfr;
pub mod bgp;
pub mod bier;
pub mod checksum;
pub mod echo;
pub mod election;
pub mod ethernet;
pub mod flush;
pub mod groups;
pub mod icmp;
pub mod ip;
pub mod isis;
pub mod lacp;
pub mod membership;
pub mod offload;
pub mod pim;
pub mod qos;
pub mod resolution;
pub mod tunnel;
pub mod udp;
pub mod vxlan;

mod bfr_ids;
mod bit_string;
mod reader;

/// Why bytes are not the packet that they claim to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("the packet is shorter than its fields say")]
    Truncated,
    #[error("the version field is not this protocol's")]
    Version,
    #[error("a length field is impossible")]
    Length,
    #[error("the checksum is wrong")]
    Checksum,
    #[error("the message is of another protocol or type")]
    Type,
    #[error("a group field holds no multicast address")]
    Group,
}

/// Makes serde go through a type's `FromStr` and `Display`, so that no invalid value can exist.
#[macro_export]
macro_rules! serde_as_text {
    ($type:ty) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                String::deserialize(from)?.trim().parse().map_err(serde::de::Error::custom)
            }
        }
    };
}

/// Gives each variant of a plain enum a keyword, which is read in any letter case.
#[macro_export]
macro_rules! keywords {
    ($type:ident { $($variant:ident = $keyword:literal),+ $(,)? }) => {
        impl std::str::FromStr for $type {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                $(if text.eq_ignore_ascii_case($keyword) {
                    return Ok(Self::$variant);
                })+
                let choices = [$(concat!('"', $keyword, '"')),+].join(" or ");
                Err(format!("\"{text}\" is not known here; use {choices}"))
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                out.pad(match self { $(Self::$variant => $keyword),+ })
            }
        }

        $crate::serde_as_text!($type);
    };
}
