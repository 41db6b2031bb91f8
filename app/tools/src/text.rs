//! Words and values for people, in lines of at most 80 columns.

use std::fmt::Display;
use std::net::IpAddr;
use std::time::Duration;

use wire::bier::BfrIds;

pub fn plural(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Breaks `text` into lines of at most 80 columns, each behind `indent` spaces.
pub fn wrap(indent: usize, text: &str) -> String {
    let mut lines = vec![" ".repeat(indent)];
    for word in text.split_whitespace() {
        match lines.last_mut() {
            Some(line) if line.len() == indent => *line += word,
            Some(line) if line.chars().count() + 1 + word.chars().count() <= 80 => {
                *line += &format!(" {word}")
            }
            _ => lines.push(format!("{:indent$}{word}", "")),
        }
    }
    lines.join("\n")
}

/// Wraps `text` behind `label`, with its further lines under its first.
pub fn hanging(label: &str, text: &str) -> String {
    let indent = label.chars().count();
    format!("{label}{}\n", &wrap(indent, text)[indent..])
}

pub fn list(items: impl IntoIterator<Item = impl Display>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

/// A list of BFR-ids that can be wrapped.
pub fn spaced(ids: &BfrIds) -> String {
    ids.to_string().replace(',', ", ")
}

pub fn or_blank(value: &Option<impl Display>) -> String {
    value.as_ref().map(ToString::to_string).unwrap_or_default()
}

/// A source or group, or the wildcard.
pub fn or_any(address: Option<IpAddr>) -> String {
    address.map_or("*".to_owned(), |address| address.to_string())
}

/// A time in its two largest units.
pub fn rough_time(seconds: u64) -> String {
    let whole = humantime::format_duration(Duration::from_secs(seconds)).to_string();
    whole.split(' ').take(2).collect()
}
