//! Writing an answer: its rows, and then its end or an error.

use std::io::{BufWriter, Write};
use std::os::unix::net::UnixStream;

use anyhow::Result;
use api::Reply;
use serde::Serialize;

pub struct Answer<'a>(BufWriter<&'a UnixStream>);

impl<'a> Answer<'a> {
    pub fn to(client: &'a UnixStream) -> Self {
        Self(BufWriter::new(client))
    }

    pub fn send(&mut self, row: impl Serialize) -> Result<()> {
        self.write(&Reply::Row(row))
    }

    pub fn send_all(&mut self, rows: impl IntoIterator<Item: Serialize>) -> Result<()> {
        rows.into_iter().try_for_each(|row| self.send(row))
    }

    /// Sends the rows so far, to a client that reads them while more are to come.
    pub fn flush(&mut self) -> Result<()> {
        Ok(self.0.flush()?)
    }

    pub fn end(mut self, outcome: Result<()>) {
        let last: Reply<()> = match outcome {
            Ok(()) => Reply::End,
            Err(error) => Reply::Error(format!("{error:#}")),
        };
        // A client that has gone needs no answer.
        let _ = self.write(&last);
    }

    fn write(&mut self, reply: &Reply<impl Serialize>) -> Result<()> {
        serde_json::to_writer(&mut self.0, reply)?;
        Ok(self.0.write_all(b"\n")?)
    }
}
