//! The Debian package, unpacked but never installed, and the router as systemd runs it.

use std::fs;
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::metrics::Stalled;
use crate::net::{BIERD, Background, Net, PATIENCE, succeed, text};
use crate::schema::{generated, misfits};
use crate::streams::{GROUP, PAIR};
use crate::traffic::{Member, carries};

const UNIT: &str = include_str!("../../packaging/bierd.service");

#[test]
fn the_package_is_whole_and_its_demo_runs_outside_the_checkout() {
    let home = tempfile::tempdir().unwrap();
    let root = home.path().join("root");
    let made = succeed(
        Command::new("make")
            .args(["-s", "-C", env!("CARGO_MANIFEST_DIR"), "deb", &format!("BIERD={BIERD}")])
            .arg(format!("DEB_DIR={}", home.path().display()))
            .env("DEBEMAIL", "packager@example.org")
            .env_remove("DEBFULLNAME")
            .env("DPKG_DEB_COMPRESSOR_TYPE", "none"),
    );
    let package = made.lines().last().unwrap();
    let depends = succeed(Command::new("dpkg-deb").args(["--field", package, "Depends"]));
    for needed in ["librte-eal", "librte-net-af-packet", "librte-mempool-ring", "iproute2"] {
        assert!(depends.contains(needed), "{depends}");
    }
    succeed(Command::new("dpkg-checkbuilddeps").args(["-I", "-d", depends.trim(), "/dev/null"]));
    succeed(Command::new("dpkg-deb").args(["--extract", package]).arg(&root));
    let (bierd, share) = (root.join("usr/bin/bierd"), root.join("usr/share"));
    assert!(fs::read_to_string(share.join("doc/bierd/copyright")).unwrap().contains("Apache"));
    for file in [
        "doc/bierd/README.md",
        "doc/bierd/docs/deploy/evpn.md",
        "bierd/bier.lua",
        "bierd/output.schema.json",
    ] {
        assert!(share.join(file).is_file(), "{file}");
    }

    assert_eq!(dead_links(&share.join("doc/bierd")), [""; 0]);
    let maintainer = succeed(Command::new("dpkg-deb").args(["--field", package, "Maintainer"]));
    assert_eq!(maintainer.trim(), "bierd <packager@example.org>");

    // Only the binary's place differs from an installed unit.
    let unit = fs::read_to_string(root.join("lib/systemd/system/bierd.service")).unwrap();
    let moved = home.path().join("bierd.service");
    fs::write(&moved, unit.replace("/usr/bin/bierd", bierd.to_str().unwrap())).unwrap();
    let mut verify = Command::new("systemd-analyze");
    let verified = verify.arg("verify").arg(&moved).env("MANPATH", share.join("man")).output();
    let verified = verified.expect("run `make test-deps`");
    let complaints = text(&verified.stderr);
    assert!(verified.status.success() && !complaints.contains("bierd"), "{complaints}");

    for (page, part) in [
        ("bierd", "bierd-doctor(1)"),
        ("bierd-lab-up", "--foreground"),
        ("bierd.toml", "worker-cores"),
    ] {
        let mut man = Command::new("man");
        let shown = succeed(man.arg(page).env("MANPATH", share.join("man")).env("LC_ALL", "C"));
        assert!(shown.contains(part), "{shown}");
    }
    let complete = ". bash-completion/completions/bierd; COMP_WORDS=(bierd doc) COMP_CWORD=1; \
                    _bierd bierd doc bierd; echo $COMPREPLY";
    assert_eq!(
        succeed(Command::new("bash").args(["-c", complete]).current_dir(&share)),
        "doctor\n"
    );
    let example = share.join("bierd/examples/edge.toml");
    assert!(succeed(Command::new(&bierd).arg("check").arg(&example)).contains("is valid"));
    let schema = fs::read(share.join("bierd/bierd.schema.json")).unwrap();
    assert!(fits(&serde_json::from_slice(&schema).unwrap(), &as_json(&example)));

    let mut demo = Command::new(&bierd);
    let shown = succeed(demo.args(["lab", "demo"]).current_dir(&home).env("TMPDIR", home.path()));
    assert!(shown.contains("tv3: received 50, lost 0"), "{shown}");
}

/// The links of the Markdown files under `directory` that lead to no file.
fn dead_links(directory: &Path) -> Vec<String> {
    let mut dead = Vec::new();
    for path in fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            dead.extend(dead_links(&path));
        } else if path.extension().is_some_and(|extension| extension == "md") {
            for rest in fs::read_to_string(&path).unwrap().split("](").skip(1) {
                let target = rest.split([')', '#']).next().unwrap();
                if !target.contains("://") && !directory.join(target).exists() {
                    dead.push(format!("{}: {target}", path.display()));
                }
            }
        }
    }
    dead
}

fn as_json(file: &Path) -> Value {
    toml::from_str(&fs::read_to_string(file).unwrap()).unwrap()
}

fn fits(schema: &Value, config: &Value) -> bool {
    misfits(schema, std::slice::from_ref(config)).is_empty()
}

#[test]
fn the_schema_takes_what_the_router_takes_and_refuses_mistakes() {
    let schema = generated("schema");
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("config/examples");
    for example in fs::read_dir(&examples).unwrap().flatten() {
        assert!(fits(&schema, &as_json(&example.path())), "{example:?}");
    }
    let routers = json!({ "1": ["192.0.2.1"], "2": { "addresses": ["192.0.2.2"], "bift-id": 16 } });
    for (section, value, valid) in [
        ("subdomain", json!([{ "underlay": "kernel", "routers": routers }]), true),
        ("bgp", json!({ "asn": 1, "listen": "[::1]:179", "peer": [{ "address": "::2" }] }), true),
        ("bridge", json!([{ "name": "b", "vni": 1, "route-target": "1:1" }]), true),
        ("subdomain", json!([{ "bsl": 100 }]), false),
        ("subdomain", json!([{ "bfr_id": 1 }]), false),
        ("port", json!([{ "name": "x", "role": "trunk" }]), false),
        ("router", json!({}), false),
    ] {
        let mut config = as_json(&examples.join("edge.toml"));
        config[section] = value;
        assert_eq!(fits(&schema, &config), valid, "{}", config[section]);
        assert_eq!(serde_json::from_value::<config::Config>(config).is_ok(), valid, "{section}");
    }
}

#[test]
fn with_the_units_capabilities_a_router_forwards_and_keeps_systemd_informed() {
    let mut net = Net::rendered(PAIR);
    // A polling worker never sleeps, and must count as alive all the same.
    net.append("pe1", "[dpdk]\nidle = \"poll\"");
    net.start("pe2");
    let systemd = UnixDatagram::bind(net.path("notify")).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let hear = || {
        let mut message = [0; 256];
        systemd.recv(&mut message).map(|len| text(&message[..len]))
    };
    let await_message = |part| while !hear().unwrap().contains(part) {};

    let kept = UNIT.lines().find_map(|line| line.strip_prefix("CapabilityBoundingSet=")).unwrap();
    let kept = kept.to_lowercase().replace("cap_", ",+").replace(' ', "");
    let mut service = net.command("pe1", "sh -c");
    service.env("NOTIFY_SOCKET", net.path("notify")).env("WATCHDOG_USEC", "30000000").arg(format!(
        "WATCHDOG_PID=$$ exec setpriv --no-new-privs --bounding-set=-all{kept} {BIERD} run {}",
        net.config_file("pe1").display()
    ));
    let mut router = net.inside("pe1", || Background::spawn(&mut service, net.path("service.log")));
    await_message("READY=1\nSTATUS=pe1 is forwarding");
    let member = Member::join(&net, "a", GROUP, None);
    net.await_bits("pe1", GROUP, "2");
    carries(&net, "src", GROUP, &[&member]);
    net.run("pe1", &format!("{BIERD} reload"));
    (0..15).for_each(|_| await_message("WATCHDOG=1"));
    assert!(!router.output().contains("no answer"));

    let stalled = Stalled::thread(router.child.id(), "worker0");
    router.await_output("no answer from worker0");
    systemd.set_nonblocking(true).unwrap();
    while hear().is_ok() {}
    systemd.set_nonblocking(false).unwrap();
    systemd.set_read_timeout(Some(PATIENCE / 20)).unwrap();
    assert!(hear().is_err(), "the watchdog is still fed");
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    drop(stalled);
    await_message("WATCHDOG=1");

    router.signal(Signal::SIGTERM);
    await_message("STOPPING=1");
    assert!(router.finish());
}
