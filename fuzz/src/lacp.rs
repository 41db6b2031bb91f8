//! PDUs, pauses, lost links and standby, against LACP on one link.

use std::time::Duration;

use controlplane::Time;
use controlplane::service::{Lacp, Unbundled};
use wire::ethernet::MacAddr;
use wire::lacp::{Identity, Lacpdu, Marker, Participant, Pdu};

use crate::trial::{script, steps};

const US: Identity =
    Identity { system_priority: 1, system: MacAddr([2; 6]), key: 1, port_priority: 1, port: 1 };
const NO_LINK: u8 = 0x80;
const STANDBY: u8 = 0x40;

pub fn seeds() -> Vec<Vec<u8>> {
    let them = Identity { system: MacAddr([4; 6]), ..US };
    let lacpdu = |state: u8, identity| {
        let actor = Participant { identity: them, state: state.into() };
        Pdu::Lacp(Lacpdu { actor, partner: Participant { identity, ..actor } })
    };
    let bundled = lacpdu(0x3f, US);
    let pdus = [
        (1, lacpdu(0x47, Identity::default())),
        (1, bundled),
        (30, Pdu::Marker(Marker([7; 12]))),
        (STANDBY, bundled),
        (NO_LINK, bundled),
        (1, bundled),
    ];
    vec![script(pdus.map(|(action, pdu)| (action, pdu.emit())))]
}

/// A step's first byte has two flags, and the pause before its PDU.
pub fn trial(input: &[u8]) -> bool {
    let (mut lacp, mut now, mut accepted) = (Lacp::new(US, true), Time::ZERO, false);
    let mut sent = Vec::new();
    let mut run_timers = |lacp: &mut Lacp, now: Time| {
        if let Some(pdu) = lacp.poll_pdu(now) {
            assert_eq!(Pdu::parse(&pdu.emit()), Ok(pdu));
            sent.retain(|at| now - *at < Duration::from_secs(1));
            sent.push(now);
            assert!(sent.len() <= 3, "a partner can make us send too fast");
        }
        assert!(lacp.deadline() > now, "a partner can make the timers spin");
    };
    for (action, bytes) in steps(input) {
        now = now + Duration::from_millis(u64::from(action & 0x3f).pow(2));
        lacp.set_link(now, action & NO_LINK == 0);
        lacp.set_standby(now, action & STANDBY != 0);
        if let Ok(pdu) = Pdu::parse(bytes) {
            assert_eq!(Pdu::parse(&pdu.emit()), Ok(pdu));
            lacp.handle_pdu(now, pdu);
            accepted = true;
        }
        run_timers(&mut lacp, now);
        assert!(action & (NO_LINK | STANDBY) == 0 || !lacp.actor().state.synchronization);
    }
    lacp.set_link(now, true);
    lacp.set_standby(now, false);
    for seconds in [3, 6] {
        run_timers(&mut lacp, now + Duration::from_secs(seconds));
    }
    assert_eq!(lacp.check_bundled(), Err(Unbundled::NoPartner));
    accepted
}
