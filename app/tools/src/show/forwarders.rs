//! The table of the routers in each LAN's election.

use api::show::Forwarder;

use crate::table::Table;

pub fn candidates(rows: &[Forwarder]) -> String {
    let mut table =
        Table::new(&["PORT", "ROUTER", "ROLE", "STATE", "PRIORITY", "MISSING", "GROUPS"]);
    for row in rows {
        table.row([
            row.port.clone(),
            format!("{}{}", row.address, if row.local { " (this)" } else { "" }),
            if row.forwards { "forwarder" } else { "standby" }.to_owned(),
            row.state.to_string(),
            row.priority.to_string(),
            row.missing.to_string(),
            row.groups.to_string(),
        ]);
    }
    table.to_string()
}
