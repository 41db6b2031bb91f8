//! `bierd show`: the router's answer as JSON, or as tables that fit 80 columns.

mod bfd;
mod bgp;
mod bier;
mod counters;
mod events;
mod evpn;
mod forwarders;
mod isis;
mod latency;
mod membership;
mod ports;

use std::io::{self, BufWriter, Write};

use anyhow::Result;
use api::show::{Query, Row, RunningConfig, Subject};
use api::{Request, client};
use clap::Args;
pub use latency::microseconds;
use serde_json::Value;

use crate::socket::Socket;

#[derive(Args)]
pub struct Show {
    #[command(flatten)]
    query: Query,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    router: Socket,
}

pub fn run(show: &Show) -> Result<()> {
    if show.json {
        return show.print_json();
    }
    match show.query.what {
        Subject::Ports => show.print(ports::ports),
        Subject::Counters => show.print(|rows| counters::counters(&rows[0], show.query.filter.all)),
        Subject::Bift => show.print(bier::bift),
        Subject::Isis => show.print(isis::isis),
        Subject::Members => show.print(membership::members),
        Subject::Flows => show.print(bier::flows),
        Subject::Bmld => show.print(membership::bmld),
        Subject::Bgp => show.print(bgp::peers),
        Subject::Forwarders => show.print(forwarders::candidates),
        Subject::Bfd => show.print(bfd::sessions),
        Subject::Evpn => show.print(evpn::pes_and_routes),
        Subject::Segments => show.print(evpn::segments),
        Subject::Macs => show.print(evpn::macs),
        Subject::Latency => show.print(|rows| latency::latency(&rows[0])),
        Subject::Events => show.print(events::events),
        Subject::Config => {
            let config: RunningConfig = client::row(&show.router.socket, &show.request())?;
            Ok(io::stdout().write_all(toml::to_string(&config.0)?.as_bytes())?)
        }
    }
}

impl Show {
    fn request(&self) -> Request {
        Request::Show(self.query.clone())
    }

    /// `describe` is given at least one row.
    fn print<T: Row>(&self, describe: impl FnOnce(&[T]) -> String) -> Result<()> {
        let rows = client::show(&self.router.socket, self.query.filter.clone())?;
        let text = if rows.is_empty() { "None.\n".to_owned() } else { describe(&rows) };
        Ok(io::stdout().write_all(text.as_bytes())?)
    }

    fn print_json(&self) -> Result<()> {
        let (socket, request) = (&self.router.socket, self.request());
        let mut out = BufWriter::new(io::stdout().lock());
        if self.query.what.has_one_row() {
            writeln!(out, "{:#}", client::row::<Value>(socket, &request)?)?;
        } else {
            // The rows are printed as they come, since there may be millions.
            let mut opening = "[";
            client::ask(socket, &request, |row: Value| {
                Ok(write!(out, "{}\n  {row}", std::mem::replace(&mut opening, ","))?)
            })?;
            writeln!(out, "{}", if opening == "[" { "[]" } else { "\n]" })?;
        }
        Ok(out.flush()?)
    }
}
