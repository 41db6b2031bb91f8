//! Answering `bierd clear`: checks the filters, and clears what they leave.

use anyhow::{Result, ensure};
use api::clear::{Cleared, Query, Subject};
use controlplane::{Clearing, Scope};

use super::filters::refuse_idle;
use super::legend::Legend;
use crate::running::Running;

pub fn clear(running: &Running, query: &Query) -> Result<Cleared> {
    refuse_idle_filters(query)?;
    let legend = Legend::of(running)?;
    let port = query.port.as_ref().map(|name| legend.port(name)).transpose()?;
    let bridge = query.bridge.as_ref().map(|name| legend.bridge(name)).transpose()?;
    let scope = Scope { port: port.map(|port| port.id), bridge };
    let clear = |what| running.ask(move |core| core.router.clear(core.now(), what));
    let (cleared, what) = match query.what {
        Subject::Counters => {
            let ports = port.map_or_else(|| legend.ports().collect(), |port| vec![port]);
            running.clear_ports(&ports);
            if port.is_none() {
                running.clear_totals()?;
            }
            (ports.len(), "ports' counters")
        }
        Subject::Members => (clear(Clearing::Members(scope, query.group))?, "groups"),
        Subject::Macs => (clear(Clearing::Macs(scope))?, "stations"),
        Subject::Bgp => (clear(Clearing::Bgp(query.peer))?, "BGP sessions"),
    };
    if let Some(peer) = query.peer {
        ensure!(cleared > 0, "there is no peer {peer}; `bierd show bgp` lists them");
    }
    tracing::info!("{what} cleared by the operator: {cleared}");
    Ok(Cleared { cleared })
}

fn refuse_idle_filters(query: &Query) -> Result<()> {
    use Subject::{Bgp, Counters, Macs, Members};
    let filters: [(&str, bool, &[Subject]); 4] = [
        ("group", query.group.is_some(), &[Members]),
        ("port", query.port.is_some(), &[Counters, Members, Macs]),
        ("bridge", query.bridge.is_some(), &[Members, Macs]),
        ("peer", query.peer.is_some(), &[Bgp]),
    ];
    refuse_idle(&query.what, &filters)
}
