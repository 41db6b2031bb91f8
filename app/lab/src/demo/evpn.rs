//! `bierd lab demo evpn`: the example of RFC 9251 section 5.
//!
//! The routes, reports and datagrams are read from the running PEs and hosts, and compared with what
//! the members' joins call for.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::net::{IpAddr, Ipv4Addr};

use anyhow::{Result, ensure};
use api::show::{EvpnRow, Filter};
use tools::text::list;
use wire::bgp::evpn::{MulticastFlags, Versions, route_type};
use wire::ip::Family;
use wire::membership::{Message, RecordType};

use super::audience::Audience;
use super::stage::Stage;
use crate::topology::Node;

pub const TOPOLOGY: &str = include_str!("../../../../labs/evpn.toml");
const G1: IpAddr = IpAddr::V4(Ipv4Addr::new(239, 1, 1, 1));
const G2: IpAddr = IpAddr::V4(Ipv4Addr::new(232, 2, 2, 2));
const DATAGRAMS: u64 = 20;
const ROUTER: &str = "r1";
const STREAMS: [(&str, IpAddr); 4] = [("s1", G1), ("s2", G1), ("s1", G2), ("s2", G2)];

/// A host, and the source and group that figure 1 has it join.
#[derive(Clone, Copy, PartialEq)]
struct Join {
    host: &'static str,
    source: Option<&'static str>,
    group: IpAddr,
}

const JOINS: [Join; 7] = [
    Join { host: "h1", source: None, group: G1 },
    Join { host: "h2", source: None, group: G1 },
    Join { host: "h3", source: None, group: G1 },
    Join { host: "h4", source: Some("s2"), group: G2 },
    Join { host: "h5", source: Some("s1"), group: G1 },
    Join { host: "h6", source: None, group: G1 },
    Join { host: "h7", source: Some("s2"), group: G2 },
];

/// A title, the members afterwards, and the reports that the multicast router must then hear.
const STEPS: [(&str, &str, &[&str]); 9] = [
    ("Nobody has joined", "", &[]),
    ("h1 joins (*,G1) with IGMPv2", "h1", &["v2 join (*,G1)"]),
    ("h2 joins (*,G1) with IGMPv2, which needs no new route", "h1 h2", &[]),
    ("h3 joins (*,G1) with IGMPv3", "h1 h2 h3", &["v3 join (*,G1)"]),
    ("h4 joins (s2,G2)", "h1 h2 h3 h4", &["v3 join (s2,G2)"]),
    ("h5 joins (s1,G1), h6 (*,G1) with IGMPv2, and h7 (s2,G2)", "h1 h2 h3 h4 h5 h6 h7", &[]),
    ("h1, h2 and h6 leave", "h3 h4 h5 h7", &["v2 leave (*,G1)"]),
    ("h3 and h4 leave", "h5 h7", &["v3 join (s1,G1)", "v3 leave (*,G1)"]),
    ("h5 and h7 leave", "", &["v3 leave (s1,G1)", "v3 leave (s2,G2)"]),
];

/// Each PE's SMET routes.
type Smets = BTreeMap<String, BTreeSet<String>>;

pub fn run(stage: Stage<'_>) -> Result<()> {
    let topology = stage.network.topology;
    let pes: Vec<&Node> = topology.routers().filter(|router| router.bfr_id.is_some()).collect();
    let mut out = io::stdout();
    writeln!(out, "One subnet spans three PEs, as in section 5 of RFC 9251.\n")?;
    for pe in &pes {
        let hosts = topology.peers(pe).filter(|peer| !peer.is_router).map(|host| &*host.name);
        writeln!(out, "  {} ── {}", pe.name, list(hosts, " "))?;
    }
    writeln!(
        out,
        "\nG1 is {G1} and G2 is {G2}. {ROUTER} is on a multicast router's port, so it\n\
         gets every stream. In each step, s1 and s2 send {DATAGRAMS} datagrams to each group."
    )?;
    let audience = Audience::new(stage)?;
    let mut demo = Demo { stage, pes, audience, members: Vec::new(), heard: BTreeSet::new() };
    for (title, members, reports) in STEPS {
        writeln!(out, "\n{title}.")?;
        demo.set_members(members)?;
        demo.show_routes()?;
        demo.show_reports(reports)?;
        for (source, group) in STREAMS {
            demo.show_stream(source, group)?;
        }
    }
    for host in topology.hosts().filter(|host| host.name != ROUTER) {
        let reports = demo.audience.reports(&host.name)?;
        ensure!(reports.is_empty(), "{} heard another host's IGMP: {reports:?}", host.name);
    }
    let verdict = "Every member got every datagram once, no other host got any, and only the\n\
                   multicast router heard reports.";
    Ok(writeln!(out, "\n{verdict}")?)
}

struct Demo<'a> {
    stage: Stage<'a>,
    pes: Vec<&'a Node>,
    audience: Audience<'a>,
    members: Vec<Join>,
    /// What the multicast router has heard in earlier steps.
    heard: BTreeSet<String>,
}

impl<'a> Demo<'a> {
    fn set_members(&mut self, names: &str) -> Result<()> {
        let members: Vec<Join> =
            JOINS.into_iter().filter(|join| names.contains(join.host)).collect();
        for join @ Join { host, source, group } in JOINS {
            match (self.members.contains(&join), members.contains(&join)) {
                (true, false) => self.audience.leave(host)?,
                (false, true) => {
                    let source = source.map(|name| self.stage.node(name)).transpose()?;
                    self.audience.join(host, source.map(|node| node.addresses()[0]), group)?
                }
                _ => {}
            }
        }
        self.members = members;
        Ok(())
    }

    fn pe_of(&self, host: &str) -> Result<&'a Node> {
        Ok(&self.stage.network.topology.nodes[self.stage.node(host)?.peers[0]])
    }

    /// One route for each PE, source and group, with the versions of all its members (section 4.1.1).
    fn expected_routes(&self) -> Result<Smets> {
        let mut routes =
            BTreeMap::from([((&self.pe_of(ROUTER)?.name, None, None), Versions::default())]);
        for &Join { host, source, group } in &self.members {
            let versions =
                routes.entry((&self.pe_of(host)?.name, source, Some(group))).or_default();
            if self.stage.node(host)?.is_older {
                versions.older = true;
            } else {
                (versions.newer, versions.exclude) = (true, source.is_none());
            }
        }
        let mut smets = Smets::new();
        for ((pe, source, group), versions) in routes {
            smets.entry(pe.clone()).or_default().insert(smet(source, group, versions));
        }
        Ok(smets)
    }

    fn routes_at(&self, pe: &Node) -> Result<Smets> {
        let mut smets = Smets::new();
        for row in self.stage.network.show(pe, Filter::default())? {
            if let EvpnRow::Route(route) = row
                && route.route_type == route_type::SMET
                && route.unused.is_none()
                && let Some(pe) = route.next_hop
            {
                let source = route.source.map(|source| self.stage.name(source));
                let versions = MulticastFlags(route.flags.unwrap_or(0)).versions(Family::V4);
                let route = smet(source.as_deref(), route.group, versions);
                smets.entry(self.stage.name(pe)).or_default().insert(route);
            }
        }
        Ok(smets)
    }

    fn show_routes(&self) -> Result<()> {
        let (expected, mut routes) = (self.expected_routes()?, Smets::new());
        for pe in &self.pes {
            let what = format!("the SMET routes at {}", pe.name);
            routes = self.stage.settle(&what, &expected, || self.routes_at(pe))?;
        }
        routes
            .iter()
            .try_for_each(|(pe, routes)| line(&format!("SMET from {pe}"), &list(routes, ", ")))
    }

    fn show_reports(&mut self, expected: &[&str]) -> Result<()> {
        let (stage, expected) = (self.stage, expected.iter().map(ToString::to_string).collect());
        // A report is sent more than once, so only what is new counts.
        let news: BTreeSet<String> =
            stage.settle("the reports to the multicast router", &expected, || {
                let all =
                    self.audience.reports(ROUTER)?.iter().flat_map(|report| meaning(stage, report));
                Ok(all.filter(|report| !self.heard.contains(report)).collect())
            })?;
        if !news.is_empty() {
            line(&format!("IGMP to {ROUTER}"), &list(&news, ", "))?;
        }
        self.heard.extend(news);
        Ok(())
    }

    fn show_stream(&mut self, source: &str, group: IpAddr) -> Result<()> {
        let wants =
            |join: &&Join| join.group == group && join.source.is_none_or(|only| only == source);
        let owed: Vec<&str> =
            self.members.iter().filter(wants).map(|join| join.host).chain([ROUTER]).collect();
        for pe in &self.pes {
            self.await_flow(pe, source, group, &owed)?;
        }
        let outcome = self.audience.send(source, group, DATAGRAMS, owed, None)?;
        let reached = outcome.hosts.iter().filter(|(_, got)| got.arrived > 0);
        let reached = reached.map(|(host, got)| format!("{host} {}", got.arrived));
        line(&format!("{source} to {}", group_name(Some(group))), &list(reached, ", "))?;
        outcome.check(false)
    }

    /// Waits until `pe` sends the stream to those of `owed` that are its own, and to the others' PEs.
    fn await_flow(&self, pe: &Node, source: &str, group: IpAddr, owed: &[&str]) -> Result<()> {
        let target = |host: &str| {
            let theirs = self.pe_of(host)?;
            anyhow::Ok(if theirs.index == pe.index { host.to_owned() } else { theirs.name.clone() })
        };
        let expected = owed.iter().map(|host| target(host)).collect::<Result<BTreeSet<_>>>()?;
        let what = format!("where {} sends {}", pe.name, flow(Some(source), Some(group)));
        let sender = self.stage.node(source)?.addresses()[0];
        self.stage.settle(&what, &expected, || {
            let flows = self.stage.network.flows(pe, group)?;
            let from = |source| flows.iter().find(|flow| flow.source == source);
            // A group that nobody has joined has no flow of its own.
            let Some(flow) = from(Some(sender)).or(from(None)) else {
                return Ok([target(ROUTER)?].into());
            };
            let pes =
                self.pes.iter().filter(|pe| pe.bfr_id.is_some_and(|id| flow.bfr_ids.contains(id)));
            Ok(flow.ports.iter().chain(pes.map(|pe| &pe.name)).cloned().collect())
        })?;
        Ok(())
    }
}

fn line(label: &str, text: &str) -> Result<()> {
    Ok(writeln!(io::stdout(), "  {label:15}{text}")?)
}

fn group_name(group: Option<IpAddr>) -> String {
    match group {
        None => "*".to_owned(),
        Some(G1) => "G1".to_owned(),
        Some(G2) => "G2".to_owned(),
        Some(other) => other.to_string(),
    }
}

fn flow(source: Option<&str>, group: Option<IpAddr>) -> String {
    format!("({},{})", source.unwrap_or("*"), group_name(group))
}

fn smet(source: Option<&str>, group: Option<IpAddr>, versions: Versions) -> String {
    let mut route = flow(source, group);
    for (is_set, flag) in
        [(versions.older, " v2"), (versions.newer, " v3"), (versions.exclude, " exclude")]
    {
        if is_set {
            route += flag;
        }
    }
    route
}

/// The joins and leaves that a report amounts to.
fn meaning(stage: Stage<'_>, report: &Message) -> Vec<String> {
    let say = |what: &str, source: Option<&IpAddr>, group: IpAddr| {
        let source = source.map(|source| stage.name(*source));
        format!("{what} {}", flow(source.as_deref(), Some(group)))
    };
    let records = match report {
        Message::Query(_) => return Vec::new(),
        Message::OlderReport(_, group) => return vec![say("v2 join", None, *group)],
        Message::Leave(group) => return vec![say("v2 leave", None, *group)],
        Message::Report(records) => records,
    };
    let mut said = Vec::new();
    for record in records {
        let (any, listed) = match record.kind {
            RecordType::IsExclude | RecordType::ToExclude => (Some("v3 join"), "v3 leave"),
            RecordType::ToInclude => (Some("v3 leave"), "v3 join"),
            RecordType::IsInclude | RecordType::Allow => (None, "v3 join"),
            RecordType::Block => (None, "v3 leave"),
        };
        said.extend(any.map(|what| say(what, None, record.group)));
        said.extend(record.sources.iter().map(|source| say(listed, Some(source), record.group)));
    }
    said
}
