//! A program under measurement, which never outlives its measurement.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::bench::Bench;
use crate::watchdog::Watched;

const PATIENCE: Duration = Duration::from_secs(60);

/// Runs a short command to its end, and gives what it printed.
pub fn output_of(command: &mut Command) -> Result<String> {
    let name = command.get_program().to_string_lossy().into_owned();
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let child = command.spawn().with_context(|| format!("cannot run {name}"))?;
    let _watched = Watched::new(&child);
    let output = child.wait_with_output()?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{name} failed ({}): {}", output.status, complaint.trim());
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// What a demo of the lab measures, for each of the long rounds.
pub fn demos<T: serde::de::DeserializeOwned>(bench: &Bench<'_>, name: &str) -> Result<Vec<T>> {
    let demo = |_| {
        let printed = output_of(Command::new(&bench.binary).args(["lab", "demo", name, "--json"]))?;
        Ok(serde_json::from_str(&printed)?)
    };
    (0..bench.long_rounds()).map(demo).collect()
}

/// Runs `ip` with these words.
pub fn ip(words: &str) -> Result<()> {
    output_of(Command::new("ip").args(words.split(' '))).map(drop)
}

/// A command for a program that knows nothing of us. It ends with us, even after `kill -9`, and so
/// holds no hugepages when they are given back.
pub fn dependent(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new("setpriv");
    command.args(["--pdeathsig", "KILL"]).arg(program);
    command
}

pub struct Process {
    child: Child,
    name: &'static str,
    log: PathBuf,
    _watched: Watched,
}

impl Process {
    /// `remedy` is for the case that the program is not there.
    pub fn start(
        bench: &Bench<'_>,
        name: &'static str,
        command: &mut Command,
        remedy: &str,
    ) -> Result<Self> {
        let log =
            tempfile::NamedTempFile::new_in(bench.directory.path())?.into_temp_path().keep()?;
        let output = File::options().append(true).open(&log)?;
        command.stdin(Stdio::piped()).stdout(output.try_clone()?).stderr(output).process_group(0);
        let child = command.env("RUNTIME_DIRECTORY", bench.directory.path()).spawn();
        let child = child.with_context(|| format!("cannot run {name}; {remedy}"))?;
        Ok(Self { _watched: Watched::new(&child), child, name, log })
    }

    pub fn output(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into_owned()
    }

    pub fn type_line(&mut self, line: &str) -> Result<()> {
        Ok(writeln!(self.child.stdin.as_mut().context("the program has no input")?, "{line}")?)
    }

    /// Waits until `ready` gives something.
    pub fn wait_for<T>(
        &mut self,
        bench: &Bench<'_>,
        mut ready: impl FnMut(&Self) -> Option<T>,
    ) -> Result<T> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            if let Some(result) = ready(self) {
                return Ok(result);
            }
            if self.child.try_wait()?.is_some() || Instant::now() > deadline {
                let output = self.output();
                let last: Vec<&str> = output.lines().rev().take(3).collect();
                bail!(
                    "{} did not answer; its last words, newest first: {}",
                    self.name,
                    last.join(" | ")
                );
            }
            bench.pause(Duration::from_millis(10))?;
        }
    }

    /// Stops it from running, so that two programs can take turns on one core.
    pub fn freeze(&self) -> Result<()> {
        Ok(kill(self.pid(), Signal::SIGSTOP)?)
    }

    pub fn thaw(&self) -> Result<()> {
        Ok(kill(self.pid(), Signal::SIGCONT)?)
    }

    /// Lets a frozen program run for the time of `measure`.
    pub fn thawed<T>(&self, measure: impl FnOnce() -> Result<T>) -> Result<T> {
        self.thaw()?;
        let result = measure()?;
        self.freeze()?;
        Ok(result)
    }

    fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id() as i32)
    }

    /// The id of its thread with this name.
    pub fn thread(&self, name: &str) -> Result<u32> {
        for task in fs::read_dir(format!("/proc/{}/task", self.pid()))?.flatten() {
            if fs::read_to_string(task.path().join("comm")).is_ok_and(|comm| comm.trim() == name) {
                return Ok(task.file_name().to_string_lossy().parse()?);
            }
        }
        bail!("{} has no thread {name}", self.name)
    }

    pub fn resident_mib(&self) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        let kib = |field: &str| {
            let line = status.lines().find_map(|line| line.strip_prefix(field))?;
            line.trim().strip_suffix(" kB")?.parse::<f64>().ok()
        };
        Ok((kib("VmRSS:").context("the kernel reports no VmRSS")?
            + kib("HugetlbPages:").unwrap_or(0.0))
            / 1024.0)
    }

    /// The time that all its threads have spent on a core.
    pub fn cpu_time(&self) -> Result<Duration> {
        let clock = nix::time::clock_getcpuclockid(self.pid())?;
        Ok(clock.now()?.into())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill().and(self.child.wait());
    }
}
