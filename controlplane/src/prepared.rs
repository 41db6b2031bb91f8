//! A configuration that is ready to be applied.

use std::sync::Arc;

use config::Config;

use crate::numbering::Numbering;
use crate::output::Change;
use crate::static_flows::StaticFlows;

/// How many changed flows a difference names.
const LISTED_FLOWS: usize = 20;

/// A configuration with its static flows worked out, which may take too long for the control core.
#[derive(Clone)]
pub struct Prepared {
    /// Without its flows.
    pub config: Config,
    pub(crate) flows: Arc<StaticFlows>,
}

impl Prepared {
    pub fn new(mut config: Config) -> Self {
        let flows = Arc::new(StaticFlows::new(&config, &Numbering::default().succeed(&config)));
        config.flows = Vec::new();
        Self { config, flows }
    }

    /// What changes from `self` to `new`.
    pub fn difference(&self, new: &Self) -> config::Difference {
        let mut difference = self.config.difference(&new.config);
        let mut changes = self.flows.changes(&new.flows);
        for (verb, Change { group, source }) in changes.by_ref().take(LISTED_FLOWS) {
            let source = source.map_or("*".to_owned(), |source| source.to_string());
            difference.live.push(format!("{verb} flow ({source}, {group})"));
        }
        let more = changes.count();
        if more > 0 {
            difference.live.push(format!("and {more} more flows"));
        }
        difference
    }
}
