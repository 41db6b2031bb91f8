//! `bierd trace`: the next packets that match, decoded, each with what became of it.

mod layers;

use std::io::{self, Write};

use anyhow::Result;
use api::Request;
use api::trace::{Fate, Packet, Punt, Query};
use clap::Args;
use serde_json::Value;

use crate::socket::Socket;
use crate::text::hanging;
use crate::watch;

#[derive(Args)]
pub struct Trace {
    /// Print a line of JSON for each packet
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    router: Socket,
    #[command(flatten)]
    query: Query,
}

pub fn run(arguments: &Trace) -> Result<()> {
    let (socket, request) = (&arguments.router.socket, Request::Trace(arguments.query.clone()));
    if arguments.json {
        return watch::follow(socket, &request, |packet: Option<Value>| {
            let Some(packet) = packet else { return Ok(()) };
            Ok(writeln!(io::stdout(), "{packet}")?)
        });
    }
    let mut number = 0;
    watch::follow(socket, &request, |packet| {
        let Some(packet) = packet else { return Ok(()) };
        number += 1;
        Ok(writeln!(io::stdout(), "{}", describe(number, &packet))?)
    })
}

fn describe(number: u64, packet: &Packet) -> String {
    let Packet { frame, worker, .. } = packet;
    let time = packet.time.split_once('T').map_or("", |(_date, time)| time);
    let fate = match &packet.fate {
        Fate::ToControl => "to the control core",
        other => other.as_str(),
    };
    let mut out = hanging(
        &format!("#{number} "),
        &format!("{time} {}, {} bytes, worker {worker}: {fate}", frame.port, frame.bytes),
    );
    for line in layers::lines(&frame.layers) {
        out += &hanging("  ", &line);
    }
    for copy in &packet.copies {
        out += &hanging("  copy  ", &format!("{}: {}", copy.port, layers::brief(&copy.layers)));
    }
    if packet.unlisted_copies > 0 {
        out += &hanging("  copy  ", &format!("and {} more", packet.unlisted_copies));
    }
    for punt in &packet.punts {
        let purpose = match punt {
            Punt::Membership => "for IGMP, MLD or a PIM hello",
            Punt::Bmld => "for BMLD",
            Punt::Kernel | Punt::Bfd => "for the port's TAP twin",
            Punt::TooBig => "to tell the sender the MTU",
            Punt::Learn => "to learn the station",
            Punt::Isis => "for IS-IS",
            Punt::Echo => "for ping or traceroute",
            Punt::Election => "for the forwarder election",
            Punt::Unknown(queue) => queue,
        };
        out += &hanging("  punt  ", purpose);
    }
    for drop in &packet.drops {
        let times =
            if drop.count == 1 { String::new() } else { format!(" ({} times)", drop.count) };
        out += &hanging("  drop  ", &format!("{}{times}: {}", drop.reason, drop.meaning));
    }
    out
}
