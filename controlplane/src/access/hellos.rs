//! When a port sends its hello: at each interval, and at once when that says something new.

use std::time::Duration;

use tables::Target;
use wire::election::{self, Hello};
use wire::ethernet::ethertype;

use crate::output::Output;
use crate::time::Time;

/// News is repeated quickly, so that one lost frame does not make a handover long.
const REPEATS: u8 = 2;
const REPEAT_INTERVAL: Duration = Duration::from_millis(5);

#[derive(Debug, Default)]
pub(super) struct Hellos {
    /// `None` while the port is silent.
    last: Option<Hello>,
    next: Time,
    repeats: u8,
}

/// Two hellos in a row may be lost, and the third be late.
pub(super) fn hold_time(interval: Duration) -> Duration {
    interval * 7 / 2
}

impl Hellos {
    pub fn deadline(&self) -> Time {
        if self.last.is_some() { self.next } else { Time::NEVER }
    }

    pub fn last(&self) -> Option<&Hello> {
        self.last.as_ref()
    }

    pub fn stop(&mut self) {
        self.last = None;
    }

    pub fn announce(
        &mut self,
        now: Time,
        hello: Hello,
        interval: Duration,
        port: &tables::Port,
        out: &mut Output,
    ) {
        // These change with every report and every second, and can wait.
        let Hello { groups, older_queriers, .. } = hello;
        let last = self.last.take().map(|last| Hello { groups, older_queriers, ..last });
        if last.as_ref() != Some(&hello) {
            (self.next, self.repeats) = (now, REPEATS);
        }
        if self.next <= now {
            send(&hello, port, out);
            self.next = now + if self.repeats > 0 { REPEAT_INTERVAL } else { interval };
            self.repeats = self.repeats.saturating_sub(1);
        }
        self.last = Some(hello);
    }

    pub fn say_goodbye(&mut self, hello: Hello, port: &tables::Port, out: &mut Output) {
        let goodbye = Hello { hold: Duration::ZERO, forwards: false, queries: false, ..hello };
        for _ in 0..=REPEATS {
            send(&goodbye, port, out);
        }
        self.stop();
    }
}

fn send(hello: &Hello, port: &tables::Port, out: &mut Output) {
    let header = port.header(election::ALL_ROUTERS, ethertype::ELECTION);
    out.send_urgent(Target::Port(port.id), header.frame(&hello.emit()));
}
