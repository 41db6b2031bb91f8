//! Who wants a flow in a bridge, as `bierd explain` gives it.

use std::collections::BTreeMap;
use std::net::IpAddr;

use tables::BridgeId;
use wire::bgp::evpn::MulticastFlags;
use wire::ip::Family;

use super::Evpn;
use crate::explain::Request;
use crate::{Router, Time};

const EVERY_GROUP: &str = "every group";

impl Evpn {
    /// Whether a port or a PE of the bridge has asked for some source of `group`.
    pub(crate) fn knows_group(&self, bridge: BridgeId, group: IpAddr) -> bool {
        self.bridge(bridge).is_some_and(|bridge| bridge.groups.contains(group))
    }
}

impl Router {
    pub(crate) fn bridge_requests(
        &self,
        now: Time,
        id: BridgeId,
        source: IpAddr,
        group: IpAddr,
    ) -> Vec<Request> {
        let Some(bridge) = self.evpn.bridge(id) else { return Vec::new() };
        let (family, mut requests) = (Family::of(group), Vec::new());
        // Any exclude route means that its PE wants the group, and filters for itself.
        let wish = |named: Option<IpAddr>, flags: MulticastFlags| {
            let named = named.filter(|_| !flags.versions(family).exclude);
            Request::wish(named.is_none_or(|named| named == source), named.is_some())
        };
        for circuit in &bridge.circuits {
            let querier = circuit.queriers[family as usize].as_ref();
            let members = querier.and_then(|querier| querier.members().get(group));
            let heard = members.map(|members| Request::of_members(members, source, now));
            let joins = circuit.sync.iter().flat_map(|sync| sync.joins(Some(group)));
            let synced = gather(joins.map(|(named, flags, pe, _)| {
                (("EVPN join synch", wish(named, flags)), (pe, None))
            }));
            let router = circuit.has_router().then(|| Request::new("router port", EVERY_GROUP));
            let here = heard.into_iter().chain(synced).chain(router);
            requests.extend(
                here.map(|request| Request {
                    port: Some(self.port_name(circuit.port.id)),
                    ..request
                }),
            );
        }
        let smets = bridge
            .pes
            .routes(Some(group))
            .map(|(named, flags, pe)| (("EVPN SMET", wish(named, flags)), pe));
        let wildcards = bridge.pes.routes(None).map(|(_, _, pe)| (("EVPN SMET", EVERY_GROUP), pe));
        let without_proxy = bridge.pes.reaches().filter(|pe| !pe.proxies[family as usize]);
        let pes = smets
            .chain(wildcards)
            .chain(without_proxy.map(|pe| (("EVPN IMET without a proxy", EVERY_GROUP), pe)));
        requests.extend(gather(pes.map(|(kind, pe)| (kind, (pe.vtep, pe.bfr_id)))));
        requests
    }
}

type ProtocolAndWish = (&'static str, &'static str);
type Pe = (IpAddr, Option<wire::bier::BfrId>);

/// One request for each protocol and wish.
fn gather(pes: impl Iterator<Item = (ProtocolAndWish, Pe)>) -> impl Iterator<Item = Request> {
    let mut kinds = BTreeMap::<_, Vec<Pe>>::new();
    pes.for_each(|(kind, pe)| kinds.entry(kind).or_default().push(pe));
    kinds
        .into_iter()
        .map(|((protocol, wish), pes)| Request::new(protocol, wish).by(pes.into_iter()))
}
