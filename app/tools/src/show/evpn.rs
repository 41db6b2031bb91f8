//! The tables of the bridges: their PEs and routes, their segments and their stations.

use api::show::{EvpnRow, Lacp, LacpEnd, Mac, Pe, Route, Segment, Tunnel};

use crate::table::Table;
use crate::text::{hanging, list, or_any, or_blank, wrap};

pub fn pes_and_routes(rows: &[EvpnRow]) -> String {
    let (mut pes, mut routes) = (Vec::new(), String::new());
    for row in rows {
        match row {
            EvpnRow::Pe(pe) => pes.push(pe),
            EvpnRow::Route(each) => routes += &route(each),
            EvpnRow::Unknown => {}
        }
    }
    if pes.is_empty() { routes } else { format!("{}\n{routes}", pe_table(&pes)) }
}

fn pe_table(pes: &[&Pe]) -> String {
    let mut table = Table::new(&["BRIDGE", "PE", "TUNNEL", "PROXY", "SMET ROUTES"]);
    let mut notes = String::new();
    for pe in pes {
        let vtep = or_blank(&pe.vtep);
        let tunnel = match &pe.tunnel {
            Some(Tunnel::Bier) => format!("BIER, id {}", or_blank(&pe.bfr_id)),
            Some(Tunnel::Vxlan) => format!("VXLAN {vtep}"),
            Some(other) => other.to_string(),
            None => "none".to_owned(),
        };
        let proxies = match (pe.igmp_proxy, pe.mld_proxy) {
            (true, true) => "IGMP,MLD",
            (true, false) => "IGMP",
            (false, true) => "MLD",
            (false, false) => "none",
        };
        table.row([
            pe.bridge.clone(),
            pe.address.to_string(),
            tunnel,
            proxies.to_owned(),
            pe.smet_routes.to_string(),
        ]);
        if let Some(reason) = &pe.vtep_unreachable {
            notes += &(wrap(0, &format!("No VXLAN to {vtep}: {reason}.")) + "\n");
        }
    }
    format!("{table}{notes}")
}

fn route(route: &Route) -> String {
    let mut details = vec![route.peer.map_or("ours".to_owned(), |peer| format!("from {peer}"))];
    details.extend(route.bridge.as_ref().map(|bridge| format!("bridge {bridge}")));
    details.extend(route.next_hop.map(|next_hop| format!("next hop {next_hop}")));
    details.extend(route.tunnel.as_ref().map(|tunnel| format!("tunnel {tunnel}")));
    details.extend(route.flags.map(|flags| format!("flags {flags:#04x}")));
    let mut out = format!("{}\n{}\n", wrap(0, &route.route), wrap(4, &details.join(", ")));
    if let Some(reason) = &route.unused {
        out += &(wrap(4, &format!("unused: {reason}")) + "\n");
    }
    out
}

pub fn segments(segments: &[Segment]) -> String {
    list(segments.iter().map(segment), "\n")
}

fn segment(segment: &Segment) -> String {
    let mut bridges = Table::new(&["BRIDGE", "PORT", "DF", "OUR ROLE"]);
    let mut joins = Table::new(&["BRIDGE", "SOURCE", "GROUP", "LEARNT"]);
    for each in &segment.bridges {
        let bridge = &each.bridge;
        bridges.row([bridge.clone(), each.port.clone(), or_blank(&each.df), each.role.to_string()]);
        for join in &each.joins {
            let learnt = match join.learnt_from {
                None => "here".to_owned(),
                Some(pe) if join.kept => format!("kept from {pe}"),
                Some(pe) => format!("from {pe}"),
            };
            joins.row([bridge.clone(), or_any(join.source), or_any(join.group), learnt]);
        }
    }
    let Segment { esi, port, link, mode, df_algorithm, members, .. } = segment;
    let election =
        wrap(0, &format!("{mode}, {df_algorithm} election among {}", list(members, ", ")));
    let outage = segment.out_of_service.as_ref().map(|cause| hanging("Out of service: ", cause));
    let (outage, lacp) = (or_blank(&outage), or_blank(&segment.lacp.as_ref().map(lacp)));
    format!("Segment {esi} on {port}, link {link}\n{outage}{election}\n\n{lacp}{bridges}\n{joins}")
}

fn lacp(lacp: &Lacp) -> String {
    let end = |end: &LacpEnd| {
        let LacpEnd { system_id, system_priority, key, port_number, state } = end;
        let state = list(state, ", ");
        format!("{system_id}, priority {system_priority}, key {key}, port {port_number}: {state}")
    };
    let partner = lacp.partner.as_ref().map_or("none".to_owned(), end);
    hanging("LACP here:    ", &end(&lacp.actor)) + &hanging("LACP partner: ", &partner) + "\n"
}

pub fn macs(stations: &[Mac]) -> String {
    let mut table = Table::new(&["BRIDGE", "MAC", "PORT", "VTEPS", "MOVES", "ADDRESSES"]);
    for station in stations {
        table.row([
            station.bridge.clone(),
            station.mac.to_string(),
            or_blank(&station.port),
            list(&station.vteps, ","),
            station.sequence.to_string(),
            list(&station.addresses, ","),
        ]);
    }
    table.to_string()
}
