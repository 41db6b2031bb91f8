//! Datagrams and pauses, against a BFD session.

use std::net::Ipv4Addr;
use std::time::Duration;

use controlplane::Time;
use controlplane::bfd::{Path, Sessions, Via};
use wire::bfd::{Control, State};

use crate::trial::{script, steps};

const PATH: Path =
    Path { peer: std::net::IpAddr::V4(Ipv4Addr::new(10, 0, 0, 2)), via: Via::Link(1) };

/// The session, and the first packet that it sends.
fn session() -> (Sessions, Control) {
    let (mut sessions, mut first) = (Sessions::new(0), None);
    sessions.reconfigure(Time::ZERO, config::Bfd::default(), &[PATH].into());
    sessions.handle_timeout(Time::ZERO, |_, packet| first = Some(packet));
    (sessions, first.expect("a new session speaks at once"))
}

pub fn seeds() -> Vec<Vec<u8>> {
    let (_, down) = session();
    let init =
        Control { state: State::Init, your_discriminator: Some(down.my_discriminator), ..down };
    let up = Control { state: State::Up, desired_min_tx: down.required_min_rx, ..init };
    let packets = [down, init, Control { poll: true, ..up }, Control { is_final: true, ..up }, up];
    vec![script(packets.map(|packet| (2, packet.emit().to_vec())))]
}

/// A step's first byte is the pause before its datagram.
pub fn trial(input: &[u8]) -> bool {
    let ((mut sessions, _), mut now, mut accepted) = (session(), Time::ZERO, false);
    let run_timers = |sessions: &mut Sessions, now| {
        let mut sent = 0;
        sessions.handle_timeout(now, |_, packet| {
            assert_eq!(Control::parse(&packet.emit()), Ok(packet));
            sent += 1;
        });
        assert!(sent <= 2 && sessions.deadline() > now, "a peer can make the session spin");
    };
    for (pause, bytes) in steps(input) {
        if let Ok(packet) = Control::parse(bytes) {
            assert_eq!(Control::parse(&packet.emit()), Ok(packet));
        }
        now = now + Duration::from_millis(u64::from(pause).pow(2));
        accepted |= sessions.handle_packet(now, PATH, 255, bytes).is_ok();
        run_timers(&mut sessions, now);
    }
    // The longest Detection Time is 255 times 2^32 microseconds.
    run_timers(&mut sessions, now + Duration::from_secs(1_100_000));
    assert!(sessions.iter().all(|(_, status)| status.state == State::Down));
    assert!(sessions.deadline() < Time::NEVER, "a peer can silence the session for ever");
    accepted
}
