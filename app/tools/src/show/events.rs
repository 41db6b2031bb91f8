//! The recent events, one line each, so that `grep` and `tail` work on them.

use api::show::Event;

pub fn events(events: &[Event]) -> String {
    let line = |Event { time, kind, message, .. }: &Event| {
        format!("{time}  {kind:8}  {}\n", message.replace(char::is_control, " "))
    };
    events.iter().map(line).collect()
}
