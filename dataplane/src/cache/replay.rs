//! Doing for a packet what was recorded for its flow.

use std::iter::once;

use ffi::Packet;
use tables::{Drop, Way};
use wire::ip::{self, Family};
use wire::tunnel;

use super::entry::{Entry, Layer, Output, Shape};
use super::table::Table;
use crate::envelope::Envelope;
use crate::fan_out::{FanOut, Replicator};
use crate::ledger::{FlowMeters, Ledger, Nobody};
use crate::vectors::{Kernel, apart, rarely};
use crate::verdict::{Fate, Tally};

/// The cache, as one burst uses it.
pub(crate) struct Replay<'a, 'l, K> {
    pub(super) kernel: K,
    pub(super) table: &'a Table,
    pub(super) replicator: &'a mut Replicator,
    pub(super) meters: FlowMeters<'a>,
    pub ledger: Ledger<'l, Nobody>,
}

impl<K: Kernel> Replay<'_, '_, K> {
    /// Sends and counts a packet, or gives it back if the entry with its `number` does not hold.
    #[inline(always)]
    pub fn forward(&mut self, number: u16, mut packet: Packet) -> Result<(), Packet> {
        let len = packet.bytes().len();
        let entry = self.table.entry(number);
        let Some(entry) = entry.filter(|it| len >= it.shortest.into() && len <= it.longest.into())
        else {
            return Err(packet);
        };
        let start = usize::from(entry.first.start);
        let payload_len = match entry.shape {
            Shape::Opaque => len.wrapping_sub(start),
            Shape::RoutedV4 => {
                let Some(ip_len) = self.admit(entry, Family::V4, &packet) else {
                    return Err(packet);
                };
                lower_ttl(Family::V4, &mut packet, start);
                ip_len
            }
            Shape::Other => {
                let Some(ip_len) = self.admit(entry, entry.ip.family, &packet) else {
                    return Err(packet);
                };
                if entry.second.copies != 0 {
                    self.count(entry, len);
                    apart!(self.kernel, self.send_twice(entry, ip_len, packet));
                    return Ok(());
                }
                prepare(entry, entry.first, ip_len, &mut packet)
            }
        };
        self.count(entry, len);
        if let Some(payload) = packet.cut(start, payload_len) {
            match self.table.outputs(entry.first) {
                [only] => self.send(entry.first, once(only), payload),
                all => apart!(self.kernel, self.send(entry.first, all.iter(), payload)),
            }
        }
        Ok(())
    }

    /// If `entry` holds for the IP packet in a frame of its flow, meters it and gives its length.
    #[inline(always)]
    fn admit(&self, entry: &Entry, family: Family, frame: &Packet) -> Option<usize> {
        let packet = frame.bytes().get(entry.ip.start.into()..)?;
        let len = entry.ip.likeness.checked_len(family, packet.first_chunk()?)?;
        if len > packet.len() || len > entry.ip.longest.into() {
            return None;
        }
        let Entry { meter, is_bridged, .. } = *entry;
        self.meters.add(Tally { meter, bytes: len as u32, is_bridged, is_unique: false }, None);
        Some(len)
    }

    #[inline(always)]
    fn count(&mut self, entry: &Entry, len: usize) {
        self.ledger.counters.add_received(entry.account, len);
        self.ledger.count(Ok(if entry.is_forwarded { Fate::Forwarded } else { Fate::Delivered }));
    }

    #[inline(always)]
    fn send_twice(&mut self, entry: &Entry, ip_len: usize, packet: Packet) {
        let payload = packet.bytes().get(entry.second.start.into()..).unwrap_or_default();
        let copy = self.replicator.stash.copy_of(payload).and_then(Packet::new);
        if copy.is_none() {
            self.ledger.lose(Drop::CopyNoBuffer);
        }
        let second = Layer { start: 0, ..entry.second };
        for (layer, packet) in [(entry.first, Some(packet)), (second, copy)] {
            let Some(mut packet) = packet else { return };
            let len = prepare(entry, layer, ip_len, &mut packet);
            if let Some(payload) = packet.cut(layer.start.into(), len) {
                self.send(layer, self.table.outputs(layer).iter(), payload);
            }
        }
    }

    #[inline(always)]
    fn send<'o>(
        &mut self,
        layer: Layer,
        outputs: impl DoubleEndedIterator<Item = &'o Output> + ExactSizeIterator,
        payload: Packet,
    ) {
        let (table, len) = (self.table, layer.len);
        let envelopes = outputs.map(|output| Recorded { output, table, len });
        FanOut { replicator: self.replicator, ledger: &mut self.ledger }
            .send_all(payload, envelopes);
    }
}

/// Makes the payload of `layer` ready to be sent, and gives its length.
#[inline(always)]
fn prepare(entry: &Entry, layer: Layer, ip_len: usize, packet: &mut Packet) -> usize {
    if !layer.is_routed {
        return packet.bytes().len().wrapping_sub(layer.start.into());
    }
    lower_ttl(entry.ip.family, packet, layer.start.into());
    ip_len
}

#[inline(always)]
fn lower_ttl(family: Family, packet: &mut Packet, start: usize) {
    if let Some(header) = packet.bytes_mut().get_mut(start..) {
        ip::decrement_ttl(family, header);
    }
}

/// The headers that a copy had, whose payload had `len` bytes.
#[derive(Clone, Copy)]
struct Recorded<'a> {
    output: &'a Output,
    table: &'a Table,
    len: u16,
}

impl Envelope for Recorded<'_> {
    #[inline(always)]
    fn way(&self) -> &Way {
        &self.output.way
    }

    #[inline(always)]
    fn size(self) -> u16 {
        self.output.headers_len.into()
    }

    #[inline(always)]
    fn write(self, out: &mut [u8], payload: &[u8]) {
        ffi::copy_short(self.table.headers(self.output), out);
        if self.output.is_tunnelled && payload.len() != self.len.into() {
            rarely();
            let after_link = out.get_mut(self.output.way.tag.header_len()..);
            if let Some(headers) = after_link.and_then(|rest| rest.first_chunk_mut()) {
                tunnel::shorten(headers, self.len.wrapping_sub(payload.len() as u16));
            }
        }
    }
}
