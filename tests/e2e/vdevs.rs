//! Ports on DPDK's virtual devices.

use std::os::unix::net::UnixListener;

use nix::sys::signal::Signal;

use crate::net::{BIERD, Net};

#[test]
fn a_server_starts_again_after_a_crash_but_takes_no_file_that_is_not_its_own() {
    for vdev in ["net_memif0,role=server,socket-abstract=no,socket", "net_vhost0,iface"] {
        let mut net = Net::new();
        net.add("r");
        let socket = net.path("device");
        let port = format!("name = 'p', role = 'access', vdev = '{vdev}={}'", socket.display());
        net.append(
            "r",
            &format!("router.name = 'r'\ndpdk.hugepages = false\nport = [{{ {port} }}]"),
        );
        let is_refused = |net: &Net| {
            let run = format!("{BIERD} run {}", net.config_file("r").display());
            let mut router = net.spawn("r", "refused.log", &run);
            !router.finish() && router.output().contains("bierd: port p") && socket.exists()
        };
        net.write("device", "somebody's");
        assert!(is_refused(&net), "{vdev}");
        std::fs::remove_file(&socket).unwrap();
        let listener = UnixListener::bind(&socket).unwrap();
        assert!(is_refused(&net), "{vdev}");
        drop(listener);
        for _ in 0..2 {
            net.start("r");
            let router = net.routers.get_mut("r").unwrap();
            router.signal(Signal::SIGKILL);
            assert!(!router.finish() && socket.exists());
        }
    }
}
