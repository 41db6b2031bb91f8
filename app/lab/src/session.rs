//! A lab that outlives a command: `up`, `exec`, `status`, `restart` and `down`.
//!
//! One process holds the namespaces, and a lock on the file that says where they are.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use nix::fcntl::OFlag;
use nix::sched::{CloneFlags, setns};
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, geteuid};
use serde::{Deserialize, Serialize};

use crate::file::is_plain;
use crate::holder::{self, Request};
use crate::lag::Lag;
use crate::network::{self, Directory, Network};
use crate::topology::{Topology, Underlay};

/// The name of a lab that is not given one.
pub const DEFAULT_NAME: &str = "lab";
/// This begins the last line that a starting lab prints.
const READY: &str = "The lab is up.";

#[derive(Serialize, Deserialize)]
struct State {
    holder: i32,
    in_user_namespace: bool,
    /// The path of each node's namespace.
    nodes: BTreeMap<String, String>,
}

fn directory(name: &str) -> Result<PathBuf> {
    ensure!(
        is_plain(name) && (1..=32).contains(&name.len()),
        "a lab's name has up to 32 letters, digits and -; choose another"
    );
    let path = std::env::temp_dir().join(format!("bierd-{}-{name}", geteuid()));
    // Anyone can make this name, and we would signal the process that it tells us to.
    let foreign = fs::symlink_metadata(&path)
        .is_ok_and(|file| file.uid() != geteuid().as_raw() || !file.is_dir());
    ensure!(
        !foreign,
        "{} is not our directory; remove it, or choose another --name",
        path.display()
    );
    Ok(path)
}

/// The state file of a lab whose holder is alive.
fn held(directory: &Path) -> Option<File> {
    // Somebody else may have made the directory since it was checked.
    let ours = |file: &File| file.metadata().is_ok_and(|file| file.uid() == geteuid().as_raw());
    let mut options = File::options();
    let file =
        options.read(true).custom_flags(OFlag::O_NOFOLLOW.bits()).open(directory.join("state"));
    file.ok().filter(|file| ours(file) && file.try_lock_shared().is_err())
}

/// What a command needs to mean the lab `name`.
fn option(name: &str) -> String {
    if name == DEFAULT_NAME { String::new() } else { format!(" --name {name}") }
}

fn running(name: &str) -> Result<(PathBuf, File, State)> {
    let directory = directory(name)?;
    let file = held(&directory)
        .with_context(|| format!("no lab named {name} is up; start one with `bierd lab up`"))?;
    let state = serde_json::from_reader(&file).context("the lab is still starting; try again")?;
    Ok((directory, file, state))
}

/// Runs the lab until it is interrupted.
pub fn hold(topology: &Topology, name: &str) -> Result<()> {
    let path = directory(name)?;
    ensure!(
        held(&path).is_none(),
        "a lab named {name} is up; run `bierd lab down{}`, or choose another --name",
        option(name)
    );
    let in_user_namespace = network::isolate()?;
    let interrupted = tools::interruption::flag()?;
    let _ = fs::remove_dir_all(&path);
    // This is declared first, so that the lock is the last thing to go.
    let state_file;
    let directory = Directory::create(path)?;
    state_file = File::create(directory.0.join("state"))?;
    state_file.lock()?;
    let network = Network::start(topology, &directory)?;
    network.await_readiness(&interrupted)?;
    let listener = holder::Listener::bind(&directory.0)?;
    let mut lags = Lag::all(&network)?;
    let nodes = topology
        .nodes
        .iter()
        .map(|node| (node.name.clone(), network.namespaces[node.index].path()));
    let state =
        State { holder: std::process::id() as i32, in_user_namespace, nodes: nodes.collect() };
    (&state_file).write_all(&serde_json::to_vec(&state)?)?;

    let table = holder::table(&holder::status(&network));
    let (first, logs) = (&topology.nodes[0].name, directory.0.display());
    let advice = if topology.underlay == Underlay::Static && topology.has_a_ring() {
        "Its paths are static. With underlay = \"isis\" they go round a link that fails.\n"
    } else {
        ""
    };
    writeln!(
        io::stdout(),
        "{table}\nConfigurations and logs: {logs}\n{advice}{READY} Try `bierd lab exec{} {first} bierd show bift`.",
        option(name)
    )?;
    while !interrupted.load(Ordering::Relaxed) {
        for lag in &mut lags {
            // A user who has taken a host's links apart keeps the rest of the lab.
            let _ = lag.follow();
        }
        // A client that has gone is no reason to end.
        let _ = listener.serve(&network);
        std::thread::sleep(Duration::from_millis(50));
    }
    Ok(())
}

/// Starts a holder in the background, and returns when its lab is up.
pub fn start(file: &Path, name: &str) -> Result<()> {
    let mut command = Command::new(std::env::current_exe()?);
    command.args(["lab", "up", "--foreground", "--name", name, "--"]).arg(file).process_group(0);
    let mut holder =
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
    for line in BufReader::new(holder.stdout.take().context("the lab has no output")?).lines() {
        let line = line?;
        writeln!(io::stdout(), "{line}")?;
        if line.starts_with(READY) {
            return Ok(());
        }
    }
    bail!(String::from_utf8_lossy(&holder.wait_with_output()?.stderr).replace("bierd: ", ""))
}

/// Asks the lab's holder, and prints the nodes that it answers with.
pub fn ask(name: &str, request: &Request, json: bool) -> Result<()> {
    let nodes = holder::ask(&running(name)?.0, request)?;
    if json {
        return Ok(writeln!(io::stdout(), "{}", serde_json::to_string_pretty(&nodes)?)?);
    }
    Ok(write!(io::stdout(), "{}", holder::table(&nodes))?)
}

pub fn stop(name: &str) -> Result<()> {
    let path = directory(name)?;
    // A holder that was killed has left its directory.
    if held(&path).is_none() && fs::remove_dir_all(&path).is_ok() {
        return Ok(());
    }
    let (_, file, state) = running(name)?;
    kill(Pid::from_raw(state.holder), Signal::SIGTERM)?;
    Ok(file.lock_shared()?)
}

pub fn exec(name: &str, node: &str, arguments: &[String]) -> Result<()> {
    let (directory, _, state) = running(name)?;
    let namespace = File::open(state.nodes.get(node).with_context(|| {
        format!(
            "the lab has no node {node}; use one of {}",
            state.nodes.keys().cloned().collect::<Vec<_>>().join(", ")
        )
    })?)?;
    if state.in_user_namespace {
        setns(File::open(format!("/proc/{}/ns/user", state.holder))?, CloneFlags::CLONE_NEWUSER)?;
    }
    setns(namespace, CloneFlags::CLONE_NEWNET)?;
    let shell = std::env::var("SHELL").unwrap_or("/bin/sh".to_owned());
    let (program, arguments) = arguments.split_first().unwrap_or((&shell, &[]));
    // `bierd` is this very program, even if it is not installed.
    let ourselves = std::env::current_exe()?;
    let rest = std::env::var_os("PATH").unwrap_or_default();
    let path = std::env::join_paths(
        ourselves.parent().map(Path::to_owned).into_iter().chain(std::env::split_paths(&rest)),
    )?;
    let mut command = Command::new(program);
    command
        .args(arguments)
        .env("PATH", path)
        .env("BIERD_SOCKET", network::socket_path(&directory, node));
    Err(anyhow!("cannot run {program}: {}; is it installed?", command.exec()))
}
