//! `bierd lab demo upgrade`: each router of two pairs is drained and restarted in turn, under a
//! numbered stream.

use std::io::{self, Write};
use std::net::{IpAddr, Ipv4Addr};

use anyhow::Result;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tools::text::wrap;

use super::audience::{Audience, RATE};
use super::stage::Stage;

pub const TOPOLOGY: &str = include_str!("../../../../labs/pairs.toml");
const GROUP: IpAddr = IpAddr::V4(Ipv4Addr::new(239, 1, 1, 1));
const SOURCE: &str = "studio";
const HOST: &str = "tv";
const DATAGRAMS: u64 = 100;

/// What a router's drain, restart and return cost the stream. `lab demo upgrade --json` lists them.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Upgrade {
    pub router: String,
    pub sent: u64,
    pub lost: u64,
    pub duplicates: u64,
    /// The longest silence at the host.
    pub gap_ms: f64,
}

pub fn run(stage: Stage<'_>, json: bool) -> Result<()> {
    let say = |line: &str| if json { Ok(()) } else { writeln!(io::stdout(), "{line}") };
    let (network, mut audience, mut upgrades) = (stage.network, Audience::new(stage)?, Vec::new());
    say(&wrap(
        0,
        &format!(
            "{SOURCE} and {HOST} each have two routers, of which the first forwards. {SOURCE} sends {RATE} \
         datagrams a second, while each router is drained, stopped, and started again."
        ),
    ))?;
    audience.join(HOST, None, GROUP)?;
    let [ingresses, egresses] = [stage.node(SOURCE)?, stage.node(HOST)?]
        .map(|host| Vec::from_iter(network.topology.peers(host)));
    let await_joins = || {
        let ids = egresses.iter().filter_map(|router| router.bfr_id).collect();
        ingresses.iter().try_for_each(|ingress| stage.await_bfr_ids(ingress, GROUP, &ids))
    };
    await_joins()?;
    for router in ingresses.iter().chain(&egresses) {
        let mut upgrade = || {
            network.drain(router)?;
            network.restart(router)?;
            network.await_readiness(stage.interrupted).and_then(|()| await_joins())
        };
        let outcome = audience.send(SOURCE, GROUP, 0, vec![HOST], Some(&mut upgrade))?;
        let (got, sent) = (outcome.hosts[HOST], outcome.sent);
        let (report, gap_ms) = (got.socket.unwrap_or_default(), got.gap_ms());
        let (router, lost, duplicates) = (router.name.clone(), report.lost, report.duplicates);
        say(&format!(
            "  {router:6}{HOST} lost {lost} of {sent}, duplicates {duplicates}, gap {gap_ms:.0} ms"
        ))?;
        upgrades.push(Upgrade { router, sent, lost, duplicates, gap_ms });
        audience.send(SOURCE, GROUP, DATAGRAMS, vec![HOST], None)?.check(false)?;
    }
    if json {
        writeln!(io::stdout(), "{}", serde_json::to_string(&upgrades)?)?;
    }
    Ok(say("After each, every datagram came once.")?)
}
