//! Following a stream of packets, for `trace` and `capture`.

use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;
use api::watch::Event;
use api::{Request, client};
use serde::de::DeserializeOwned;
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::text::plural;

/// Calls `each` with every packet of a stream, and with `None` in between, until the router ends
/// it or the user does.
pub fn follow<T: DeserializeOwned>(
    socket: &Path,
    request: &Request,
    mut each: impl FnMut(Option<T>) -> Result<()>,
) -> Result<()> {
    let interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        // The second one ends us even if the router or our reader is stuck.
        signal_hook::flag::register_conditional_default(signal, Arc::clone(&interrupted))?;
        signal_hook::flag::register(signal, Arc::clone(&interrupted))?;
    }
    let (mut packets, mut missed) = (0, None);
    client::follow(socket, request, |event| {
        match event {
            Event::Packet(packet) => {
                packets += 1;
                each(Some(packet))?;
            }
            Event::Pulse { missed: so_far } => {
                each(None)?;
                if missed.replace(so_far).is_none() {
                    writeln!(io::stderr(), "Watching; Ctrl-C stops.")?;
                }
            }
        }
        Ok(if interrupted.load(Ordering::Relaxed) {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        })
    })?;
    each(None)?;
    let missed = match missed.unwrap_or(0) {
        0 => String::new(),
        count => format!("; {count} more came too fast, so narrow the filter"),
    };
    Ok(writeln!(io::stderr(), "{}{missed}.", plural(packets, "packet"))?)
}
