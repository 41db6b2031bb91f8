//! AS_PATH (RFC 4271 section 4.3), and AS4_PATH beside it for two-byte peers (RFC 6793).

use super::framing::two_octet_as;
use crate::reader::Reader;

const MAX_SEGMENT: usize = u8::MAX as usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SegmentKind {
    Set = 1,
    Sequence = 2,
    /// RFC 5065 section 3.
    ConfedSequence = 3,
    ConfedSet = 4,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Segment {
    pub kind: SegmentKind,
    pub numbers: Vec<u32>,
}

impl Segment {
    pub fn is_confederation(&self) -> bool {
        matches!(self.kind, SegmentKind::ConfedSequence | SegmentKind::ConfedSet)
    }

    fn hops(&self) -> usize {
        match self.kind {
            SegmentKind::Sequence => self.numbers.len(),
            SegmentKind::Set => 1,
            SegmentKind::ConfedSequence | SegmentKind::ConfedSet => 0,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct AsPath(pub Vec<Segment>);

impl AsPath {
    /// The length that the decision process compares (RFC 4271 section 9.1.2.2).
    pub fn hops(&self) -> usize {
        self.0.iter().map(Segment::hops).sum()
    }

    pub fn numbers(&self) -> impl Iterator<Item = u32> + '_ {
        self.0.iter().flat_map(|segment| &segment.numbers).copied()
    }

    /// The AS that the route came from, unless it is from our own.
    pub fn neighbor(&self) -> Option<u32> {
        let first = self.0.first().filter(|first| first.kind == SegmentKind::Sequence)?;
        first.numbers.first().copied()
    }

    /// Makes this the path that an external peer of `asn` gets (RFC 4271 section 5.1.2).
    pub fn prepend(&mut self, asn: u32) {
        self.0.retain(|segment| !segment.is_confederation());
        match self.0.first_mut() {
            Some(Segment { kind: SegmentKind::Sequence, numbers })
                if numbers.len() < MAX_SEGMENT =>
            {
                numbers.insert(0, asn);
            }
            _ => self.0.insert(0, Segment { kind: SegmentKind::Sequence, numbers: vec![asn] }),
        }
    }

    /// `None` if malformed (RFC 7606 section 7.2, RFC 7607 section 2).
    pub(super) fn parse(value: &[u8], four_octet: bool) -> Option<Self> {
        let (mut value, mut segments) = (Reader(value), Vec::new());
        while let Ok(kind) = value.u8() {
            let kind = match kind {
                1 => SegmentKind::Set,
                2 => SegmentKind::Sequence,
                3 => SegmentKind::ConfedSequence,
                4 => SegmentKind::ConfedSet,
                _ => return None,
            };
            let count = value.u8().ok().filter(|count| *count > 0)?;
            let number = |_| {
                let number = if four_octet { value.u32() } else { value.u16().map(u32::from) };
                number.ok().filter(|number| *number != 0)
            };
            segments
                .push(Segment { kind, numbers: (0..count).map(number).collect::<Option<_>>()? });
        }
        segments.shrink_to_fit();
        Some(Self(segments))
    }

    pub(super) fn to_bytes(&self, four_octet: bool) -> Vec<u8> {
        let mut out = Vec::new();
        for segment in &self.0 {
            for numbers in segment.numbers.chunks(MAX_SEGMENT) {
                out.extend([segment.kind as u8, numbers.len() as u8]);
                for &number in numbers {
                    if four_octet {
                        out.extend(number.to_be_bytes());
                    } else {
                        out.extend(two_octet_as(number).to_be_bytes());
                    }
                }
            }
        }
        out
    }

    /// The AS4_PATH that a two-byte peer needs, if any (RFC 6793 section 4.2.2).
    pub(super) fn as4_path(&self) -> Option<Self> {
        let plain = Self(self.0.iter().filter(|part| !part.is_confederation()).cloned().collect());
        let needed = plain.numbers().any(|number| number > u16::MAX.into());
        needed.then_some(plain)
    }

    /// Puts an AS4_PATH in the place of this path's tail (RFC 6793 section 4.2.3).
    pub(super) fn merge(&mut self, mut tail: Self) {
        tail.0.retain(|segment| !segment.is_confederation());
        let Some(mut missing) = self.hops().checked_sub(tail.hops()) else { return };
        let mut head = Vec::new();
        for mut segment in self.0.drain(..) {
            if missing == 0 && !segment.is_confederation() {
                break;
            }
            if segment.kind == SegmentKind::Sequence {
                segment.numbers.truncate(missing);
            }
            missing -= segment.hops();
            head.push(segment);
        }
        head.extend(tail.0);
        self.0 = head;
    }
}
