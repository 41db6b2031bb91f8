//! Making the TCP sockets, and saying what to do when that fails.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};

use config::Secret;
use socket2::{Domain, Socket, Type};

use super::md5;

/// The class for network control (RFC 4594 section 3.2).
const CS6: u32 = 0xc0;
const LISTEN_QUEUE: i32 = 1024;

pub type Keys = BTreeMap<IpAddr, Secret>;

/// Accepted sockets inherit these options from their listener.
fn socket(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None)?;
    socket.set_tcp_nodelay(true)?;
    if address.is_ipv4() {
        socket.set_tos_v4(CS6)?;
    } else {
        socket.set_only_v6(true)?;
        socket.set_tclass_v6(CS6)?;
    }
    Ok(socket)
}

fn explain(what: String, error: &io::Error) -> String {
    let remedy = match (error.kind(), error.raw_os_error()) {
        (ErrorKind::AddrInUse, _) => "stop the program that has it, or set another port in listen",
        (ErrorKind::AddrNotAvailable, _) => {
            "give this host that address, or set listen and local-address to one that it has"
        }
        (ErrorKind::PermissionDenied, _) => {
            "check the firewall, and that a port below 1024 has root or CAP_NET_BIND_SERVICE"
        }
        (ErrorKind::ConnectionRefused, _) => "check that the peer runs and listens on that port",
        (_, Some(libc::ENOPROTOOPT)) => "use a kernel with CONFIG_TCP_MD5SIG, or no password",
        (_, Some(libc::ENOMEM)) => "raise net.core.optmem_max",
        (_, Some(libc::EMFILE | libc::ENFILE)) => "raise the limit on open files",
        _ => "check this host's addresses and routes",
    };
    format!("cannot {what}: {error}; {remedy}")
}

pub fn connect_error(error: &io::Error) -> String {
    explain("connect".to_owned(), error)
}

pub fn accept_error(error: &io::Error) -> String {
    explain("accept a BGP connection".to_owned(), error)
}

fn sign(socket: &Socket, peer: IpAddr, key: Option<&Secret>) -> Result<(), String> {
    md5::set_key(socket, peer, key)
        .map_err(|error| explain(format!("set the TCP-MD5 password for {peer}"), &error))
}

/// Starts to connect. The socket turns writable when there is an outcome.
pub fn connect(remote: SocketAddr, local: Option<IpAddr>, keys: &Keys) -> Result<Socket, String> {
    let socket = socket(remote).map_err(|error| connect_error(&error))?;
    if let Some(key) = keys.get(&remote.ip()) {
        sign(&socket, remote.ip(), Some(key))?;
    }
    if let Some(local) = local {
        let bound = socket.bind(&SocketAddr::new(local, 0).into());
        bound.map_err(|error| explain(format!("connect from {local}"), &error))?;
    }
    match socket.connect(&remote.into()) {
        Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(connect_error(&error)),
        _ => Ok(socket),
    }
}

pub struct Listener {
    pub address: SocketAddr,
    pub socket: Socket,
    keys: Keys,
}

impl Listener {
    /// The keys come first, so that no connection ever gets in without its signature.
    pub fn new(address: SocketAddr, keys: &Keys) -> Result<Self, String> {
        let failed = |error| explain(format!("listen for BGP on {address}"), &error);
        let mut listener =
            Self { address, socket: socket(address).map_err(failed)?, keys: Keys::new() };
        listener.set_keys(keys)?;
        listener.socket.set_reuse_address(true).map_err(failed)?;
        listener.socket.bind(&address.into()).map_err(failed)?;
        listener.socket.listen(LISTEN_QUEUE).map_err(failed)?;
        Ok(listener)
    }

    pub fn set_keys(&mut self, keys: &Keys) -> Result<(), String> {
        for (&peer, key) in keys {
            if peer.is_ipv4() == self.address.is_ipv4() && self.keys.get(&peer) != Some(key) {
                sign(&self.socket, peer, Some(key))?;
                self.keys.insert(peer, key.clone());
            }
        }
        let mut removed = self.keys.extract_if(.., |peer, _| !keys.contains_key(peer));
        removed.try_for_each(|(peer, _)| sign(&self.socket, peer, None))
    }

    /// Whether the kernel lets only one of the two listen.
    pub fn excludes(&self, other: SocketAddr) -> bool {
        (self.address.port(), self.address.is_ipv4()) == (other.port(), other.is_ipv4())
            && (self.address.ip().is_unspecified() || other.ip().is_unspecified())
    }
}
