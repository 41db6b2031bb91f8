//! `bierd explain`: what a router does with one flow and why, in plain words.

use std::io::{self, Write};

use anyhow::Result;
use api::explain::{Explanation, Interest, Outcome, Query, Replica, ReplicaKind};
use api::show::{BitString, PortRole};
use api::{Request, client};
use clap::Args;
use serde_json::Value;

use crate::socket::Socket;
use crate::text::{hanging, list, or_blank, plural, spaced};

#[derive(Args)]
pub struct Explain {
    #[command(flatten)]
    query: Query,
    /// Print JSON instead of words
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    router: Socket,
}

pub fn run(arguments: &Explain) -> Result<()> {
    let (socket, request) = (&arguments.router.socket, Request::Explain(arguments.query.clone()));
    let text = if arguments.json {
        format!("{:#}\n", client::row::<Value>(socket, &request)?)
    } else {
        describe(&client::row(socket, &request)?)
    };
    Ok(io::stdout().write_all(text.as_bytes())?)
}

fn describe(explanation: &Explanation) -> String {
    let Explanation { router, source, group, domains, other_bridges } = explanation;
    let mut paragraphs = Vec::new();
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
