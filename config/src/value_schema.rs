//! The JSON Schemas of values that are parsed from text. The empty types stand in for those of
//! `wire`, which knows nothing of schemas.

use crate::values::{
    Bfr, Driver, Forward, Idle, Interval, PciAddress, Replication, Role, Spread, Trust, Underlay,
    Vectors,
};

macro_rules! schemas {
    ($($type:ty = $schema:tt)+) => {$(
        impl schemars::JsonSchema for $type {
            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($type).into()
            }

            fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
                schemars::json_schema!($schema)
            }
        }
    )+};
}
pub(crate) use schemas;

pub(crate) enum BfrId {}
pub(crate) enum BfrIds {}
pub(crate) enum Bsl {}
pub(crate) enum Dscp {}
pub(crate) enum Encapsulation {}
pub(crate) enum Listen {}
pub(crate) enum Numbering {}

schemas! {
    BfrId = { "type": "integer", "minimum": 1, "maximum": 65535 }
    BfrIds = { "type": "string", "examples": ["2-40,77"] }
    Bsl = { "enum": [64, 128, 256, 512, 1024, 2048, 4096] }
    Dscp = { "type": ["integer", "string"], "minimum": 0, "maximum": 63, "examples": ["af41"] }
    Encapsulation = { "enum": ["mpls", "ethernet"] }
    Listen = { "type": ["string", "array"], "items": { "type": "string" } }
    Numbering = { "enum": ["rfc", "vpp"] }
    Driver = { "enum": ["af_packet", "af_xdp"] }
    Forward = { "enum": ["always", "if-querier", "elected"] }
    Idle = { "enum": ["sleep", "poll"] }
    Interval = { "type": "string", "examples": ["125s", "200ms"] }
    PciAddress = { "type": "string", "examples": ["0000:3b:00.0"] }
    Replication = { "enum": ["auto", "copy", "share"] }
    Role = { "enum": ["core", "access"] }
    Spread = { "enum": ["auto", "always"] }
    Trust = { "enum": ["none", "user", "all"] }
    Underlay = { "enum": ["static", "kernel", "isis"] }
    Vectors = { "enum": ["auto", "portable", "avx2", "avx512"] }
    Bfr = {
        "type": ["array", "object"],
        "items": { "type": "string" },
        "properties": {
            "addresses": { "type": "array", "items": { "type": "string" } },
            "bift-id": { "type": "integer", "minimum": 0 }
        },
        "required": ["addresses"],
        "additionalProperties": false
    }
}
