//! BFD as the control core sees it: which sessions it wants, and what has become of them.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use tables::{DeviceId, PortId};
use wire::bfd::{Diagnostic, State};

use super::clients::{self, Client, Request};
use super::mailbox::{Mailbox, Report, Wanted};
use super::path::Via;
use super::session::Status;
use crate::protocol::{Changed, Context, Protocol};

/// Why an IS-IS neighbour has no session for now. The port logs that itself.
const NO_LINK: &str = "the port has no link; see `bierd show ports`";

#[derive(Default)]
pub(crate) struct Bfd {
    mailbox: Arc<Mailbox>,
    /// The addresses of each port's last IS-IS neighbour. Its sessions outlast the adjacency, so that
    /// they can be shown, and are ready for the next.
    adjacent: BTreeMap<PortId, Vec<IpAddr>>,
    requests: BTreeSet<Request>,
    wanted: Wanted,
    report: Report,
    /// The requests whose session has failed, until their clients are told.
    failed: Vec<Request>,
    stopping: bool,
}

/// A session, or a wish for one that cannot be met.
pub struct SessionRow {
    pub peer: IpAddr,
    pub port: Option<String>,
    /// Our address, in a session over several hops.
    pub local: Option<IpAddr>,
    pub clients: Vec<Client>,
    pub status: Option<Status>,
    pub sent: u64,
    /// Why it is not up.
    pub reason: Option<String>,
}

impl Protocol for Bfd {
    fn reconfigure(&mut self, cx: &mut Context<'_>) -> Changed {
        self.want(cx)
    }

    fn handle_interfaces(&mut self, cx: &mut Context<'_>) -> Changed {
        self.want(cx)
    }

    fn handle_link(&mut self, cx: &mut Context<'_>, _: DeviceId, _: bool) -> Changed {
        self.want(cx)
    }

    fn backlog(&self) -> usize {
        let unsaid = self.report.sessions.values().filter(|it| it.state != State::AdminDown);
        self.mailbox.reports.len() + if self.stopping { unsaid.count() } else { 0 }
    }

    fn settle(&mut self, cx: &mut Context<'_>) -> Changed {
        let Some(report) = self.mailbox.reports.pop() else { return Changed::empty() };
        let earlier = std::mem::replace(&mut self.report, report);
        for (reason, count) in &self.report.drops {
            cx.out.drops[*reason].add(count - earlier.drops.get(reason).unwrap_or(&0));
        }
        let (mut changed, mut logged) = (Changed::empty(), BTreeSet::new());
        for request in &self.requests {
            let Some(path) = request.path() else { continue };
            let Some(status) = self.report.sessions.get(&path) else { continue };
            let before = earlier.sessions.get(&path);
            let before = before.filter(|before| before.discriminator == status.discriminator);
            let has_failed = status.failures > before.map_or(0, |before| before.failures);
            let is_up = status.state == State::Up;
            let is_news = has_failed || is_up != before.is_some_and(|it| it.state == State::Up);
            // Some routers begin a new session with each adjacency, which that must not end in turn.
            // One that has really restarted says so in its hellos (RFC 5882 section 3.3).
            let losses = |status: &Status| status.failures - status.restarts;
            let is_lost = losses(status) > before.map_or(0, losses);
            if is_lost || (has_failed && request.client != Client::Isis) {
                self.failed.push(request.clone());
            }
            changed |= Changed::SESSIONS.when(is_news)
                | Changed::PATHS.when(is_news && request.client == Client::Neighbor);

            let error = |report: &Report| report.sending.get(&path)?.error.clone();
            let is_new_error = error(&self.report).is_some() && error(&earlier).is_none();
            match self.reason(request) {
                _ if !(is_news || is_new_error) || !logged.insert(path) => {}
                Some(reason) => tracing::warn!("{request} is down: {reason}"),
                None if has_failed => tracing::warn!("{request} has failed, and is up again"),
                None if is_news => tracing::info!("{request} is up"),
                None => {}
            }
        }
        changed
    }

    /// The peers are told that nothing has failed (RFC 5882 section 3.2).
    fn shutdown(&mut self, _: &mut Context<'_>) {
        self.stopping = true;
        self.post(Wanted { paths: BTreeSet::new(), ..self.wanted.clone() });
        // The static neighbours still have to carry the other protocols' goodbyes.
        self.requests.clear();
    }
}

impl Bfd {
    pub fn mailbox(&self) -> &Arc<Mailbox> {
        &self.mailbox
    }

    /// Takes the port and addresses of each IS-IS neighbour that is up.
    pub fn handle_adjacencies(
        &mut self,
        cx: &Context<'_>,
        neighbors: impl Iterator<Item = (PortId, Vec<IpAddr>)>,
    ) -> Changed {
        self.adjacent.extend(neighbors);
        self.want(cx)
    }

    fn want(&mut self, cx: &Context<'_>) -> Changed {
        let interfaces = cx.ports.interfaces();
        // Until the kernel has been asked, it is unknown which peers are one hop away.
        if self.stopping || interfaces.is_empty() {
            return Changed::empty();
        }
        let mut requests = BTreeSet::from_iter(clients::configured(cx.config, interfaces));
        self.adjacent.retain(|id, peers| {
            let section = cx.ports.section(*id).filter(|it| cx.config.runs_isis(it));
            // Some routers watch a neighbour over IPv4, and others over IPv6.
            if let Some(port) = section.filter(|section| section.bfd) {
                requests.extend(peers.iter().map(|peer| {
                    let request = Request::on_port(Client::Isis, *peer, port, interfaces);
                    // A session that outlasted the link would time out in the next adjacency.
                    match cx.ports.has_carrier(*id) {
                        true => request,
                        false => Request { via: Err(NO_LINK.to_owned()), ..request },
                    }
                }));
            }
            section.is_some()
        });
        for request in requests.difference(&self.requests) {
            if let Err(reason) = &request.via
                && reason != NO_LINK
            {
                tracing::warn!("{request} cannot start: {reason}");
            }
        }
        self.post(Wanted {
            timers: cx.config.bfd,
            paths: requests.iter().filter_map(Request::path).collect(),
            closed: clients::closed(cx.config, interfaces),
        });
        let earlier = std::mem::replace(&mut self.requests, requests);
        let mut differing = earlier.symmetric_difference(&self.requests);
        (Changed::SESSIONS | Changed::PATHS).when(differing.any(|it| it.client == Client::Neighbor))
    }

    fn post(&mut self, wanted: Wanted) {
        if wanted != self.wanted {
            self.mailbox.wanted.force_push(wanted.clone());
            self.wanted = wanted;
            if let Some(bell) = self.mailbox.bell.get() {
                bell.ring();
            }
        }
    }

    /// The requests whose session has gone from up to down since the last call.
    pub fn take_failures(&mut self) -> Vec<Request> {
        std::mem::take(&mut self.failed)
    }

    /// The port and address of each static neighbour whose session is up.
    pub fn live_neighbors(&self) -> BTreeSet<(Option<String>, IpAddr)> {
        let neighbors = self.requests.iter().filter(|it| it.client == Client::Neighbor);
        neighbors.filter(|it| self.is_up(it)).map(|it| (it.port.clone(), it.peer)).collect()
    }

    fn is_up(&self, request: &Request) -> bool {
        self.status(request).is_some_and(|status| status.state == State::Up)
    }

    fn status(&self, request: &Request) -> Option<&Status> {
        self.report.sessions.get(&request.path()?)
    }

    fn reason(&self, request: &Request) -> Option<String> {
        let Some(path) = request.path() else { return request.via.clone().err() };
        let Some(status) = self.status(request) else { return Some("it is starting".to_owned()) };
        let error = self.report.sending.get(&path).and_then(|sending| sending.error.clone());
        let stands_in = |other: &Request| {
            (other.client, &other.port) == (Client::Isis, &request.port) && self.is_up(other)
        };
        let is_spare = request.client == Client::Isis && status.received == 0;
        if is_spare && self.requests.iter().any(stands_in) {
            return Some(
                "the neighbour answers in the other family alone, which is enough".to_owned(),
            );
        }
        (status.state != State::Up).then(|| error.unwrap_or_else(|| describe(status, path.via)))
    }

    pub fn rows(&self) -> Vec<SessionRow> {
        let mut rows = BTreeMap::new();
        for request in &self.requests {
            let sending = request.path().and_then(|path| self.report.sending.get(&path));
            let row = rows.entry((&request.port, request.peer, &request.via));
            let row = row.or_insert_with(|| SessionRow {
                peer: request.peer,
                port: request.port.clone(),
                local: if let Ok(Via::Routed(local)) = request.via { Some(local) } else { None },
                clients: Vec::new(),
                status: self.status(request).copied(),
                sent: sending.map_or(0, |sending| sending.sent),
                reason: self.reason(request),
            });
            row.clients.push(request.client);
        }
        rows.into_values().collect()
    }
}

/// Why a session whose sockets work is not up.
fn describe(status: &Status, via: Via) -> String {
    let port = via.udp_port();
    match (status.remote_discriminator, status.remote_state) {
        _ if status.received == 0 => {
            format!(
                "the peer has never answered; turn BFD on there, and let UDP port {port} through"
            )
        }
        (None, _) => "the peer has fallen silent; check it and the path to it".to_owned(),
        (_, State::AdminDown) => "the peer has turned the session off".to_owned(),
        _ if status.remote_diagnostic == Diagnostic::NONE => {
            "the peer is starting, or does not hear us".to_owned()
        }
        _ => format!("the peer says \"{}\"; check the path to it", status.remote_diagnostic),
    }
}
