//! The 2 MB pages that the programs run on: reserved for a run, and given back however it ends.

use std::fs;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};

pub const POOL: &str = "/sys/kernel/mm/hugepages/hugepages-2048kB";
/// Enough for bierd, testpmd and VPP at once.
pub const PAGES: u32 = 512;

/// Waits for its input to close, and then takes `$2` pages from the pool `$1`.
const GIVE_BACK: &str = r#"trap '' HUP INT TERM; read -r _
kept=$(($(cat "$1/nr_hugepages") - $(cat "$1/surplus_hugepages") - $2))
echo $((kept > 0 ? kept : 0)) >"$1/nr_hugepages""#;

/// While this lives, the pool has the pages that it added.
///
/// A small process of its own gives them back. So that also happens after a panic or `kill -9`,
/// when no destructor runs.
pub struct Reservation(Option<Child>);

impl Reservation {
    /// Sees that `pages` are free in `pool`. Those that are free already count.
    pub fn new(pool: &Path, pages: u32) -> Result<Self> {
        let read = |name: &str| -> Result<u32> {
            let text = fs::read_to_string(pool.join(name));
            Ok(text.context("the kernel has no 2 MB pages")?.trim().parse()?)
        };
        let missing = pages.saturating_sub(read("free_hugepages")?);
        if missing == 0 {
            return Ok(Self(None));
        }
        let (size, before) = (pool.join("nr_hugepages"), read("nr_hugepages")?);
        // These were given back while in use. Growing the pool keeps them, so we must return them too.
        let surplus = read("surplus_hugepages")?;
        fs::write(&size, format!("{}\n", before + missing)).with_context(|| {
            format!("cannot reserve {missing} pages of 2 MB; run as root, or reserve them first")
        })?;
        let added = read("nr_hugepages")?.saturating_sub(before);
        let mut keeper = Command::new("sh");
        keeper.args(["-c", GIVE_BACK, "sh"]).arg(pool).arg((added + surplus).to_string());
        let keeper = keeper.stdin(Stdio::piped()).stdout(Stdio::null()).process_group(0).spawn();
        if keeper.is_err() {
            fs::write(&size, format!("{}\n", before.saturating_sub(surplus)))?;
        }
        let reservation = Self(Some(keeper.context("cannot run sh")?));
        ensure!(
            added >= missing,
            "the kernel found only {added} of {missing} pages of 2 MB; free some memory"
        );
        Ok(reservation)
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        if let Some(keeper) = &mut self.0 {
            // Waiting closes its input first.
            let _ = keeper.wait();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pool(size: u32, free: u32) -> tempfile::TempDir {
        let pool = tempfile::tempdir().unwrap();
        fs::write(pool.path().join("nr_hugepages"), format!("{size}\n")).unwrap();
        fs::write(pool.path().join("free_hugepages"), format!("{free}\n")).unwrap();
        fs::write(pool.path().join("surplus_hugepages"), "0\n").unwrap();
        pool
    }

    fn size(pool: &tempfile::TempDir) -> String {
        fs::read_to_string(pool.path().join("nr_hugepages")).unwrap()
    }

    #[test]
    fn only_the_missing_pages_are_reserved_and_only_those_are_given_back() {
        let pool = pool(100, 30);
        let reservation = Reservation::new(pool.path(), 50).unwrap();
        assert_eq!(size(&pool), "120\n");
        // Another program reserves five meanwhile.
        fs::write(pool.path().join("nr_hugepages"), "125\n").unwrap();
        drop(reservation);
        assert_eq!(size(&pool), "105\n");
    }

    #[test]
    fn pages_that_an_earlier_run_gave_back_while_in_use_do_not_stay_reserved() {
        let pool = pool(28, 0);
        let set_surplus = |pages| fs::write(pool.path().join("surplus_hugepages"), pages).unwrap();
        set_surplus("28\n");
        let reservation = Reservation::new(pool.path(), 50).unwrap();
        assert_eq!(size(&pool), "78\n");
        set_surplus("0\n");
        drop(reservation);
        assert_eq!(size(&pool), "0\n");
    }

    #[test]
    fn a_pool_with_enough_free_pages_is_left_alone() {
        let pool = pool(100, 60);
        let reservation = Reservation::new(pool.path(), 50).unwrap();
        assert_eq!(size(&pool), "100\n");
        drop(reservation);
        assert_eq!(size(&pool), "100\n");
    }
}
