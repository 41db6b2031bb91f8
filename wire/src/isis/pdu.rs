//! Any PDU, told by its type.

use super::header::{self, Kind, View};
use super::hello::Hello;
use super::lsp::Lsp;
use super::snp::Snp;
use crate::Error;

const LAN_HELLOS: [u8; 2] = [15, 16];
/// Its LSP, CSNP and PSNP.
const LEVEL_1: [u8; 3] = [18, 24, 26];

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Pdu {
    Hello(Hello),
    Lsp(Lsp),
    Snp(Snp),
    /// Of either level. It is not read.
    LanHello,
    /// An LSP or sequence numbers PDU of level 1. It is not read.
    Level1,
}

impl Pdu {
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let kind = header::pdu_type(bytes)?;
        if LAN_HELLOS.contains(&kind) {
            return Ok(Self::LanHello);
        } else if LEVEL_1.contains(&kind) {
            return Ok(Self::Level1);
        }
        let view = View::new(bytes)?;
        match view.kind {
            Kind::Hello => Hello::parse(view).map(Self::Hello),
            Kind::Lsp => Lsp::parse(view).map(Self::Lsp),
            Kind::Csnp | Kind::Psnp => Snp::parse(view).map(Self::Snp),
        }
    }
}
