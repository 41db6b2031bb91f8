//! Following the path to one router, with a TTL that rises from 1.

use std::net::IpAddr;

use anyhow::Result;
use api::echo::{Hop, Probes};
use controlplane::echo::{Answer as Echo, FirstHop};
use wire::bier::{self, BfrId};
use wire::echo::{Header, Mapping, Request, ReturnCode, Timestamp};

use super::mtu;
use super::session::{Session, milliseconds};
use crate::management::answer::Answer;
use crate::running::Running;

/// A router without echo is silent, and those behind it may answer. This many in a row end a trace.
const MOST_SILENT: usize = 3;

pub fn answer(running: &Running, probes: &Probes, answer: &mut Answer<'_>) -> Result<()> {
    let mut session = Session::open(running, probes)?;
    for to in Vec::from_iter(session.scope.targets.keys().copied()) {
        let mut pulse = || answer.send(None::<Hop>).and_then(|()| answer.flush());
        let hops = trace(&mut session, to, &mut pulse)?;
        answer.send_all(hops)?;
    }
    Ok(())
}

/// `pulse` is called before each hop, and fails once the client has gone.
pub fn trace(
    session: &mut Session<'_>,
    to: BfrId,
    pulse: &mut dyn FnMut() -> Result<()>,
) -> Result<Vec<Hop>> {
    let here = Hop { to: to.get(), subdomain: session.scope.subdomain, ..Hop::default() };
    let first_hop = match session.scope.targets[&to].clone() {
        Ok(Some(first_hop)) => first_hop,
        Ok(None) => return Ok(vec![Hop { reached: true, ..coded(ReturnCode::ONLY_BFER, here) }]),
        Err(why) => {
            return Ok(vec![Hop {
                problem: Some(no_path(&why)),
                ..coded(ReturnCode::NO_ENTRY, here)
            }]);
        }
    };
    let mut trace = Trace::new(session, to, first_hop, here)?;
    for ttl in 1..=bier::INITIAL_TTL {
        pulse()?;
        if !trace.step(ttl)? {
            break;
        }
    }
    Ok(trace.conclude())
}

pub fn no_path(why: &str) -> String {
    format!("this router has no path to it: {why}")
}

fn coded(code: ReturnCode, hop: Hop) -> Hop {
    Hop { code: Some(code.0), result: code.to_string(), ..hop }
}

/// The last router that has answered, and the link by which it sends on.
struct Upstream {
    name: String,
    port: Option<String>,
    neighbor: Option<IpAddr>,
    /// The longest payload that it says fits that link.
    link_mtu: Option<u16>,
    /// The longest payload that gets as far as that router.
    path_mtu: u16,
}

impl Upstream {
    fn link(&self) -> String {
        match &self.port {
            Some(port) => format!("port {port} of {}", self.name),
            None => format!("the link from {}", self.name),
        }
    }
}

struct Trace<'s, 'r> {
    session: &'s mut Session<'r>,
    to: BfrId,
    plain: Request,
    /// What the last hop has said that the next one gets (section 4.6).
    mapping: Mapping,
    upstream: Upstream,
    /// What every row has.
    blank: Hop,
    hops: Vec<Hop>,
}

impl<'s, 'r> Trace<'s, 'r> {
    fn new(session: &'s mut Session<'r>, to: BfrId, first: FirstHop, blank: Hop) -> Result<Self> {
        let upstream = Upstream {
            name: "this router".to_owned(),
            port: Some(first.port),
            neighbor: None,
            link_mtu: first.mtu.try_into().ok(),
            path_mtu: u16::MAX,
        };
        let (plain, mapping) = (session.request(&[to])?, Mapping::default());
        Ok(Self { session, to, plain, mapping, upstream, blank, hops: Vec::new() })
    }

    /// Asks one more hop, and says whether there may be another.
    fn step(&mut self, ttl: u8) -> Result<bool> {
        let (request, size) = (self.request(), self.session.size);
        let row = Hop { hop: ttl, ..self.blank.clone() };
        let Some(echo) = self.session.ask(&request, ttl, size)? else {
            self.hops.push(Hop { result: "silent".to_owned(), ..row });
            return Ok(self.silent_hops() < MOST_SILENT);
        };
        let Echo { code, reply, round_trip, .. } = echo;
        self.mapping = reply.mappings.first().cloned().unwrap_or_default();
        let mut row = Hop {
            address: reply.prefix,
            router: reply.notes.router,
            reached: code.is_of_a_bfer(),
            time_ms: Some(milliseconds(round_trip)),
            next_port: reply.notes.port,
            next_address: self.mapping.neighbor,
            ..coded(code, row)
        };
        row.problem = self.fault(&row, code, reply.notes.reason);
        let goes_on = row.problem.is_none() && !row.reached;
        if row.problem.is_none() {
            self.measure(&mut row)?;
        }
        let overhead = (bier::HEADER_LEN + self.session.scope.bsl.bytes()) as u16;
        self.upstream = Upstream {
            name: name(&row),
            port: row.next_port.clone(),
            neighbor: row.next_address,
            link_mtu: self.mapping.mtu.checked_sub(overhead),
            path_mtu: row.mtu.unwrap_or(self.upstream.path_mtu),
        };
        self.hops.push(row);
        Ok(goes_on)
    }

    /// It asks for the hop's mappings, unless long BitStrings leave no room for that.
    fn request(&self) -> Request {
        let targets = vec![self.plain.original.clone()];
        let full = Request { targets, mappings: vec![self.mapping.clone()], ..self.plain.clone() };
        let size = full.emit(&Header::request(0, 0, Timestamp::default()), 0).len();
        if size <= self.session.scope.mtu.min(self.bound().into()) {
            full
        } else {
            self.plain.clone()
        }
    }

    /// No longer payload can reach the next hop.
    fn bound(&self) -> u16 {
        self.upstream.path_mtu.min(self.upstream.link_mtu.unwrap_or(config::MAX_MTU))
    }

    /// What keeps the request from going on at a hop that has answered.
    fn fault(&self, row: &Hop, code: ReturnCode, reason: Option<String>) -> Option<String> {
        let (name, to, upstream) = (name(row), self.to, &self.upstream);
        let reason = reason.map(|reason| format!(": {reason}")).unwrap_or_default();
        let is_again = |hop: &Hop| (hop.address, &hop.router) == (row.address, &row.router);
        Some(match code {
            _ if row.reached => return None,
            ReturnCode::FORWARDED if row.address.is_some() && self.hops.iter().any(is_again) => {
                format!(
                    "the path is a loop; compare `bierd show bift` at {name} and {}",
                    upstream.name
                )
            }
            ReturnCode::FORWARDED => return None,
            ReturnCode::NO_ENTRY => {
                format!("{name} has no entry for BFR-id {to}{reason}; run `bierd show bift` there")
            }
            ReturnCode::SET_MISMATCH => format!(
                "{name} gets a wrong label from {}{reason}; compare `bierd show bift` at both",
                upstream.link()
            ),
            _ => format!("{name} refuses the request: {code}{reason}; read its log"),
        })
    }

    /// Finds the hop's MTU, and says if it is here that the path gets too narrow.
    fn measure(&mut self, row: &mut Hop) -> Result<()> {
        let bound = self.bound();
        row.mtu = mtu::find(self.session, &self.plain, row.hop, bound)?;
        let needed = self.session.scope.mtu.min(self.upstream.path_mtu.into());
        if let Some(mtu) = row.mtu.filter(|mtu| usize::from(*mtu) < needed) {
            row.problem = Some(format!(
                "the MTU from {} to {} is too small: payloads above {mtu} bytes are lost, and this \
                 router sends up to {}; raise that link's mtu, or set mtu = {mtu} in [[subdomain]]",
                self.upstream.link(),
                name(row),
                self.session.scope.mtu,
            ));
        }
        Ok(())
    }

    fn silent_hops(&self) -> usize {
        self.hops.iter().rev().take_while(|hop| hop.code.is_none()).count()
    }

    /// Of the silent hops at the end, only the first is known to exist.
    fn conclude(mut self) -> Vec<Hop> {
        let (silent, size, link) = (self.silent_hops(), self.session.size, self.upstream.link());
        self.hops.truncate(self.hops.len() - silent.saturating_sub(1));
        let problem = match self.upstream.link_mtu {
            _ if silent == 0 => format!("the path is longer than a TTL of {}", bier::INITIAL_TTL),
            Some(mtu) if size > mtu => format!(
                "the MTU of {link} is too small: it takes payloads of up to {mtu} bytes, not {size}"
            ),
            _ => {
                let neighbor = self.upstream.neighbor.map(|it| format!(", where {it} is"));
                format!(
                    "nothing answers beyond {link}{}. That link is dead, or the replies are lost: \
                     run `bierd traceroute --to {}` at BFR-id {}",
                    neighbor.unwrap_or_default(),
                    self.session.scope.own,
                    self.to
                )
            }
        };
        if let Some(last) = self.hops.last_mut().filter(|last| !last.reached) {
            last.problem.get_or_insert(problem);
        }
        self.hops
    }
}

fn name(hop: &Hop) -> String {
    match (&hop.router, hop.address) {
        (Some(router), Some(address)) => format!("{router} ({address})"),
        (Some(router), None) => router.clone(),
        (None, Some(address)) => address.to_string(),
        (None, None) => format!("hop {}", hop.hop),
    }
}
