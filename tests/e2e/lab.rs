//! `bierd lab`, as root and as an ordinary user.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::sys::signal::Signal;

use crate::commands::fails_with;
use crate::net::{BIERD, Background, succeed};
use crate::streams::PAIR;

const NOBODY: u32 = 65534;

/// A copy of the binary that anyone may run, and a directory for all that it leaves.
struct Home(tempfile::TempDir, u32);

impl Home {
    fn of(user: u32) -> Self {
        let home = tempfile::tempdir().unwrap();
        // Another test's fork must not inherit the file while it is open for writing.
        succeed(Command::new("cp").arg(BIERD).arg(home.path()));
        fs::create_dir(home.path().join("tmp")).unwrap();
        for directory in [home.path(), &home.path().join("tmp")] {
            fs::set_permissions(directory, fs::Permissions::from_mode(0o777)).unwrap();
        }
        Self(home, user)
    }

    fn lab(&self, arguments: &str) -> Command {
        let mut command = Command::new(self.0.path().join("bierd"));
        command.arg("lab").args(arguments.split(' ')).uid(self.1).gid(self.1).current_dir(&self.0);
        command.env("TMPDIR", self.0.path().join("tmp")).env("PATH", "/usr/bin:/bin:/usr/sbin");
        command
    }

    #[track_caller]
    fn assert_clean(&self) {
        assert_eq!(fs::read_dir(self.0.path().join("tmp")).unwrap().count(), 0, "files are left");
        let ours = |process: &fs::DirEntry| {
            fs::read_link(process.path().join("exe")).is_ok_and(|exe| exe.starts_with(&self.0))
        };
        crate::net::until("no process is left", || {
            !fs::read_dir("/proc").unwrap().flatten().any(|process| ours(&process))
        });
    }
}

impl Drop for Home {
    fn drop(&mut self) {
        let _ = self.lab("down").output();
    }
}

#[test]
fn the_demo_shows_a_stream_and_leaves_nothing() {
    for user in [0, NOBODY] {
        let home = Home::of(user);
        let shown = succeed(&mut home.lab("demo"));
        assert!(
            shown.contains("...00001110 (BFR-ids 2-4)")
                && shown.contains("tv3: received 50, lost 0"),
            "{shown}"
        );
        home.assert_clean();
    }
}

#[test]
fn an_interrupted_demo_leaves_nothing() {
    let home = Home::of(0);
    let mut demo = Background::spawn(&mut home.lab("demo"), home.0.path().join("log"));
    demo.await_output("Starting");
    demo.signal(Signal::SIGINT);
    assert!(!demo.finish() && demo.output().contains("interrupted"));
    home.assert_clean();
}

#[test]
fn a_lab_stays_up_for_commands_until_it_is_taken_down() {
    for user in [0, NOBODY] {
        let home = Home::of(user);
        fs::write(home.0.path().join("pair.toml"), PAIR).unwrap();
        assert!(succeed(&mut home.lab("up pair.toml")).contains("198.18.2.2"));
        fails_with(&home.lab("up pair.toml").output().unwrap(), "is up; run `bierd lab down`");
        fails_with(&home.lab("exec nobody true").output().unwrap(), "use one of a, pe1, pe2, src");

        let mut receiver = Background::spawn(
            &mut home.lab("exec a bierd probe recv ff0e::1 --count 20"),
            home.0.path().join("log"),
        );
        crate::net::until("the join arrives", || {
            succeed(&mut home.lab("exec pe1 bierd show flows")).contains("ff0e::1")
        });
        succeed(&mut home.lab("exec src bierd probe send ff0e::1 --count 20"));
        assert!(receiver.finish());

        succeed(&mut home.lab("down"));
        home.assert_clean();
    }
}
