//! Two ends of one link. `tests/evpn/service.rs` has whole routers.

use std::time::Duration;

use wire::ethernet::MacAddr;
use wire::lacp::{Identity, Marker, Pdu};

use super::{Lacp, Unbundled};
use crate::time::Time;

fn identity(system: u8) -> Identity {
    Identity { system: MacAddr([2, 0, 0, 0, 0, system]), key: 1, port: 1, ..Identity::default() }
}

struct Cable {
    now: Time,
    ends: [Lacp; 2],
    /// Whether what each end sends arrives.
    carries: [bool; 2],
    sent: [usize; 2],
}

impl Cable {
    /// Each end with its system, and whether it asks for the fast rate.
    fn new(ends: [(u8, bool); 2]) -> Self {
        let mut ends = ends.map(|(system, fast)| Lacp::new(identity(system), fast));
        for end in &mut ends {
            end.set_link(Time::ZERO, true);
        }
        Self { now: Time::ZERO, ends, carries: [true; 2], sent: [0; 2] }
    }

    fn bundled(rates: [bool; 2]) -> Self {
        let mut cable = Self::new([(1, rates[0]), (2, rates[1])]);
        assert_eq!(cable.wait(0), [Ok(()); 2]);
        let _ = cable.wait(60_000);
        Self { sent: [0; 2], ..cable }
    }

    fn wait(&mut self, milliseconds: u64) -> [Result<(), Unbundled>; 2] {
        let end = self.now + Duration::from_millis(milliseconds);
        while let Some(from) = (0..2).min_by_key(|at| self.ends[*at].deadline())
            && self.ends[from].deadline() <= end
        {
            self.now = self.now.max(self.ends[from].deadline());
            if let Some(pdu) = self.ends[from].poll_pdu(self.now) {
                self.sent[from] += 1;
                if self.carries[from] {
                    self.ends[1 - from].handle_pdu(self.now, pdu);
                }
            }
        }
        self.now = end;
        self.ends.each_ref().map(Lacp::check_bundled)
    }
}

#[test]
fn each_end_sends_at_the_rate_that_the_other_asks_for() {
    let mut cable = Cable::bundled([true, false]);
    assert_eq!((cable.wait(90_000), cable.sent), ([Ok(()); 2], [3, 90]));
    cable.ends[1].reconfigure(cable.now, identity(2), true);
    for _ in 0..10 {
        assert_eq!(cable.wait(1000), [Ok(()); 2]);
    }
    assert!(cable.sent[0] >= 3 + 10);
}

#[test]
fn a_silent_partner_is_given_up_after_three_periods_and_then_forgotten() {
    for (fast, timeout) in [(true, 3000), (false, 90_000)] {
        let mut cable = Cable::bundled([fast, true]);
        cable.carries[1] = false;
        assert_eq!(cable.wait(timeout - 1), [Ok(()); 2]);
        assert_eq!(cable.wait(1)[0], Err(Unbundled::Silent));
        assert_eq!(cable.wait(3000), [Err(Unbundled::NoPartner), Err(Unbundled::Unheard)]);
        cable.carries[1] = true;
        assert_eq!(cable.wait(1000), [Ok(()); 2]);
    }
}

#[test]
fn on_standby_the_partner_is_told_at_once_and_confirms() {
    let mut cable = Cable::bundled([false; 2]);
    let _ = cable.wait(5000);
    cable.ends[0].set_standby(cable.now, true);
    assert!(cable.ends[0].emptied_by().is_some());
    assert_eq!(cable.wait(0), [Err(Unbundled::Standby), Err(Unbundled::PartnerUnready)]);
    assert_eq!(cable.ends[0].emptied_by(), None);
    cable.ends[0].set_standby(cable.now, false);
    assert_eq!(cable.wait(0), [Ok(()); 2]);
}

#[test]
fn a_cable_between_two_pes_of_one_system_is_never_bundled() {
    assert_eq!(Cable::new([(1, true); 2]).wait(10_000), [Err(Unbundled::Looped); 2]);
}

#[test]
fn a_new_key_is_not_used_until_the_partner_has_heard_of_it() {
    let mut cable = Cable::bundled([true; 2]);
    cable.ends[0].reconfigure(cable.now, Identity { key: 2, ..identity(1) }, true);
    assert_eq!(cable.ends[0].check_bundled(), Err(Unbundled::Unheard));
    assert_eq!(cable.wait(1000), [Ok(()); 2]);
}

#[test]
fn a_link_that_comes_back_starts_anew() {
    let mut cable = Cable::bundled([false; 2]);
    cable.ends[0].set_link(cable.now, false);
    assert_eq!((cable.wait(10_000)[0], cable.sent[0]), (Err(Unbundled::NoLink), 0));
    cable.ends[0].set_link(cable.now, true);
    assert_eq!(cable.ends[0].check_bundled(), Err(Unbundled::NoPartner));
    assert_eq!(cable.wait(0), [Ok(()); 2]);
}

#[test]
fn a_marker_is_answered_and_a_response_is_not() {
    let (mut cable, marker) = (Cable::bundled([true; 2]), Marker([9; 12]));
    let response = cable.ends[0].handle_pdu(cable.now, Pdu::Marker(marker));
    assert_eq!(response, Some(Pdu::MarkerResponse(marker)));
    assert_eq!(cable.ends[1].handle_pdu(cable.now, response.unwrap()), None);
}
