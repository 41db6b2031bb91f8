//! The rows of the BIFTs.

use anyhow::Result;
use api::show::{BiftEntry, Filter};
use controlplane::show::BiftRow;

use crate::origins::Since;
use crate::running::Running;

pub fn bift(running: &Running, filter: &Filter) -> Result<Vec<BiftEntry>> {
    let views = running.ask(|core| core.router.show_bift())?;
    let entries = views.into_iter().map(|view| bift_entry(running, view));
    Ok(entries.filter(|entry| filter.on_port(entry.port.as_deref().unwrap_or_default())).collect())
}

fn bift_entry(running: &Running, view: BiftRow) -> BiftEntry {
    BiftEntry {
        subdomain: view.subdomain,
        bsl: view.bsl.bits(),
        encapsulation: view.encapsulation.into(),
        set: view.set,
        bift_id: view.bift_id,
        bfr_ids: view.bfr_ids,
        local: view.local,
        port: view.port,
        mac: view.mac,
        tunnel: view.tunnel,
        out_bift_id: view.out_bift_id,
        unreachable: view.unreachable,
        neighbor_copies: view
            .counter
            .map(|counter| running.neighbor_copies(counter.into(), Since::Clear)),
    }
}
