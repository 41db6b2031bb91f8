//! `bierd show forwarders`.

use wire::election::Hello;

use crate::router::Router;
use crate::time::Time;

/// A router in one port's election, by its last hello.
#[derive(Debug)]
pub struct Candidate {
    pub port: String,
    pub local: bool,
    pub has_link: bool,
    /// False if it does not hear us.
    pub two_way: bool,
    pub hello: Hello,
}

impl Router {
    /// For each port with an election, this router and then the others.
    pub fn show_forwarders(&self, now: Time) -> Vec<Candidate> {
        let mut rows = Vec::new();
        for (id, _) in self.ports().sections() {
            let Some((own, partners)) = self.protocols().access.election(now, id) else { continue };
            let (port, has_link) = (self.port_name(id), self.ports().has_link(id));
            let row = |local, two_way, hello| Candidate {
                port: port.clone(),
                local,
                has_link,
                two_way,
                hello,
            };
            rows.push(row(true, true, own));
            rows.extend(partners.map(|it| row(false, it.hears_us(), it.hello.clone())));
        }
        rows
    }
}
