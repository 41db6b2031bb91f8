//! The series of the tables and the protocols.

use api::show::{
    BfdSession, BfdState, Bmld, ForwarderState, Link, PeerState, Segment, SegmentRole,
};
use wire::bgp::evpn::route_type;

use super::control::Control;
use super::page::{Labels, Page};

pub fn tables(control: &Control, page: &mut Page) {
    for table in &control.sizes.tables {
        let labels: Labels<'_> = &[("table", &table.name)];
        page.gauge("table_entries", "The entries of the fullest table of a kind.")
            .add(labels, table.entries);
        page.gauge("table_limit_entries", "How many entries a table may have.")
            .add(labels, table.limit);
    }
    page.gauge("pending_changes", "Changes that are not in the workers' tables yet.")
        .add(&[], control.backlog);
    for (port, groups) in &control.sizes.groups {
        page.gauge("member_groups", "Groups that a port's hosts have joined.")
            .add(&[("port", &control.port_name(*port))], *groups);
    }
    for (bridge, count) in &control.sizes.answered {
        page.counter("resolution_answers_total", "ARP and ND requests that were answered locally.")
            .add(&[("bridge", bridge)], *count);
    }
    for each in &control.sizes.reach {
        for (state, count) in [("reachable", each.reachable), ("unreachable", each.unreachable)] {
            page.gauge("bfr_ids", "A sub-domain's other BFR-ids, with and without a path.").add(
                &[("subdomain", &each.subdomain), ("bsl", &each.bsl.bits()), ("state", &state)],
                count,
            );
        }
    }
}

pub fn bmld(instances: &[Bmld], page: &mut Page) {
    for each in instances {
        for (name, help, count) in [
            ("bmld_listeners", "Routers that ask this one for groups.", each.listeners.len()),
            ("bmld_heard_groups", "Groups that other routers ask for.", each.heard_groups),
            ("bmld_joined_groups", "Groups that this router asks for.", each.joined_groups),
            ("bmld_duplicate_bfr_ids", "BFR-ids that two routers use.", each.duplicates.len()),
            (
                "bmld_foreign_groups",
                "Other routers' BMLD groups that are not ours.",
                each.strangers.len(),
            ),
        ] {
            page.gauge(name, help)
                .add(&[("subdomain", &each.subdomain), ("all_nodes", &each.all_nodes)], count);
        }
    }
}

pub fn forwarders(control: &Control, page: &mut Page) {
    page.gauge("draining", "Whether the router is drained.").add(&[], control.draining);
    for lan in control.forwarders.chunk_by(|a, b| a.port == b.port) {
        let labels: Labels<'_> = &[("port", &lan[0].port)];
        let is_standby =
            |row: &&api::show::Forwarder| !row.forwards && row.state == ForwarderState::Ready;
        page.gauge("lan_forwarder", "Whether this router is the elected forwarder of a LAN.")
            .add(labels, lan.iter().any(|row| row.local && row.forwards));
        page.gauge("lan_standby_routers", "The routers on a LAN that are ready to take over.")
            .add(labels, lan.iter().filter(is_standby).count());
    }
}

pub fn bgp(control: &Control, page: &mut Page) {
    use route_type::*;
    for peer in &control.peers {
        let label = ("peer", &peer.address as _);
        for state in PeerState::KNOWN {
            page.gauge("bgp_peer_state", "1 for the state that a peer is in.")
                .add(&[label, ("state", &state)], peer.state == *state);
        }
        for kind in [AUTO_DISCOVERY, MAC, IMET, SEGMENT, SMET, JOIN_SYNC, LEAVE_SYNC].map(name) {
            let routes = peer.received_by_type.get(kind).copied().unwrap_or(0);
            page.gauge("bgp_received_routes", "A peer's routes, by EVPN route type.")
                .add(&[label, ("type", &kind)], routes);
        }
        page.gauge("bgp_sent_routes", "Routes advertised to a peer.").add(&[label], peer.sent);
        for (name, help, count) in [
            ("bgp_sessions_total", "How often a session came up.", peer.sessions),
            ("bgp_received_updates_total", "UPDATE messages from a peer.", peer.updates_received),
        ] {
            page.counter(name, help).add(&[label], count);
        }
        for (fault, count) in [
            ("treated_as_withdrawn", peer.treated_as_withdrawn),
            ("unknown_type", peer.unknown_types),
            ("discarded_attribute", peer.discarded_attributes),
            ("looped", peer.looped),
        ] {
            page.counter("bgp_route_faults_total", "What a peer sent that could not be used.")
                .add(&[label, ("fault", &fault)], count);
        }
    }
    for (peer, limit) in &control.max_routes {
        page.gauge("bgp_limit_routes", "How many routes a peer may send.")
            .add(&[("peer", peer)], *limit);
    }
}

pub fn bfd(sessions: &[BfdSession], page: &mut Page) {
    for session in sessions {
        let port = session.port.as_deref().unwrap_or_default();
        let labels: Labels<'_> = &[("peer", &session.peer), ("port", &port)];
        page.gauge("bfd_session_up", "Whether a BFD session is up.")
            .add(labels, session.state == BfdState::Up);
        for (name, help, count) in [
            ("bfd_failures_total", "How often a BFD session failed.", session.failures),
            ("bfd_received_packets_total", "BFD packets from a peer.", session.received),
            ("bfd_sent_packets_total", "BFD packets to a peer.", session.sent),
        ] {
            page.counter(name, help).add(labels, count);
        }
    }
}

pub fn segments(segments: &[Segment], page: &mut Page) {
    for segment in segments {
        let label = ("esi", &segment.esi as _);
        page.gauge("segment_pes", "The PEs on a multi-homed segment, with this one.")
            .add(&[label, ("port", &segment.port)], segment.members.len());
        let labels: Labels<'_> = &[label, ("port", &segment.port)];
        page.gauge(
            "segment_in_service",
            "Whether a segment's link is up, bundled and not isolated.",
        )
        .add(labels, segment.link == Link::Up && segment.out_of_service.is_none());
        page.gauge("segment_isolated", "Whether core isolation keeps a segment out of service.")
            .add(labels, segment.isolated);
        if let Some(lacp) = &segment.lacp {
            page.counter("lacp_received_pdus_total", "LACPDUs and Markers from a segment.")
                .add(labels, lacp.received);
            page.counter("lacp_sent_pdus_total", "LACPDUs and Marker responses to a segment.")
                .add(labels, lacp.sent);
        }
        for each in &segment.bridges {
            for role in SegmentRole::KNOWN {
                page.gauge("segment_role", "1 for this PE's role for a bridge on a segment.")
                    .add(&[label, ("bridge", &each.bridge), ("role", &role)], each.role == *role);
            }
        }
    }
}
