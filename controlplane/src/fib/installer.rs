//! Making the kernel's table agree with IS-IS, whatever else has happened to it.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::feed::Feed;
use super::table::{NextHops, Routes, Table};
use crate::isis::IsisRoutes;

/// How often the table is read back, since anybody may remove a route.
const AUDIT: Duration = Duration::from_secs(5);

pub struct Installer {
    feed: Arc<Feed>,
    /// It is open while there may be routes of ours in it.
    table: Option<Table>,
    installed: Routes,
    audited: Instant,
    /// An error is logged once for as long as it lasts.
    failing: Option<ErrorKind>,
}

impl Installer {
    pub fn new(feed: Arc<Feed>) -> Self {
        Self { feed, table: None, installed: Routes::new(), audited: Instant::now(), failing: None }
    }

    /// Works until the feed is closed, and leaves no route behind.
    pub fn run(mut self) {
        let mut has_begun = false;
        loop {
            let news = self.feed.take(AUDIT);
            let wanted = news.routes.filter(|_| !news.is_closed);
            let has_routes = wanted.as_ref().is_some_and(|routes| !routes.is_empty());
            let clears_up = wanted.is_some() && !std::mem::replace(&mut has_begun, true);
            if has_routes || clears_up || self.table.is_some() {
                let audit = news.is_in_doubt || self.audited.elapsed() >= AUDIT;
                let outcome = self.install(&wanted.unwrap_or_default(), audit);
                // What a router that only clears up after a crash cannot do is of no concern.
                self.report(outcome, has_routes);
            }
            if !has_routes && self.installed.is_empty() {
                self.table = None;
            }
            if news.is_closed {
                return;
            }
        }
    }

    /// One route that fails does not hold up the others.
    fn install(&mut self, wanted: &IsisRoutes, audit: bool) -> io::Result<()> {
        let (mut table, audit) = match self.table.take() {
            Some(table) => (table, audit),
            // What a crash has left is found now.
            None => (Table::open()?, true),
        };
        if audit {
            (self.installed, self.audited) = (table.read()?, Instant::now());
        }
        let (wanted, mut outcome) = (by_index(wanted), Ok(()));
        let mut succeeds = |result: io::Result<()>| match result {
            Ok(()) => true,
            // The link has just gone, and IS-IS is about to hear of it.
            Err(error) if matches!(error.raw_os_error(), Some(libc::ENETDOWN | libc::ENODEV)) => {
                false
            }
            Err(error) => {
                outcome = Err(error);
                false
            }
        };
        // New routes come first, as one of them may take over from one that goes.
        for (prefix, next_hops) in &wanted {
            if self.installed.get(prefix) != Some(next_hops)
                && succeeds(table.replace(*prefix, next_hops))
            {
                self.installed.insert(*prefix, next_hops.clone());
            }
        }
        self.installed
            .retain(|prefix, _| wanted.contains_key(prefix) || !succeeds(table.remove(*prefix)));
        self.table = Some(table);
        outcome
    }

    fn report(&mut self, outcome: io::Result<()>, has_routes: bool) {
        let error = outcome.err().filter(|_| has_routes || !self.installed.is_empty());
        let earlier = std::mem::replace(&mut self.failing, error.as_ref().map(io::Error::kind));
        let Some(error) = error.filter(|_| earlier != self.failing) else { return };
        let remedy = match error.kind() {
            ErrorKind::AddrInUse => "another bierd does so here; set install-routes = false in one",
            ErrorKind::PermissionDenied => {
                "give bierd CAP_NET_ADMIN, or set install-routes = false"
            }
            _ => "check the addresses of the core ports' interfaces",
        };
        tracing::error!("cannot put IS-IS's routes into the kernel: {error}; {remedy}");
    }
}

/// The routes without the next hops whose interface has gone.
fn by_index(routes: &IsisRoutes) -> Routes {
    let mut indices = BTreeMap::new();
    let routes = routes.iter().map(|(prefix, route)| {
        let next_hops = route.gateways.iter().filter_map(|gateway| {
            let name = gateway.interface.as_str();
            let index =
                indices.entry(name).or_insert_with(|| nix::net::if_::if_nametoindex(name).ok());
            Some(((*index)?, gateway.address))
        });
        (*prefix, next_hops.collect::<NextHops>())
    });
    routes.filter(|(_, next_hops)| !next_hops.is_empty()).collect()
}
