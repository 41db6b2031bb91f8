//! Answering `bierd capture`: the frames that match, as they are.

use std::time::SystemTime;

use anyhow::Result;
use api::capture::{Frame, Query};
use tables::tap::{Filter, Purpose, Record};
use wire::ethernet;

use super::answer::Answer;
use super::legend::Legend;
use super::watch::{self, Stream};
use crate::running::Running;

pub fn answer(running: &Running, query: &Query, answer: &mut Answer<'_>) -> Result<()> {
    let snap = query.snap.unwrap_or(u16::MAX).into();
    let selected = watch::filter(&query.selection, &Legend::of(running)?)?;
    let stream = Stream {
        purpose: Purpose::Capture { direction: query.direction, snap },
        filter: Filter { membership: query.membership, ..selected },
        limits: query.limits,
    };
    stream.send(running, answer, frame)
}

fn frame(legend: &Legend, record: &Record) -> Option<Frame> {
    let (seen, bytes) = record.frames().next()?;
    let vlan = ethernet::Frame::new(bytes).and_then(|frame| frame.vlan);
    Some(Frame {
        since_1970: record.time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default(),
        port: legend.port_name(seen.device, vlan).to_owned(),
        direction: seen.direction,
        size: seen.size,
        bytes: bytes.to_vec(),
    })
}
