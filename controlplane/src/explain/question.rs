//! What is to be explained.

use std::net::IpAddr;

use tables::{FlowKey, PortId};
use wire::ip::Family;

/// The flow in question.
#[derive(Clone, Copy, Debug)]
pub struct Question {
    pub source: IpAddr,
    pub group: IpAddr,
    /// Where it arrives, if that is known.
    pub port: Option<PortId>,
    pub bridge: Option<tables::BridgeId>,
}

impl Question {
    pub(super) fn key(&self) -> FlowKey {
        FlowKey::new(Some(self.source), self.group)
    }

    pub(super) fn family(&self) -> Family {
        Family::of(self.group)
    }
}
