//! The series of the flows that `metrics-groups` lists, and of those with several ingress routers.

use wire::groups::Prefixes;
use wire::ip::is_routable_group;

use super::page::{Labels, Page};
use crate::rows::flows::Flows;

/// Hosts make the flows, so a wide prefix must not let them make series without end.
const MOST_FLOWS: usize = 10_000;

pub fn listed(flows: &Flows, groups: &Prefixes, page: &mut Page) {
    if groups.listed().is_empty() {
        return;
    }
    let mut rows = flows.rows(|_, group| groups.contains(group) && is_routable_group(group));
    for flow in rows.by_ref().take(MOST_FLOWS) {
        let source = flow.source.map_or("*".to_owned(), |source| source.to_string());
        let bridge = flow.bridge.unwrap_or_default();
        let labels: Labels<'_> =
            &[("bridge", &bridge), ("source", &source), ("group", &flow.group)];
        page.counter("flow_packets_total", "The packets that came for a listed flow.")
            .add(labels, flow.packets);
        page.counter("flow_bytes_total", "The bytes of a listed flow's IP packets.")
            .add(labels, flow.bytes);
    }
    page.gauge("omitted_flows", "Listed flows that have no series, since there are too many.")
        .add(&[], rows.count());
}

pub fn redundant(flows: &Flows, page: &mut Page) {
    let Some(redundancy) = &flows.tables.fabric.redundancy else { return };
    let mut counts = [0_usize; 2];
    for choice in flows.choices() {
        counts[usize::from(choice.standby.is_some())] += 1;
    }
    for (standby, count) in ["absent", "present"].into_iter().zip(counts) {
        page.gauge("redundant_flows", "Arriving flows of [redundancy], by their standby ingress.")
            .add(&[("standby", &standby)], count);
    }
    page.counter("unselected_packets_total", "Packets of flows beyond redundant-flows.")
        .add(&[], redundancy.selector.overflows());
}
