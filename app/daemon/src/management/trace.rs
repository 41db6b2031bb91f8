//! Answering `bierd trace`: the packets that match, each with the worker's decision.

use anyhow::{Context, Result};
use api::trace::{Dropped, Packet, Query};
use api::watch::Limits;
use tables::tap::{Filter, Purpose, Record, Verdicts};
use tables::{LaneKind, Stage};

use super::answer::Answer;
use super::decode;
use super::legend::Legend;
use super::watch::{self, Stream};
use crate::running::Running;

/// How many packets are traced if no limit is given.
const USUAL_COUNT: u64 = 10;

pub fn answer(running: &Running, query: &Query, answer: &mut Answer<'_>) -> Result<()> {
    let purpose = Purpose::Trace(verdicts(query.dropped.as_deref())?);
    let selected = watch::filter(&query.selection, &Legend::of(running)?)?;
    let limits = match query.limits {
        Limits { count: None, duration: None } => {
            Limits { count: Some(USUAL_COUNT), duration: None }
        }
        given => given,
    };
    let filter = Filter { membership: query.membership, ..selected };
    Stream { purpose, filter, limits }.send(running, answer, packet)
}

fn verdicts(dropped: Option<&str>) -> Result<Verdicts> {
    match dropped {
        None => Ok(Verdicts::All),
        Some("any") => Ok(Verdicts::Dropped),
        Some(name) => api::drops::reason(name)
            .filter(|reason| matches!(reason.stage(), Stage::Packet | Stage::Copy))
            .map(Verdicts::DroppedAs)
            .with_context(|| format!("no worker drops as {name}; see `bierd show counters --all`")),
    }
}

fn packet(legend: &Legend, record: &Record) -> Option<Packet> {
    let mut frames = record.frames().map(|(seen, bytes)| decode::frame(legend, seen, bytes));
    let (frame, decision) = (frames.next()?, record.decision?);
    let punts = LaneKind::ALL.into_iter().filter(|kind| decision.punts[*kind as usize]);
    let drops = decision.drops().map(|(reason, count)| Dropped {
        reason: reason.name().to_owned(),
        count,
        copy: reason.stage() == Stage::Copy,
        meaning: reason.meaning().to_owned(),
    });
    Some(Packet {
        frame,
        time: humantime::format_rfc3339_micros(record.time).to_string(),
        worker: record.worker,
        fate: decision.fate.to_string().as_str().into(),
        copies: frames.collect(),
        unlisted_copies: record.unlisted,
        punts: punts.map(|kind| kind.name().into()).collect(),
        drops: drops.collect(),
    })
}
