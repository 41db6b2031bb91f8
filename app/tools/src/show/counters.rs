//! Where every packet ended, with the meaning of each drop reason.

use api::drops::{self, Drop, Stage};
use api::show::Counters;

use crate::table::Table;
use crate::text::{rough_time, wrap};

/// With `all`, the reasons that are zero are listed too.
pub fn counters(counters: &Counters, all: bool) -> String {
    let mut totals = Table::new(&["PACKETS", "COUNT"]);
    for (name, count) in [
        ("received", Some(counters.received)),
        ("originated", counters.originated),
        ("forwarded", counters.forwarded),
        ("delivered", counters.delivered),
        ("to_control", counters.to_control),
        ("dropped", Some(counters.dropped)),
    ] {
        if let Some(count) = count {
            totals.row([name.to_owned(), count.to_string()]);
        }
    }
    let mut out = totals.to_string();
    for (stage, title) in [
        (Some(Stage::Packet), "Packets dropped"),
        (Some(Stage::Copy), "Copies dropped"),
        (Some(Stage::Control), "Ignored by the control core"),
        (Some(Stage::Device), "Lost by the devices"),
        (None, "Dropped for reasons of a later release"),
    ] {
        let mut lines = String::new();
        for (name, count) in counters.drops.iter().filter(|(_, count)| all || *count > 0) {
            let reason = drops::reason(name);
            if reason.map(Drop::stage) == stage {
                lines += &format!("  {name:<24}{count:>12}\n");
                lines.extend(reason.map(|reason| wrap(6, reason.meaning()) + "\n"));
            }
        }
        if !lines.is_empty() {
            out += &format!("\n{title}:\n{lines}");
        }
    }
    if let Some(seconds) = counters.cleared_seconds {
        out += &format!("\nCleared {} ago.\n", rough_time(seconds));
    }
    out + &format!("\nBuffers in use: {} of {}\n", counters.buffers_in_use, counters.buffers)
}
