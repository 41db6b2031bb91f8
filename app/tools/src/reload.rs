//! `bierd reload`: has the router apply its changed configuration, and says what changed.

use std::io::{self, Write};

use anyhow::Result;
use api::reload::{KeyChange, Reloaded};
use api::{Request, client};
use clap::Args;
use serde_json::Value;

use crate::socket::Socket;

#[derive(Args)]
pub struct Reload {
    /// Print what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Print JSON instead of lines
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    router: Socket,
}

pub fn run(arguments: &Reload) -> Result<()> {
    let socket = &arguments.router.socket;
    let request = Request::Reload { dry_run: arguments.dry_run };
    if arguments.json {
        return Ok(writeln!(io::stdout(), "{:#}", client::row::<Value>(socket, &request)?)?);
    }
    let Reloaded { changes, warnings, keys } = client::row(socket, &request)?;
    for warning in warnings {
        writeln!(io::stderr(), "warning: {warning}")?;
    }
    let title = match (changes.is_empty(), arguments.dry_run) {
        (true, _) => "Nothing has changed.",
        (false, true) => "A reload would:",
        (false, false) => "Reloaded:",
    };
    writeln!(io::stdout(), "{title}")?;
    for change in changes {
        writeln!(io::stdout(), "  {change}")?;
        for KeyChange { key, old, new, .. } in keys.iter().filter(|key| key.change == change) {
            let [old, new] = [old, new].map(|value| value.as_deref().unwrap_or("unset"));
            writeln!(io::stdout(), "    {key}: {old} -> {new}")?;
        }
    }
    Ok(())
}
