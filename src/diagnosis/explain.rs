//! `bierd explain`: what a router does with one flow and why, in plain words.

use std::io::{self, Write};
use std::net::IpAddr;

use anyhow::{Context, Result, bail};
use clap::Args;
use controlplane::explain::Question;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tables::{BridgeId, Role};

use super::watch::{Legend, check_flow};
use super::{hanging, spaced};
use crate::cli::Socket;
use crate::management::{self, Request, Rows};
use crate::run::Running;
use crate::show::{items, text};
use crate::table::plural;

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

#[derive(Args, Clone, Debug, Serialize, Deserialize)]
#[group(id = "explain-query")]
pub struct Query {
    /// The sender's address
    source: IpAddr,
    /// The group that it sends to
    group: IpAddr,
    /// The port on which the flow arrives, if the source's address should not decide
    #[arg(long)]
    port: Option<String>,
    /// Only this bridge
    #[arg(long)]
    bridge: Option<String>,
}

pub fn answer(running: &Running, query: &Query, rows: &mut Rows<'_>) -> Result<()> {
    let (source, group, legend) = (query.source, query.group, Legend::of(running)?);
    check_flow(Some(source), group)?;
    let port = query.port.as_ref().map(|name| legend.port_id(name)).transpose()?;
    let bridges = running.ask(|core| core.router.bridge_names())?;
    let find = |name: &String| {
        let id = bridges.iter().position(|each| each == name).map(|id| id as BridgeId);
        id.with_context(|| {
            format!("there is no bridge {name}; see the configuration's [[bridge]] sections")
        })
    };
    let bridge = query.bridge.as_ref().map(find).transpose()?;
    match port.and_then(|id| legend.fabric.ports.get(usize::from(id))).map(|port| port.role) {
        Some(Role::Unused) => bail!("that port takes no untagged frames; name one of its VLANs"),
        Some(Role::Bridged { bridge: own, .. }) if bridge == Some(own) => {}
        Some(Role::Bridged { .. } | Role::Access { .. }) if bridge.is_some() => {
            bail!("that port is not in that bridge; leave out --bridge")
        }
        _ => {}
    }
    let question = Question { source, group, port, bridge };
    rows.send(running.ask(move |core| core.router.explain(core.now(), question))?)
}

pub fn run(arguments: &Explain) -> Result<()> {
    management::ask(&arguments.router.socket, &Request::Explain(arguments.query.clone()), |row| {
        let text = if arguments.json { format!("{row:#}\n") } else { describe(&row) };
        Ok(io::stdout().write_all(text.as_bytes())?)
    })
}

fn describe(flow: &Value) -> String {
    let [router, source, group] = ["router", "source", "group"].map(|name| text(&flow[name]));
    let mut paragraphs = Vec::new();
    for domain in items(&flow["domains"]) {
        let place = domain["bridge"]
            .as_str()
            .map_or("routed".to_owned(), |name| format!("in bridge {name}"));
        paragraphs.push(hanging("", &format!("{source} to {group} at {router}, {place}")));
        let (requests, outcomes) = (items(&domain["requests"]), items(&domain["outcomes"]));
        if !requests.is_empty() {
            paragraphs.push(
                "Who asked:\n".to_owned() + &requests.iter().map(request).collect::<String>(),
            );
        }
        paragraphs.extend(outcomes.iter().map(outcome));
        paragraphs.extend(items(&domain["notes"]).iter().map(|note| hanging("", &text(note))));
    }
    if let Some(others @ 1..) = flow["other_bridges"].as_u64() {
        paragraphs.push(format!(
            "Left out: {}; name one with --bridge.\n",
            plural(others as usize, "bridge")
        ));
    }
    paragraphs.join("\n")
}

fn request(request: &Value) -> String {
    let mut addresses: Vec<String> = items(&request["addresses"]).iter().map(text).collect();
    addresses.extend(
        request["more_addresses"]
            .as_u64()
            .filter(|more| *more > 0)
            .map(|more| format!("and {more} more")),
    );
    let (addresses, ids) = (addresses.join(", "), spaced(&request["bfr_ids"]));
    let who = match request["port"].as_str() {
        Some(port) => format!("Port {port}"),
        None if ids.is_empty() => "PE".to_owned(),
        None => format!("BFR-id {ids}"),
    };
    let who = if addresses.is_empty() { who } else { format!("{who} ({addresses})") };
    let how = match text(&request["protocol"]).as_str() {
        "static" => "by a static [[flow]]".to_owned(),
        "router port" => "as a multicast router is there".to_owned(),
        protocol => format!("by {protocol}"),
    };
    let expiry =
        request["expires_seconds"].as_u64().map(|seconds| format!(", for another {seconds} s"));
    hanging(
        "  - ",
        &format!("{who} wants {}, {how}{}.", text(&request["wish"]), expiry.unwrap_or_default()),
    )
}

fn outcome(outcome: &Value) -> String {
    let from = match outcome["port"].as_str() {
        Some(port) => format!("port {port}"),
        None if outcome["from"] == "core" => "the core".to_owned(),
        None => "a port of the bridge, which itself gets no copy".to_owned(),
    };
    let (copies, dropped) = (items(&outcome["copies"]), &outcome["dropped"]);
    let verdict = match copies.len() {
        0 => format!("it is dropped as {}. {}.", text(&dropped["reason"]), text(&dropped["why"])),
        1 => "it leaves as 1 copy:".to_owned(),
        count => format!("it leaves as {count} copies:"),
    };
    let mut out = hanging("", &format!("From {from}, {verdict}"));
    out.extend(copies.iter().map(|each| hanging("  - ", &copy(each))));
    for loss in items(&outcome["withheld"]) {
        let counter = loss["reason"].as_str().map(|reason| format!(" ({reason})"));
        out += &hanging("  ! ", &format!("{}{}.", text(&loss["why"]), counter.unwrap_or_default()));
    }
    for string in items(&outcome["bit_strings"]) {
        let (subdomain, set, ids) =
            (&string["subdomain"], &string["set"], spaced(&string["bfr_ids"]));
        out += &hanging(
            "  ",
            &format!("The bit string of sub-domain {subdomain}, set {set} has BFR-id {ids}:"),
        );
        let bits = text(&string["bits"]);
        let words: Vec<_> = bits.as_bytes().chunks(8).map(String::from_utf8_lossy).collect();
        out += &hanging("    ", &words.join(" "));
    }
    out
}

fn copy(copy: &Value) -> String {
    let [port, neighbor, tunnel, bift_id] =
        ["port", "neighbor", "tunnel", "bift_id"].map(|name| text(&copy[name]));
    match copy["kind"].as_str() {
        Some("bier") => {
            let tunnel =
                if tunnel.is_empty() { tunnel } else { format!(", in a tunnel to {tunnel}") };
            format!(
                "Port {port}, to neighbour {neighbor}{tunnel}, BIFT-id {bift_id}, for BFR-id {}.",
                spaced(&copy["bfr_ids"])
            )
        }
        Some("vxlan") => format!("Port {port}, through {neighbor}, in VXLAN to {tunnel}."),
        Some("bridge") => format!("Bridge {port}, if it carries that bridge's VXLAN."),
        _ => format!("Port {port}, to its hosts."),
    }
}
