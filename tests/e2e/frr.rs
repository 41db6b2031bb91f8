//! FRR's daemons in a node, sharing nothing with any FRR of the machine.

use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;

use crate::net::{Background, Net, succeed, until};

pub struct Frr {
    /// In the order in which they were started.
    pub daemons: Vec<Background>,
    node: String,
    home: PathBuf,
}

impl Frr {
    /// Starts zebra and `daemon`, each with its lines of `config`.
    pub fn start(net: &Net, node: &str, daemon: &str, config: &str) -> Self {
        let home = net.path(&format!("{node}.frr"));
        std::fs::create_dir(&home).unwrap();
        let frr = Self { daemons: Vec::new(), node: node.to_owned(), home };
        let (zebra, rest): (String, String) =
            config.split_inclusive('\n').partition(|line| line.starts_with("no zebra"));
        frr.and(net, "zebra", &zebra).and(net, daemon, &rest)
    }

    /// Starts one more daemon.
    pub fn and(mut self, net: &Net, daemon: &str, config: &str) -> Self {
        let (name, home) = (format!("{}.{daemon}", self.node), self.home.display());
        let file = net.write(&format!("{name}.conf"), config);
        // FRR wants its user in the group of its consoles, and writes to two fixed directories.
        let script = format!(
            "mount -t tmpfs none /run; mount -t tmpfs none /var/tmp; mkdir /run/frr\n\
             exec /usr/lib/frr/{daemon} -u root -g frrvty -P 0 --vty_socket {home} -z {home}/zebra.api \
             -i {home}/{daemon}.pid -f {} --log stdout",
            file.display()
        );
        let script = net.write(&format!("{name}.sh"), &script);
        // On a busy machine, bfdd would be too late for its own timers.
        let nice = if daemon == "bfdd" { -15 } else { 0 };
        let line = format!("nice -n {nice} unshare --mount sh {}", script.display());
        self.daemons.push(net.spawn(&self.node, &format!("{name}.log"), &line));
        until(&format!("{daemon} listens"), || self.home.join(format!("{daemon}.vty")).exists());
        until("zebra listens", || self.home.join("zebra.api").exists());
        self
    }

    /// Runs commands of FRR's shell, one on each line.
    #[track_caller]
    pub fn run(&self, commands: &str) -> String {
        let mut shell = Command::new("vtysh");
        succeed(shell.arg("--vty_socket").arg(&self.home).args(["-c", commands]))
    }

    #[track_caller]
    pub fn show(&self, what: &str) -> Value {
        serde_json::from_str(&self.run(&format!("show {what} json"))).unwrap()
    }
}
