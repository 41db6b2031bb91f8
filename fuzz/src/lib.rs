//! What must hold for any input. `make fuzz` searches each ground with libFuzzer, and the tests
//! walk the same ground with seeded mutations.

mod bgp;
mod files;
mod headers;
mod membership;
#[cfg(test)]
mod tests;
mod text;
mod worker;

/// Panics if something does not hold. Says whether the input got past the parser.
pub type Trial = Box<dyn FnMut(&[u8]) -> bool>;

pub struct Ground {
    pub name: &'static str,
    /// Good inputs to begin from.
    pub seeds: fn() -> Vec<Vec<u8>>,
    pub start: fn() -> Trial,
}

pub const GROUNDS: [Ground; 7] = [
    Ground { name: "headers", seeds: headers::seeds, start: || Box::new(headers::trial) },
    Ground { name: "worker", seeds: worker::seeds, start: worker::start },
    Ground { name: "membership", seeds: membership::seeds, start: membership::start },
    Ground { name: "bgp", seeds: bgp::seeds, start: bgp::start },
    Ground { name: "config", seeds: files::configs, start: || Box::new(files::config) },
    Ground { name: "topology", seeds: files::topologies, start: || Box::new(files::topology) },
    Ground { name: "text", seeds: text::seeds, start: || Box::new(text::trial) },
];

/// Parts an input's steps. Unlike lengths, it survives the insertion of a byte.
const SEPARATOR: &[u8] = b"\xfeNXT";
const MAX_STEPS: usize = 32;

/// Each step is a byte that says what to do, and the bytes to do it with.
fn steps(mut input: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    let next = move || {
        let (action, rest) = input.split_first()?;
        let end = rest.windows(SEPARATOR.len()).position(|each| each == SEPARATOR);
        input = end.map_or(&[], |end| &rest[end + SEPARATOR.len()..]);
        Some((*action, &rest[..end.unwrap_or(rest.len())]))
    };
    std::iter::from_fn(next).take(MAX_STEPS)
}

fn script(steps: impl IntoIterator<Item = (u8, Vec<u8>)>) -> Vec<u8> {
    let steps = steps.into_iter().map(|(action, bytes)| [&[action], &bytes[..]].concat());
    steps.collect::<Vec<_>>().join(SEPARATOR)
}

/// Makes the checksum at `at` right, since no mutation gets past one.
fn mend(bytes: &mut [u8], at: usize, pseudo_header: wire::checksum::Sum) {
    if bytes.len() >= at + 2 {
        bytes[at..at + 2].fill(0);
        let checksum = pseudo_header.and(bytes).checksum();
        bytes[at..at + 2].copy_from_slice(&checksum);
    }
}

/// Has the router say all that `show` and the metrics ask of it.
fn inspect(router: &controlplane::Router, now: controlplane::Time) {
    let _ = (router.show_bift(), router.show_bmld(), router.sizes(), router.show_routes(None));
    let _ = (router.show_members(now, Default::default(), true), router.show_segments(100));
    for bridge in 0..router.bridge_names().len() as tables::BridgeId {
        let _ = (router.show_pes(bridge), router.show_macs(bridge, None));
    }
}
