//! The instances that the bridges have chosen for their groups (appendix A.3).

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use config::Config;

/// For each group of a bridge, the 'all BMLD Nodes' groups of its instances. `None` is any.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Choices(BTreeMap<IpAddr, BTreeSet<Option<IpAddr>>>);

impl Choices {
    pub fn new(config: &Config) -> Self {
        let mut choices = BTreeMap::<_, BTreeSet<_>>::new();
        for bridge in &config.bridges {
            if let Some(group) = bridge.group {
                choices.entry(group).or_default().insert(bridge.bmld);
            }
        }
        choices.retain(|_, instances| !instances.contains(&None));
        Self(choices)
    }

    /// Whether the instance with this 'all BMLD Nodes' group may signal `group`.
    pub fn allow(&self, all_nodes: IpAddr, group: IpAddr) -> bool {
        self.0.get(&group).is_none_or(|instances| instances.contains(&Some(all_nodes)))
    }
}
