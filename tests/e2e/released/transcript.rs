//! What crossed the management socket for a command, and what the command printed.

use std::fmt;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::process::{Command, Output, Stdio};

use crate::net::{BIERD, Net, PATIENCE, text, until};

#[derive(Default)]
pub struct Conversation {
    pub router: String,
    /// The arguments of `bierd`.
    pub command: String,
    pub request: String,
    pub replies: Vec<String>,
    /// What it printed with `--json`.
    pub printed: String,
}

impl Conversation {
    /// Has the command talk to its router, for a line such as `pe1 show ports`.
    pub fn record(net: &Net, question: &str) -> Self {
        let (router, command) = question.split_once(' ').unwrap();
        let (router, command) = (router.to_owned(), command.to_owned());
        let mut recorded = Self { router, command, ..Self::default() };
        let (request, output) = run(&recorded.json_command(), |request| {
            recorded.replies = ask(net, &recorded.router, request);
            recorded.replies.clone()
        });
        Self { request, printed: recorded.json_in(&output), ..recorded }
    }

    pub fn parse_all(transcript: &str) -> Vec<Self> {
        let mut all = Vec::<Self>::new();
        for line in transcript.lines().filter(|line| !line.is_empty()) {
            match (line.split_once(' ').unwrap(), all.last_mut()) {
                ((">", request), Some(last)) => last.request = request.to_owned(),
                (("<", reply), Some(last)) => last.replies.push(reply.to_owned()),
                (("|", printed), Some(last)) => last.printed += &format!("{printed}\n"),
                ((prompt, command), _) => all.push(Self {
                    router: prompt.strip_suffix('$').unwrap().to_owned(),
                    command: command.to_owned(),
                    ..Self::default()
                }),
            }
        }
        all
    }

    /// A capture prints pcapng, and every other command can print JSON.
    fn prints_json(&self) -> bool {
        !self.command.starts_with("capture")
    }

    pub fn json_command(&self) -> String {
        self.command.clone() + if self.prints_json() { " --json" } else { "" }
    }

    pub fn json_in(&self, output: &Output) -> String {
        if self.prints_json() { text(&output.stdout) } else { String::new() }
    }

    pub fn is_refused(&self) -> bool {
        self.replies[0].starts_with(r#"{"error":"#)
    }
}

impl fmt::Display for Conversation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{}$ {}\n> {}", self.router, self.command, self.request)?;
        for reply in &self.replies {
            writeln!(out, "< {reply}")?;
        }
        for line in self.printed.lines() {
            writeln!(out, "| {line}")?;
        }
        writeln!(out)
    }
}

/// The lines with which a router answers `request`. Of an endless `top`, only the first interval.
pub fn ask(net: &Net, router: &str, request: &str) -> Vec<String> {
    let mut socket = UnixStream::connect(net.path(&format!("{router}.sock"))).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    writeln!(socket, "{request}").unwrap();
    let (deadline, mut replies) = (std::time::Instant::now() + PATIENCE, Vec::new());
    for line in BufReader::new(socket).lines() {
        let line = line.unwrap();
        assert!(std::time::Instant::now() < deadline, "{request} does not end");
        let is_last = request.starts_with(r#"{"top""#) && line.starts_with(r#"{"row":{"#);
        replies.push(line);
        if is_last {
            break;
        }
    }
    replies.dedup();
    replies
}

/// Runs `bierd` against a stand-in for a router, and gives its request and its output.
pub fn run(command: &str, answer: impl FnOnce(&str) -> Vec<String>) -> (String, Output) {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("socket");
    let listener = UnixListener::bind(&path).unwrap();
    listener.set_nonblocking(true).unwrap();
    let mut client = Command::new(BIERD);
    client.args(command.split(' ')).env("BIERD_SOCKET", &path);
    let client = client.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    std::thread::scope(|scope| {
        let output = scope.spawn(|| client.wait_with_output().unwrap());
        let mut accepted = None;
        until(&format!("`bierd {command}` connects"), || {
            accepted = listener.accept().ok();
            accepted.is_some()
        });
        let (mut socket, _) = accepted.unwrap();
        let request = BufReader::new(&socket).lines().next().unwrap().unwrap();
        socket.write_all((answer(&request).join("\n") + "\n").as_bytes()).unwrap();
        drop(socket);
        (request, output.join().unwrap())
    })
}
