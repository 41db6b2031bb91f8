//! A running lab: a namespace for each node, veth pairs between them, and the routers' processes.

use std::cell::RefCell;
use std::fs::{self, DirBuilder, File};
use std::net::IpAddr;
use std::os::unix::fs::DirBuilderExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use api::Request;
use api::drain::Drained;
use api::show::{Filter, Flow, Port, Row, Segment};
use nix::sched::{CloneFlags, unshare};
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, getegid, geteuid};

use crate::namespace::Namespace;
use crate::topology::{Node, Topology};
use crate::{plumbing, render};

pub const PATIENCE: Duration = Duration::from_secs(60);
/// How long a router has to stop in good order.
const GRACE: Duration = Duration::from_secs(5);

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
    /// Each node's namespace, in the order of the nodes.
    pub namespaces: Vec<Namespace>,
    directory: &'a Directory,
    routers: RefCell<Vec<Child>>,
}

impl<'a> Network<'a> {
    /// Returns when every router forwards.
    pub fn start(topology: &'a Topology, directory: &'a Directory) -> Result<Self> {
        let namespaces = topology.nodes.iter().map(|_| Namespace::new()).collect::<Result<_, _>>();
        let namespaces = namespaces.context("cannot make a network namespace")?;
        let network = Self { topology, namespaces, directory, routers: RefCell::default() };
        for node in &topology.nodes {
            plumbing::set_up(topology, &network.namespaces, node)?;
        }
        for router in topology.routers() {
            plumbing::route(topology, &network.namespaces[router.index], router)?;
            network.configure(router)?;
            let child = network.spawn(router)?;
            network.routers.borrow_mut().push(child);
        }
        topology.routers().try_for_each(|router| network.await_router(router))?;
        Ok(network)
    }

    fn file(&self, router: &Node, extension: &str) -> PathBuf {
        self.directory.0.join(format!("{}.{extension}", router.name))
    }

    fn configure(&self, router: &Node) -> Result<()> {
        let cores = core_affinity::get_core_ids().unwrap_or_default();
        let core = |offset: usize| {
            cores.get((router.index + offset) % cores.len().max(1)).map_or(0, |core| core.id)
        };
        let socket =
            toml::Value::from(socket_path(&self.directory.0, &router.name).display().to_string());
        let local = format!(
            "\n[management]\nsocket = {socket}\n\n[dpdk]\ncontrol-core = {}\nworker-cores = [{}]\nhugepages = false\n",
            core(0),
            core(1)
        );
        let configuration = render::configuration(self.topology, router) + &local;
        Ok(fs::write(self.file(router, "toml"), configuration)?)
    }

    fn spawn(&self, router: &Node) -> Result<Child> {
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
            .stderr(File::options().create(true).append(true).open(self.file(router, "log"))?);
        Ok(self.namespaces[router.index].enter(|| command.spawn())??)
    }

    fn await_router(&self, router: &Node) -> Result<()> {
        let deadline = Instant::now() + PATIENCE;
        while self.show::<Port>(router, Filter::default()).is_err() {
            if self.pid(router).is_none() || Instant::now() > deadline {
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

    /// The process of a router that runs.
    pub fn pid(&self, node: &Node) -> Option<u32> {
        let mut routers = self.routers.borrow_mut();
        let child = routers.get_mut(node.index)?;
        child.try_wait().is_ok_and(|ended| ended.is_none()).then(|| child.id())
    }

    /// Ends a router without a goodbye.
    pub fn crash(&self, router: &Node) -> Result<()> {
        let child = &mut self.routers.borrow_mut()[router.index];
        Ok(child.kill().and_then(|()| child.wait()).map(drop)?)
    }

    /// Stops a router if it runs, and starts it from its file as that is now.
    pub fn restart(&self, router: &Node) -> Result<()> {
        if let Some(pid) = self.pid(router) {
            kill(Pid::from_raw(pid as i32), Signal::SIGTERM)?;
        }
        let deadline = Instant::now() + GRACE;
        while self.pid(router).is_some() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(10));
        }
        self.crash(router)?;
        self.routers.borrow_mut()[router.index] = self.spawn(router)?;
        self.await_router(router)
    }

    /// Has a router hand its roles to others, all of which they must take.
    pub fn drain(&self, router: &Node) -> Result<()> {
        let socket = socket_path(&self.directory.0, &router.name);
        let drained: Drained = api::client::row(&socket, &Request::Drain { undo: false })?;
        match drained.kept.first() {
            Some(kept) => bail!("{} keeps {}: {}", router.name, kept.role, kept.reason),
            None => Ok(()),
        }
    }

    /// Sets a node's end of a link down, so that `peer` loses its carrier.
    pub fn cut(&self, node: &Node, peer: &Node) -> Result<()> {
        Ok(self.namespaces[node.index].ip(&format!("link set {} down\n", node.interface(peer)))?)
    }

    /// What `pe` says about the segment of `host`.
    pub fn segment(&self, pe: &Node, host: &Node) -> Result<Segment> {
        let filter = Filter { port: Some(host.name.clone()), ..Filter::default() };
        self.show(pe, filter)?
            .pop()
            .with_context(|| format!("{} has no segment to {}", pe.name, host.name))
    }

    /// Where `router` sends `group`.
    pub fn flows(&self, router: &Node, group: IpAddr) -> Result<Vec<Flow>> {
        self.show(router, Filter { group: Some(group), ..Filter::default() })
    }

    pub fn show<T: Row>(&self, router: &Node, filter: Filter) -> Result<Vec<T>> {
        api::client::show(&socket_path(&self.directory.0, &router.name), filter)
    }
}

impl Drop for Network<'_> {
    fn drop(&mut self) {
        // All are killed before the first is waited for, so that they end side by side.
        for router in self.routers.get_mut() {
            let _ = router.kill();
        }
        for router in self.routers.get_mut() {
            let _ = router.wait();
        }
    }
}
