//! `bierd top`: rates, drops, workers and the busiest flows, drawn after each interval.

mod keyboard;
mod screen;

use std::io::{self, IsTerminal, Write};
use std::ops::ControlFlow;

use anyhow::Result;
use api::top::Query;
use api::{Request, client};
use clap::Args;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::socket::Socket;

#[derive(Args)]
pub struct Top {
    /// Print one frame and end, as is done without a terminal
    #[arg(long)]
    once: bool,
    /// Print a line of JSON for each frame, until stopped
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    router: Socket,
    #[command(flatten)]
    query: Query,
}

pub fn run(top: &Top) -> Result<()> {
    let (once, repeat) = (ControlFlow::Break(()), ControlFlow::Continue(()));
    if top.json {
        top.print(|rates: &Value| format!("{rates}\n"), if top.once { once } else { repeat })
    } else if top.once || !io::stdout().is_terminal() {
        top.print(|rates| screen::draw(rates, usize::MAX), once)
    } else {
        let _keyboard = keyboard::Keyboard::quit_on_q()?;
        top.print(screen::redraw, repeat)
    }
}

impl Top {
    /// Prints an interval's rates, and `then` goes on to the next interval or ends.
    fn print<T: DeserializeOwned>(
        &self,
        draw: impl Fn(&T) -> String,
        then: ControlFlow<()>,
    ) -> Result<()> {
        let request = Request::Top(self.query.clone());
        client::follow(&self.router.socket, &request, |rates: Option<T>| {
            let Some(rates) = rates else { return Ok(ControlFlow::Continue(())) };
            io::stdout().write_all(draw(&rates).as_bytes())?;
            io::stdout().flush()?;
            Ok(then)
        })
    }
}
