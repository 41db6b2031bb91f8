//! The path attributes' type codes and flags (RFC 4271 section 4.3).

pub(super) mod flag {
    pub const OPTIONAL: u8 = 0x80;
    pub const TRANSITIVE: u8 = 0x40;
    pub const PARTIAL: u8 = 0x20;
    pub const EXTENDED_LENGTH: u8 = 0x10;
}

pub(super) mod code {
    pub const ORIGIN: u8 = 1;
    pub const AS_PATH: u8 = 2;
    pub const NEXT_HOP: u8 = 3;
    pub const MED: u8 = 4;
    pub const LOCAL_PREF: u8 = 5;
    pub const ATOMIC_AGGREGATE: u8 = 6;
    pub const AGGREGATOR: u8 = 7;
    pub const COMMUNITIES: u8 = 8;
    pub const ORIGINATOR_ID: u8 = 9;
    pub const CLUSTER_LIST: u8 = 10;
    pub const MP_REACH: u8 = 14;
    pub const MP_UNREACH: u8 = 15;
    pub const EXTENDED_COMMUNITIES: u8 = 16;
    pub const AS4_PATH: u8 = 17;
    pub const AS4_AGGREGATOR: u8 = 18;
    pub const PMSI_TUNNEL: u8 = 22;
    pub const IPV6_COMMUNITIES: u8 = 25;
    pub const LARGE_COMMUNITIES: u8 = 32;
}

/// The name of a known attribute, and its Optional and Transitive bits.
pub(super) fn definition(code: u8) -> Option<(&'static str, u8)> {
    use flag::{OPTIONAL, TRANSITIVE};
    Some(match code {
        code::ORIGIN => ("ORIGIN", TRANSITIVE),
        code::AS_PATH => ("AS_PATH", TRANSITIVE),
        code::NEXT_HOP => ("NEXT_HOP", TRANSITIVE),
        code::MED => ("MULTI_EXIT_DISC", OPTIONAL),
        code::LOCAL_PREF => ("LOCAL_PREF", TRANSITIVE),
        code::ATOMIC_AGGREGATE => ("ATOMIC_AGGREGATE", TRANSITIVE),
        code::AGGREGATOR => ("AGGREGATOR", OPTIONAL | TRANSITIVE),
        code::COMMUNITIES => ("COMMUNITIES", OPTIONAL | TRANSITIVE),
        code::ORIGINATOR_ID => ("ORIGINATOR_ID", OPTIONAL),
        code::CLUSTER_LIST => ("CLUSTER_LIST", OPTIONAL),
        code::MP_REACH => ("MP_REACH_NLRI", OPTIONAL),
        code::MP_UNREACH => ("MP_UNREACH_NLRI", OPTIONAL),
        code::EXTENDED_COMMUNITIES => ("extended communities", OPTIONAL | TRANSITIVE),
        code::AS4_PATH => ("AS4_PATH", OPTIONAL | TRANSITIVE),
        code::AS4_AGGREGATOR => ("AS4_AGGREGATOR", OPTIONAL | TRANSITIVE),
        code::PMSI_TUNNEL => ("PMSI tunnel", OPTIONAL | TRANSITIVE),
        code::IPV6_COMMUNITIES => ("IPv6 extended communities", OPTIONAL | TRANSITIVE),
        code::LARGE_COMMUNITIES => ("large communities", OPTIONAL | TRANSITIVE),
        _ => return None,
    })
}

pub(super) fn name(code: u8) -> &'static str {
    definition(code).map_or("unknown", |(name, _)| name)
}
