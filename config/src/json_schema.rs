//! The file's JSON Schema. The sections derive theirs; these are the values that are parsed from
//! text, some of them types of `wire`, which knows nothing of schemas.

use std::borrow::Cow;

use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};

/// Draft 7, which TOML editors know best. It has the keys and their types; `bierd check` also
/// checks what they say together.
pub fn json_schema() -> Schema {
    let settings = SchemaSettings::draft07().with_transform(RecursiveTransform(without_null));
    settings.into_generator().into_root_schema_for::<crate::Config>()
}

/// TOML has no null: an optional key is left out.
fn without_null(schema: &mut Schema) {
    schema.as_object_mut().into_iter().for_each(|object| {
        object.retain(|key, value| key != "default" || !value.is_null());
        for (key, choices) in object.iter_mut() {
            if let ("type" | "anyOf", Some(choices)) = (key.as_str(), choices.as_array_mut()) {
                choices.retain(|choice| choice != "null" && choice["type"] != "null");
            }
        }
    });
}

macro_rules! schemas {
    ($($type:ty = $schema:tt)+) => {$(
        impl JsonSchema for $type {
            fn schema_name() -> Cow<'static, str> {
                stringify!($type).trim_start_matches("crate::").into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!($schema)
            }
        }
    )+};
}

pub(crate) enum BfrId {}
pub(crate) enum BfrIds {}
pub(crate) enum Bsl {}
pub(crate) enum Encapsulation {}
pub(crate) enum Listen {}
pub(crate) enum Numbering {}

schemas! {
    BfrId = { "type": "integer", "minimum": 1, "maximum": 65535 }
    BfrIds = { "type": "string", "examples": ["2-40,77"] }
    Bsl = { "enum": [64, 128, 256, 512, 1024, 2048, 4096] }
    Encapsulation = { "enum": ["mpls", "ethernet"] }
    Listen = { "type": ["string", "array"], "items": { "type": "string" } }
    Numbering = { "enum": ["rfc", "vpp"] }
    crate::DfAlgorithm = { "enum": ["modulo", "hrw"] }
    crate::Forward = { "enum": ["always", "if-querier"] }
    crate::Idle = { "enum": ["sleep", "poll"] }
    crate::Interval = { "type": "string", "examples": ["125s", "200ms"] }
    crate::PciAddress = { "type": "string", "examples": ["0000:3b:00.0"] }
    crate::Profile = { "enum": ["full", "basic"] }
    crate::RedundancyMode = { "enum": ["all-active", "single-active"] }
    crate::Replication = { "enum": ["auto", "copy", "share"] }
    crate::Role = { "enum": ["core", "access"] }
    crate::Secret = { "type": "string", "minLength": 1, "maxLength": (crate::Secret::MAX_LEN) }
    crate::Underlay = { "enum": ["static", "kernel"] }
    crate::Vectors = { "enum": ["auto", "portable", "avx2"] }
    crate::Bfr = {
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
