//! Peer 2 restarts gracefully (RFC 4724 section 4.2).

use wire::bgp::{self, GracefulRestart, Message, Notification, Open};

use crate::script::{Script, announcement, open};
use crate::{address, attributes, bgp, smet};

fn capable(has_forwarded: bool) -> Open {
    Open {
        restart: Some(GracefulRestart::Capable { seconds: 30, has_forwarded }),
        ..open(2, 65000)
    }
}

fn announce(script: &mut Script, groups: &[u32]) {
    script.send(2, &announcement(&attributes(2), groups.iter().map(|group| smet(2, *group, 2))));
}

/// It has sent three routes.
fn session(keys: &str, open: Open) -> Script {
    let mut script = Script::idle(&[(2, &format!("passive = true\n{keys}"))]);
    script.connect(2, open);
    announce(&mut script, &[1, 2, 3]);
    script
}

fn crash(script: &mut Script) {
    script.speaker.handle_closed(script.now, script.ids[&2], "closed".to_owned());
}

fn routes_after(script: &mut Script, seconds: u64) -> usize {
    script.wait(seconds);
    script.speaker.handle_timeout(script.now);
    script.speaker.routes(None).count()
}

#[test]
fn we_offer_to_help_and_ask_for_no_help() {
    for (keys, offer) in [("", Some(GracefulRestart::Helper)), ("graceful-restart = false", None)] {
        let Message::Open(ours) = session(keys, capable(false)).read(2)[0] else { panic!() };
        assert_eq!(ours.restart, offer);
    }
}

#[test]
fn stale_routes_stay_until_they_are_replaced_withdrawn_or_left_out_of_the_new_table() {
    // The peer may be back before we have seen its connection end.
    for noticed in [true, false] {
        let mut script = session("", capable(false));
        if noticed {
            crash(&mut script);
            assert_eq!((routes_after(&mut script, 29), script.row().stale), (3, 3));
        }
        script.connect(2, capable(true));
        assert_eq!((script.farewell(), routes_after(&mut script, 60)), (None, 3));
        announce(&mut script, &[1]);
        let (mut withdrawal, mut end) = (Vec::new(), Vec::new());
        bgp::emit_withdrawals([smet(2, 2, 2).key], &mut withdrawal);
        script.send(2, &withdrawal);
        let row = script.row();
        assert_eq!((row.received, row.stale, row.end_of_rib), (1, 1, false));
        bgp::emit_end_of_rib(&mut end);
        script.send(2, &end);
        assert_eq!((routes_after(&mut script, 0), script.row().end_of_rib), (1, true));
        let lost =
            std::iter::from_fn(|| script.speaker.poll_change()).filter(|it| it.new.is_none());
        assert_eq!(lost.count(), 2, "the route that came again was never away");
    }
}

#[test]
fn stale_routes_go_when_the_restart_fails() {
    let failures: [fn(&mut Script); 7] = [
        |script| script.wait(30),
        |script| script.connect(2, capable(false)),
        |script| script.connect(2, open(2, 65000)),
        |script| {
            script.connect(2, capable(true));
            script.wait(360);
        },
        |script| {
            script.connect(2, capable(true));
            crash(script);
        },
        |script| script.speaker.handle_bfd_down(script.now, address(2)),
        |script| script.speaker.reconfigure(script.now, &bgp(65000, &[])),
    ];
    for (index, failure) in failures.into_iter().enumerate() {
        let mut script = session("", capable(true));
        crash(&mut script);
        failure(&mut script);
        assert_eq!(routes_after(&mut script, 0), 0, "failure {index}");
    }
}

#[test]
fn nothing_is_kept_after_a_notification_or_unless_both_sides_agree() {
    let helper = Open { restart: Some(GracefulRestart::Helper), ..open(2, 65000) };
    let mut shutdown = Vec::new();
    Notification::SHUTDOWN.emit(&mut shutdown);
    for (keys, open, last_words) in [
        ("", capable(true), &shutdown[..]),
        ("", helper, &[]),
        ("graceful-restart = false", capable(true), &[]),
    ] {
        let mut script = session(keys, open);
        script.send(2, last_words);
        crash(&mut script);
        assert_eq!(routes_after(&mut script, 0), 0);
    }
}
