//! A running lab: a namespace for each node, veth pairs between them, and the routers' processes.

use std::fs::{self, DirBuilder, File};
use std::os::unix::fs::DirBuilderExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use nix::sched::{CloneFlags, unshare};
use nix::unistd::{getegid, geteuid};
use serde_json::Value;

use super::namespace::Namespace;
use super::render;
use super::topology::{Node, Topology};
use crate::cli::Query;
use crate::management::{self, Request};

/// A private directory for the configurations, sockets and logs, which goes when this is dropped.
pub struct Directory(pub PathBuf);

impl Directory {
    pub fn create(path: PathBuf) -> Result<Self> {
        DirBuilder::new()
            .mode(0o700)
            .create(&path)
            .with_context(|| format!("cannot make {}", path.display()))?;
        Ok(Self(path))
    }
}

impl Drop for Directory {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}

pub fn socket_path(directory: &Path, router: &str) -> PathBuf {
    directory.join(format!("{router}.sock"))
}

/// Leaves the machine's network, through a user namespace if that is the only way, and says
/// whether it was. The process must have only one thread yet.
pub fn isolate() -> Result<bool> {
    if unshare(CloneFlags::CLONE_NEWNET).is_ok() {
        return Ok(false);
    }
    let (user, group) = (geteuid(), getegid());
    let become_root = || {
        unshare(CloneFlags::CLONE_NEWUSER)?;
        fs::write("/proc/self/setgroups", "deny")?;
        fs::write("/proc/self/uid_map", format!("0 {user} 1"))?;
        fs::write("/proc/self/gid_map", format!("0 {group} 1"))?;
        anyhow::Ok(unshare(CloneFlags::CLONE_NEWNET)?)
    };
    become_root().map_err(|_| {
        anyhow!("this needs network namespaces; run it as root, or allow user namespaces")
    })?;
    Ok(true)
}

/// Dropping it stops the routers, and nothing else keeps the namespaces.
pub struct Network<'a> {
    pub topology: &'a Topology,
    /// By node.
    pub namespaces: Vec<Namespace>,
    directory: &'a Directory,
    routers: Vec<Child>,
}

impl<'a> Network<'a> {
    /// Returns when every router forwards.
    pub fn start(topology: &'a Topology, directory: &'a Directory) -> Result<Self> {
        let namespaces = topology.nodes.iter().map(|_| Namespace::new()).collect::<Result<_, _>>();
        let namespaces = namespaces.context("cannot make a network namespace")?;
        let mut network = Self { topology, namespaces, directory, routers: Vec::new() };
        for node in &topology.nodes {
            network.namespaces[node.index].ip(&network.plumbing(node))?;
        }
        for router in topology.routers() {
            let child = network.spawn(router)?;
            network.routers.push(child);
        }
        topology.routers().try_for_each(|router| network.await_router(router))?;
        Ok(network)
    }

    /// The commands of `ip` that make a node's links to later nodes, and set up all of its own.
    fn plumbing(&self, node: &Node) -> String {
        let mut commands = vec!["link set lo up".to_owned()];
        for peer in self.topology.peers(node) {
            let (ours, theirs, mac) = (node.interface(peer), peer.interface(node), node.mac(peer));
            if peer.index > node.index {
                let namespace = self.namespaces[peer.index].path();
                commands.push(format!(
                    "link add {ours} type veth peer name {theirs} netns {namespace}"
                ));
            }
            let mtu = if node.is_router && peer.is_router {
                render::core_mtu(self.topology)
            } else {
                1500
            };
            // The routers' kernels keep silent, and hosts have their addresses without delay.
            commands.push(format!("link set {ours} address {mac} mtu {mtu} addrgenmode none"));
            commands.push(format!("link set {ours} up"));
            if !node.is_router {
                let [ipv4, ipv6] = node.addresses();
                commands.extend([
                    format!("address add {ipv4}/24 dev {ours}"),
                    format!("address add {}/64 dev {ours} nodad", mac.link_local()),
                    format!("address add {ipv6}/64 dev {ours} nodad"),
                    format!("route add 0.0.0.0/0 dev {ours}"),
                    format!("route add ::/0 dev {ours}"),
                ]);
            }
        }
        commands.join("\n") + "\n"
    }

    fn file(&self, router: &Node, extension: &str) -> PathBuf {
        self.directory.0.join(format!("{}.{extension}", router.name))
    }

    fn spawn(&self, router: &Node) -> Result<Child> {
        let cores = crate::run::allowed_cores();
        let core =
            |offset: usize| cores.get((router.index + offset) % cores.len().max(1)).unwrap_or(&0);
        let socket =
            toml::Value::from(socket_path(&self.directory.0, &router.name).display().to_string());
        let local = format!(
            "\n[management]\nsocket = {socket}\n\n[dpdk]\ncontrol-core = {}\nworker-cores = [{}]\nhugepages = false\n",
            core(0),
            core(1)
        );
        fs::write(
            self.file(router, "toml"),
            render::configuration(self.topology, router) + &local,
        )?;
        let mut command = Command::new(std::env::current_exe()?);
        command
            .arg("run")
            .arg(self.file(router, "toml"))
            .args(["--parent", &std::process::id().to_string()]);
        // DPDK's runtime directory goes with ours, and Ctrl-C reaches only us.
        command.env("RUNTIME_DIRECTORY", &self.directory.0).process_group(0);
        command
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(File::create(self.file(router, "log"))?);
        Ok(self.namespaces[router.index].enter(|| command.spawn())??)
    }

    fn await_router(&mut self, router: &Node) -> Result<()> {
        let deadline = Instant::now() + Duration::from_secs(60);
        while self.show(router, crate::cli::Subject::Ports).is_err() {
            if self.routers[router.index].try_wait()?.is_some() || Instant::now() > deadline {
                let log = fs::read_to_string(self.file(router, "log")).unwrap_or_default();
                let last = log.lines().last().unwrap_or("it logged nothing");
                bail!(
                    "router {} did not start: {}",
                    router.name,
                    last.trim_start_matches("bierd: ")
                );
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        Ok(())
    }

    pub fn show(&self, router: &Node, query: impl Into<Query>) -> Result<Vec<Value>> {
        management::rows(
            &socket_path(&self.directory.0, &router.name),
            &Request::Show(query.into()),
        )
    }
}

impl Drop for Network<'_> {
    fn drop(&mut self) {
        self.routers.iter_mut().for_each(|router| drop(router.kill()));
        self.routers.iter_mut().for_each(|router| drop(router.wait()));
    }
}
