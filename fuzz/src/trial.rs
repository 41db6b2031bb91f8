//! One run of a target on one input, and the parts that the targets share.

/// Panics if something does not hold. Says whether the input got past the parser.
pub type Trial = Box<dyn FnMut(&[u8]) -> bool>;

/// Parts an input's steps. Unlike lengths, it survives the insertion of a byte.
const SEPARATOR: &[u8] = b"\xfeNXT";
const MAX_STEPS: usize = 32;

/// Each step is a byte that says what to do, and the bytes to do it with.
pub(crate) fn steps(mut input: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    let next = move || {
        let (action, rest) = input.split_first()?;
        let end = rest.windows(SEPARATOR.len()).position(|each| each == SEPARATOR);
        input = end.map_or(&[], |end| &rest[end + SEPARATOR.len()..]);
        Some((*action, &rest[..end.unwrap_or(rest.len())]))
    };
    std::iter::from_fn(next).take(MAX_STEPS)
}

pub(crate) fn script(steps: impl IntoIterator<Item = (u8, Vec<u8>)>) -> Vec<u8> {
    let steps = steps.into_iter().map(|(action, bytes)| [&[action], &bytes[..]].concat());
    steps.collect::<Vec<_>>().join(SEPARATOR)
}

/// Makes the checksum at `at` right, since no mutation gets past one.
pub(crate) fn mend(bytes: &mut [u8], at: usize, pseudo_header: wire::checksum::Sum) {
    if bytes.len() >= at + 2 {
        bytes[at..at + 2].fill(0);
        let checksum = pseudo_header.and(bytes).checksum();
        bytes[at..at + 2].copy_from_slice(&checksum);
    }
}

/// Has the router say all that `show` and the metrics ask of it.
pub(crate) fn inspect(router: &controlplane::Router, now: controlplane::Time) {
    let _ = (router.show_bift(), router.show_bmld(), router.sizes(), router.show_routes(None));
    let _ = (router.show_members(now, Default::default(), true), router.show_segments(100));
    let _ = (router.show_isis(now), router.show_isis_lsps(now), router.show_isis_bfrs());
    for bridge in 0..router.bridge_names().len() as tables::BridgeId {
        let _ = (router.show_pes(bridge), router.show_macs(bridge, None));
    }
}
