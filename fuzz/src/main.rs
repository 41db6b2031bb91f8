//! The one libFuzzer target. `BIERD_FUZZ` is the directory of a corpus, named after its ground.

#![no_main]

use std::cell::RefCell;
use std::path::PathBuf;

use bierd_fuzz::{GROUNDS, Trial};

thread_local!(static TRIAL: RefCell<Trial> = RefCell::new(start()));

fn start() -> Trial {
    let corpus = PathBuf::from(std::env::var_os("BIERD_FUZZ").expect("run `make fuzz`"));
    let ground =
        GROUNDS.iter().find(|ground| corpus.ends_with(ground.name)).expect("no such ground");
    std::fs::create_dir_all(&corpus).unwrap();
    for (n, seed) in (ground.seeds)().iter().enumerate() {
        std::fs::write(corpus.join(format!("seed-{n}")), seed).unwrap();
    }
    (ground.start)()
}

libfuzzer_sys::fuzz_target!(
    init: TRIAL.with(|_| ()),
    |input: &[u8]| {
        TRIAL.with_borrow_mut(|trial| trial(input));
    }
);
