//! Serving the socket. Each client has a thread, so one that never reads holds up only itself.

use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use api::Request;
use nix::sys::stat::{Mode, umask};

use super::answer::Answer;
use super::{capture, clear, echo, explain, show, top, trace};
use crate::running::Running;

const MAX_CLIENTS: usize = 32;
const MAX_REQUEST: u64 = 64 << 10;
/// How long a client may keep silent, or leave its answer unread.
const PATIENCE: Duration = Duration::from_secs(30);

/// The socket, which is removed when this is dropped.
pub struct Listener {
    socket: UnixListener,
    path: PathBuf,
}

impl Listener {
    /// Clients may connect from now on, and are answered once [`serve`] runs.
    pub fn bind(path: &Path) -> Result<Self> {
        let name = path.display();
        if UnixStream::connect(path).is_ok() {
            bail!("another bierd answers at {name}; stop that one, or set socket in [management]");
        }
        // A crash leaves its socket behind. Any other file stays, and makes binding fail.
        if fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket()) {
            let _ = fs::remove_file(path);
        }
        let bind = || {
            path.parent().map_or(Ok(()), fs::create_dir_all)?;
            let usual = umask(Mode::from_bits_truncate(0o177));
            let socket = UnixListener::bind(path);
            umask(usual);
            socket
        };
        let socket = bind().map_err(|error| {
            anyhow!(
                "cannot make the socket {name}: {error}; run as root, or set socket in [management]"
            )
        })?;
        Ok(Self { socket, path: path.to_owned() })
    }

    pub fn try_clone(&self) -> Result<UnixListener> {
        Ok(self.socket.try_clone()?)
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

pub fn serve(listener: &UnixListener, running: &Arc<Running>) {
    let clients = Arc::new(());
    loop {
        let Ok((stream, _)) = listener.accept() else {
            // The process is out of descriptors until a client leaves.
            std::thread::sleep(Duration::from_millis(100));
            continue;
        };
        let _ =
            stream.set_read_timeout(Some(PATIENCE)).and(stream.set_write_timeout(Some(PATIENCE)));
        if Arc::strong_count(&clients) > MAX_CLIENTS {
            let busy =
                anyhow!("the router already has {MAX_CLIENTS} management clients; try again");
            Answer::to(&stream).end(Err(busy));
            continue;
        }
        let place = Arc::clone(&clients);
        let served = running.spawn("client", move |running| {
            let (_place, mut answer) = (place, Answer::to(&stream));
            let outcome = respond(&stream, running, &mut answer);
            answer.end(outcome);
        });
        if let Err(error) = served {
            tracing::warn!("{error:#}");
        }
    }
}

fn respond(stream: &UnixStream, running: &Running, answer: &mut Answer<'_>) -> Result<()> {
    let mut line = String::new();
    BufReader::new(stream.take(MAX_REQUEST)).read_line(&mut line)?;
    match serde_json::from_str(&line)
        .context("the router does not know this request; is it older?")?
    {
        Request::Show(query) => show::answer(running, &query, answer),
        Request::Reload { dry_run } => answer.send(running.reload(dry_run)?),
        Request::Drain { undo } => answer.send(running.drain(undo)?),
        Request::Clear(query) => answer.send(clear::clear(running, &query)?),
        Request::Explain(query) => answer.send(explain::explain(running, &query)?),
        Request::Trace(query) => trace::answer(running, &query, answer),
        Request::Capture(query) => capture::answer(running, &query, answer),
        Request::Top(query) => top::answer(running, &query, answer),
        Request::Ping(ping) => echo::ping(running, &ping, answer),
        Request::Traceroute(probes) => echo::traceroute(running, &probes, answer),
    }
}
