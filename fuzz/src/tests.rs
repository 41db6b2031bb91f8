use std::panic::{AssertUnwindSafe, catch_unwind};

use fastrand::Rng;

use crate::TARGETS;

fn mutate(rng: &mut Rng, input: &mut Vec<u8>, other: &[u8]) {
    let at = rng.usize(..=input.len());
    let end = input.len().min(at + rng.usize(..8));
    let from = rng.usize(..other.len());
    match (rng.u8(..8), input.get_mut(at)) {
        (0 | 1, Some(byte)) => *byte ^= 1 << rng.u8(..8),
        (2, Some(byte)) => *byte = byte.wrapping_add_signed(rng.i8(-2..=2)),
        (3, Some(byte)) => *byte = [0, 0xff, b'0', b'9'][rng.usize(..4)],
        (4, _) => drop(input.drain(at..end)),
        (5, _) => input.truncate(at),
        _ => drop(input.splice(at..end, other[from..].iter().copied().take(rng.usize(..40)))),
    }
}

#[test]
fn mutations_of_good_input_break_nothing() {
    for target in TARGETS {
        let (name, seeds, mut trial) = (target.name, (target.seeds)(), (target.start)());
        let rounds = if ["membership", "pairs", "bgp", "isis", "config"].contains(&name) {
            2000
        } else {
            20_000
        };
        let mut accepted = 0;
        for seed in 0..rounds {
            let mut rng = Rng::with_seed(seed);
            let [mut input, other] = [0; 2].map(|_| rng.choice(&seeds).unwrap().clone());
            (0..rng.u8(1..4)).for_each(|_| mutate(&mut rng, &mut input, &other));
            let outcome = catch_unwind(AssertUnwindSafe(|| trial(&input)));
            let shown = input.escape_ascii();
            accepted +=
                u64::from(outcome.unwrap_or_else(|_| panic!("{name}, seed {seed}: {shown}")));
        }
        assert!(accepted > rounds / 50, "{name}: only {accepted} inputs got past the parser");
    }
}
