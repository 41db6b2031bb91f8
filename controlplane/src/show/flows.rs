//! The BitStrings of a flow.

use serde::Serialize;
use tables::{Fabric, Receivers};
use wire::bier::{self, BfrIds};

#[derive(Debug, Serialize)]
pub struct BitString {
    pub subdomain: u8,
    pub set: u8,
    pub bfr_ids: BfrIds,
    pub bits: Vec<u8>,
}

impl BitString {
    pub fn all_of(receivers: &Receivers, fabric: &Fabric) -> Vec<Self> {
        let strings = receivers.sets().map(|(id, bits)| Self {
            subdomain: fabric.subdomains.get(usize::from(id.subdomain)).map_or(0, |each| each.id),
            set: id.set,
            bfr_ids: bier::ids_in(id.set.into(), bits).collect(),
            bits: bits.to_vec(),
        });
        strings.collect()
    }
}
