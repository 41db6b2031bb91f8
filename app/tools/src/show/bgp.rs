//! The table of the BGP peers, with each one's last errors.

use api::show::Peer;

use crate::table::Table;
use crate::text::{rough_time, wrap};

pub fn peers(peers: &[Peer]) -> String {
    let mut table = Table::new(&["PEER", "AS", "STATE", "PROFILE", "UP", "RECEIVED", "SENT"]);
    let mut notes = String::new();
    for peer in peers {
        let address = peer.address;
        table.row([
            address.to_string(),
            peer.asn.to_string(),
            peer.state.to_string(),
            peer.profile.clone(),
            peer.uptime_seconds.map(rough_time).unwrap_or_default(),
            peer.received.to_string(),
            peer.sent.to_string(),
        ]);
        if let (Some(error), Some(ago)) = (&peer.last_error, peer.last_error_seconds) {
            notes += &format!("\n{address}, {} ago:\n{}\n", rough_time(ago), wrap(2, error));
        }
        if peer.stale > 0 {
            notes += &format!("\n{address} is restarting; {} routes are kept.\n", peer.stale);
        }
        if let Some(error) = &peer.last_route_error {
            notes += &format!("\n{address}, last bad route:\n{}\n", wrap(2, error));
        }
    }
    format!("{table}{notes}")
}
