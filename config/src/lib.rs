//! The configuration file: its schema, and the checks that need no privileges and no devices.

#![forbid(unsafe_code)]

mod bgp;
mod bridge;
mod difference;
mod document;
mod json_schema;
mod schema;
#[cfg(test)]
mod tests;
mod validate;
mod values;

use std::path::Path;

pub use bgp::{Bgp, Peer, Profile, Secret};
pub use bridge::{Attachment, Bridge, DfAlgorithm, RedundancyMode, Segment};
pub use difference::Difference;
pub use document::{Document, Error, Findings};
pub use json_schema::json_schema;
pub use schema::*;
pub use values::*;

/// A valid configuration, and what is doubtful about it.
#[derive(Debug)]
pub struct Checked {
    pub config: Config,
    pub warnings: Vec<String>,
}

impl Config {
    pub fn load(path: &Path) -> Result<Checked, Error> {
        Self::from_document(&Document::read(path)?)
    }

    pub fn from_document(document: &Document) -> Result<Checked, Error> {
        let mut config: Self = document.parse()?;
        let warnings = document.judge(validate::config(&config))?;
        // So that a new key in the same file is a change. Whoever needs the key reports a failure.
        for peer in config.bgp.iter_mut().flat_map(|bgp| &mut bgp.peers) {
            peer.password = peer.key().unwrap_or_default();
        }
        Ok(Checked { config, warnings })
    }
}

impl std::str::FromStr for Config {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        Ok(Self::from_document(&Document::new("bierd.toml", text))?.config)
    }
}
