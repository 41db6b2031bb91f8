//! Asking a running router.

use std::io::{BufRead, BufReader, ErrorKind, Write};
use std::ops::ControlFlow;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use serde::de::DeserializeOwned;

use crate::message::{Reply, Request};
use crate::show::{Filter, Query, Row};

/// Loading a million static flows takes a while.
const PATIENCE: Duration = Duration::from_secs(120);

/// Sends `request`, and calls `each` with every row of the answer.
pub fn ask<T: DeserializeOwned>(
    socket: &Path,
    request: &Request,
    mut each: impl FnMut(T) -> Result<()>,
) -> Result<()> {
    follow(socket, request, |row| each(row).map(ControlFlow::Continue))
}

/// As [`ask`], until `each` has had enough.
pub fn follow<T: DeserializeOwned>(
    socket: &Path,
    request: &Request,
    mut each: impl FnMut(T) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let path = socket.display();
    let mut stream = UnixStream::connect(socket).map_err(|error| match error.kind() {
        ErrorKind::PermissionDenied => {
            anyhow!("{path} is closed to you; run this as the router's user")
        }
        _ => anyhow!(
            "no router answers at {path}; start `bierd run`, or name its socket with --socket"
        ),
    })?;
    stream.set_read_timeout(Some(PATIENCE))?;
    // A router that refuses us may have closed already, and has then said why.
    let _ = writeln!(stream, "{}", serde_json::to_string(request)?);
    for line in BufReader::new(stream).lines().map_while(Result::ok) {
        match serde_json::from_str(&line) {
            Ok(Reply::Row(row)) => {
                if each(row)?.is_break() {
                    return Ok(());
                }
            }
            Ok(Reply::End) => return Ok(()),
            Ok(Reply::Error(message)) => bail!(message),
            Err(error) if error.is_data() => bail!(
                "cannot read the answer of the router at {path}: {error}; \
                 use the bierd of the router's release"
            ),
            Err(_) => break,
        }
    }
    bail!("the router at {path} stopped answering; see its log")
}

/// The whole answer to `request`.
pub fn rows<T: DeserializeOwned>(socket: &Path, request: &Request) -> Result<Vec<T>> {
    let mut rows = Vec::new();
    ask(socket, request, |row| {
        rows.push(row);
        Ok(())
    })?;
    Ok(rows)
}

/// The answer to a request that has one row.
pub fn row<T: DeserializeOwned>(socket: &Path, request: &Request) -> Result<T> {
    rows(socket, request)?.pop().with_context(|| {
        format!("the router at {} answered nothing; see its log", socket.display())
    })
}

/// The rows of `bierd show` for the subject that `T` is a row of.
pub fn show<T: Row>(socket: &Path, filter: Filter) -> Result<Vec<T>> {
    rows(socket, &Request::Show(Query { what: T::SUBJECT, filter }))
}
