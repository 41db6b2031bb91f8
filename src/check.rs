//! `bierd check`: loads a configuration, and says what it has.

use std::io::{self, IsTerminal, Write};
use std::path::Path;

use anyhow::Result;
use tools::text::{plural, wrap};

pub fn run(file: &Path) -> Result<()> {
    let config::Checked { config, warnings } = config::Config::load(file)?;
    for warning in warnings {
        writeln!(io::stderr(), "warning: {warning}")?;
    }
    let counts = [
        (config.ports.len(), "port"),
        (config.subdomains.len(), "sub-domain"),
        (config.bmld.len(), "BMLD instance"),
        (config.flows.len(), "static flow"),
        (config.bridges.len(), "bridge"),
        (config.segments.len(), "segment"),
        (config.bgp.as_ref().map_or(0, |bgp| bgp.peers.len()), "BGP peer"),
    ];
    let present = counts.into_iter().filter(|(count, _)| *count > 0);
    let counts = Vec::from_iter(present.map(|(count, noun)| plural(count, noun))).join(", ");
    let verdict = format!("{} is valid: {} has {counts}", file.display(), config.router.name);
    // In a pipe it stays one line, for `grep`.
    let verdict = if io::stdout().is_terminal() { wrap(0, &verdict) } else { verdict };
    Ok(writeln!(io::stdout(), "{verdict}")?)
}
