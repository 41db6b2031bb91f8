//! Summing up the traced packets of one group, by source and by the way that they came.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use controlplane::explain::Sighting;
use tables::tap::{Layer, Layers, Record, Seen};
use tables::{Drop, Port, PortId, Role};
use wire::ethernet;

use super::legend::Legend;

/// Packets that come in further ways are left out.
const MOST_WAYS: usize = 256;
/// These cost no receiver its packet.
const HARMLESS: [Drop; 3] = [Drop::CopyUndelivered, Drop::CopyUnheard, Drop::CopyBoundary];

struct Way {
    sighting: Sighting,
    packets: u64,
    bytes: u64,
}

pub struct Sightings<'a> {
    legend: &'a Legend,
    group: IpAddr,
    ways: BTreeMap<(IpAddr, PortId, Option<u16>), Way>,
    /// All that were traced, which includes IGMP and MLD about the group.
    records: u64,
}

impl<'a> Sightings<'a> {
    pub fn new(legend: &'a Legend, group: IpAddr) -> Self {
        Self { legend, group, ways: BTreeMap::new(), records: 0 }
    }

    pub fn packets(&self) -> u64 {
        self.ways.values().map(|way| way.packets).sum()
    }

    pub fn add(&mut self, record: &Record) {
        self.records += 1;
        let Some(new) = self.sighting(record) else { return };
        let key = (new.source, new.port, new.bfir_id);
        if self.ways.len() == MOST_WAYS && !self.ways.contains_key(&key) {
            return;
        }
        let first = || Way { sighting: new.clone(), packets: 0, bytes: 0 };
        let Way { sighting, packets, bytes } = self.ways.entry(key).or_insert_with(first);
        *packets += 1;
        *bytes += new.largest as u64;
        sighting.largest = sighting.largest.max(new.largest);
        sighting.lowest_ttl = sighting.lowest_ttl.min(new.lowest_ttl);
        sighting.dropped = sighting.dropped.or(new.dropped);
        sighting.outputs.extend(new.outputs);
    }

    /// The `missed` packets, for which the trace had no room, are taken to be like the others.
    pub fn rates(&self, time: Duration, missed: u64) -> Vec<Sighting> {
        let scale = (self.records + missed) as f64 / self.records as f64 / time.as_secs_f64();
        let rated = |way: &Way| Sighting {
            packets_per_second: (way.packets as f64 * scale).round() as u64,
            bits_per_second: (way.bytes as f64 * 8.0 * scale).round() as u64,
            ..way.sighting.clone()
        };
        self.ways.values().map(rated).collect()
    }

    /// One packet by itself, unless it is IGMP or MLD.
    fn sighting(&self, record: &Record) -> Option<Sighting> {
        let mut frames = record.frames();
        let (seen, bytes) = frames.next()?;
        let port = self.port(seen, bytes)?;
        let mut bridge = match port.role {
            Role::Bridged { bridge, .. } => Some(bridge),
            _ => None,
        };
        let (mut layers, mut bfir_id) = (Layers::new(bytes, seen.size), None);
        let ip = loop {
            match layers.next()? {
                Layer::Bier { header, .. } => bfir_id = Some(header.bfir_id()),
                Layer::Vxlan(vni) => {
                    let mut vnis = self.legend.fabric.vnis.iter();
                    bridge = bridge.or(vnis.find(|entry| entry.0 == vni).map(|entry| entry.1));
                }
                Layer::Ip(ip) if ip.destination == self.group => break ip,
                _ => {}
            }
        };
        let outputs: BTreeSet<PortId> =
            frames.filter_map(|(seen, bytes)| Some(self.port(seen, bytes)?.id)).collect();
        let decision = record.decision?;
        let mut drops = decision.drops().map(|(reason, _)| reason);
        let dropped = drops.find(|reason| !HARMLESS.contains(reason));
        ip.membership().is_none().then(|| Sighting {
            source: ip.source,
            port: port.id,
            bridge,
            bfir_id,
            packets_per_second: 0,
            bits_per_second: 0,
            largest: ip.packet().map_or(ip.bytes.len(), |packet| packet.bytes.len()),
            lowest_ttl: ip.ttl,
            outputs,
            dropped,
        })
    }

    fn port(&self, seen: &Seen, frame: &[u8]) -> Option<&'a Port> {
        self.legend.port_at(seen.device, ethernet::Header::parse(frame).ok()?.0.vlan)
    }
}
