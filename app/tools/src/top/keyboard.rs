//! Hearing `q` without waiting for Enter, and leaving the terminal as it was found.

use std::io::{self, Read};

use anyhow::Result;
use rustix::termios::{self, LocalModes, OptionalActions, SpecialCodeIndex, Termios};
use signal_hook::consts::{SIGCONT, SIGHUP, SIGINT, SIGQUIT, SIGTERM};
use signal_hook::iterator::Signals;

/// Has the terminal's own modes, and puts them back.
pub struct Keyboard(Termios);

impl Keyboard {
    /// From now on `q` ends the process, also while the router does not answer. `None` if the input
    /// is not our terminal, or we run in its background.
    pub fn quit_on_q() -> Result<Option<Self>> {
        if !is_ours() {
            return Ok(None);
        }
        let usual = termios::tcgetattr(io::stdin())?;
        let mut direct = usual.clone();
        direct.local_modes -= LocalModes::ICANON | LocalModes::ECHO;
        direct.special_codes[SpecialCodeIndex::VMIN] = 1;
        direct.special_codes[SpecialCodeIndex::VTIME] = 0;
        let mut signals = Signals::new([SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGCONT])?;
        set(&direct);

        let after_signal = usual.clone();
        std::thread::spawn(move || {
            for signal in &mut signals {
                // After Ctrl-Z the shell has set its own modes.
                if signal == SIGCONT {
                    set(&direct);
                } else {
                    set(&after_signal);
                    let _ = signal_hook::low_level::emulate_default_handler(signal);
                }
            }
        });
        let after_key = usual.clone();
        std::thread::spawn(move || {
            if io::stdin().lock().bytes().map_while(Result::ok).any(|key| b"qQ".contains(&key)) {
                set(&after_key);
                std::process::exit(0);
            }
        });
        Ok(Some(Self(usual)))
    }
}

impl Drop for Keyboard {
    fn drop(&mut self) {
        set(&self.0);
    }
}

fn is_ours() -> bool {
    let foreground = termios::tcgetpgrp(io::stdin());
    foreground.is_ok_and(|group| group.as_raw_nonzero().get() == nix::unistd::getpgrp().as_raw())
}

fn set(modes: &Termios) {
    if is_ours() {
        // A terminal that refuses has gone away.
        let _ = termios::tcsetattr(io::stdin(), OptionalActions::Now, modes);
    }
}
