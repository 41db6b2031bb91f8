//! `bierd lab`: routers and Linux hosts in network namespaces, from one topology file. The lab
//! knows a router only through its configuration and `api`.

#![forbid(unsafe_code)]

mod demo;
mod file;
mod holder;
mod lag;
mod namespace;
mod network;
mod plumbing;
mod readiness;
mod render;
mod session;
mod topology;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::{Args, Subcommand};
pub use demo::{Demo, Figures, RingFigures, Upgrade};
pub use holder::NodeStatus;
use holder::Request;
pub use network::isolate;
use topology::{Node, Topology};

#[derive(Subcommand)]
pub enum Lab {
    /// Show a stream reaching exactly the hosts that join it, and healing in a ring
    Demo {
        #[command(subcommand)]
        which: Option<Demo>,
    },
    /// Start the routers and hosts of a topology, and leave them running
    Up {
        /// The topology
        file: PathBuf,
        /// Stay until Ctrl-C, and then take the lab down
        #[arg(long)]
        foreground: bool,
        #[command(flatten)]
        lab: LabName,
    },
    /// Run a command, or a shell, in a router or host of the running lab
    Exec {
        #[command(flatten)]
        lab: LabName,
        /// The router or host
        node: String,
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        command: Vec<String>,
    },
    /// List the nodes of the running lab, and say which routers run
    Status {
        #[command(flatten)]
        lab: LabName,
        /// Print JSON instead of a table
        #[arg(long)]
        json: bool,
    },
    /// Stop a router of the running lab if it runs, and start it again
    Restart {
        #[command(flatten)]
        lab: LabName,
        router: String,
        /// Print JSON instead of a table
        #[arg(long)]
        json: bool,
    },
    /// Stop the running lab
    Down {
        #[command(flatten)]
        lab: LabName,
    },
    /// Write the routers' configurations, for use elsewhere
    Render {
        /// The topology
        file: PathBuf,
        /// Where ROUTER.toml is written for each router
        #[arg(default_value = ".")]
        directory: PathBuf,
        /// Overwrite files that exist
        #[arg(long)]
        force: bool,
    },
}

#[derive(Args)]
pub struct LabName {
    /// Which lab, if several run at once
    #[arg(long, env = "BIERD_LAB", default_value = session::DEFAULT_NAME)]
    pub name: String,
}

pub fn run(command: &Lab) -> Result<()> {
    match command {
        Lab::Demo { which } => demo::run(*which),
        Lab::Up { file, foreground: true, lab } => session::hold(&Topology::load(file)?, &lab.name),
        Lab::Up { file, foreground: false, lab } => session::start(file, &lab.name),
        Lab::Exec { lab, node, command } => session::exec(&lab.name, node, command),
        Lab::Status { lab, json } => session::ask(&lab.name, &Request::Status, *json),
        Lab::Restart { lab, router, json } => {
            session::ask(&lab.name, &Request::Restart(router.clone()), *json)
        }
        Lab::Down { lab } => session::stop(&lab.name),
        Lab::Render { file, directory, force } => {
            write_configurations(&Topology::load(file)?, directory, *force)
        }
    }
}

/// Each router's configuration for a topology file.
pub fn configurations(file: &config::Document) -> Result<Vec<String>> {
    let topology = Topology::from_document(file)?;
    Ok(topology.routers().map(|router| render::configuration(&topology, router)).collect())
}

fn write_configurations(topology: &Topology, directory: &Path, force: bool) -> Result<()> {
    let path_of = |router: &Node| directory.join(format!("{}.toml", router.name));
    let existing = topology.routers().map(path_of).find(|path| path.symlink_metadata().is_ok());
    if let (Some(path), false) = (existing, force) {
        bail!("{} exists; choose another directory, or overwrite it with --force", path.display());
    }
    for router in topology.routers() {
        let path = path_of(router);
        std::fs::create_dir_all(directory)
            .and_then(|()| std::fs::write(&path, render::configuration(topology, router)))
            .with_context(|| format!("cannot write {}", path.display()))?;
        writeln!(io::stdout(), "{}", path.display())?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The configurations of a chain of routers, each with a host.
    fn chain(underlay: &str, length: usize) -> Vec<String> {
        let list =
            |from, item: fn(usize) -> String| tools::text::list((from..=length).map(item), ", ");
        let file = format!(
            "underlay = '{underlay}'\nrouters = [{}]\nlinks = [{}]\nhosts = {{ {} }}",
            list(1, |n| format!("'r{n}'")),
            list(2, |n| format!("['r{}', 'r{n}']", n - 1)),
            list(1, |n| format!("h{n:02} = 'r{n}'")),
        );
        configurations(&config::Document::new("chain", &file)).unwrap()
    }

    #[test]
    fn with_isis_a_21st_router_changes_only_the_file_of_the_one_that_it_is_cabled_to() {
        let changed = |underlay| {
            let pairs = chain(underlay, 20).into_iter().zip(chain(underlay, 21));
            pairs.filter(|(before, after)| before != after).count()
        };
        assert_eq!((changed("static"), changed("isis")), (20, 1));
    }
}
