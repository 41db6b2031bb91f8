//! `bierd show flows`.

use std::net::IpAddr;

use serde::Serialize;
use tables::{Fabric, FlowKey, Receivers};
use wire::bier::{self, BfrIds};

#[derive(Debug, Serialize)]
pub struct Flow {
    pub bridge: Option<String>,
    pub source: Option<IpAddr>,
    pub group: IpAddr,
    pub ports: Vec<String>,
    pub bfr_ids: BfrIds,
    pub bit_strings: Vec<BitString>,
    /// The PEs that get a VXLAN copy each.
    pub vteps: Vec<IpAddr>,
}

#[derive(Debug, Serialize)]
pub struct BitString {
    pub subdomain: u8,
    pub set: u8,
    pub bfr_ids: BfrIds,
    /// In hexadecimal, as on the wire.
    pub bits: String,
}

impl Flow {
    pub fn new(
        key: &FlowKey,
        receivers: &Receivers,
        fabric: &Fabric,
        port_names: &[String],
    ) -> Self {
        let bit_string = |(id, bits): (tables::SetId, &[u8])| BitString {
            subdomain: fabric.subdomains.get(usize::from(id.subdomain)).map_or(0, |each| each.id),
            set: id.set,
            bfr_ids: bier::ids_in(id.set.into(), bits).collect(),
            bits: bits.iter().map(|byte| format!("{byte:02x}")).collect(),
        };
        let bit_strings: Vec<BitString> = receivers.sets().map(bit_string).collect();
        let ports = receivers.ports().iter().filter_map(|port| port_names.get(usize::from(*port)));
        Self {
            bridge: None,
            vteps: Vec::new(),
            source: key.source(),
            group: key.group(),
            ports: ports.cloned().collect(),
            bfr_ids: bit_strings.iter().flat_map(|each| each.bfr_ids.iter()).collect(),
            bit_strings,
        }
    }
}
