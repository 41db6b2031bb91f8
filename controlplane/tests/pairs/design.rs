//! The ways in which a network of five routers can be set up, and its streams and hosts.

use std::net::IpAddr;
use std::sync::LazyLock;

use config::{Config, Forward};
use wire::groups::Prefixes;
use wire::membership::Version;

pub const ROUTERS: usize = 5;
/// The router without a partner.
pub const LONE: usize = 4;
/// A router's ports 0 and 1 lead to the spines.
pub const LAN_PORT: usize = 2;

pub fn lan_of(router: usize) -> usize {
    router / 2
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Core {
    /// One sub-domain over joined spines, with an IGP that has BFD.
    Igp,
    /// Each spine has a sub-domain of its own, with static neighbours.
    Planes,
}

#[derive(Clone, Copy, Debug)]
pub struct Design {
    pub forward: Forward,
    pub core: Core,
    pub snooping: bool,
    /// Whether LAN 0 leads to an upstream router.
    pub upstream: bool,
    /// Whether that router knows only IGMPv2 and MLDv1, beside timers of ours that are far shorter.
    pub older_upstream: bool,
    /// Whether each LAN has a querier with a lower address, which forwards nothing.
    pub foreign_queriers: bool,
}

impl Design {
    pub const PLAIN: Self = Self {
        forward: Forward::Elected,
        core: Core::Igp,
        snooping: true,
        upstream: false,
        older_upstream: false,
        foreign_queriers: false,
    };

    pub fn random(rng: &mut fastrand::Rng) -> Self {
        let elected = rng.u8(..5) > 0;
        let upstream = elected && rng.u8(..3) == 0;
        Self {
            forward: if elected { Forward::Elected } else { Forward::IfQuerier },
            core: if rng.bool() { Core::Igp } else { Core::Planes },
            snooping: rng.u8(..4) > 0,
            upstream,
            older_upstream: upstream && rng.bool(),
            foreign_queriers: elected && rng.bool(),
        }
    }

    pub fn is_upstream(&self, lan: usize) -> bool {
        self.upstream && lan == 0
    }

    pub fn is_older(&self, lan: usize) -> bool {
        self.older_upstream && lan == 0
    }

    pub fn config(&self, router: usize, priority: u16) -> Config {
        let (id, lan) = (router + 1, lan_of(router));
        let mut text = format!(
            r#"router = {{ name = "r{id}", ipv4 = "192.0.2.{id}", ipv6 = "2001:db8::{id}" }}
            [[port]]
            name = "core0"
            role = "core"
            interface = "eth0"
            [[port]]
            name = "core1"
            role = "core"
            interface = "eth1"
            [[port]]
            name = "lan"
            role = "access"
            interface = "eth2"
            addresses = ["10.0.{lan}.1{id}/24", "2001:db8:a{lan}::1{id}/64"]
            upstream = {}
            "#,
            self.is_upstream(lan)
        );
        text += &match self.forward {
            _ if router == LONE => String::new(),
            Forward::Elected => format!("forward = 'elected'\nforward-priority = {priority}\n"),
            _ => "forward = 'if-querier'\n".into(),
        };
        if router != LONE && (self.forward == Forward::IfQuerier || self.is_older(lan)) {
            text += "robustness = 4\nquery-interval = '300ms'\nquery-response-interval = '100ms'\n";
        }
        for plane in 0..if self.core == Core::Planes { 2 } else { 1 } {
            text += &self.subdomain(plane, router);
        }
        text.parse().unwrap()
    }

    /// In the second sub-domain, the BFR-ids are ten higher.
    fn subdomain(&self, plane: usize, router: usize) -> String {
        let base = 10 * plane;
        let paths = match self.core {
            Core::Igp => {
                let routers = (1..=ROUTERS).map(|id| format!("routers.{id} = ['192.0.2.{id}']\n"));
                format!("underlay = 'kernel'\n{}", routers.collect::<String>())
            }
            Core::Planes => format!(
                "neighbor = [{{ port = 'core{plane}', mac = '02:00:00:00:99:00', reaches = '{}-{}' }}]",
                base + 1,
                base + ROUTERS
            ),
        };
        let receivers = match lan_of(router) {
            0 => format!("to = '{}-{}'", base + 3, base + ROUTERS),
            _ => "ports = ['lan']".into(),
        };
        format!(
            r#"[[subdomain]]
            id = {plane}
            bfr-id = {}
            {paths}
            [[bmld]]
            subdomain = {plane}
            all-nodes = "239.255.7{plane}.1"
            all-queriers = "239.255.7{plane}.2"
            [[bmld]]
            subdomain = {plane}
            all-nodes = "ff15::7{plane}:1"
            all-queriers = "ff15::7{plane}:2"
            [[flow]]
            subdomain = {plane}
            group = "{}"
            {receivers}
            "#,
            base + router + 1,
            STREAMS[STATIC].group,
        )
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Stream {
    pub lan: usize,
    pub source: IpAddr,
    pub group: IpAddr,
}

/// The stream of the `[[flow]]` sections, which nobody joins.
pub const STATIC: usize = 0;

pub static STREAMS: LazyLock<[Stream; 7]> = LazyLock::new(|| {
    [
        (0, "10.0.0.100", "239.9.9.9"),
        (0, "10.0.0.100", "239.1.1.1"),
        (0, "10.0.0.100", "232.1.1.1"),
        (0, "2001:db8:a0::100", "ff0e::1"),
        (1, "10.0.1.100", "239.2.2.2"),
        (2, "10.0.2.100", "239.3.3.3"),
        (2, "2001:db8:a2::100", "ff3e::8000:3"),
    ]
    .map(|(lan, source, group)| Stream {
        lan,
        source: source.parse().unwrap(),
        group: group.parse().unwrap(),
    })
});

/// Each host's LAN and version.
pub const HOSTS: [(usize, Version); 6] = [
    (1, Version::V3),
    (1, Version::V2),
    (1, Version::V1),
    (2, Version::V3),
    (2, Version::V2),
    (0, Version::V3),
];

impl Design {
    pub fn may_join(&self, host: usize, stream: usize) -> bool {
        let ((lan, version), group) = (HOSTS[host], STREAMS[stream].group);
        // An IGMPv1 host takes longer to answer than short timers allow.
        let suits_v1 = group.is_ipv4() && self.forward == Forward::Elected;
        let names_sources = version == Version::V3 && !self.is_older(STREAMS[stream].lan);
        stream != STATIC
            && !self.is_upstream(lan)
            && (names_sources || !Prefixes::source_specific().contains(group))
            && (version != Version::V1 || suits_v1)
    }
}
