//! The rows of the flows that the workers forward by. They are read from a snapshot, so that a
//! million of them keep the control core from nothing.

use std::collections::BTreeMap;
use std::net::IpAddr;

use api::show::{BitString, Flow, Ingresses};
use controlplane::{Router, show};
use tables::{BridgeKey, Choice, FlowKey, Moment, Receivers, Redundancy, Tables, Usage};

pub struct Flows {
    pub tables: Tables,
    ports: Vec<String>,
    bridges: Vec<String>,
}

impl Flows {
    pub fn read(router: &mut Router) -> Self {
        Self { tables: router.tables(), ports: router.port_names(), bridges: router.bridge_names() }
    }

    /// The routed flows and then the bridges', as far as their bridge and group are `wanted`.
    pub fn rows(
        &self,
        wanted: impl Fn(Option<&str>, IpAddr) -> bool,
    ) -> impl Iterator<Item = Flow> {
        let Tables { flows, bridged, fabric, .. } = &self.tables;
        let mut routed = Vec::from_iter(flows.iter().filter(|(key, _)| wanted(None, key.group())));
        routed.sort_unstable_by_key(|(key, _)| *key);
        let name = |key: &BridgeKey| {
            self.bridges.get(usize::from(key.bridge)).filter(|name| !name.is_empty())
        };
        let mut audiences = Vec::from_iter(
            bridged
                .iter()
                .filter(|(key, _)| name(key).is_some_and(|it| wanted(Some(it), key.flow.group()))),
        );
        audiences.sort_unstable_by_key(|(key, _)| *key);

        let mut ingresses = self.ingresses();
        let routed = routed.into_iter().map(move |(key, receivers)| Flow {
            ingresses: ingresses.remove(key).unwrap_or_default(),
            ..self.row(key, receivers, flows.usage(receivers))
        });
        routed.chain(audiences.into_iter().map(move |(key, audience)| {
            let vteps = audience.vteps.iter().filter_map(|id| fabric.vtep(*id));
            Flow {
                bridge: name(key).cloned(),
                vteps: vteps.map(|vtep| vtep.ends.remote).collect(),
                ..self.row(&key.flow, &audience.receivers, bridged.usage(audience))
            }
        }))
    }

    /// What the workers have chosen for the flows of `[redundancy]` that still arrive.
    pub fn choices(&self) -> impl Iterator<Item = Choice> {
        let sections = self.tables.fabric.redundancy.iter();
        sections
            .flat_map(|Redundancy { selector, silence }| selector.choices(Moment::now(), *silence))
            .filter(|choice| choice.is_alive)
    }

    /// The choices by the entry that their packets count for.
    fn ingresses(&self) -> BTreeMap<FlowKey, Vec<Ingresses>> {
        let mut choices = Vec::from_iter(self.choices());
        choices.sort_unstable_by_key(|choice| choice.flow);
        let mut by_entry = BTreeMap::<_, Vec<_>>::new();
        for Choice { flow, chosen, standby, .. } in choices {
            let has_own_entry = self.tables.flows.get(&flow).is_some();
            let entry = if has_own_entry { flow } else { flow.any_source() };
            by_entry.entry(entry).or_default().push(Ingresses {
                source: flow.source(),
                chosen: chosen.bfr_id,
                standby: standby.map(|ingress| ingress.bfr_id),
            });
        }
        by_entry
    }

    fn row(&self, key: &FlowKey, receivers: &Receivers, usage: Usage) -> Flow {
        let bit_strings = bit_strings(show::BitString::all_of(receivers, &self.tables.fabric));
        let ports = receivers.ports().iter().filter_map(|port| self.ports.get(usize::from(*port)));
        Flow {
            bridge: None,
            source: key.source(),
            group: key.group(),
            ports: ports.cloned().collect(),
            bfr_ids: bit_strings.iter().flat_map(|each| each.bfr_ids.iter()).collect(),
            bit_strings,
            vteps: Vec::new(),
            packets: usage.packets,
            bytes: usage.bytes,
            last_packet_ago_ms: usage.last.map(|last| Moment::now().since(last).as_millis() as u64),
            last_drop: usage.last_drop.map(|reason| reason.name().to_owned()),
            ingresses: Vec::new(),
        }
    }
}

pub fn bit_strings(views: Vec<show::BitString>) -> Vec<BitString> {
    let row = |show::BitString { subdomain, set, bfr_ids, bits }| BitString {
        subdomain,
        set,
        bfr_ids,
        bits,
    };
    views.into_iter().map(row).collect()
}
