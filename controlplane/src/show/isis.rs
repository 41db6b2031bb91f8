//! `bierd show isis`.

use crate::isis::show::{Bfr, Lsp, Status};
use crate::router::Router;
use crate::time::Time;

impl Router {
    /// `None` without `[isis]`.
    pub fn show_isis(&self, now: Time) -> Option<Status> {
        self.protocols().isis.status(now)
    }

    pub fn show_isis_lsps(&self, now: Time) -> Vec<Lsp> {
        self.protocols().isis.lsps(now)
    }

    pub fn show_isis_bfrs(&self) -> Vec<Bfr> {
        self.protocols().isis.bfrs()
    }
}
