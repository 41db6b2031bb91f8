//! `bierd explain`: whether a flow arrives, what a router does with it and why, in plain words.

use std::io::{self, Write};
use std::net::IpAddr;
use std::time::Duration;

use anyhow::Result;
use api::explain::{Cause, Explanation, Interest, Outcome, Query, Replica, ReplicaKind, Verdict};
use api::show::{BitString, PortRole};
use api::{Request, client};
use clap::Args;
use serde_json::Value;

use crate::socket::Socket;
use crate::text::{hanging, list, or_blank, plural, spaced};

#[derive(Args)]
#[command(override_usage = "bierd explain [OPTIONS] [SOURCE] <GROUP>")]
pub struct Explain {
    /// The sender's address, which may be left out
    #[arg(value_name = "SOURCE")]
    first: IpAddr,
    /// The group that it sends to
    #[arg(value_name = "GROUP")]
    second: Option<IpAddr>,
    /// The port on which the flow arrives, if the source's address should not decide
    #[arg(long)]
    port: Option<String>,
    /// Only this bridge
    #[arg(long)]
    bridge: Option<String>,
    /// Watch the packets for this long, such as 10s for a slow stream, instead of up to 1s
    #[arg(long, value_parser = humantime::parse_duration)]
    duration: Option<Duration>,
    /// Print JSON instead of words
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    router: Socket,
}

pub fn run(arguments: &Explain) -> Result<()> {
    let query = Query {
        source: arguments.second.and(Some(arguments.first)),
        group: arguments.second.unwrap_or(arguments.first),
        port: arguments.port.clone(),
        bridge: arguments.bridge.clone(),
        duration: arguments.duration,
    };
    let (socket, request) = (&arguments.router.socket, Request::Explain(query));
    let text = if arguments.json {
        format!("{:#}\n", client::row::<Value>(socket, &request)?)
    } else {
        describe(&client::row(socket, &request)?)
    };
    Ok(io::stdout().write_all(text.as_bytes())?)
}

fn describe(explanation: &Explanation) -> String {
    let Explanation { router, source, group, domains, other_bridges, verdict, .. } = explanation;
    let source = if source.is_unspecified() { "Any source".to_owned() } else { source.to_string() };
    let mut paragraphs = Vec::from_iter(verdict.as_ref().map(conclusion));
    for domain in domains {
        let place = match &domain.bridge {
            Some(name) => format!("in bridge {name}"),
            None => "routed".to_owned(),
        };
        paragraphs.push(hanging("", &format!("{source} to {group} at {router}, {place}")));
        if !domain.requests.is_empty() {
            let requests = list(domain.requests.iter().map(interest), "");
            paragraphs.push(format!("Who asked:\n{requests}"));
        }
        paragraphs.extend(domain.outcomes.iter().map(outcome));
        paragraphs.extend(domain.notes.iter().map(|note| hanging("", note)));
    }
    if *other_bridges > 0 {
        let bridges = plural(*other_bridges, "bridge");
        paragraphs.push(format!("Left out: {bridges}; name one with --bridge.\n"));
    }
    paragraphs.join("\n")
}

/// A fault's first line has the next command too, if that fits.
fn conclusion(verdict: &Verdict) -> String {
    let Verdict { cause, summary, details, next, next_router } = verdict;
    let place = or_blank(&next_router.as_ref().map(|router| format!(" on {router}")));
    let next = or_blank(&next.as_ref().map(|command| format!("Next{place}: {command}")));
    let together = hanging("", &format!("{summary} {next}"));
    let lines = match cause {
        Cause::Arriving => [summary, details, &next],
        _ if together.lines().count() == 1 => [&together, details, &String::new()],
        _ => [summary, &next, details],
    };
    lines.into_iter().filter(|text| !text.is_empty()).map(|text| hanging("", text)).collect()
}

fn interest(interest: &Interest) -> String {
    let mut who = match &interest.port {
        Some(port) => format!("Port {port}"),
        None if interest.bfr_ids.is_empty() => "PE".to_owned(),
        None => format!("BFR-id {}", spaced(&interest.bfr_ids)),
    };
    let mut addresses: Vec<String> = interest.addresses.iter().map(ToString::to_string).collect();
    if interest.more_addresses > 0 {
        addresses.push(format!("and {} more", interest.more_addresses));
    }
    if !addresses.is_empty() {
        who += &format!(" ({})", addresses.join(", "));
    }
    let mut how = match interest.protocol.as_str() {
        Interest::STATIC => "by a static [[flow]]".to_owned(),
        Interest::ROUTER_PORT => "as a multicast router is there".to_owned(),
        protocol => format!("by {protocol}"),
    };
    if let Some(seconds) = interest.expires_seconds {
        how += &format!(", for another {seconds} s");
    }
    hanging("  - ", &format!("{who} wants {}, {how}.", interest.wish))
}

fn outcome(outcome: &Outcome) -> String {
    let from = match &outcome.port {
        Some(port) => format!("port {port}"),
        None if outcome.from == PortRole::Core => "the core".to_owned(),
        None => "a port of the bridge, which itself gets no copy".to_owned(),
    };
    let verdict = match (outcome.copies.len(), &outcome.dropped) {
        (0, Some(loss)) => format!("it is dropped as {}. {}.", or_blank(&loss.reason), loss.why),
        (1, _) => "it leaves as 1 copy:".to_owned(),
        (count, _) => format!("it leaves as {count} copies:"),
    };
    let mut out = hanging("", &format!("From {from}, {verdict}"));
    out.extend(outcome.copies.iter().map(|each| hanging("  - ", &copy(each))));
    for loss in &outcome.withheld {
        let counter = loss.reason.as_ref().map(|reason| format!(" ({reason})"));
        out += &hanging("  ! ", &format!("{}{}.", loss.why, or_blank(&counter)));
    }
    out.extend(outcome.bit_strings.iter().map(bit_string));
    out
}

fn bit_string(string: &BitString) -> String {
    let BitString { subdomain, set, bfr_ids, bits } = string;
    let ids = spaced(bfr_ids);
    let title = format!("The bit string of sub-domain {subdomain}, set {set} has BFR-id {ids}:");
    let words = bits.chunks(4).map(|word| list(word.iter().map(|byte| format!("{byte:02x}")), ""));
    hanging("  ", &title) + &hanging("    ", &list(words, " "))
}

fn copy(copy: &Replica) -> String {
    let (port, neighbor) = (&copy.port, or_blank(&copy.neighbor));
    match &copy.kind {
        ReplicaKind::Bier => format!(
            "Port {port}, to neighbour {neighbor}{}, BIFT-id {}, for BFR-id {}.",
            or_blank(&copy.tunnel.map(|end| format!(", in a tunnel to {end}"))),
            or_blank(&copy.bift_id),
            or_blank(&copy.bfr_ids.as_ref().map(spaced)),
        ),
        ReplicaKind::Vxlan => {
            format!("Port {port}, through {neighbor}, in VXLAN to {}.", or_blank(&copy.tunnel))
        }
        ReplicaKind::Bridge => format!("Bridge {port}, if it carries that bridge's VXLAN."),
        ReplicaKind::Native => format!("Port {port}, to its hosts."),
        ReplicaKind::Unknown(kind) => format!("Port {port}, as {kind}."),
    }
}
