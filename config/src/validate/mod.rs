//! The mistakes that no single value shows.

mod bfd;
mod bridges;
mod groups;
mod isis;
mod keys;
mod lacp;
mod overlay;
mod ports;
mod router;
mod subdomains;

use crate::{Config, Findings};

pub(crate) fn config(config: &Config) -> Findings {
    let mut found = Findings::default();
    router::check(config, &mut found);
    config.membership.timers().check(&mut found);
    groups::check(config, &mut found);
    config.qos.check(&mut found);
    ports::check(config, &mut found);
    subdomains::check(config, &mut found);
    isis::check(config, &mut found);
    overlay::check(config, &mut found);
    if let Some(bgp) = &config.bgp {
        crate::bgp::check(bgp, &config.router, &mut found);
    }
    bfd::check(config, &mut found);
    bridges::check(config, &mut found);
    lacp::check(config, &mut found);
    found
}
