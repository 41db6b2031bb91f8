//! What we ask of a segment's election, with the non-revertive mode of RFC 9785 section 4.3.

use std::net::IpAddr;

use config::DfAlgorithm;
use wire::bgp::DfElection;

use super::election::{Candidate, rank};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Vote {
    Configured,
    /// The worst preference, until we have heard whether the segment has a forwarder. The RFC holds
    /// the route back instead, but the other PEs need it not to send our frames back.
    Returning,
    /// The forwarder's preference without its D bit, which makes us its successor.
    Borrowed(u16),
    /// The election by preference that another make of PE insists on, which we leave to it.
    Following,
}

impl Vote {
    pub fn of_newcomer(section: &config::Segment) -> Self {
        if section.df_preempt() { Self::Configured } else { Self::Returning }
    }

    pub fn election(self, section: &config::Segment) -> DfElection {
        let algorithm = match self {
            Self::Following => DfAlgorithm::HighestPreference,
            _ => section.df_algorithm,
        };
        let preference = match (self, algorithm) {
            (_, DfAlgorithm::Modulo | DfAlgorithm::HighestRandomWeight) => 0,
            (Self::Configured, _) => section.df_preference(),
            (Self::Borrowed(preference), _) => preference,
            (Self::Returning, DfAlgorithm::LowestPreference) => u16::MAX,
            (Self::Returning | Self::Following, _) => 0,
        };
        let dont_preempt = self == Self::Configured && !section.df_preempt();
        DfElection { algorithm: algorithm as u8, dont_preempt, capabilities: 0, preference }
    }

    /// The vote of a PE that has waited for its `partners`' routes, and does not preempt.
    pub fn beside(
        self,
        section: &config::Segment,
        us: IpAddr,
        partners: impl Iterator<Item = Candidate>,
    ) -> Self {
        let ours = |vote: Self| rank(&(us, vote.election(section)));
        let alike = partners.filter(|(_, vote)| vote.algorithm == section.df_algorithm as u8);
        match (self, alike.max_by_key(rank)) {
            (Self::Returning, Some(best @ (_, vote)))
                if vote.dont_preempt && ours(Self::Configured).0 >= rank(&best).0 =>
            {
                Self::Borrowed(vote.preference)
            }
            (Self::Borrowed(_), Some(best)) if rank(&best) > ours(self) => self,
            _ => Self::Configured,
        }
    }
}
