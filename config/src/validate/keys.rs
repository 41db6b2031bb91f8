//! The checks that keys of several sections share.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use crate::{Config, Findings, Interval, Membership, Timers};

impl Timers {
    /// Checks these timers as a file's `[membership]` section.
    pub fn check(&self, found: &mut Findings) {
        timers("membership", self, None, found);
    }

    /// Whether a Leave Synch route can carry the time of a leave, in its one byte of tenths
    /// (RFC 9251 section 9.3). `None` is a segment with the default keys.
    pub fn suits_segment(&self, segment: Option<&crate::Segment>) -> bool {
        let delta = segment.map_or(crate::bridge::LEAVE_DELTA, crate::Segment::leave_delta);
        let queries = self.last_member_query_interval.0.saturating_mul(self.robustness.into());
        delta.saturating_add(queries) <= Duration::from_millis(25_500)
    }
}

/// The ranges are those that a query can carry (RFC 9776 sections 4.1.1, 4.1.6 and 4.1.7).
pub(super) fn timers(
    section: &str,
    timers: &Timers,
    inherited: Option<&Membership>,
    found: &mut Findings,
) {
    if inherited.is_some_and(|section| section.timers() == *timers) {
        return;
    }
    within(section, "robustness", timers.robustness, 1..=7, found);
    for (key, interval, most) in [
        ("query-interval", timers.query_interval, 31_744),
        ("query-response-interval", timers.query_response_interval, 3174),
        ("last-member-query-interval", timers.last_member_query_interval, 3174),
    ] {
        if !(Duration::from_millis(100)..=Duration::from_secs(most)).contains(&interval.0) {
            let message = format!("{key} cannot be {interval}; use 100ms to {most}s");
            found.error(format_args!("{section}.{key}"), message);
        }
    }
    let (query, response) = (timers.query_interval, timers.query_response_interval);
    if response.0 >= query.0 {
        let message = format!(
            "query-response-interval ({response}) must be shorter than query-interval ({query}); \
             lower it"
        );
        found.error(format_args!("{section}.query-response-interval"), message);
    }
}

/// An interval that `"0s"` turns off.
pub(super) fn optional_interval(
    section: &str,
    key: &str,
    interval: Option<Interval>,
    range: RangeInclusive<Duration>,
    found: &mut Findings,
) {
    if let Some(interval) = interval.filter(|it| !it.0.is_zero() && !range.contains(&it.0)) {
        let (least, most) = (Interval(*range.start()), Interval(*range.end()));
        let message = format!("{key} cannot be {interval}; use {least} to {most}, or 0s for none");
        found.error(format_args!("{section}.{key}"), message);
    }
}

pub(super) fn within<T: PartialOrd + Display>(
    section: &str,
    key: &str,
    value: T,
    range: RangeInclusive<T>,
    found: &mut Findings,
) {
    if !range.contains(&value) {
        let message = format!("{key} cannot be {value}; use {} to {}", range.start(), range.end());
        found.error(format_args!("{section}.{key}"), message);
    }
}

pub(super) fn name(place: &str, name: &str, found: &mut Findings) {
    if !(1..=64).contains(&name.len()) || name.chars().any(char::is_control) {
        found.error(place, "a name must have 1 to 64 printable characters; choose another");
    }
}

/// Reports a port that is unknown or has the other role.
pub(super) fn port_of_role(
    config: &Config,
    place: &str,
    name: &str,
    role: crate::Role,
    found: &mut Findings,
) {
    match config.port_index(name).map(|index| config.ports[index].role) {
        None => found.unknown(place, "port", name, config.ports.iter().map(|port| &*port.name)),
        Some(other) if other != role => {
            let message =
                format!("port \"{name}\" has the role {other}; name one with the role {role}");
            found.error(place, message);
        }
        Some(_) => {}
    }
}
