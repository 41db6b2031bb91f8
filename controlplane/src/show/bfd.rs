//! The BFD sessions.

use crate::bfd::SessionRow;
use crate::router::Router;

impl Router {
    pub fn show_bfd(&self) -> Vec<SessionRow> {
        self.protocols().bfd.rows()
    }
}
