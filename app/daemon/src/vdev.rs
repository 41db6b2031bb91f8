//! The socket files of virtual devices. A crash leaves them behind, and then their drivers refuse
//! to start.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixDatagram;

use anyhow::{Context, Result, ensure};

/// The file at which the device of `name,key=value,...` listens, if it does.
fn listens_at(vdev: &str) -> Option<&str> {
    let value = |key| vdev.split(',').find_map(|part| part.strip_prefix(key)?.strip_prefix('='));
    if vdev.starts_with("net_memif") {
        let listens = value("role") == Some("server") && value("socket-abstract") == Some("no");
        listens.then(|| value("socket").unwrap_or("/run/memif.sock"))
    } else if vdev.starts_with("net_vhost") {
        value("iface").filter(|_| value("client") != Some("1"))
    } else if vdev.starts_with("net_virtio_user") {
        value("path").filter(|_| value("server") == Some("1"))
    } else {
        None
    }
}

/// Removes the device's socket if no process has it. Any other file stays.
pub fn clear_socket(vdev: &str) -> Result<()> {
    let Some(path) = listens_at(vdev) else { return Ok(()) };
    let Ok(file) = fs::symlink_metadata(path) else { return Ok(()) };
    // A listener turns a datagram socket away for its type, and so never notices.
    let attempt = UnixDatagram::unbound().and_then(|socket| socket.connect(path));
    let is_unused = attempt.is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused);
    if is_unused && file.file_type().is_socket() {
        return fs::remove_file(path)
            .with_context(|| format!("cannot remove the old socket {path}"));
    }
    // Several memif devices may share a socket. vhost would remove a file that is in its way.
    ensure!(vdev.starts_with("net_memif"), "{path} is in use; give vdev another path");
    Ok(())
}
