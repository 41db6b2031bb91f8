//! The PMSI Tunnel attribute (RFC 6514 section 5), with BIER's tunnel (RFC 9624 section 2).

use std::net::IpAddr;

use super::evpn::Label;
use super::framing::parse_address;
use crate::bier::BfrId;
use crate::ip::put_address;
use crate::reader::Reader;

const INGRESS_REPLICATION: u8 = 0x06;
const BIER: u8 = 0x0b;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct PmsiTunnel {
    pub flags: u8,
    pub label: Label,
    pub tunnel: Tunnel,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Tunnel {
    IngressReplication {
        endpoint: IpAddr,
    },
    Bier {
        subdomain: u8,
        bfr_id: BfrId,
        prefix: IpAddr,
    },
    /// Another type, or BIER with the BFR-id zero.
    Other {
        kind: u8,
        identifier: Box<[u8]>,
    },
}

impl Tunnel {
    pub fn is_bier(&self) -> bool {
        matches!(self, Self::Bier { .. } | Self::Other { kind: BIER, .. })
    }
}

impl PmsiTunnel {
    pub(super) fn parse(value: &[u8]) -> Option<Self> {
        let mut value = Reader(value);
        let [flags, kind, label @ ..] = value.array::<5>().ok()?;
        let identifier = value.0;
        let other = || Tunnel::Other { kind, identifier: identifier.into() };
        let tunnel = match kind {
            INGRESS_REPLICATION => {
                Tunnel::IngressReplication { endpoint: parse_address(identifier)? }
            }
            BIER => {
                let (subdomain, bfr_id) = (value.u8().ok()?, BfrId::new(value.u16().ok()?));
                let prefix = parse_address(value.0)?;
                bfr_id.map_or_else(other, |bfr_id| Tunnel::Bier { subdomain, bfr_id, prefix })
            }
            _ => other(),
        };
        Some(Self { flags, label: Label(label), tunnel })
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let [a, b, c] = self.label.0;
        let mut out = vec![self.flags];
        match &self.tunnel {
            Tunnel::IngressReplication { endpoint } => {
                out.extend([INGRESS_REPLICATION, a, b, c]);
                put_address(&mut out, *endpoint);
            }
            Tunnel::Bier { subdomain, bfr_id, prefix } => {
                out.extend([BIER, a, b, c, *subdomain]);
                out.extend(bfr_id.get().to_be_bytes());
                put_address(&mut out, *prefix);
            }
            Tunnel::Other { kind, identifier } => {
                out.extend([*kind, a, b, c]);
                out.extend(identifier);
            }
        }
        out
    }
}
