//! What a service of `Type=notify` tells systemd. Without `NOTIFY_SOCKET`, nothing is sent.

use sd_notify::NotifyState;

pub fn has_watchdog() -> bool {
    sd_notify::watchdog_enabled(false, &mut 0)
}

pub fn ready(status: &str) {
    notify(&[NotifyState::Ready, NotifyState::Status(status)]);
}

pub fn alive() {
    if has_watchdog() {
        notify(&[NotifyState::Watchdog]);
    }
}

pub fn stopping() {
    notify(&[NotifyState::Stopping]);
}

fn notify(states: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(false, states) {
        tracing::warn!("cannot tell systemd how the router is: {error}; check NOTIFY_SOCKET");
    }
}
