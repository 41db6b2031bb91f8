//! LACP on one link (IEEE 802.1AX clause 6.4): an active participant, with coupled control of
//! collecting and distributing.
//!
//! The aggregation's other links end at other PEs. So this link has an aggregator to itself, and
//! waits for no others before it attaches.

use std::fmt;
use std::time::Duration;

use wire::lacp::{Identity, Lacpdu, Participant, Pdu, State};

use crate::time::Time;

/// Clause 6.4.4.
const FAST_PERIODIC: Duration = Duration::from_secs(1);
const SLOW_PERIODIC: Duration = Duration::from_secs(30);
const SHORT_TIMEOUT: Duration = Duration::from_secs(3);
const LONG_TIMEOUT: Duration = Duration::from_secs(90);
/// The most LACPDUs in one [`FAST_PERIODIC`] (clause 6.4.16).
const BURST: usize = 3;

/// The states of the Receive machine (clause 6.4.12).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Receive {
    PortDisabled,
    Expired { until: Time },
    Defaulted,
    Current { until: Time },
}

/// Why the link is not in the aggregation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unbundled {
    NoLink,
    Standby,
    NoPartner,
    Silent,
    Looped,
    Unheard,
    PartnerUnready,
}

impl fmt::Display for Unbundled {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::NoLink => "its port has no link",
            Self::Standby => "this PE has left it to the others; see `bierd drain --undo`",
            Self::NoPartner => "the other end sends no LACP; turn that on there, or remove lacp",
            Self::Silent => "the other end's LACP has fallen silent",
            Self::Looped => "the link leads back to our own system-id; check the cabling",
            Self::Unheard => "the other end does not hear our LACP; check the link",
            Self::PartnerUnready => {
                "the other end has not bundled the link; give all PEs the same system-id, \
                 system-priority and key, and each its own port-number"
            }
        })
    }
}

#[derive(Debug)]
pub struct Lacp {
    identity: Identity,
    short_timeout: bool,
    receive: Receive,
    /// `None` while the partner's values are the defaults.
    partner: Option<Participant>,
    /// Whether the partner's last PDU had our identity right.
    is_heard: bool,
    /// Since when the link has been kept out of the aggregation by our own wish.
    standby: Option<Time>,
    /// Whether the partner's idea of us is out of date.
    need_to_transmit: bool,
    last_sent: Option<(Time, Lacpdu)>,
    /// When each of the last PDUs stops counting towards the [`BURST`], the earliest first.
    allowance: [Time; BURST],
}

impl Lacp {
    /// It has no link yet.
    pub fn new(identity: Identity, short_timeout: bool) -> Self {
        Self {
            identity,
            short_timeout,
            receive: Receive::PortDisabled,
            partner: None,
            is_heard: false,
            standby: None,
            need_to_transmit: false,
            last_sent: None,
            allowance: [Time::ZERO; BURST],
        }
    }

    /// Another rate leaves the link in the aggregation, and another identity does not.
    pub fn reconfigure(&mut self, now: Time, identity: Identity, short_timeout: bool) {
        self.is_heard &= self.identity == identity;
        let is_new_rate = self.short_timeout != short_timeout;
        (self.identity, self.short_timeout) = (identity, short_timeout);
        // The partner takes up the new rate with our next PDU.
        if is_new_rate && matches!(self.receive, Receive::Current { .. }) {
            self.receive = Receive::Current { until: now + self.timeout() };
        }
    }

    fn timeout(&self) -> Duration {
        if self.short_timeout { SHORT_TIMEOUT } else { LONG_TIMEOUT }
    }

    pub fn set_link(&mut self, now: Time, up: bool) {
        if up == (self.receive == Receive::PortDisabled) {
            let until = now + SHORT_TIMEOUT;
            self.receive = if up { Receive::Expired { until } } else { Receive::PortDisabled };
            (self.partner, self.last_sent) = (None, None);
        }
    }

    /// On standby the partner is told that the link is not in sync, and so uses its others.
    pub fn set_standby(&mut self, now: Time, standby: bool) {
        self.standby = standby.then(|| self.standby.unwrap_or(now));
    }

    /// Gives the response, if `pdu` is a Marker.
    pub fn handle_pdu(&mut self, now: Time, pdu: Pdu) -> Option<Pdu> {
        match pdu {
            _ if self.receive == Receive::PortDisabled => {}
            Pdu::Lacp(pdu) => self.record(now, pdu),
            // The frames before it have left the worker that handed it over.
            Pdu::Marker(marker) => return Some(Pdu::MarkerResponse(marker)),
            Pdu::MarkerResponse(_) => {}
        }
        None
    }

    /// `recordPDU` and `update_NTT` of clause 6.4.9.
    fn record(&mut self, now: Time, Lacpdu { actor: them, partner: us }: Lacpdu) {
        self.receive = Receive::Current { until: now + self.timeout() };
        self.partner = Some(them);
        let knows_us = us.identity == self.identity && us.state.aggregation;
        self.is_heard = knows_us || !them.state.aggregation;
        let modes = |state: State| (state.active, state.short_timeout, state.synchronization);
        self.need_to_transmit |= !knows_us || modes(us.state) != modes(self.actor().state);
    }

    /// Why the link is not attached to its aggregator, whatever the partner thinks of it.
    fn check_attached(&self) -> Result<Participant, Unbundled> {
        match self.partner {
            _ if self.receive == Receive::PortDisabled => Err(Unbundled::NoLink),
            _ if self.standby.is_some() => Err(Unbundled::Standby),
            None => Err(Unbundled::NoPartner),
            Some(it) if it.identity.system == self.identity.system => Err(Unbundled::Looped),
            Some(partner) => Ok(partner),
        }
    }

    /// Whether the link collects and distributes (clause 6.4.15).
    pub fn check_bundled(&self) -> Result<(), Unbundled> {
        let partner = self.check_attached()?;
        match self.receive {
            Receive::Current { .. } if !self.is_heard => Err(Unbundled::Unheard),
            Receive::Current { .. } if partner.state.synchronization => Ok(()),
            Receive::Current { .. } => Err(Unbundled::PartnerUnready),
            _ => Err(Unbundled::Silent),
        }
    }

    /// While the partner has not confirmed a standby: when we stop expecting its frames.
    pub fn emptied_by(&self) -> Option<Time> {
        let is_current = matches!(self.receive, Receive::Current { .. });
        let sends = is_current && self.partner.is_some_and(|it| it.state.distributing);
        self.standby.filter(|_| sends).map(|since| since + SHORT_TIMEOUT)
    }

    pub fn actor(&self) -> Participant {
        let is_bundled = self.check_bundled().is_ok();
        let state = State {
            active: true,
            short_timeout: self.short_timeout,
            aggregation: true,
            synchronization: self.check_attached().is_ok(),
            collecting: is_bundled,
            distributing: is_bundled,
            defaulted: self.partner.is_none(),
            expired: matches!(self.receive, Receive::Expired { .. }),
        };
        Participant { identity: self.identity, state }
    }

    pub fn partner(&self) -> Option<Participant> {
        self.partner
    }

    /// What we would send now.
    pub fn lacpdu(&self) -> Lacpdu {
        let mut partner = self.partner.unwrap_or_default();
        let is_current = matches!(self.receive, Receive::Current { .. });
        partner.state.synchronization &= is_current && self.is_heard;
        // A partner that we do not hear may be one that waits to be spoken to.
        partner.state.short_timeout |= !is_current;
        Lacpdu { actor: self.actor(), partner }
    }

    /// The Periodic and Transmit machines (clauses 6.4.13 and 6.4.16).
    fn next_transmission(&self) -> Time {
        let Lacpdu { actor, partner } = self.lacpdu();
        let period = if partner.state.short_timeout { FAST_PERIODIC } else { SLOW_PERIODIC };
        let is_old_news =
            |sent: Lacpdu| (sent.actor, sent.partner.identity) == (actor, partner.identity);
        let due = match self.last_sent {
            _ if self.receive == Receive::PortDisabled => Time::NEVER,
            Some((at, sent)) if is_old_news(sent) && !self.need_to_transmit => at + period,
            _ => Time::ZERO,
        };
        due.max(self.allowance[0])
    }

    /// When [`poll_pdu`](Self::poll_pdu) is next due.
    pub fn deadline(&self) -> Time {
        match self.receive {
            Receive::Current { until } | Receive::Expired { until } => {
                until.min(self.next_transmission())
            }
            Receive::PortDisabled | Receive::Defaulted => self.next_transmission(),
        }
    }

    /// Runs the timers, and gives what is to be sent. To be called after every input too.
    pub fn poll_pdu(&mut self, now: Time) -> Option<Pdu> {
        match self.receive {
            Receive::Current { until } if until <= now => {
                self.receive = Receive::Expired { until: now + SHORT_TIMEOUT };
            }
            Receive::Expired { until } if until <= now => {
                (self.receive, self.partner) = (Receive::Defaulted, None);
            }
            _ => {}
        }
        if self.next_transmission() > now {
            return None;
        }
        let pdu = self.lacpdu();
        (self.last_sent, self.need_to_transmit) = (Some((now, pdu)), false);
        self.allowance[0] = now + FAST_PERIODIC;
        self.allowance.rotate_left(1);
        Some(Pdu::Lacp(pdu))
    }
}
