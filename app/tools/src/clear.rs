//! `bierd clear`: has the router count or learn something anew, and says how much that was.

use std::io::{self, Write};

use anyhow::Result;
use api::clear::{Cleared, Query, Subject};
use api::{Request, client};
use clap::Args;
use serde_json::Value;

use crate::socket::Socket;
use crate::text::plural;

#[derive(Args)]
pub struct Clear {
    #[command(flatten)]
    query: Query,
    /// Print JSON instead of a line
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    router: Socket,
}

pub fn run(arguments: &Clear) -> Result<()> {
    let (socket, request) = (&arguments.router.socket, Request::Clear(arguments.query.clone()));
    if arguments.json {
        return Ok(writeln!(io::stdout(), "{:#}", client::row::<Value>(socket, &request)?)?);
    }
    let Cleared { cleared } = client::row(socket, &request)?;
    let line = match arguments.query.what {
        Subject::Counters => format!("Cleared the counters of {}.", plural(cleared, "port")),
        Subject::Members => format!("Cleared {}.", plural(cleared, "group")),
        Subject::Macs => format!("Cleared {}.", plural(cleared, "station")),
        Subject::Bgp => format!("Reset {}.", plural(cleared, "peer")),
    };
    Ok(writeln!(io::stdout(), "{line}")?)
}
