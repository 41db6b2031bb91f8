//! `bierd probe`: a numbered test stream over ordinary sockets.

mod arguments;
mod sockets;
mod tally;

use std::io::{self, Write};
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use arguments::{Extent, ProbeRecv, ProbeSend};
pub use arguments::{Probe, Stream};
use schemars::JsonSchema;
use serde::Serialize;
pub use sockets::{Receiver, Sender};
pub use tally::{Report, Tally};

use crate::interruption;

/// How long a receiver with a count waits for the rest, once the stream has gone silent.
const STRAGGLERS: Duration = Duration::from_secs(3);

pub fn run(command: &Probe) -> Result<()> {
    match command {
        Probe::Send(arguments) => send(arguments),
        Probe::Recv(arguments) => receive(arguments),
    }
}

/// What `probe send --json` prints.
#[derive(Serialize, JsonSchema)]
pub struct Sent {
    /// How many datagrams were sent.
    pub sent: u64,
}

/// Says whether to go on, given how many datagrams there have been.
fn going(extent: &Extent) -> Result<impl Fn(u64) -> bool> {
    let (interrupted, start) = (interruption::flag()?, Instant::now());
    Ok(move |count| {
        !interrupted.load(Ordering::Relaxed)
            && extent.count.is_none_or(|limit| count < limit)
            && extent.duration.is_none_or(|limit| start.elapsed() < limit)
    })
}

fn send(arguments: &ProbeSend) -> Result<()> {
    let mut sender = Sender::new(&arguments.stream, arguments.size.into(), arguments.ttl)?;
    let sent = sender.stream(arguments.rate, going(&arguments.extent)?)?;
    let line = if arguments.extent.json {
        serde_json::to_string(&Sent { sent })?
    } else {
        format!("sent {sent} datagrams to {}", arguments.stream.group)
    };
    Ok(writeln!(io::stdout(), "{line}")?)
}

fn receive(arguments: &ProbeRecv) -> Result<()> {
    let (extent, group) = (&arguments.extent, arguments.stream.group);
    let (mut receiver, mut tally) =
        (Receiver::join(&arguments.stream, &arguments.source)?, Tally::default());
    let (going, mut last) = (going(extent)?, None::<Instant>);
    while going(tally.received())
        && !(extent.count.is_some() && last.is_some_and(|at| at.elapsed() > STRAGGLERS))
    {
        if receiver.receive(&mut tally, Duration::from_millis(50))? {
            last = Some(Instant::now());
        }
    }
    let report = tally.report(extent.count);
    let text = if extent.json { serde_json::to_string(&report)? } else { report.to_string() };
    writeln!(io::stdout(), "{text}")?;
    if report.received == 0 {
        bail!(
            "nothing came from {group}; check the sender, and `bierd show counters` along the path"
        );
    }
    if report.lost > 0 || report.duplicates > 0 {
        bail!("the stream was not whole; `bierd show counters` along the path names each drop");
    }
    Ok(())
}
