//! The table of the BFD sessions, with the reason for each that is not up.

use api::show::{BfdSession, BfdState};

use crate::table::Table;
use crate::text::{or_blank, rough_time, wrap};

pub fn sessions(sessions: &[BfdSession]) -> String {
    let mut table = Table::new(&["PEER", "PORT", "FOR", "STATE", "SINCE", "DETECTS", "FAILURES"]);
    let mut notes = String::new();
    for session in sessions {
        let is_up = session.state == BfdState::Up;
        table.row([
            session.peer.to_string(),
            if session.local.is_some() { "(routed)".to_owned() } else { or_blank(&session.port) },
            session.clients.join(","),
            session.state.to_string(),
            rough_time(session.seconds),
            if is_up { format!("{}ms", session.detection_ms) } else { String::new() },
            session.failures.to_string(),
        ]);
        if let Some(reason) = &session.reason {
            let port = or_blank(&session.port.as_ref().map(|port| format!(" on {port}")));
            notes += &format!("\n{}{port}:\n{}\n", session.peer, wrap(2, reason));
        }
    }
    format!("{table}{notes}")
}
