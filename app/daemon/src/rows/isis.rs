//! The rows of IS-IS.

use api::show::{AdjacencyState, Filter, IsisBfr, IsisInstance, IsisLsp, IsisNeighbor, IsisRow};
use controlplane::isis::show::{Bfr, Lsp, Port, Status};
use controlplane::{Router, Time};
use wire::isis::State;

/// With a port as the filter, only its neighbour and the routers behind it.
pub fn rows(router: &Router, now: Time, filter: &Filter) -> Vec<IsisRow> {
    let Some(status) = router.show_isis(now) else { return Vec::new() };
    let whole = filter.port.is_none();
    let mut rows = Vec::from_iter(whole.then(|| IsisRow::Instance(instance(&status))));
    let ports = status.ports.iter().filter(|port| filter.on_port(&port.name));
    rows.extend(ports.map(neighbor).map(IsisRow::Neighbor));
    if whole {
        rows.extend(router.show_isis_lsps(now).into_iter().map(lsp).map(IsisRow::Lsp));
    }
    let is_behind = |bfr: &Bfr| whole || bfr.ports.iter().any(|port| filter.on_port(port));
    rows.extend(router.show_isis_bfrs().into_iter().filter(is_behind).map(bfr).map(IsisRow::Bfr));
    rows
}

fn instance(status: &Status) -> IsisInstance {
    IsisInstance {
        net: status.net.to_string(),
        system_id: status.net.system.to_string(),
        overload: status.overload.is_some(),
        overload_reason: status.overload.map(str::to_owned),
        lsps: status.lsps,
        max_lsps: status.max_lsps,
        spf_runs: status.spf_runs,
        duplicate_bfr_ids: status.duplicates,
    }
}

fn neighbor(port: &Port) -> IsisNeighbor {
    IsisNeighbor {
        port: port.name.clone(),
        metric: port.metric,
        state: match port.state {
            State::Down => AdjacencyState::Down,
            State::Initializing => AdjacencyState::Initializing,
            State::Up => AdjacencyState::Up,
        },
        system_id: port.system.map(|system| system.to_string()),
        hostname: port.hostname.clone(),
        addresses: port.addresses.clone(),
        uptime_seconds: port.uptime.map(|time| time.as_secs()),
        hold_seconds: port.hold.map(|time| time.as_secs()),
        adjacencies: port.ups,
        unacknowledged_lsps: port.outstanding,
        last_down: port.last_down.map(str::to_owned),
        problem: port.problem.clone(),
    }
}

fn lsp(lsp: Lsp) -> IsisLsp {
    IsisLsp {
        lsp_id: lsp.summary.id.to_string(),
        hostname: lsp.hostname,
        local: lsp.own,
        sequence: lsp.summary.sequence,
        checksum: lsp.summary.checksum,
        lifetime_seconds: lsp.summary.lifetime,
        overload: lsp.overload,
        bytes: lsp.size,
        unused: lsp.unused.map(str::to_owned),
    }
}

fn bfr(bfr: Bfr) -> IsisBfr {
    IsisBfr {
        subdomain: bfr.subdomain,
        bsl: bfr.bsl.bits(),
        system_id: bfr.system.to_string(),
        hostname: bfr.hostname,
        local: bfr.local,
        bfr_id: bfr.bfr_id,
        prefixes: bfr.prefixes,
        bift_id: bfr.labels.map(|(first, _)| first),
        sets: bfr.labels.map(|(_, sets)| sets),
        distance: bfr.distance,
        ports: bfr.ports,
        alternate: bfr.alternate,
        unused: bfr.unused,
    }
}
