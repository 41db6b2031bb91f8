//! `bierd drain`: has the router hand its roles to others, and says whether they have them all.

use std::io::{self, Write};

use anyhow::{Result, bail};
use api::drain::Drained;
use api::{Request, client};
use clap::Args;
use serde_json::Value;

use crate::socket::Socket;

#[derive(Args)]
pub struct Drain {
    /// Put the router back in service
    #[arg(long)]
    undo: bool,
    /// Print JSON instead of lines
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    router: Socket,
}

pub fn run(arguments: &Drain) -> Result<()> {
    let request = Request::Drain { undo: arguments.undo };
    let row: Value = client::row(&arguments.router.socket, &request)?;
    let Drained { draining, kept, milliseconds } = serde_json::from_value(row.clone())?;
    if arguments.json {
        writeln!(io::stdout(), "{row:#}")?;
    } else if !draining {
        writeln!(io::stdout(), "The router is back in service.")?;
    } else if kept.is_empty() {
        writeln!(io::stdout(), "Drained in {milliseconds} ms. `bierd drain --undo` ends that.")?;
    }
    if !kept.is_empty() {
        let roles: String =
            kept.iter().map(|it| format!("\n  {}: {}", it.role, it.reason)).collect();
        bail!(
            "the router is drained as far as it can be, and keeps:{roles}\n\
             mend the other routers and drain again, or run `bierd drain --undo`"
        );
    }
    Ok(())
}
