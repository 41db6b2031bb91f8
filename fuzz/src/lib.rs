//! What must hold for any input. `make fuzz` searches each target with libFuzzer, and the tests
//! try the same targets with seeded mutations.

mod bfd;
mod bgp;
mod echo;
mod files;
mod headers;
mod isis;
mod lacp;
mod membership;
mod pairs;
mod resolution;
#[cfg(test)]
mod tests;
mod text;
mod trial;
mod worker;

pub use trial::Trial;

pub struct Target {
    pub name: &'static str,
    /// Good inputs to begin from.
    pub seeds: fn() -> Vec<Vec<u8>>,
    pub start: fn() -> Trial,
}

pub const TARGETS: [Target; 13] = [
    Target { name: "headers", seeds: headers::seeds, start: || Box::new(headers::trial) },
    Target { name: "worker", seeds: worker::seeds, start: worker::start },
    Target { name: "membership", seeds: membership::seeds, start: membership::start },
    Target { name: "pairs", seeds: pairs::seeds, start: pairs::start },
    Target { name: "bgp", seeds: bgp::seeds, start: bgp::start },
    Target { name: "bfd", seeds: bfd::seeds, start: || Box::new(bfd::trial) },
    Target { name: "isis", seeds: isis::seeds, start: isis::start },
    Target { name: "echo", seeds: echo::seeds, start: echo::start },
    Target { name: "lacp", seeds: lacp::seeds, start: || Box::new(lacp::trial) },
    Target { name: "resolution", seeds: resolution::seeds, start: || Box::new(resolution::trial) },
    Target { name: "config", seeds: files::configs, start: || Box::new(files::config) },
    Target { name: "topology", seeds: files::topologies, start: || Box::new(files::topology) },
    Target { name: "text", seeds: text::seeds, start: || Box::new(text::trial) },
];
