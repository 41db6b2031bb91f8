//! `bierd lab demo ring`: a stream crosses a ring that runs IS-IS and BFD, while a router on its
//! path crashes and returns, and then a link is cut.

use std::io::{self, Write};
use std::net::{IpAddr, Ipv4Addr};

use anyhow::Result;
use api::show::{BiftEntry, Filter};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tools::text::wrap;

use super::audience::{Audience, RATE};
use super::stage::Stage;

pub const TOPOLOGY: &str = include_str!("../../../../labs/ring.toml");
const GROUP: IpAddr = IpAddr::V4(Ipv4Addr::new(239, 1, 1, 1));
const SOURCE: &str = "studio";
const HOST: &str = "tv";
const SHORT: [&str; 3] = ["pe1", "p1", "pe2"];
const LONG: [&str; 4] = ["pe1", "p3", "p2", "pe2"];
const DATAGRAMS: u64 = 100;

/// What `lab demo ring --json` prints.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct RingFigures {
    /// How many datagrams are sent in a second.
    pub rate: u32,
    /// A router falls silent, and its links keep their carrier.
    pub crash: Outage,
    /// That router starts again, and gets the stream back.
    pub restart: Outage,
    /// A link loses its carrier.
    pub cut: Outage,
}

/// What an event cost the stream.
#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
pub struct Outage {
    /// The longest silence at the host.
    pub gap_ms: f64,
    pub lost: u64,
}

pub fn run(stage: Stage<'_>, json: bool) -> Result<()> {
    let (network, p1) = (stage.network, stage.node("p1")?);
    let mut demo = Demo { stage, audience: Audience::new(stage)?, json };
    demo.say(&format!(
        "The routers form a ring, and no file names another router: IS-IS finds them. {SOURCE} sends \
         {RATE} datagrams a second to {GROUP}, and {HOST} joins."
    ))?;
    demo.audience.join(HOST, None, GROUP)?;
    let (ingress, egress) = (stage.node(SHORT[0])?, stage.node(SHORT[2])?);
    stage.await_bfr_ids(ingress, GROUP, &egress.bfr_id.into_iter().collect())?;
    demo.show_path(&SHORT)?;

    demo.say("p1 crashes. Its links stay up, so it is BFD that notices.")?;
    let crash = demo.send_across(&LONG, || network.crash(p1))?;
    demo.say("p1 starts again, and gets the stream back.")?;
    let restart = demo.send_across(&SHORT, || {
        network.restart(p1)?;
        network.await_readiness(stage.interrupted)
    })?;
    demo.say("The link from pe1 to p1 is cut.")?;
    let cut = demo.send_across(&LONG, || network.cut(p1, ingress))?;

    if json {
        let figures = RingFigures { rate: RATE, crash, restart, cut };
        return Ok(writeln!(io::stdout(), "{}", serde_json::to_string(&figures)?)?);
    }
    demo.say("The stream healed each time, and no datagram came twice.")
}

struct Demo<'a> {
    stage: Stage<'a>,
    audience: Audience<'a>,
    json: bool,
}

impl Demo<'_> {
    fn say(&self, text: &str) -> Result<()> {
        self.print(&format!("\n{}", wrap(0, text)))
    }

    fn print(&self, line: &str) -> Result<()> {
        if self.json { Ok(()) } else { Ok(writeln!(io::stdout(), "{line}")?) }
    }

    /// Sends across `event`, after which the stream must take `path`.
    fn send_across(&mut self, path: &[&str], event: impl Fn() -> Result<()>) -> Result<Outage> {
        let stage = self.stage;
        let mut event = || event().and_then(|()| await_path(stage, path));
        let outcome = self.audience.send(SOURCE, GROUP, 0, vec![HOST], Some(&mut event))?;
        let (got, sent) = (outcome.hosts[HOST], outcome.sent);
        let outage = Outage { gap_ms: got.gap_ms(), lost: got.socket.unwrap_or_default().lost };
        let Outage { gap_ms, lost } = outage;
        self.print(&format!("  meanwhile {HOST} lost {lost} of {sent}, gap {gap_ms:.0} ms"))?;
        outcome.check(true)?;
        self.show_path(path).map(|()| outage)
    }

    /// Sends while nothing changes, when no datagram may be lost.
    fn show_path(&mut self, path: &[&str]) -> Result<()> {
        await_path(self.stage, path)?;
        self.audience.send(SOURCE, GROUP, DATAGRAMS, vec![HOST], None)?.check(false)?;
        let path = path.join(" ═▶ ");
        self.print(&format!("  {SOURCE} ═▶ {path} ═▶ {HOST}: received all {DATAGRAMS}"))
    }
}

/// Waits until each router of `path` sends the last one's bit to the next.
fn await_path(stage: Stage<'_>, path: &[&str]) -> Result<()> {
    let egress = stage.node(SHORT[2])?.bfr_id;
    for hop in path.windows(2) {
        let ports = || {
            let rows: Vec<BiftEntry> =
                stage.network.show(stage.node(hop[0])?, Filter::default())?;
            let rows =
                rows.into_iter().filter(|row| egress.is_some_and(|id| row.bfr_ids.contains(id)));
            Ok(rows.filter_map(|row| row.port).collect())
        };
        stage.settle(&format!("the next hop of {}", hop[0]), &vec![hop[1].to_owned()], ports)?;
    }
    Ok(())
}
