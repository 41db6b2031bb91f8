//! The directory in which a release is recorded.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

pub type Facts = BTreeSet<String>;

pub struct Release(PathBuf);

fn entries(directory: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    let paths = Vec::from_iter(BTreeSet::from_iter(entries));
    assert!(!paths.is_empty(), "{} is empty", directory.display());
    paths
}

pub fn file_name(path: &Path) -> &str {
    path.file_name().unwrap().to_str().unwrap()
}

impl Release {
    pub fn all() -> impl Iterator<Item = Self> {
        entries(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released")).into_iter().map(Self)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    pub fn files(&self, directory: &str) -> Vec<PathBuf> {
        entries(&self.path(directory))
    }

    pub fn read(&self, name: &str) -> String {
        let path = self.path(name);
        fs::read_to_string(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
    }

    /// Writes the file `name`, if `BIERD_RECORD` is set and the file is not there. A record is never
    /// overwritten.
    pub fn record(&self, name: &str, content: impl FnOnce() -> String) {
        if std::env::var_os("BIERD_RECORD").is_some() && !self.path(name).exists() {
            fs::write(self.path(name), content()).unwrap();
        }
    }

    /// Asserts that every line of the file `name` is among today's facts.
    #[track_caller]
    pub fn still_has(&self, name: &str, today: &Facts) {
        self.record(name, || today.iter().map(|fact| format!("{fact}\n")).collect());
        assert_kept(name, &self.read(name).lines().map(str::to_owned).collect(), today);
    }
}

#[track_caller]
pub fn assert_kept(what: &str, released: &Facts, today: &Facts) {
    assert!(!released.is_empty(), "{what} has no facts");
    let mut report = String::new();
    for lost in released.difference(today) {
        let likeness = |fact: &&String| {
            fact.bytes().zip(lost.bytes()).take_while(|(ours, theirs)| ours == theirs).count()
        };
        report += &format!("\nreleased: {lost}\n");
        if let Some(nearest) = today.difference(released).max_by_key(likeness) {
            report += &format!("   today: {nearest}\n");
        }
    }
    assert!(report.is_empty(), "users rely on {what}, and this no longer holds:\n{report}");
}
