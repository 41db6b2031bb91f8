//! `[qos]`.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wire::qos::Dscp;

use crate::document::Findings;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Qos {
    #[schemars(with = "BTreeMap<String, u8>")]
    priorities: BTreeMap<Dscp, u8>,
}

impl Qos {
    /// The MPLS Traffic Class and the VLAN priority for `dscp`.
    pub fn priority(&self, dscp: Dscp) -> u8 {
        self.priorities.get(&dscp).copied().unwrap_or(dscp.precedence())
    }

    pub(crate) fn check(&self, found: &mut Findings) {
        for (dscp, priority) in self.priorities.iter().filter(|(_, priority)| **priority > 7) {
            let message = format!("DSCP {dscp} cannot have the priority {priority}; use 0 to 7");
            found.error("qos.priorities", message);
        }
    }
}
