//! Answering `bierd explain`: checks the question, and puts it to the control core.

use anyhow::{Result, bail};
use api::explain::{Explanation, Query};
use controlplane::explain::Question;
use tables::Role;

use super::legend::Legend;
use super::watch::check_flow;
use crate::rows;
use crate::running::Running;

pub fn explain(running: &Running, query: &Query) -> Result<Explanation> {
    let (source, group, legend) = (query.source, query.group, Legend::of(running)?);
    check_flow(Some(source), group)?;
    let port = query.port.as_ref().map(|name| legend.port(name)).transpose()?;
    let bridge = query.bridge.as_ref().map(|name| legend.bridge(name)).transpose()?;
    match port.map(|port| port.role) {
        Some(Role::Unused) => bail!("that port takes no untagged frames; name one of its VLANs"),
        Some(Role::Bridged { bridge: own, .. }) if bridge == Some(own) => {}
        Some(Role::Bridged { .. } | Role::Access { .. }) if bridge.is_some() => {
            bail!("that port is not in that bridge; leave out --bridge")
        }
        _ => {}
    }
    let question = Question { source, group, port: port.map(|port| port.id), bridge };
    running.ask(move |core| rows::explain::explanation(&core.router, core.now(), question))
}
