//! Whom a ping or a trace can ask, and how its requests leave this router.

use std::collections::BTreeMap;

use tables::Fabric;
use wire::bier::{self, BfrId, BfrIds, Bsl, Numbering};
use wire::echo::SiBitString;

use super::packet::{self, Table};
use crate::ports::Ports;
use crate::underlay::{Routes, Unreachable};

/// The sub-domain that requests are sent in, and the routers that they are for.
#[derive(Clone, Debug)]
pub struct Scope {
    pub subdomain: u8,
    pub bsl: Bsl,
    pub own: BfrId,
    /// The longest payload that this router sends into the sub-domain.
    pub mtu: usize,
    /// An error says why there is no path. Our own id has no first hop.
    pub targets: BTreeMap<BfrId, Result<Option<FirstHop>, String>>,
}

#[derive(Clone, Debug)]
pub struct FirstHop {
    pub port: String,
    /// The longest payload that fits it.
    pub mtu: usize,
}

/// The tables, and what they were made from.
pub(crate) struct Paths<'a> {
    pub fabric: &'a Fabric,
    pub ports: &'a Ports,
    pub routes: &'a [Routes],
}

impl Paths<'_> {
    /// Without `to`, the targets are all the other routers. Of the sub-domains that `is_chosen`
    /// leaves, it takes the first with a path to one of them. An error names its remedy.
    pub fn scope(
        &self,
        is_chosen: impl Fn(u8, Bsl) -> bool,
        to: Option<&BfrIds>,
        entropy: u32,
    ) -> Result<Scope, &'static str> {
        let mut tables = Vec::from_iter(Table::all(self.fabric));
        tables.retain(|table| is_chosen(table.subdomain.id, table.subdomain.bsl));
        if tables.is_empty() {
            return Err("this router has no such sub-domain; `bierd show bift` lists them");
        }
        tables.retain(|table| table.subdomain.numbering == Numbering::Rfc);
        if tables.is_empty() {
            return Err(
                "with numbering = \"vpp\", OAM's protocol number is IPv6's; use `bierd probe`",
            );
        }
        let mut scopes = tables.into_iter().filter_map(|table| self.scope_in(table, to, entropy));
        let first = scopes.next().ok_or(
            "this router has no BFR-id, so no reply can come back; run this on one that has",
        )?;
        let has_a_path = |scope: &Scope| scope.targets.values().any(Result::is_ok);
        Ok(if has_a_path(&first) { first } else { scopes.find(has_a_path).unwrap_or(first) })
    }

    fn scope_in(&self, table: Table<'_>, to: Option<&BfrIds>, entropy: u32) -> Option<Scope> {
        let (subdomain, routes) = (table.subdomain, &self.routes[table.index]);
        let own = subdomain.bfr_id?;
        let ids: Vec<BfrId> = match to {
            Some(ids) => ids.iter().collect(),
            None => routes.reachable.keys().chain(routes.unreachable.keys()).copied().collect(),
        };
        let way = |id: BfrId| match self.first_hop(table, id, entropy) {
            None if id != own => {
                Err(routes.unreachable.get(&id).unwrap_or(&Unreachable::NoNeighbor).to_string())
            }
            first_hop => Ok(first_hop),
        };
        let targets = ids.into_iter().map(|id| (id, way(id))).collect();
        Some(Scope {
            subdomain: subdomain.id,
            bsl: subdomain.bsl,
            own,
            mtu: subdomain.mtu,
            targets,
        })
    }

    fn first_hop(&self, table: Table<'_>, id: BfrId, entropy: u32) -> Option<FirstHop> {
        let bits = SiBitString::of(table.subdomain.id, table.subdomain.bsl, &[id])?;
        let (to, _) = table.copies(&bits, entropy).pop()?;
        let mtu = packet::mtu(self.fabric, to).saturating_sub(bier::HEADER_LEN + bits.bits.len());
        Some(FirstHop { port: self.ports.name(to.next_hop.port), mtu })
    }
}
