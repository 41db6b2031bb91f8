//! Reports that are rebuilt for a multicast router, each in its members' version (RFC 9251 section
//! 4.1.1).

use std::net::IpAddr;

use wire::membership::{Message, Query, Version};

use super::interest::Interest;
use crate::membership::{Filter, Host, Settings};
use crate::time::Time;

/// For one family.
#[derive(Debug)]
pub(super) struct ProxyHost {
    settings: Settings,
    older: Host,
    newer: Host,
}

impl ProxyHost {
    /// Makes `proxy` exist just while there are `settings`, and says whether it is new.
    pub fn follow(proxy: &mut Option<Self>, settings: Option<Settings>, seed: u64) -> bool {
        let version = settings.as_ref().map(|settings| settings.version);
        proxy.take_if(|proxy| Some(proxy.settings.version) != version);
        let new = proxy.is_none() && settings.is_some();
        if let Some(settings) = settings {
            proxy.get_or_insert_with(|| Self::new(&settings, seed)).reconfigure(&settings);
        }
        new
    }

    pub fn address(&self) -> IpAddr {
        self.settings.address
    }

    fn new(settings: &Settings, seed: u64) -> Self {
        let host = |seed| Host::new(settings, seed);
        Self {
            settings: settings.clone(),
            older: host(seed).at_most(Version::V2),
            newer: host(!seed).at_most(settings.version),
        }
    }

    fn reconfigure(&mut self, settings: &Settings) {
        let former = std::mem::replace(&mut self.settings, settings.clone());
        if former.timers != settings.timers || former.policy != settings.policy {
            let fresh = Self::new(settings, 0);
            self.older.reconfigure(fresh.older);
            self.newer.reconfigure(fresh.newer);
        }
    }

    pub fn set(&mut self, now: Time, group: IpAddr, interest: &Interest) {
        let (mut older, mut newer) = (
            if interest.older { Filter::any_source() } else { Filter::default() },
            interest.newer_filter(),
        );
        // To an older querier both would say the same, and the leave of one would undo the other.
        if self.newer.version(now) < Version::V3 {
            newer = newer.union(std::mem::take(&mut older));
        }
        self.older.set(now, group, older);
        self.newer.set(now, group, newer);
    }

    pub fn handle_query(&mut self, now: Time, query: &Query) {
        self.older.handle_query(now, query);
        self.newer.handle_query(now, query);
    }

    pub fn deadline(&self) -> Time {
        self.older.deadline().min(self.newer.deadline())
    }

    pub fn handle_timeout(&mut self, now: Time) {
        self.older.handle_timeout(now);
        self.newer.handle_timeout(now);
    }

    pub fn poll_report(&mut self) -> Option<Message> {
        self.older.poll_report().or_else(|| self.newer.poll_report())
    }
}
