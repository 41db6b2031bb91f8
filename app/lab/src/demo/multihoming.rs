//! `bierd lab demo multihoming`: a host on two PEs loses its link to the Designated Forwarder, and
//! gets it back, under a numbered stream (RFC 9251 section 6).

use std::io::{self, Write};
use std::net::{IpAddr, Ipv4Addr};

use anyhow::{Context, Result, bail};
use api::show::{Link, SegmentRole};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tools::text::wrap;

use super::audience::{Audience, Outcome, RATE};
use super::stage::Stage;
use crate::lag::Lag;
use crate::topology::Node;

pub const TOPOLOGY: &str = include_str!("../../../../labs/multihoming.toml");
const GROUP: IpAddr = IpAddr::V4(Ipv4Addr::new(239, 1, 1, 1));
const SOURCE: &str = "src";
const HOST: &str = "ce";
const DATAGRAMS: u64 = 200;

/// What `lab demo multihoming --json` prints.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
pub struct Figures {
    /// How many datagrams are sent in a second.
    pub rate: u32,
    /// The longest silence after the link fails.
    pub gap_ms: f64,
    pub lost: u64,
    /// The longest silence after the link returns.
    pub return_gap_ms: f64,
    pub return_lost: u64,
    /// The duplicates of the whole run.
    pub duplicates: u64,
}

pub fn run(stage: Stage<'_>, json: bool) -> Result<()> {
    let (host, audience) = (stage.node(HOST)?, Audience::new(stage)?);
    let figures = Figures { rate: RATE, ..Figures::default() };
    let mut demo = Demo { segment: Segment { stage, host }, audience, figures, json };
    demo.play()?;
    let last = if json {
        serde_json::to_string(&demo.figures)?
    } else {
        "\nNo datagram came twice or went astray, and none was lost outside the two gaps."
            .to_owned()
    };
    Ok(writeln!(io::stdout(), "{last}")?)
}

/// The multi-homed host's segment, as its PEs see it.
#[derive(Clone, Copy)]
struct Segment<'a> {
    stage: Stage<'a>,
    host: &'a Node,
}

impl<'a> Segment<'a> {
    /// The Designated Forwarder, and the other PE.
    fn pes(self) -> Result<(&'a Node, &'a Node)> {
        let pes = Vec::from_iter(self.stage.network.topology.peers(self.host));
        let [first, second] = pes[..] else { bail!("the host needs two PEs") };
        let (role, _) = self.state(first)?;
        Ok(if role == "DF" { (first, second) } else { (second, first) })
    }

    /// A PE's role, and where it learnt the join, preferably here.
    fn state(self, pe: &Node) -> Result<(String, Option<String>)> {
        let segment = self.stage.network.segment(pe, self.host)?;
        let bridge = segment.bridges.first().context("the segment has no bridge")?;
        let role = match &bridge.role {
            _ if segment.link != Link::Up => "link down",
            SegmentRole::Df => "DF",
            SegmentRole::NonDf => "non-DF",
            other => other.as_str(),
        };
        let joins = bridge.joins.iter().filter(|join| join.group == Some(GROUP));
        let learnt = joins.min_by_key(|join| join.learnt_from.is_some()).map(|join| {
            match join.learnt_from {
                None => "learnt here, by IGMP".to_owned(),
                Some(pe) if join.kept => format!("kept from {}", self.stage.name(pe)),
                Some(pe) => format!("learnt from {}, by BGP", self.stage.name(pe)),
            }
        });
        Ok((role.to_owned(), learnt))
    }

    fn await_role(self, pe: &Node, role: &str, joined: bool) -> Result<()> {
        let what = format!("the role of {}, and whether it has the join", pe.name);
        let read = || self.state(pe).map(|(role, learnt)| (role, learnt.is_some()));
        self.stage.settle(&what, &(role.to_owned(), joined), read).map(drop)
    }

    /// Waits until the source's PE sends the stream to `pe` alone, or to none.
    fn await_ingress(self, pe: Option<&Node>) -> Result<()> {
        let network = self.stage.network;
        let ingress = &network.topology.nodes[self.stage.node(SOURCE)?.peers[0]];
        self.stage.await_bfr_ids(ingress, GROUP, &pe.and_then(|pe| pe.bfr_id).into_iter().collect())
    }
}

struct Demo<'a> {
    segment: Segment<'a>,
    audience: Audience<'a>,
    figures: Figures,
    json: bool,
}

impl<'a> Demo<'a> {
    fn play(&mut self) -> Result<()> {
        let segment = self.segment;
        let (mut lag, (df, other)) =
            (Lag::of(segment.stage.network, segment.host)?, segment.pes()?);
        let (df_name, other_name) = (&df.name, &other.name);
        self.say(&wrap(0, &format!(
            "{HOST} has a link to each of two PEs, which have elected {df_name} as the designated \
             forwarder (DF). {SOURCE}, at a third PE, sends {RATE} datagrams a second to {GROUP}."
        )))?;

        // The harder case: the PE that takes over has never heard from the host.
        self.say(&format!("\n{HOST} joins, and its report goes to {df_name}."))?;
        lag.steer(df)?;
        self.audience.join(HOST, None, GROUP)?;
        segment.await_role(df, "DF", true)?;
        segment.await_role(other, "non-DF", true)?;
        segment.await_ingress(Some(df))?;
        self.show_pes()?;
        self.steady(true)?;

        self.say(&format!(
            "\nThe link to {df_name} fails, and {HOST} sends to {other_name} instead."
        ))?;
        (self.figures.gap_ms, self.figures.lost) = self.failover(&mut || {
            lag.set_link(df, false)?;
            segment.await_role(other, "DF", true)?;
            segment.await_ingress(Some(other))
        })?;

        self.say(&format!(
            "\nThe link returns. {df_name} waits out the election: better a gap than a duplicate."
        ))?;
        (self.figures.return_gap_ms, self.figures.return_lost) = self.failover(&mut || {
            lag.set_link(df, true)?;
            segment.await_role(df, "DF", true)?;
            segment.await_role(other, "non-DF", true)?;
            segment.await_ingress(Some(df))
        })?;

        self.say(&format!("\n{HOST} leaves, and its report goes to {df_name}."))?;
        lag.steer(df)?;
        self.audience.leave(HOST)?;
        segment.await_role(df, "DF", false)?;
        segment.await_role(other, "non-DF", false)?;
        segment.await_ingress(None)?;
        self.show_pes()?;
        self.steady(false)
    }

    fn say(&self, text: &str) -> Result<()> {
        if self.json { Ok(()) } else { Ok(writeln!(io::stdout(), "{text}")?) }
    }

    fn show_pes(&self) -> Result<()> {
        for pe in self.segment.stage.network.topology.peers(self.segment.host) {
            let (role, learnt) = self.segment.state(pe)?;
            let join = learnt.map_or("no join".to_owned(), |learnt| format!("join {learnt}"));
            self.say(&format!("  {:10}{role}; {join}", pe.name))?;
        }
        Ok(())
    }

    /// Sends while nothing changes, when no datagram may be lost.
    fn steady(&mut self, joined: bool) -> Result<()> {
        let owed = Vec::from_iter(joined.then_some(HOST));
        let outcome = self.audience.send(SOURCE, GROUP, DATAGRAMS, owed, None)?;
        self.show_stream("settled", &outcome, "")?;
        outcome.check(false)
    }

    /// Sends across `event`, and gives the gap in milliseconds and the datagrams lost.
    fn failover(&mut self, event: &mut dyn FnMut() -> Result<()>) -> Result<(f64, u64)> {
        let outcome = self.audience.send(SOURCE, GROUP, 0, vec![HOST], Some(event))?;
        let got = outcome.hosts[HOST].socket.unwrap_or_default();
        let gap_ms = outcome.hosts[HOST].gap_ms();
        self.show_pes()?;
        self.show_stream("meanwhile", &outcome, &format!(", gap {gap_ms:.0} ms"))?;
        outcome.check(true)?;
        self.steady(true)?;
        Ok((gap_ms, got.lost))
    }

    fn show_stream(&mut self, when: &str, outcome: &Outcome<'_>, rest: &str) -> Result<()> {
        let host = outcome.hosts[HOST];
        let (once, duplicates) =
            host.socket.map_or((host.arrived, 0), |got| (got.received, got.duplicates));
        self.figures.duplicates += duplicates;
        self.say(&format!(
            "  {when:10}{HOST} received {once} of {}, duplicates {duplicates}{rest}",
            outcome.sent
        ))
    }
}
