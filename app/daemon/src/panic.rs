//! A router without one of its threads would look alive and do nothing.

/// Makes a panic on any thread end the process, so that whatever supervises it starts it again.
pub fn abort_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        let remedy =
            b"bierd: stopping, because of a fault in bierd; please report the lines above\n";
        let _ = std::io::Write::write_all(&mut std::io::stderr(), remedy);
        std::process::abort();
    }));
}

#[cfg(test)]
mod tests {
    use std::os::unix::process::ExitStatusExt;
    use std::process::Command;

    use nix::sys::resource::{Resource, setrlimit};

    const CHILD: &str = "BIERD_TEST_PANIC";

    #[test]
    fn a_panic_on_any_thread_ends_the_process_with_a_message() {
        if std::env::var_os(CHILD).is_some() {
            setrlimit(Resource::RLIMIT_CORE, 0, 0).unwrap();
            super::abort_on_panic();
            let thread = std::thread::Builder::new().name("worker7".into());
            return drop(thread.spawn(|| panic!("on purpose")).unwrap().join());
        }
        let mut child = Command::new(std::env::current_exe().unwrap());
        let child = child.args(["--nocapture", "panic::"]).env(CHILD, "1").output().unwrap();
        let message = String::from_utf8_lossy(&child.stderr);
        assert_eq!(child.status.signal(), Some(nix::libc::SIGABRT));
        assert!(["worker7", "on purpose", "stopping"].iter().all(|part| message.contains(part)));
    }
}
