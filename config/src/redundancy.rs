//! `[redundancy]`.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wire::groups::Prefixes;

use crate::values::Interval;

/// The groups that may come from several ingress routers, of which the egress keeps to one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Redundancy {
    #[schemars(with = "Vec<String>")]
    pub groups: Prefixes,
    #[serde(default = "silence")]
    pub silence: Interval,
}

fn silence() -> Interval {
    Interval(Duration::from_millis(100))
}
