//! `bierd lab`, as root and as an ordinary user.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::commands::fails_with;
use crate::net::{BIERD, Background, succeed, text, until};
use crate::schema::assert_fits;
use crate::streams::PAIR;

const NOBODY: u32 = 65534;

/// A copy of the binary that anyone may run, and a directory for all that it leaves.
struct Home(tempfile::TempDir, u32);

impl Home {
    fn of(user: u32) -> Self {
        let home = tempfile::tempdir().unwrap();
        // Another test's fork must not inherit the file while it is open for writing.
        succeed(Command::new("cp").arg(BIERD).arg(home.path()));
        fs::create_dir(home.path().join("tmp")).unwrap();
        for directory in [home.path(), &home.path().join("tmp")] {
            fs::set_permissions(directory, fs::Permissions::from_mode(0o777)).unwrap();
        }
        Self(home, user)
    }

    fn lab(&self, arguments: &str) -> Command {
        let mut command = Command::new(self.0.path().join("bierd"));
        command.arg("lab").args(arguments.split(' ')).uid(self.1).gid(self.1).current_dir(&self.0);
        command.env("TMPDIR", self.0.path().join("tmp")).env("PATH", "/usr/bin:/bin:/usr/sbin");
        command
    }

    #[track_caller]
    fn assert_clean(&self) {
        assert_eq!(fs::read_dir(self.0.path().join("tmp")).unwrap().count(), 0, "files are left");
        let ours = |process: &fs::DirEntry| {
            fs::read_link(process.path().join("exe")).is_ok_and(|exe| exe.starts_with(&self.0))
        };
        until("no process is left", || {
            !fs::read_dir("/proc").unwrap().flatten().any(|process| ours(&process))
        });
    }
}

impl Drop for Home {
    fn drop(&mut self) {
        for router in ["pe1", "pe2", "pe3"].iter().filter(|_| std::thread::panicking()) {
            for what in ["counters", "bgp", "segments", "macs"] {
                let shown = self.lab(&format!("exec {router} bierd show {what}")).output();
                eprint!("{}", shown.map(|shown| text(&shown.stdout)).unwrap_or_default());
            }
        }
        let _ = self.lab("down").output();
    }
}

#[test]
fn the_demo_shows_a_stream_and_leaves_nothing() {
    for user in [0, NOBODY] {
        let home = Home::of(user);
        let shown = succeed(&mut home.lab("demo"));
        assert!(
            shown.contains("...00001110 (BFR-ids 2-4)")
                && shown.contains("tv3: received 50, lost 0"),
            "{shown}"
        );
        let (_, after_the_cut) = shown.split_once("is cut.").unwrap();
        assert!(after_the_cut.contains("pe1 ═▶ p3 ═▶ p2 ═▶ pe2 ═▶ tv: received all"), "{shown}");
        assert!(shown.lines().all(|line| line.chars().count() <= 80), "{shown}");
        home.assert_clean();
    }
}

#[test]
fn a_bridge_in_a_ring_with_isis_heals_and_a_router_can_be_restarted() {
    let home = Home::of(NOBODY);
    let ring = "routers = ['pe1', 'pe2', 'p']\nlinks = [['pe1', 'pe2'], ['pe2', 'p'], ['p', 'pe1']]\n\
                underlay = 'isis'\nhosts = { a = 'pe1', b = 'pe2' }\nbridge = [{ name = 'blue' }]";
    fs::write(home.0.path().join("ring.toml"), ring).unwrap();
    succeed(&mut home.lab("up ring.toml"));
    let pings =
        || home.lab("exec a ping -c 1 -W 0.2 198.19.1.2").output().unwrap().status.success();
    until("the hosts reach each other", pings);
    succeed(&mut home.lab("exec pe1 ip link set to-pe2 down"));
    until("they do so round the ring", pings);

    let status = || succeed(&mut home.lab("status --json"));
    assert_fits("lab status", &status());
    let p = || serde_json::from_str::<serde_json::Value>(&status()).unwrap()[2].clone();
    kill(Pid::from_raw(p()["pid"].as_i64().unwrap() as i32), Signal::SIGKILL).unwrap();
    until("p has stopped", || p()["running"] == false);
    assert!(succeed(&mut home.lab("status")).contains("stopped") && !pings());
    fails_with(&home.lab("restart a").output().unwrap(), "use one of pe1, pe2, p");
    assert!(succeed(&mut home.lab("restart p")).contains("running"));
    let first = p()["pid"].clone();
    succeed(&mut home.lab("restart p"));
    assert!(p()["running"] == true && p()["pid"] != first);
    until("the ring has healed", pings);
    succeed(&mut home.lab("down"));
    home.assert_clean();
}

#[test]
fn rendering_overwrites_nothing_unless_it_is_forced() {
    let home = Home::of(0);
    let path = |name: &str| home.0.path().join(name);
    fs::write(path("pair.toml"), PAIR).and(fs::write(path("pe2.toml"), "mine")).unwrap();
    fails_with(&home.lab("render pair.toml").output().unwrap(), "overwrite it with --force");
    assert!(!path("pe1.toml").exists() && fs::read(path("pe2.toml")).unwrap() == b"mine");
    succeed(&mut home.lab("render pair.toml --force"));
    assert!(fs::read_to_string(path("pe2.toml")).unwrap().contains("bfr-id = 2"));
}

#[test]
fn an_interrupted_demo_leaves_nothing() {
    let home = Home::of(0);
    let mut demo = Background::spawn(&mut home.lab("demo"), home.0.path().join("log"));
    demo.await_output("Starting");
    demo.signal(Signal::SIGINT);
    assert!(!demo.finish() && demo.output().contains("interrupted"));
    home.assert_clean();
}

#[test]
fn a_lab_stays_up_for_commands_until_it_is_taken_down() {
    for user in [0, NOBODY] {
        let home = Home::of(user);
        fs::write(home.0.path().join("pair.toml"), PAIR).unwrap();
        assert!(succeed(&mut home.lab("up pair.toml")).contains("198.18.2.2"));
        fails_with(&home.lab("up pair.toml").output().unwrap(), "is up; run `bierd lab down`");
        fails_with(&home.lab("exec nobody true").output().unwrap(), "use one of a, pe1, pe2, src");

        let mut receiver = Background::spawn(
            &mut home.lab("exec a bierd probe recv ff0e::1 --count 20"),
            home.0.path().join("log"),
        );
        until("the join arrives", || {
            succeed(&mut home.lab("exec pe1 bierd show flows")).contains("ff0e::1")
        });
        succeed(&mut home.lab("exec src bierd probe send ff0e::1 --count 20"));
        assert!(receiver.finish());

        succeed(&mut home.lab("down"));
        home.assert_clean();
    }
}

#[test]
fn the_evpn_demo_shows_the_routes_and_receivers_of_the_rfc_example() {
    for user in [0, NOBODY] {
        let home = Home::of(user);
        let shown = succeed(&mut home.lab("demo evpn"));
        let everyone = "
  SMET from pe1  (*,G1) v2 v3 exclude, (s2,G2) v3
  SMET from pe2  (*,G1) v2, (s2,G2) v3
  SMET from pe3  (*,*), (s1,G1) v3
  s1 to G1       h1 20, h2 20, h3 20, h5 20, h6 20, r1 20
  s2 to G1       h1 20, h2 20, h3 20, h6 20, r1 20
  s1 to G2       r1 20
  s2 to G2       h4 20, h7 20, r1 20
";
        assert!(shown.contains(everyone) && shown.contains("r1     v2 leave (*,G1)"), "{shown}");
        assert!(shown.lines().all(|line| line.chars().count() <= 80), "{shown}");
        home.assert_clean();
    }
}

#[test]
fn the_multihoming_demo_shows_the_forwarder_move_and_return() {
    let home = Home::of(NOBODY);
    let shown = succeed(&mut home.lab("demo multihoming"));
    let mut rest = &*shown;
    for part in [
        "pe1       non-DF; join learnt from pe2, by BGP",
        "pe1       DF; join",
        "pe2       link down",
        "duplicates 0, gap",
        "pe2       DF; join",
        "ce received 200 of 200",
        "pe2       DF; no join",
        "ce received 0 of 200",
    ] {
        rest = rest.split_once(part).unwrap_or_else(|| panic!("no {part} in its place: {shown}")).1;
    }
    assert!(shown.lines().all(|line| line.chars().count() <= 80), "{shown}");
    home.assert_clean();
}

#[test]
fn the_ring_demo_gives_its_figures_as_json() {
    let printed = succeed(&mut Home::of(0).lab("demo ring --json"));
    assert_fits("lab demo ring", &printed);
    let figures: lab::RingFigures = serde_json::from_str(&printed).unwrap();
    assert!(figures.crash.lost > 0 && figures.cut.gap_ms > 0.0, "{printed}");
}

#[test]
fn the_upgrade_demo_restarts_each_router_of_two_pairs() {
    let printed = succeed(&mut Home::of(0).lab("demo upgrade --json"));
    assert_fits("lab demo upgrade", &printed);
    let upgrades: Vec<lab::Upgrade> = serde_json::from_str(&printed).unwrap();
    assert_eq!(
        Vec::from_iter(upgrades.iter().map(|it| &it.router)),
        ["in1", "in2", "out1", "out2"]
    );
    // Without a handover, the stream would be gone for most of a restart.
    assert!(upgrades.iter().all(|it| it.lost + it.duplicates < it.sent / 4), "{printed}");
}

#[test]
fn the_multihoming_demo_gives_its_figures_as_json() {
    let home = Home::of(0);
    let figures: serde_json::Value =
        serde_json::from_str(&succeed(&mut home.lab("demo multihoming --json"))).unwrap();
    let number = |field: &str| figures[field].as_f64().unwrap();
    assert_eq!(number("duplicates"), 0.0);
    assert!(number("gap_ms") > 0.0 && number("gap_ms") >= number("lost"), "{figures}");
    assert!(number("return_gap_ms") >= number("return_lost"), "{figures}");
    home.assert_clean();
}

/// Two bridges and a routed host, with two paths to pe3 and a host on two PEs in each mode.
const BRIDGED: &str = r#"
routers = ["pe1", "pe2", "pe3", "p1", "p2"]
links = [["pe1", "p1"], ["pe2", "p1"], ["p1", "pe3"], ["pe1", "p2"], ["p2", "pe3"]]

[hosts]
a = "pe3"
both = ["pe1", "pe2"]
one = ["pe1", "pe2"]
x = "pe1"
y = "pe3"
routed = "pe2"

[segments]
one = { mode = "single-active", df-algorithm = "hrw" }

[[bridge]]
name = "blue"
hosts = ["a", "both", "one"]

[[bridge]]
name = "red"
hosts = ["x", "y"]
transport = "vxlan"
"#;

impl Home {
    fn with_bridges(user: u32) -> Self {
        let home = Self::of(user);
        fs::write(home.0.path().join("bridged.toml"), BRIDGED).unwrap();
        assert!(succeed(&mut home.lab("up bridged.toml")).contains("blue    198.19.1.2"));
        home
    }

    /// Three packets of the full size each get one answer.
    #[track_caller]
    fn ping(&self, from: &str, to: &str) {
        let line = format!("exec {from} ping -c 3 -i 0.2 -W 20 -s 1452 -M do {to}");
        let shown = succeed(&mut self.lab(&line));
        assert!(shown.contains("3 received, 0% packet loss"), "{shown}");
    }
}

#[test]
fn hosts_ping_across_their_own_bridge_as_soon_as_the_lab_is_up() {
    for user in [0, NOBODY] {
        let home = Home::with_bridges(user);
        for (from, bridge, host) in [("a", 1, 2), ("one", 1, 1), ("both", 1, 3), ("x", 2, 5)] {
            home.ping(from, &format!("198.19.{bridge}.{host}"));
            home.ping(from, &format!("2001:db8:eeee:{bridge}::{host}"));
        }
        let across = home.lab("exec a ping -c 1 -W 1 198.19.2.5").output().unwrap();
        assert!(text(&across.stdout).contains(" 0 received"));
        let routes = succeed(&mut home.lab("exec pe1 bierd show evpn"));
        assert!(routes.contains("BIER, id 3") && routes.contains("VXLAN 198.19.0.3"), "{routes}");

        let server =
            Background::spawn(&mut home.lab("exec both iperf -s"), home.0.path().join("log"));
        server.await_output("listening");
        succeed(&mut home.lab("exec a iperf -c 198.19.1.2 -n 1M"));
        server.await_output("1.00 MBytes");
        drop(server);

        succeed(&mut home.lab("down"));
        home.assert_clean();
    }
}

#[test]
fn a_multi_homed_host_stays_reachable_over_either_link() {
    let home = Home::with_bridges(0);
    for (host, address) in [("both", "198.19.1.2"), ("one", "198.19.1.3")] {
        for (lost, left) in [("pe1", "pe2"), ("pe2", "pe1")] {
            succeed(&mut home.lab(&format!("exec {host} ip link set to-{left} up")));
            succeed(&mut home.lab(&format!("exec {host} ip link set to-{lost} down")));
            until(&format!("{host} answers through {left}"), || {
                let ping = home.lab(&format!("exec a ping -c 1 -W 1 {address}")).output();
                ping.unwrap().status.success()
            });
            home.ping(host, "198.19.1.1");
        }
    }
}

#[test]
fn a_bridged_topology_renders_valid_configurations_or_names_its_mistake() {
    let home = Home::of(0);
    let file = home.0.path().join("bridged.toml");
    fs::write(&file, BRIDGED).unwrap();
    let load = |path| config::Config::load(&home.0.path().join(path)).unwrap();
    let paths = succeed(&mut home.lab("render bridged.toml out"));
    let counts = paths.lines().map(load).map(|config::Checked { config, warnings }| {
        assert_eq!(warnings, [""; 0]);
        (config.bridges.len(), config.segments.len(), config.bgp.map_or(0, |bgp| bgp.peers.len()))
    });
    assert_eq!(Vec::from_iter(counts), [(2, 2, 2), (1, 2, 2), (2, 0, 2), (0, 0, 0), (0, 0, 0)]);

    fs::write(&file, BRIDGED.replace("\"both\", \"one\"", "\"one\", \"none\"")).unwrap();
    fails_with(&home.lab("up bridged.toml").output().unwrap(), "\"none\"");
    home.assert_clean();
}
