//! What is to be explained.

use std::net::IpAddr;

use tables::{FlowKey, Port, PortId};
use wire::ip::Family;

/// The flow in question.
#[derive(Clone, Copy, Debug)]
pub struct Question {
    /// `None` for the sources that nobody names.
    pub source: Option<IpAddr>,
    pub group: IpAddr,
    /// Where it arrives, if that is known.
    pub port: Option<PortId>,
    pub bridge: Option<tables::BridgeId>,
}

impl Question {
    pub(super) fn key(&self) -> FlowKey {
        FlowKey::new(self.source, self.group)
    }

    pub(super) fn lies_behind(&self, port: &Port) -> bool {
        self.source.is_some_and(|source| port.sources.contains(source))
    }

    pub(super) fn family(&self) -> Family {
        Family::of(self.group)
    }
}
