//! The tables of the hosts' groups and of the BMLD instances.

use api::show::{Bmld, Duplicate, FilterMode, Member, Stranger};

use crate::table::Table;
use crate::text::{list, or_blank};

pub fn members(members: &[Member]) -> String {
    let mut table = Table::new(&["PORT", "GROUP", "VERSION", "HOSTS", "EXPIRES", "SOURCES"]);
    for member in members {
        let sources = list(&member.sources, ",");
        let sources = match member.mode {
            FilterMode::Exclude if sources.is_empty() => "any".to_owned(),
            FilterMode::Exclude => format!("not {sources}"),
            _ => sources,
        };
        table.row([
            member.port.clone(),
            member.group.to_string(),
            member.version.clone(),
            member.hosts.len().to_string(),
            format!("{}s", member.expires_seconds),
            sources,
        ]);
    }
    table.to_string()
}

pub fn bmld(instances: &[Bmld]) -> String {
    list(instances.iter().map(instance), "\n")
}

fn instance(bmld: &Bmld) -> String {
    let querier = bmld.querier.map_or("not a candidate".to_owned(), |it| it.to_string());
    let mut out = format!("Sub-domain {}, {}\n", bmld.subdomain, bmld.family);
    out += &format!("  all nodes     {} is {}\n", bmld.all_nodes, bmld.nodes);
    out += &format!("  all queriers  {} is {}\n", bmld.all_queriers, bmld.queriers);
    out += &format!("  querier       {querier}\n");
    out += &format!("  groups        {} joined, {} heard\n", bmld.joined_groups, bmld.heard_groups);
    for Duplicate { bfr_id, routers: [first, second] } in &bmld.duplicates {
        out += &format!("  duplicate     BFR-id {bfr_id} is both {first} and {second}\n");
    }
    for Stranger { bfr_id, address, key, group } in &bmld.strangers {
        out += &format!("  other group   BFR-id {bfr_id} ({address}) has {key} = {group}\n");
    }
    let mut table = Table::new(&["LISTENER", "BFR-ID", "MEMBERSHIPS"]);
    for listener in &bmld.listeners {
        table.row([
            listener.address.to_string(),
            or_blank(&listener.bfr_id),
            listener.memberships.to_string(),
        ]);
    }
    for line in table.to_string().lines().filter(|line| !line.is_empty()) {
        out += &format!("  {line}\n");
    }
    out
}
