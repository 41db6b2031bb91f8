//! `bierd lab`: routers and Linux hosts in network namespaces, from one topology file.

mod bridges;
mod demo;
mod lag;
mod namespace;
mod network;
mod plumbing;
mod render;
mod session;
mod topology;

use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, Result};
pub use demo::Demo;
pub use network::isolate;
use topology::Topology;

use crate::cli::Lab;

pub fn run(command: &Lab) -> Result<()> {
    match command {
        Lab::Demo { which } => demo::run(*which),
        Lab::Up { file, foreground: true, lab } => session::hold(&Topology::load(file)?, &lab.name),
        Lab::Up { file, foreground: false, lab } => session::start(file, &lab.name),
        Lab::Exec { lab, node, command } => session::exec(&lab.name, node, command),
        Lab::Down { lab } => session::stop(&lab.name),
        Lab::Render { file, directory } => write_configurations(&Topology::load(file)?, directory),
    }
}

/// Each router's configuration for a topology file.
pub fn configurations(file: &config::Document) -> Result<Vec<String>> {
    let topology = Topology::from_document(file)?;
    Ok(topology.routers().map(|router| render::configuration(&topology, router)).collect())
}

fn write_configurations(topology: &Topology, directory: &Path) -> Result<()> {
    for router in topology.routers() {
        let path = directory.join(format!("{}.toml", router.name));
        std::fs::create_dir_all(directory)
            .and_then(|()| std::fs::write(&path, render::configuration(topology, router)))
            .with_context(|| format!("cannot write {}", path.display()))?;
        writeln!(io::stdout(), "{}", path.display())?;
    }
    Ok(())
}
