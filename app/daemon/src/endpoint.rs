//! The socket at which the metrics are served, which a reload may open, move or close.

use std::net::{Shutdown, SocketAddr, TcpListener};
use std::sync::{Arc, Condvar, Mutex, PoisonError};

use anyhow::{Result, anyhow};
use socket2::SockRef;

#[derive(Default)]
pub struct Endpoint {
    bound: Mutex<Option<Bound>>,
    opened: Condvar,
}

struct Bound {
    address: SocketAddr,
    listener: Arc<TcpListener>,
}

impl Bound {
    fn new(address: SocketAddr) -> Result<Self> {
        Ok(Self { address, listener: Arc::new(bind(address)?) })
    }
}

impl Drop for Bound {
    /// Frees the port, and wakes the thread that waits in `accept`.
    fn drop(&mut self) {
        let _ = SockRef::from(&*self.listener).shutdown(Shutdown::Both);
    }
}

pub fn bind(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address).map_err(|error| {
        anyhow!(
            "cannot serve metrics at {address}: {error}; \
             set metrics in [management] to a local address and a free port"
        )
    })
}

impl Endpoint {
    /// After an error it may be closed, until it is moved back.
    pub fn move_to(&self, address: Option<SocketAddr>) -> Result<()> {
        let mut bound = self.bound.lock().unwrap_or_else(PoisonError::into_inner);
        let present = bound.as_ref().map(|bound| bound.address);
        if present == address {
            return Ok(());
        }
        // A wildcard excludes every other address with its port.
        if present.map(|it| it.port()) == address.map(|it| it.port()) {
            *bound = None;
        }
        *bound = address.map(Bound::new).transpose()?;
        self.opened.notify_all();
        Ok(())
    }

    /// Waits until there is one. Its `accept` fails once the endpoint has moved.
    pub fn listener(&self) -> Arc<TcpListener> {
        let mut bound = self.bound.lock().unwrap_or_else(PoisonError::into_inner);
        loop {
            match &*bound {
                Some(bound) => return Arc::clone(&bound.listener),
                None => bound = self.opened.wait(bound).unwrap_or_else(PoisonError::into_inner),
            }
        }
    }
}
