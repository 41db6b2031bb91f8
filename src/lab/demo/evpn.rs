//! `bierd lab demo evpn`: the example of RFC 9251 section 5.
//!
//! The routes, reports and datagrams are read from the running PEs and hosts, and compared with what
//! the members' joins call for.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::net::{IpAddr, Ipv4Addr};

use anyhow::{Result, ensure};
use serde_json::Value;
use wire::bgp::evpn::{MulticastFlags, Versions, route_type};
use wire::ip::Family;
use wire::membership::{Message, RecordType};

use super::Stage;
use super::audience::Audience;
use crate::cli::{Query, Subject};
use crate::lab::topology::Node;
use crate::show::{items, text};

pub const TOPOLOGY: &str = include_str!("../../../labs/evpn.toml");
const G1: IpAddr = IpAddr::V4(Ipv4Addr::new(239, 1, 1, 1));
const G2: IpAddr = IpAddr::V4(Ipv4Addr::new(232, 2, 2, 2));
const DATAGRAMS: u64 = 20;
const ROUTER: &str = "r1";
const STREAMS: [(&str, IpAddr); 4] = [("s1", G1), ("s2", G1), ("s1", G2), ("s2", G2)];

/// A host, and the source and group that figure 1 has it join.
type Join = (&'static str, Option<&'static str>, IpAddr);
const JOINS: [Join; 7] = [
    ("h1", None, G1),
    ("h2", None, G1),
    ("h3", None, G1),
    ("h4", Some("s2"), G2),
    ("h5", Some("s1"), G1),
    ("h6", None, G1),
    ("h7", Some("s2"), G2),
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
        STREAMS.into_iter().try_for_each(|stream| demo.show_stream(stream))?;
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
        let members: Vec<Join> = JOINS.into_iter().filter(|join| names.contains(join.0)).collect();
        for join @ (host, source, group) in JOINS {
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
        for &(host, source, group) in &self.members {
            let versions =
                routes.entry((&self.pe_of(host)?.name, source, Some(group))).or_default();
            match self.stage.node(host)?.is_older {
                true => versions.older = true,
                false => (versions.newer, versions.exclude) = (true, source.is_none()),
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
        for row in self.stage.network.show(pe, Subject::Evpn)? {
            if row["route_type"] == route_type::SMET && row["unused"].is_null() {
                let source = row["source"].is_string().then(|| self.stage.name(&row["source"]));
                let versions =
                    MulticastFlags(row["flags"].as_u64().unwrap_or(0) as u8).versions(Family::V4);
                let route = smet(source.as_deref(), text(&row["group"]).parse().ok(), versions);
                smets.entry(self.stage.name(&row["next_hop"])).or_default().insert(route);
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

    fn show_stream(&mut self, (source, group): (&str, IpAddr)) -> Result<()> {
        let wants = |join: &&Join| join.2 == group && join.1.is_none_or(|only| only == source);
        let owed: Vec<&str> =
            self.members.iter().filter(wants).map(|join| join.0).chain([ROUTER]).collect();
        for pe in &self.pes {
            self.await_flow(pe, (source, group), &owed)?;
        }
        let outcome = self.audience.send((source, group), DATAGRAMS, owed, None)?;
        let reached = outcome.hosts.iter().filter(|(_, got)| got.arrived > 0);
        let reached = reached.map(|(host, got)| format!("{host} {}", got.arrived));
        line(&format!("{source} to {}", group_name(Some(group))), &list(reached, ", "))?;
        outcome.check(false)
    }

    /// Waits until `pe` sends the stream to those of `owed` that are its own, and to the others' PEs.
    fn await_flow(&self, pe: &Node, (source, group): (&str, IpAddr), owed: &[&str]) -> Result<()> {
        let target = |host: &str| {
            let theirs = self.pe_of(host)?;
            anyhow::Ok(if theirs.index == pe.index { host.to_owned() } else { theirs.name.clone() })
        };
        let expected = owed.iter().map(|host| target(host)).collect::<Result<BTreeSet<_>>>()?;
        let what = format!("where {} sends {}", pe.name, flow(Some(source), Some(group)));
        self.stage.settle(&what, &expected, || {
            let flows = self
                .stage
                .network
                .show(pe, Query { group: Some(group), ..Subject::Flows.into() })?;
            let from =
                |name: &str| flows.iter().find(|row| self.stage.name(&row["source"]) == name);
            // A group that nobody has joined has no flow of its own.
            let Some(flow) = from(source).or(from("")) else { return Ok([target(ROUTER)?].into()) };
            let ids: wire::bier::BfrIds = serde_json::from_value(flow["bfr_ids"].clone())?;
            let pes = self.pes.iter().filter(|pe| ids.iter().any(|id| pe.bfr_id == Some(id)));
            Ok(items(&flow["ports"])
                .iter()
                .map(text)
                .chain(pes.map(|pe| pe.name.clone()))
                .collect())
        })?;
        Ok(())
    }
}

fn line(label: &str, text: &str) -> Result<()> {
    Ok(writeln!(io::stdout(), "  {label:15}{text}")?)
}

fn list(items: impl IntoIterator<Item = impl ToString>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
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
    let flags = [(versions.older, " v2"), (versions.newer, " v3"), (versions.exclude, " exclude")];
    flow(source, group) + &list(flags.iter().filter(|flag| flag.0).map(|flag| flag.1), "")
}

/// The joins and leaves that a report amounts to.
fn meaning(stage: Stage<'_>, report: &Message) -> Vec<String> {
    let say = |what: &str, source: Option<&IpAddr>, group: IpAddr| {
        let source = source.map(|source| stage.name(&Value::from(source.to_string())));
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
