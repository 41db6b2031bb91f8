//! Network namespaces that have no name, and so vanish with their last user.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::process::{Command, Stdio};

use nix::sched::{CloneFlags, setns, unshare};

pub struct Namespace(File);

impl From<File> for Namespace {
    fn from(file: File) -> Self {
        Self(file)
    }
}

impl Namespace {
    fn current() -> io::Result<Self> {
        File::open("/proc/thread-self/ns/net").map(Self::from)
    }

    pub fn new() -> io::Result<Self> {
        let home = Self::current()?;
        unshare(CloneFlags::CLONE_NEWNET)?;
        let new = Self::current();
        setns(&home.0, CloneFlags::CLONE_NEWNET)?;
        new
    }

    /// A path by which other processes can open it.
    pub fn path(&self) -> String {
        format!("/proc/{}/fd/{}", std::process::id(), self.0.as_raw_fd())
    }

    /// Runs `work` inside. The sockets and processes that it makes stay there.
    pub fn enter<T>(&self, work: impl FnOnce() -> T) -> io::Result<T> {
        let home = Self::current()?;
        setns(&self.0, CloneFlags::CLONE_NEWNET)?;
        let result = work();
        setns(&home.0, CloneFlags::CLONE_NEWNET)?;
        Ok(result)
    }

    /// Runs commands of `ip`, one on each line.
    pub fn ip(&self, commands: &str) -> io::Result<()> {
        let mut ip = Command::new("ip");
        ip.args(["-batch", "-"]).stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped());
        let mut ip = self.enter(|| ip.spawn())?.map_err(|error| {
            io::Error::other(format!("cannot run `ip`: {error}; install iproute2"))
        })?;
        // If it ends early, it says why below.
        let _ = ip.stdin.take().map(|mut input| input.write_all(commands.as_bytes()));
        let output = ip.wait_with_output()?;
        if output.status.success() {
            return Ok(());
        }
        let complaint = String::from_utf8_lossy(&output.stderr).trim().replace('\n', "; ");
        Err(io::Error::other(format!("`ip` failed: {complaint}")))
    }
}
