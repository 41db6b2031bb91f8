//! Namespaces, routers and other programs, all of which end with their test.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::sys::socket::{getsockopt, sockopt};
use nix::unistd::Pid;
use serde_json::Value;

use crate::namespace::Namespace;

pub const BIERD: &str = env!("CARGO_BIN_EXE_bierd");
pub const PATIENCE: Duration = Duration::from_secs(40);

/// Waits until `condition` holds.
#[track_caller]
pub fn until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "waited in vain until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

/// The output of a command that must succeed.
#[track_caller]
pub fn succeed(command: &mut Command) -> String {
    let output = command
        .output()
        .unwrap_or_else(|error| panic!("{command:?}: {error}; run `make test-deps`"));
    assert!(
        output.status.success(),
        "{command:?}: {}{}",
        text(&output.stdout),
        text(&output.stderr)
    );
    text(&output.stdout)
}

/// A program in the background, with its output in a file.
pub struct Background {
    pub child: Child,
    log: PathBuf,
}

impl Background {
    pub fn spawn(command: &mut Command, log: PathBuf) -> Self {
        let file = File::create(&log).unwrap();
        let child =
            command.stdin(Stdio::null()).stdout(file.try_clone().unwrap()).stderr(file).spawn();
        Self {
            child: child
                .unwrap_or_else(|error| panic!("{command:?}: {error}; run `make test-deps`")),
            log,
        }
    }

    pub fn output(&self) -> String {
        text(&fs::read(&self.log).unwrap())
    }

    #[track_caller]
    pub fn await_output(&self, part: &str) {
        until(&format!("{} says {part}", self.log.display()), || self.output().contains(part));
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id() as i32), signal).unwrap();
    }

    /// Waits for its end, and says whether that was a success.
    #[track_caller]
    pub fn finish(&mut self) -> bool {
        until(&format!("{} ends", self.log.display()), || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap().success()
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        let _ = self.child.kill().and(self.child.wait());
        if std::thread::panicking() {
            let output = text(&fs::read(&self.log).unwrap_or_default());
            let lines: Vec<&str> = output.lines().collect();
            eprintln!(
                "--- {}\n{}",
                self.log.display(),
                lines[lines.len().saturating_sub(12)..].join("\n")
            );
        }
    }
}

pub struct Net {
    pub routers: BTreeMap<String, Background>,
    /// Each router's configuration, without `[management]`.
    pub configs: BTreeMap<String, String>,
    nodes: BTreeMap<String, Namespace>,
    directory: tempfile::TempDir,
}

impl Net {
    pub fn new() -> Self {
        let directory = tempfile::tempdir().unwrap();
        Self {
            routers: BTreeMap::new(),
            configs: BTreeMap::new(),
            nodes: BTreeMap::new(),
            directory,
        }
    }

    /// The nodes and links of a lab topology, with its configurations, but nothing started.
    pub fn rendered(topology: &str) -> Self {
        let mut net = Self::new();
        let file = net.write("topology", topology);
        let paths = succeed(
            Command::new(BIERD).args(["lab", "render"]).arg(file).arg(net.directory.path()),
        );
        for config in paths.lines().map(|path| fs::read_to_string(path).unwrap()) {
            let parsed: config::Config = config.parse().unwrap();
            let router = &parsed.router.name;
            for port in &parsed.ports {
                let (peer, interface) = (&port.name, port.interface.as_ref().unwrap());
                if let Some(std::net::IpAddr::V4(lan)) =
                    port.addresses.first().map(|address| address.addr())
                {
                    net.link((router, interface), (peer, "eth0"), 1500);
                    net.host(peer, lan.octets()[2], 2);
                } else if !net.configs.contains_key(peer) {
                    // bierd raises the MTU itself.
                    net.link((router, interface), (peer, &format!("to-{router}")), 1500);
                }
            }
            net.configs.insert(router.clone(), config);
        }
        net
    }

    /// The nodes of `bierd lab up`, which runs until the first result is dropped. The second is the
    /// directory of its routers' files.
    pub fn adopt_lab(&mut self, topology: &str) -> (Background, PathBuf) {
        let mut up = Command::new(BIERD);
        up.args(["lab", "up", "--foreground", "--name", "lab"])
            .arg(self.write("topology", topology));
        let lab = Background::spawn(up.env("TMPDIR", self.directory.path()), self.path("lab.log"));
        lab.await_output("The lab is up.");
        let files = self.path("bierd-0-lab");
        let state: Value = serde_json::from_slice(&fs::read(files.join("state")).unwrap()).unwrap();
        for (node, path) in state["nodes"].as_object().unwrap() {
            self.nodes.insert(node.clone(), File::open(path.as_str().unwrap()).unwrap().into());
            let socket = format!("{node}.sock");
            std::os::unix::fs::symlink(files.join(&socket), self.path(&socket)).unwrap();
        }
        (lab, files)
    }

    /// The process that answers at a router's socket.
    pub fn pid(&self, router: &str) -> Pid {
        let socket = UnixStream::connect(self.path(&format!("{router}.sock"))).unwrap();
        Pid::from_raw(getsockopt(&socket, sockopt::PeerCredentials).unwrap().pid())
    }

    /// A router's own memory, without its program and the kernel's rings.
    pub fn resident_kib(&self, router: &str) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid(router))).unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:"));
        line.unwrap().trim_end_matches("kB").trim().parse().unwrap()
    }

    /// Waits until a router's pool is full, and each packet that it has had is in one counter.
    #[track_caller]
    pub fn await_balance(&self, router: &str) -> u64 {
        let mut came = 0;
        until(&format!("the counters of {router} add up"), || {
            let counters = self.show(router, "counters");
            let sum =
                |fields: &[&str]| fields.iter().map(|it| counters[it].as_u64().unwrap()).sum();
            came = sum(&["received", "originated"]);
            came == sum(&["forwarded", "delivered", "to_control", "dropped"])
                && sum(&["buffers_in_use"]) == 0
        });
        came
    }

    pub fn started(topology: &str) -> Self {
        let mut net = Self::rendered(topology);
        net.start_all();
        net
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    pub fn write(&self, name: &str, content: &str) -> PathBuf {
        fs::write(self.path(name), content).unwrap();
        self.path(name)
    }

    pub fn add(&mut self, node: &str) {
        if !self.nodes.contains_key(node) {
            self.nodes.insert(node.to_owned(), Namespace::new().expect("these tests need root"));
            self.sysctl(node, "ipv6/conf/default/accept_dad", "0");
            self.ip(node, "link set lo up");
        }
    }

    pub fn inside<T>(&self, node: &str, work: impl FnOnce() -> T) -> T {
        self.nodes[node].enter(work).unwrap()
    }

    #[track_caller]
    pub fn ip(&self, node: &str, commands: &str) {
        self.nodes[node].ip(&format!("{commands}\n")).unwrap();
    }

    pub fn sysctl(&self, node: &str, key: &str, value: &str) {
        self.inside(node, || fs::write(format!("/proc/sys/net/{key}"), value).unwrap());
    }

    /// A veth pair with its default offloads, between two nodes' interfaces.
    pub fn link(&mut self, (a, a_name): (&str, &str), (b, b_name): (&str, &str), mtu: u16) {
        [a, b].into_iter().for_each(|node| self.add(node));
        let there = self.nodes[b].path();
        // The kernel is up to a second late with the carrier of a pair whose indices are equal.
        static INDICES: AtomicU32 = AtomicU32::new(1000);
        let [ours, theirs] = [0; 2].map(|_| INDICES.fetch_add(100, Ordering::Relaxed));
        let peer = format!("name {b_name} index {theirs} mtu {mtu} netns {there}");
        self.ip(a, &format!("link add {a_name} index {ours} mtu {mtu} type veth peer {peer}"));
        self.ip(a, &format!("link set {a_name} up"));
        self.ip(b, &format!("link set {b_name} up"));
    }

    /// Puts a host's `eth0` on a LAN, as 198.18.LAN.STATION and 2001:db8:LAN::STATION.
    pub fn host(&self, node: &str, lan: u8, station: u8) {
        let addresses = [
            format!("198.18.{lan}.{station}/24"),
            format!("2001:db8:{lan:x}::{station:x}/64"),
            format!("fe80::{station:x}/64"),
        ];
        let addresses =
            addresses.map(|address| format!("address add {address} dev eth0")).join("\n");
        self.ip(
            node,
            &format!("{addresses}\nroute add 0.0.0.0/0 dev eth0\nroute add ::/0 dev eth0"),
        );
    }

    /// Joins interfaces of nodes with a Linux bridge in the node `name`.
    pub fn lan(&mut self, name: &str, options: &str, members: &[(&str, &str)]) {
        self.add(name);
        self.ip(name, &format!("link add br0 up type bridge {options}"));
        for member in members {
            self.link((name, &format!("to-{}", member.0)), *member, 1500);
            self.ip(name, &format!("link set to-{} master br0", member.0));
        }
        until("the bridge forwards", || {
            self.run(name, "bridge link").matches("state forwarding").count() == members.len()
        });
    }

    /// Replaces `from` in a router's configuration.
    #[track_caller]
    pub fn edit(&mut self, router: &str, from: &str, to: &str) {
        let config = self.configs.get_mut(router).unwrap();
        assert!(config.contains(from), "{router} has no {from}");
        *config = config.replace(from, to);
    }

    pub fn append(&mut self, router: &str, sections: &str) {
        *self.configs.entry(router.to_owned()).or_default() += &format!("\n{sections}\n");
    }

    pub fn config_file(&self, router: &str) -> PathBuf {
        let (config, socket) = (
            &self.configs[router],
            format!("[management]\nsocket = {:?}\n", self.path(&format!("{router}.sock"))),
        );
        let whole = if config.contains("[management]\n") {
            config.replace("[management]\n", &socket)
        } else {
            format!("{config}\n{socket}")
        };
        self.write(&format!("{router}.toml"), &whole)
    }

    pub fn launch(&mut self, router: &str) {
        let run = format!(
            "{BIERD} run {} --parent {}",
            self.config_file(router).display(),
            std::process::id()
        );
        let process = self.spawn(router, &format!("{router}.log"), &run);
        self.routers.insert(router.to_owned(), process);
    }

    #[track_caller]
    pub fn await_router(&mut self, router: &str) {
        until(&format!("{router} answers"), || {
            assert!(
                self.routers.get_mut(router).unwrap().child.try_wait().unwrap().is_none(),
                "{router} has ended"
            );
            self.bierd(router, "show counters").status.success()
        });
    }

    pub fn start(&mut self, router: &str) {
        self.launch(router);
        self.await_router(router);
    }

    pub fn start_all(&mut self) {
        let routers: Vec<String> = self.configs.keys().cloned().collect();
        routers.iter().for_each(|router| self.launch(router));
        routers.iter().for_each(|router| self.await_router(router));
    }

    /// A command line whose words have no spaces, and whose `bierd` talks to the router `node`.
    pub fn command(&self, node: &str, line: &str) -> Command {
        let mut words = line.split_whitespace();
        let mut command = Command::new(words.next().unwrap());
        command
            .args(words)
            .env("BIERD_SOCKET", self.path(&format!("{node}.sock")))
            .env("RUNTIME_DIRECTORY", self.directory.path());
        command
    }

    #[track_caller]
    pub fn run(&self, node: &str, line: &str) -> String {
        self.inside(node, || succeed(&mut self.command(node, line)))
    }

    pub fn spawn(&self, node: &str, log: &str, line: &str) -> Background {
        self.inside(node, || Background::spawn(&mut self.command(node, line), self.path(log)))
    }

    pub fn bierd(&self, node: &str, arguments: &str) -> Output {
        self.inside(node, || self.command(node, &format!("{BIERD} {arguments}")).output().unwrap())
    }

    #[track_caller]
    pub fn show(&self, router: &str, what: &str) -> Value {
        serde_json::from_str(&self.run(router, &format!("{BIERD} show {what} --json"))).unwrap()
    }

    #[track_caller]
    pub fn rows(&self, router: &str, what: &str) -> Vec<Value> {
        self.show(router, what).as_array().unwrap().clone()
    }

    pub fn dropped(&self, router: &str, reason: &str) -> u64 {
        self.show(router, "counters")["drops"][reason].as_u64().unwrap()
    }

    /// Waits until `router` sends `group` to exactly these BFR-ids.
    #[track_caller]
    pub fn await_bits(&self, router: &str, group: &str, ids: &str) {
        until(&format!("{router} sends {group} to \"{ids}\""), || {
            let flows = self.rows(router, &format!("flows --group {group}"));
            flows.last().map_or("", |flow| flow["bfr_ids"].as_str().unwrap()) == ids
        });
    }
}

impl Drop for Net {
    fn drop(&mut self) {
        for router in self.routers.keys().filter(|_| std::thread::panicking()) {
            let counters = text(&self.bierd(router, "show counters").stdout);
            let drops: Vec<_> = counters
                .lines()
                .filter(|line| line.starts_with("  ") && !line.starts_with("   "))
                .collect();
            eprintln!(
                "--- {router}: {}",
                drops.join(" ").split_whitespace().collect::<Vec<_>>().join(" ")
            );
        }
    }
}
