//! `[[subdomain]]` and its neighbours.

use std::collections::BTreeMap;
use std::net::IpAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wire::bier::{self, BfrId, BfrIds, Bsl, Encapsulation, Numbering};
use wire::ethernet::MacAddr;
use wire::ip::Family;
use wire::udp;

use crate::value_schema;
use crate::values::{Bfr, BfrKey, Underlay};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Subdomain {
    #[serde(default)]
    pub id: u8,
    #[schemars(with = "Option<value_schema::BfrId>")]
    pub bfr_id: Option<BfrId>,
    #[serde(default)]
    #[schemars(with = "value_schema::Bsl")]
    pub bsl: Bsl,
    #[serde(default)]
    #[schemars(with = "value_schema::Encapsulation")]
    pub encapsulation: Encapsulation,
    bift_id: Option<u32>,
    #[serde(default)]
    #[schemars(with = "value_schema::Numbering")]
    pub numbering: Numbering,
    pub mtu: Option<u16>,
    #[serde(default)]
    pub underlay: Underlay,
    #[serde(default, rename = "neighbor")]
    pub neighbors: Vec<Neighbor>,
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, Bfr>")]
    pub routers: BTreeMap<BfrKey, Bfr>,
}

impl Subdomain {
    /// The BIFT-id for set 0 of routers that have none of their own. The default leaves each
    /// sub-domain room for all its sets.
    pub fn common_bift_id(&self) -> u32 {
        self.bift_id.unwrap_or(1000 * (u32::from(self.id) + 1))
    }

    /// Our BIFT-id for set 0.
    pub fn bift_id(&self) -> u32 {
        let ours = self.bfr_id.and_then(|id| self.routers.get(&BfrKey(id))?.bift_id);
        ours.unwrap_or(self.common_bift_id())
    }

    /// Every BFR-id that the sub-domain knows, ours included.
    pub fn known_ids(&self) -> BfrIds {
        let reached = self.neighbors.iter().flat_map(|neighbor| neighbor.reaches.iter());
        reached.chain(self.routers.keys().map(|key| key.0)).chain(self.bfr_id).collect()
    }

    /// How many sets are in use, and so how many BIFT-ids we own.
    pub fn sets(&self) -> usize {
        self.known_ids().last().map_or(1, |last| last.position(self.bsl).set + 1)
    }

    pub(crate) fn without_neighbors(&self) -> Self {
        Self { neighbors: Vec::new(), ..self.clone() }
    }

    pub fn header_len(&self) -> usize {
        bier::HEADER_LEN + self.bsl.bytes()
    }

    /// The most that lies between a core port's Ethernet header and the payload.
    pub(crate) fn overhead(&self) -> usize {
        self.header_len() + self.neighbors.iter().map(Neighbor::overhead).max().unwrap_or(0)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Neighbor {
    pub port: Option<String>,
    #[schemars(with = "Option<String>")]
    pub mac: Option<MacAddr>,
    pub tunnel: Option<IpAddr>,
    pub bift_id: Option<u32>,
    #[schemars(with = "value_schema::BfrIds")]
    pub reaches: BfrIds,
    #[serde(default)]
    pub backup: bool,
    /// The neighbour is used only while a BFD session with this address is up.
    pub bfd: Option<IpAddr>,
}

impl Neighbor {
    /// The port of its BFD session. A session with the end of a tunnel is routed, and has none.
    pub fn bfd_port(&self) -> Option<&str> {
        self.port.as_deref().filter(|_| self.bfd != self.tunnel)
    }

    /// The length of the tunnel's headers.
    pub fn overhead(&self) -> usize {
        self.tunnel.map_or(0, |end| Family::of(end).header_len() + udp::HEADER_LEN)
    }
}
