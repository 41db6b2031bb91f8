//! The series of IS-IS.

use controlplane::isis::show::Status;
use wire::isis::State;

use super::page::{Labels, Page};

pub fn series(status: &Status, page: &mut Page) {
    for port in &status.ports {
        let labels: Labels<'_> = &[("port", &port.name)];
        page.gauge("isis_adjacency_up", "Whether a port's IS-IS adjacency is up.")
            .add(labels, port.state == State::Up);
        page.counter("isis_adjacencies_total", "How often a port's adjacency came up.")
            .add(labels, port.ups);
        page.gauge("isis_unacknowledged_lsps", "LSPs that a port's neighbour is still owed.")
            .add(labels, port.outstanding);
    }
    page.gauge("isis_overload", "Whether this router asks for no transit traffic.")
        .add(&[], status.overload.is_some());
    page.counter("isis_spf_runs_total", "How often the paths were worked out.")
        .add(&[], status.spf_runs);
    page.gauge("isis_duplicate_bfr_ids", "BFR-ids that more than one router advertises.")
        .add(&[], status.duplicates);
    page.counter("isis_duplicate_bfr_ids_found_total", "How often a BFR-id became a duplicate.")
        .add(&[], status.duplicates_found);
}
