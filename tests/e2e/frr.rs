//! FRR's daemons in a node, sharing nothing with any FRR of the machine.

use crate::net::{Background, Net, until};

pub struct Frr {
    _daemons: Vec<Background>,
}

impl Frr {
    /// Starts zebra and `daemon`, which gets `config`.
    pub fn start(net: &Net, node: &str, daemon: &str, config: &str) -> Self {
        let home = net.path(&format!("{node}.frr"));
        std::fs::create_dir(&home).unwrap();
        let start = |daemon: &str, config: &str| {
            let (file, home) =
                (net.write(&format!("{node}.{daemon}.conf"), config), home.display());
            // FRR wants its user in the group of its consoles, and writes to two fixed directories.
            let script = format!(
                "mount -t tmpfs none /run; mount -t tmpfs none /var/tmp; mkdir /run/frr\n\
                 exec /usr/lib/frr/{daemon} -u root -g frrvty -P 0 --vty_socket {home} -z {home}/zebra.api \
                 -i {home}/{daemon}.pid -f {} --log stdout",
                file.display()
            );
            let script = net.write(&format!("{node}.{daemon}.sh"), &script);
            net.spawn(
                node,
                &format!("{node}.{daemon}.log"),
                &format!("unshare --mount sh {}", script.display()),
            )
        };
        let zebra = start("zebra", "");
        until("zebra listens", || home.join("zebra.api").exists());
        Self { _daemons: vec![start(daemon, config), zebra] }
    }
}
