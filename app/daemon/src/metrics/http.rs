//! As much of HTTP as a scraper needs: one GET on each connection.
//!
//! The small server crates bound neither their threads nor the time that a client may take.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::scrape::scrape;
use crate::running::Running;

const MAX_CLIENTS: usize = 16;
const MAX_REQUEST: usize = 8 << 10;
/// A client has this long for its whole request, and again for reading the whole answer, so that a
/// trickle holds no place.
const PATIENCE: Duration = Duration::from_secs(5);

pub fn serve(running: &Arc<Running>) {
    let clients = Arc::new(());
    loop {
        // Further clients wait in the kernel's queue, which is bounded too.
        let has_room = Arc::strong_count(&clients) <= MAX_CLIENTS;
        let Some(Ok((stream, _))) = has_room.then(|| running.endpoint.listener().accept()) else {
            std::thread::sleep(Duration::from_millis(20));
            continue;
        };
        let place = Arc::clone(&clients);
        let served = running.spawn("scrape", move |running| {
            let _place = place;
            if let Err(error) = converse(&stream, running) {
                tracing::debug!("a metrics client has gone: {error}");
            }
        });
        if let Err(error) = served {
            tracing::warn!("{error:#}");
        }
    }
}

fn converse(stream: &TcpStream, running: &Running) -> io::Result<()> {
    let request = read_request(&mut Timed::new(stream))?;
    let (method, path) = request.as_ref().map(|(method, path)| (&**method, &**path)).unzip();
    let (status, body) = match (method, path) {
        (Some("GET" | "HEAD"), Some(path)) => answer(path, running),
        (_, Some(_)) => ("405 Method Not Allowed", "use GET\n".to_owned()),
        (_, None) => ("400 Bad Request", "send an HTTP request of at most 8 KiB\n".to_owned()),
    };
    let mut client = Timed::new(stream);
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {}; charset=utf-8\r\nContent-Length: {}\r\n\
         Allow: GET, HEAD\r\nConnection: close\r\n\r\n",
        prometheus::TEXT_FORMAT,
        body.len()
    );
    client.write_all((head + if method == Some("HEAD") { "" } else { &body }).as_bytes())?;
    // Closing with bytes unread would reset the connection, and could lose the answer.
    stream.shutdown(Shutdown::Write)?;
    io::copy(&mut client.take(8 * MAX_REQUEST as u64), &mut io::sink()).map(drop)
}

fn answer(path: &str, running: &Running) -> (&'static str, String) {
    match path {
        "/metrics" => match scrape(running) {
            Ok(page) => ("200 OK", page),
            Err(error) => ("500 Internal Server Error", format!("{error:#}\n")),
        },
        "/health" => match running.health.complaint() {
            None => ("200 OK", "ok\n".to_owned()),
            Some(complaint) => ("503 Service Unavailable", complaint + "\n"),
        },
        _ => ("404 Not Found", "ask for /metrics or /health\n".to_owned()),
    }
}

/// The method and the path, once the empty line has come. `None` if they are missing or too long.
pub fn read_request(client: &mut impl Read) -> io::Result<Option<(String, String)>> {
    let (mut head, mut len) = ([0; MAX_REQUEST], 0);
    while len < MAX_REQUEST {
        match client.read(&mut head[len..])? {
            0 => return Err(ErrorKind::UnexpectedEof.into()),
            count => len += count,
        }
        let text = String::from_utf8_lossy(&head[..len]);
        if text.contains("\n\r\n") || text.contains("\n\n") {
            let line = text.lines().next().and_then(|line| line.split_once(' '));
            let path = |target: &str| target.split([' ', '?']).take(1).collect();
            return Ok(line.map(|(method, target)| (method.to_owned(), path(target))));
        }
    }
    Ok(None)
}

/// A connection with one deadline for all its reads and writes.
struct Timed<'a> {
    stream: &'a TcpStream,
    deadline: Instant,
}

impl<'a> Timed<'a> {
    fn new(stream: &'a TcpStream) -> Self {
        Self { stream, deadline: Instant::now() + PATIENCE }
    }

    fn left(&self) -> io::Result<Duration> {
        self.deadline.checked_duration_since(Instant::now()).ok_or(ErrorKind::TimedOut.into())
    }
}

impl Read for Timed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.stream.set_read_timeout(Some(self.left()?))?;
        self.stream.read(buffer)
    }
}

impl Write for Timed<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.stream.set_write_timeout(Some(self.left()?))?;
        self.stream.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
