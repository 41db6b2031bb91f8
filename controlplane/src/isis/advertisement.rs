//! What one router says about BIER, and which of it RFC 8401 and RFC 9272 say to ignore.

use std::fmt;
use std::net::IpAddr;

use wire::bier::{BfrId, Bsl, Encapsulation, MAX_BIFT_ID};
use wire::ip::Family;
use wire::isis::prefix_flags::{NODE, READVERTISED};
use wire::isis::{BierInfo, Content, LabelRange, Prefix};

use super::settings::Subdomain;
use crate::directory::Prefixes;

/// Labels below this are reserved (RFC 3032 section 2.1).
const FIRST_LABEL: u32 = 16;

/// Why a router that advertises a sub-domain is not a BFR in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Ignored {
    /// RFC 8401 section 4.2.
    NotHostPrefix,
    NotNodeAddress,
    /// Section 5.1.
    Topology(u16),
    /// Section 6.1, and RFC 9272 section 3.
    Algorithm {
        bar: u8,
        ipa: u8,
    },
    /// Section 6.2.
    RepeatedLength,
    OverlappingLabels,
    LabelsTooHigh,
    ReservedLabels,
    NoLabels(Bsl),
}

impl fmt::Display for Ignored {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotHostPrefix => write!(out, "its BFR-prefix is no /32 or /128; use a loopback"),
            Self::NotNodeAddress => {
                write!(
                    out,
                    "its BFR-prefix lacks the N flag or has the R flag; use its own loopback"
                )
            }
            Self::Topology(topology) => {
                write!(out, "it has the sub-domain in topology {topology}; use topology 0")
            }
            Self::Algorithm { bar, ipa } => {
                write!(out, "it uses BAR {bar} and IPA {ipa}; set both algorithms to 0")
            }
            Self::RepeatedLength => {
                write!(out, "it lists one BitString length twice; give each length one label range")
            }
            Self::OverlappingLabels => write!(out, "its label ranges overlap; move one of them"),
            Self::LabelsTooHigh => write!(out, "its label range exceeds 20 bits; lower it"),
            Self::ReservedLabels => write!(out, "its label range has reserved labels; begin at 16"),
            Self::NoLabels(bsl) => write!(
                out,
                "it has no labels for BitStrings of {} bits; compare bsl and encapsulation",
                bsl.bits()
            ),
        }
    }
}

/// A router that forwards in a sub-domain.
#[derive(Clone, Copy, Debug)]
pub(super) struct Bfr {
    pub prefixes: Prefixes,
    /// `None` without MPLS, where all routers have the same BIFT-ids.
    pub labels: Option<LabelRange>,
}

/// A router's place in a sub-domain that it advertises.
#[derive(Clone, Copy, Debug)]
pub(super) struct Claim {
    pub bfr_id: Option<BfrId>,
    pub bfr: Result<Bfr, Ignored>,
}

#[derive(Default)]
pub(super) struct Advertisement<'a> {
    /// Each BIER Info sub-TLV with its prefix, IPv4 first.
    infos: Vec<(&'a Prefix, &'a BierInfo)>,
    /// The first of each family that has the N flag.
    node_addresses: Prefixes,
    overlaps: bool,
}

impl<'a> Advertisement<'a> {
    pub fn read(fragments: impl Iterator<Item = &'a Content>) -> Self {
        let mut it = Self::default();
        for prefix in fragments.flat_map(|content| &content.prefixes) {
            it.infos.extend(prefix.bier.iter().map(|info| (prefix, info)));
            if prefix.is_host() && prefix.flags.is_some_and(is_node_address) {
                it.node_addresses.add(prefix.net.addr());
            }
        }
        it.infos.sort_by_key(|(prefix, _)| prefix.net.addr().is_ipv6());
        let sound = it.infos.iter().filter(|(prefix, info)| check_form(prefix, info).is_ok());
        let mut ranges: Vec<(LabelRange, u8)> = sound
            .flat_map(|(_, info)| info.ranges.iter().map(|range| (*range, info.subdomain)))
            .filter(|(range, _)| check_labels(*range).is_ok())
            .collect();
        ranges.sort_unstable();
        // The same range for the same table, on a prefix of each family, is no conflict.
        ranges.dedup();
        it.overlaps = ranges.windows(2).any(|pair| pair[0].0.labels().contains(&pair[1].0.first));
        it
    }

    /// `None` if it does not advertise the sub-domain.
    pub fn claim(&self, ours: &Subdomain) -> Option<Claim> {
        let infos = || self.infos.iter().filter(|(_, info)| info.subdomain == ours.id);
        // These spoil the router's other sub-TLVs too.
        let conflict =
            infos().find_map(|(prefix, info)| match (prefix.topology, info.bar, info.ipa) {
                _ if check_form(prefix, info).is_err() => None,
                _ if self.overlaps => Some(Ignored::OverlappingLabels),
                (0, 0, 0) => None,
                (0, bar, ipa) => Some(Ignored::Algorithm { bar, ipa }),
                (topology, ..) => Some(Ignored::Topology(topology)),
            });
        let claims = infos().map(|(prefix, info)| Claim {
            bfr_id: info.bfr_id,
            bfr: conflict.map_or_else(|| self.bfr(prefix, info, ours), Err),
        });
        claims.min_by_key(|claim| claim.bfr.is_err())
    }

    fn bfr(&self, prefix: &Prefix, info: &BierInfo, ours: &Subdomain) -> Result<Bfr, Ignored> {
        check_form(prefix, info)?;
        let labels = match ours.encapsulation {
            Encapsulation::Ethernet => None,
            Encapsulation::Mpls => {
                let range = info.ranges.iter().find(|range| range.bsl_code == ours.bsl.code());
                Some(check_labels(*range.ok_or(Ignored::NoLabels(ours.bsl))?)?)
            }
        };
        // BIER is advertised on one prefix, but BMLD speaks from an address of each family.
        let others = Family::BOTH.into_iter().filter_map(|family| self.node_addresses.get(family));
        let addresses = std::iter::once::<IpAddr>(prefix.net.addr()).chain(others);
        Ok(Bfr { prefixes: addresses.collect(), labels })
    }
}

fn is_node_address(flags: u8) -> bool {
    flags & (NODE | READVERTISED) == NODE
}

fn check_form(prefix: &Prefix, info: &BierInfo) -> Result<(), Ignored> {
    let lengths = info.ranges.iter().fold(0_u16, |seen, range| seen | 1 << range.bsl_code);
    if !prefix.is_host() {
        Err(Ignored::NotHostPrefix)
    } else if !prefix.flags.is_none_or(is_node_address) {
        Err(Ignored::NotNodeAddress)
    } else if lengths.count_ones() as usize != info.ranges.len() {
        Err(Ignored::RepeatedLength)
    } else {
        Ok(())
    }
}

fn check_labels(range: LabelRange) -> Result<LabelRange, Ignored> {
    if range.first < FIRST_LABEL {
        Err(Ignored::ReservedLabels)
    } else if *range.labels().end() > MAX_BIFT_ID {
        Err(Ignored::LabelsTooHigh)
    } else {
        Ok(range)
    }
}
