//! Reading a file into a checked configuration.

use std::path::Path;

use crate::document::{Document, Error};
use crate::schema::Config;
use crate::{validate, vocabulary};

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
        let mut config: Self = document.parse_with(vocabulary::remedy)?;
        let mut findings = validate::config(&config);
        if let Some(isis) = &mut config.isis {
            isis.read_passwords(&mut findings);
        }
        let warnings = document.judge(findings)?;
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
