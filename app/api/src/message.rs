//! The lines that cross the socket.

use serde::{Deserialize, Serialize};

use crate::{capture, clear, echo, explain, show, top, trace};

/// The one line that a client sends.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Request {
    /// Its rows are those of its [`Subject`](show::Subject).
    Show(show::Query),
    /// Its one row is a [`Reloaded`](crate::reload::Reloaded).
    Reload { dry_run: bool },
    /// Its one row is a [`Drained`](crate::drain::Drained).
    Drain { undo: bool },
    /// Its one row is a [`Cleared`](clear::Cleared).
    Clear(clear::Query),
    /// Its one row is an [`Explanation`](explain::Explanation).
    Explain(explain::Query),
    /// Its rows are [`Event`](crate::watch::Event)s with a [`Packet`](trace::Packet).
    Trace(trace::Query),
    /// Its rows are [`Event`](crate::watch::Event)s with a [`Frame`](capture::Frame).
    Capture(capture::Query),
    /// Its rows are [`Rates`](top::Rates), with null in between.
    Top(top::Query),
    /// Its rows are [`Pinged`](echo::Pinged), with null before them.
    Ping(echo::Ping),
    /// Its rows are [`Hop`](echo::Hop)s, with null in between.
    Traceroute(echo::Probes),
}

/// A line of the answer, which has any number of rows, and then the end or an error.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Reply<T> {
    Row(T),
    End,
    Error(String),
}
