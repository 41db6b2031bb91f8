//! The Designated Forwarder of a bridge on a segment.

use std::cmp::Reverse;
use std::net::IpAddr;

use config::DfAlgorithm;
use wire::bgp::DfElection;
use wire::bgp::evpn::Esi;

/// A PE by its originator address, and what it asks of the election.
pub(super) type Candidate = (IpAddr, DfElection);

/// `candidates` are in the rising order of their addresses.
pub(super) fn elect(
    algorithm: DfAlgorithm,
    candidates: &[Candidate],
    esi: Esi,
    tag: u32,
) -> Option<IpAddr> {
    let winner = match algorithm {
        // RFC 7432 section 8.5.
        DfAlgorithm::Modulo => candidates.get((tag as usize).checked_rem(candidates.len())?),
        // Of equal weights, the last in this order is the lowest address.
        DfAlgorithm::HighestRandomWeight => {
            candidates.iter().rev().max_by_key(|(pe, _)| weight(*pe, esi, tag))
        }
        DfAlgorithm::HighestPreference | DfAlgorithm::LowestPreference => {
            candidates.iter().max_by_key(|candidate| rank(candidate))
        }
    };
    winner.map(|(pe, _)| *pe)
}

/// The higher wins an election by preference (RFC 9785 section 4.1).
pub(super) fn rank((pe, vote): &Candidate) -> (u16, bool, Reverse<IpAddr>) {
    let lowest_wins = vote.algorithm == DfAlgorithm::LowestPreference as u8;
    (if lowest_wins { !vote.preference } else { vote.preference }, vote.dont_preempt, Reverse(*pe))
}

/// RFC 8584 section 3.2.
fn weight(pe: IpAddr, esi: Esi, tag: u32) -> u32 {
    const LOW_31_BITS: u32 = u32::MAX >> 1;
    let digest = crc32fast::hash(&[&tag.to_be_bytes()[..], &esi.0].concat()) & LOW_31_BITS;
    let address = match pe {
        IpAddr::V4(address) => address.to_bits(),
        IpAddr::V6(address) => address.to_bits() as u32,
    };
    let step = |value: u32| value.wrapping_mul(1_103_515_245).wrapping_add(12_345);
    step(step(address) ^ digest) & LOW_31_BITS
}

#[cfg(test)]
mod tests {
    use super::*;

    const ESI: Esi = Esi([0x00, 0x11, 0x22, 0x33, 0x44, 0x55, 0x66, 0x77, 0x88, 0x99]);

    fn pes() -> Vec<Candidate> {
        (1..=3).map(|n| (IpAddr::from([192, 0, 2, n]), DfElection::default())).collect()
    }

    #[test]
    fn the_default_counts_the_tag_off_the_addresses() {
        assert_eq!(
            [999, 1000, 1001].map(|tag| elect(DfAlgorithm::Modulo, &pes(), ESI, tag).unwrap()),
            [0, 1, 2].map(|index| pes()[index].0)
        );
    }

    #[test]
    fn the_weights_equal_those_computed_with_zlibs_crc() {
        assert_eq!(
            pes().into_iter().map(|(pe, _)| weight(pe, ESI, 10100)).collect::<Vec<_>>(),
            [156340126, 1881863221, 1057567436]
        );
    }

    #[test]
    fn with_weights_only_the_lost_pes_bridges_move() {
        for tag in 0..1000 {
            let winner =
                |pes: &[Candidate]| elect(DfAlgorithm::HighestRandomWeight, pes, ESI, tag).unwrap();
            assert!([winner(&pes()[..2]), pes()[2].0].contains(&winner(&pes())));
        }
    }
}
