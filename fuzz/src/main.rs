//! The one libFuzzer program. `BIERD_FUZZ` is the directory of a corpus, named after its target.

#![no_main]

use std::cell::RefCell;
use std::path::PathBuf;

use bierd_fuzz::{TARGETS, Trial};

thread_local!(static TRIAL: RefCell<Trial> = RefCell::new(start()));

fn start() -> Trial {
    let corpus = PathBuf::from(std::env::var_os("BIERD_FUZZ").expect("run `make fuzz`"));
    let target =
        TARGETS.iter().find(|target| corpus.ends_with(target.name)).expect("no such target");
    std::fs::create_dir_all(&corpus).unwrap();
    for (n, seed) in (target.seeds)().iter().enumerate() {
        std::fs::write(corpus.join(format!("seed-{n}")), seed).unwrap();
    }
    (target.start)()
}

libfuzzer_sys::fuzz_target!(
    init: TRIAL.with(|_| ()),
    |input: &[u8]| {
        TRIAL.with_borrow_mut(|trial| trial(input));
    }
);
