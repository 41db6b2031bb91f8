//! Random fabrics for the seeded histories.

use fastrand::Rng;

use crate::hosts::Site;
use crate::words::*;

const TIMERS: &str = "query-interval = '20s'\nquery-response-interval = '2s'";
const NO_PROXY: &str = "igmp-proxy = false\nmld-proxy = false";

/// What a PE can do, with the least able last.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Bier,
    Vxlan,
    /// A vendor's, which knows routes 6 to 8.
    NoBier,
    NoProxy,
    /// As FRR is.
    Basic,
}

impl Kind {
    fn profile(self) -> &'static str {
        match self {
            Self::NoBier => "profile = 'no-bier'",
            Self::Basic => BASIC,
            _ => "",
        }
    }
}

/// How the PEs learn of each other.
#[derive(Clone, Copy)]
enum Sessions {
    Mesh,
    Reflector,
    /// Each PE has an AS and a route target of its own.
    Spine,
}

pub struct Design {
    pub configs: Vec<String>,
    pub sites: Vec<Site>,
    pub has_plain_pe: bool,
}

impl Design {
    /// Three to five PEs. Each has a site of its own on port 1, and ports 2 and 3 lead to two
    /// segments. With an even seed, all PEs can share their joins.
    pub fn random(seed: u64) -> Self {
        use Kind::*;
        let mut rng = Rng::with_seed(seed);
        let menu = [Bier, Bier, Bier, Vxlan, NoBier, NoProxy, Basic, Basic];
        let menu = &menu[..if seed.is_multiple_of(2) { 5 } else { menu.len() }];
        let kinds = Vec::from_iter((0..rng.u8(3..=5)).map(|_| *rng.choice(menu).unwrap()));
        let tag = rng.u8(1..=12);
        let mut sections = Vec::from_iter(kinds.iter().map(|kind| {
            let keys = match kind {
                Bier => BIER,
                NoProxy => NO_PROXY,
                _ => "",
            };
            bridge(&format!("{TIMERS}\n{keys}\ndf-tag = {tag}\nimport-targets = ['*:100']"))
        }));
        let pes = || 1..=kinds.len() as u8;
        let mut places = Vec::from_iter(pes().map(|pe| (vec![(pe, 1)], false)));
        for port in [2, 3] {
            let mut members = Vec::from_iter(pes());
            rng.shuffle(&mut members);
            members.truncate(rng.usize(2..=4));
            let single_active = rng.u8(..3) == 0;
            let mode = if single_active { "single-active" } else { "all-active" };
            for (pe, election) in members.iter().zip(elections(&mut rng)) {
                sections[usize::from(pe - 1)] += &format!(
                    "[[segment]]\nesi = '00:0{port}:00:00:00:00:00:00:00:01'\nport = 'p{port}'
                    mode = '{mode}'\n{election}\n"
                );
            }
            places.push((members.into_iter().map(|pe| (pe, port)).collect(), single_active));
        }
        let sessions = rng.choice([Sessions::Mesh, Sessions::Reflector, Sessions::Spine]).unwrap();
        let site = |(links, single_active): (Vec<Link>, bool)| Site {
            is_flooded: links.iter().any(|(pe, _)| match kinds[usize::from(pe - 1)] {
                NoProxy => true,
                Basic => links.len() > 1,
                _ => false,
            }),
            links,
            single_active,
            has_router: rng.u8(..16) == 0,
            hosts: (0..2).map(|_| (rng.u8(..3) == 0, Default::default())).collect(),
        };
        Self {
            configs: sessions.configs(&kinds, &sections),
            has_plain_pe: kinds.iter().any(|kind| *kind >= NoProxy),
            sites: places.into_iter().map(site).collect(),
        }
    }
}

/// The keys for each PE of one segment. At times one of them disagrees.
fn elections(rng: &mut Rng) -> impl Iterator<Item = String> {
    let algorithm = rng.choice(["modulo", "hrw", "preference", "lowest-preference"]).unwrap();
    let preempt = rng.bool();
    std::iter::repeat_with(move || match algorithm {
        _ if rng.u8(..10) == 0 => String::new(),
        "modulo" | "hrw" => format!("df-algorithm = '{algorithm}'"),
        _ => format!(
            "df-algorithm = '{algorithm}'\ndf-preference = {}\ndf-preempt = {preempt}",
            rng.u8(1..=3)
        ),
    })
}

impl Sessions {
    /// The PEs, and then the router between them, if there is one.
    fn configs(self, kinds: &[Kind], sections: &[String]) -> Vec<String> {
        let (pes, hub) = (|| (1..).zip(kinds), kinds.len() as u8 + 1);
        let (speaker, asn) = (bgp([].into_iter(), ""), |pe: u8| 65000 + u32::from(pe));
        let leaf = |((pe, kind), rest): ((u8, &Kind), &String)| match self {
            Self::Mesh => {
                let others = pes().filter(|other| other.0 != pe);
                let peers = others.map(|(other, theirs)| peer(other, kind.max(theirs).profile()));
                router(pe, &format!("{speaker}{}{rest}", String::from_iter(peers)))
            }
            Self::Reflector => router(pe, &(bgp([hub].into_iter(), kind.profile()) + rest)),
            Self::Spine => {
                let own = |text: &str| text.replace("65000", &asn(pe).to_string());
                let spine = peer(hub, &format!("asn = 65000\n{}", kind.profile()));
                router(pe, &(own(&speaker) + &spine + &own(rest)))
            }
        };
        let mut configs = Vec::from_iter(pes().zip(sections).map(leaf));
        let role = |pe| match self {
            Self::Spine => format!("asn = {}", asn(pe)),
            _ => "reflector-client = true".to_owned(),
        };
        if !matches!(self, Self::Mesh) {
            let peers = pes().map(|(pe, kind)| peer(pe, &(role(pe) + "\n" + kind.profile())));
            let (address, peers) = (address(hub), String::from_iter(peers));
            configs.push(format!("[router]\nname = 'hub'\nipv4 = '{address}'\n{speaker}{peers}"));
        }
        configs
    }
}
