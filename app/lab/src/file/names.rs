//! The names in a topology file: which are allowed, and which node each stands for.

use config::Findings;

use crate::topology::Topology;

/// A node's name is also that of the interfaces which lead to it.
pub const MAX_NAME: usize = 12;

pub fn is_plain(name: &str) -> bool {
    name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
}

impl Topology {
    pub fn router_index(&self, place: &str, name: &str, found: &mut Findings) -> Option<usize> {
        let index = self.routers().position(|router| router.name == name);
        if index.is_none() {
            found.unknown(place, "router", name, self.routers().map(|router| &*router.name));
        }
        index
    }

    pub fn host_index(&self, place: &str, name: &str, found: &mut Findings) -> Option<usize> {
        let host = self.hosts().find(|host| host.name == name);
        if host.is_none() {
            found.unknown(place, "host", name, self.hosts().map(|host| &*host.name));
        }
        host.map(|host| host.index)
    }
}
