//! The routes that we originate.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use config::Config;
use wire::bgp::evpn::{
    Detail, Esi, Label, MulticastFlags, Route, RouteDistinguisher, RouteKey, RouteTarget,
};
use wire::bgp::{Attributes, ExtendedCommunity, PmsiTunnel, Spare, Tunnel};
use wire::ethernet::MacAddr;
use wire::resolution::Owner;

use crate::bgp::Speaker;
use crate::time::Time;

/// A source and a group, either of which may be any.
pub(super) type Flow = (Option<IpAddr>, Option<IpAddr>);

pub(crate) struct Advertiser {
    speaker: Option<Speaker>,
    /// Our originator address and next hop.
    address: IpAddr,
}

impl Default for Advertiser {
    fn default() -> Self {
        Self { speaker: None, address: Ipv4Addr::UNSPECIFIED.into() }
    }
}

impl Advertiser {
    pub(super) fn address(&self) -> IpAddr {
        self.address
    }

    pub(super) fn speaker(&self) -> Option<&Speaker> {
        self.speaker.as_ref()
    }

    pub(super) fn speaker_mut(&mut self) -> Option<&mut Speaker> {
        self.speaker.as_mut()
    }

    pub(super) fn reconfigure(&mut self, now: Time, config: &Config) {
        self.address = config.vtep().unwrap_or(self.address);
        let Some(bgp) = &config.bgp else {
            // It stays, to end its sessions in order and to sweep their routes away.
            if let Some(speaker) = &mut self.speaker {
                speaker.remove_peers(now);
            }
            return;
        };
        let speaker = self.speaker.get_or_insert_with(|| Speaker::new(now, bgp, &config.router));
        speaker.reconfigure(now, bgp);
        speaker.set_feed(!config.bridges.is_empty() || !config.segments.is_empty());
    }

    pub(super) fn originate(
        &mut self,
        key: RouteKey,
        detail: Detail,
        communities: Vec<ExtendedCommunity>,
    ) {
        self.originate_with(Route { key, detail }, Attributes::new(self.address, communities));
    }

    fn originate_with(&mut self, route: Route, attributes: Attributes) {
        if let Some(speaker) = &mut self.speaker {
            speaker.originate(route, Arc::new(attributes));
        }
    }

    pub(super) fn withdraw(&mut self, key: &RouteKey) {
        if let Some(speaker) = &mut self.speaker {
            speaker.withdraw(key);
        }
    }
}

/// What a bridge's routes have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Evi {
    pub rd: RouteDistinguisher,
    pub target: RouteTarget,
    pub tag: u32,
    pub vni: u32,
    pub originator: IpAddr,
}

impl Evi {
    /// `None` for a bridge without EVPN.
    pub fn new(config: &Config, section: &config::Bridge) -> Option<Self> {
        let (rd, target) = (config.bridge_distinguisher(section)?, section.route_target?);
        Some(Self {
            rd,
            target,
            tag: section.ethernet_tag,
            vni: section.vni,
            originator: config.vtep()?,
        })
    }

    fn communities(&self) -> Vec<ExtendedCommunity> {
        vec![ExtendedCommunity::RouteTarget(self.target), ExtendedCommunity::VXLAN]
    }

    fn labelled(&self) -> Detail {
        Detail { label: Label::from_vni(self.vni), ..Detail::default() }
    }

    pub fn imet_key(&self) -> RouteKey {
        RouteKey::Imet { rd: self.rd, tag: self.tag, originator: self.originator }
    }

    /// RFC 9251 section 9.4 and RFC 9624 section 2.
    pub fn advertise_imet(&self, tunnel: Tunnel, [igmp, mld]: [bool; 2], to: &mut Advertiser) {
        let mut attributes = Attributes::new(self.originator, self.communities());
        attributes
            .communities
            .extend((igmp || mld).then(|| ExtendedCommunity::multicast_flags(igmp, mld)));
        attributes.pmsi = Some(PmsiTunnel { flags: 0, label: Label::from_vni(self.vni), tunnel });
        to.originate_with(self.imet_key().into(), attributes);
    }

    /// Advertises the MAC with its segment and sequence number, or withdraws it.
    pub fn set_mac(&self, mac: MacAddr, state: Option<(Esi, u32)>, to: &mut Advertiser) {
        match state {
            Some(state) => self.advertise_station(self.mac_key(mac, None), state, None, to),
            None => to.withdraw(&self.mac_key(mac, None)),
        }
    }

    /// The same with an IP address. IPv6 needs its flags (RFC 9047 section 3.1).
    pub fn advertise_binding(
        &self,
        owner: Owner,
        address: IpAddr,
        state: (Esi, u32),
        to: &mut Advertiser,
    ) {
        let flags = address.is_ipv6().then_some(ExtendedCommunity::ArpNd {
            router: owner.is_router,
            overrides: true,
            immutable: false,
            spare: Spare::NONE,
        });
        self.advertise_station(self.mac_key(owner.mac, Some(address)), state, flags, to);
    }

    pub fn withdraw_binding(&self, mac: MacAddr, address: IpAddr, to: &mut Advertiser) {
        to.withdraw(&self.mac_key(mac, Some(address)));
    }

    fn mac_key(&self, mac: MacAddr, ip: Option<IpAddr>) -> RouteKey {
        RouteKey::Mac { rd: self.rd, tag: self.tag, mac, ip }
    }

    fn advertise_station(
        &self,
        key: RouteKey,
        (esi, sequence): (Esi, u32),
        flags: Option<ExtendedCommunity>,
        to: &mut Advertiser,
    ) {
        let mobility = (sequence > 0).then(|| ExtendedCommunity::mac_mobility(false, sequence));
        let communities = self.communities().into_iter().chain(mobility).chain(flags).collect();
        to.originate(key, Detail { esi, ..self.labelled() }, communities);
    }

    /// The Ethernet A-D per EVI route, for aliasing (RFC 7432 section 8.4.1).
    pub fn set_alias(&self, esi: Esi, present: bool, to: &mut Advertiser) {
        let key = RouteKey::AutoDiscovery { rd: self.rd, esi, tag: self.tag };
        if present {
            to.originate(key, self.labelled(), self.communities())
        } else {
            to.withdraw(&key)
        }
    }

    /// A SMET or, for a segment, a Membership Report Synch route.
    pub fn set_join(
        &self,
        esi: Option<Esi>,
        (source, group): Flow,
        flags: Option<MulticastFlags>,
        to: &mut Advertiser,
    ) {
        let Self { rd, tag, originator, .. } = *self;
        let (key, communities) = match esi {
            None => (
                RouteKey::Smet { rd, tag, source, group, originator },
                vec![ExtendedCommunity::RouteTarget(self.target)],
            ),
            Some(esi) => (
                RouteKey::JoinSync { rd, esi, tag, source, group, originator },
                self.sync_communities(esi),
            ),
        };
        match flags {
            Some(flags) => to.originate(key, Detail { flags, ..Detail::default() }, communities),
            None => to.withdraw(&key),
        }
    }

    /// A Leave Synch route, with its flags and its time in tenths of a second.
    pub fn set_leave(
        &self,
        esi: Esi,
        (source, group): Flow,
        state: Option<(MulticastFlags, u8)>,
        to: &mut Advertiser,
    ) {
        let key = RouteKey::LeaveSync {
            rd: self.rd,
            esi,
            tag: self.tag,
            source,
            group,
            originator: self.originator,
        };
        let Some((flags, max_response_time)) = state else { return to.withdraw(&key) };
        to.originate(
            key,
            Detail { flags, max_response_time, ..Detail::default() },
            self.sync_communities(esi),
        );
    }

    /// Without the EVI's own target, so that only the segment's PEs import it (RFC 9251 section 9.5).
    fn sync_communities(&self, esi: Esi) -> Vec<ExtendedCommunity> {
        vec![
            ExtendedCommunity::EsImport(esi.es_import()),
            ExtendedCommunity::EviRouteTarget(self.target),
        ]
    }
}

/// The sources for which each group has a SMET or Membership Report Synch route of ours.
#[derive(Debug, Default)]
pub(super) struct Joins(BTreeMap<Option<IpAddr>, Box<[Join]>>);

pub(super) type Join = (Option<IpAddr>, MulticastFlags);

/// The (*,*) route, if it is `wanted` (RFC 9251 section 9.1.3).
pub(super) fn wildcard(wanted: bool) -> Vec<Join> {
    if wanted { vec![(None, MulticastFlags(0))] } else { Vec::new() }
}

impl Joins {
    /// Makes `routes` those of `group`. A route whose flags change is never withdrawn in between.
    pub fn update(
        &mut self,
        evi: &Evi,
        esi: Option<Esi>,
        group: Option<IpAddr>,
        routes: Vec<Join>,
        to: &mut Advertiser,
    ) {
        let former = self.0.remove(&group).unwrap_or_default();
        let flags_in = |routes: &[Join], source| {
            routes.binary_search_by_key(&source, |route| route.0).ok().map(|at| routes[at].1)
        };
        for &(source, flags) in routes.iter().filter(|it| flags_in(&former, it.0) != Some(it.1)) {
            evi.set_join(esi, (source, group), Some(flags), to);
        }
        for &(source, _) in former.iter().filter(|it| flags_in(&routes, it.0).is_none()) {
            evi.set_join(esi, (source, group), None, to);
        }
        if !routes.is_empty() {
            self.0.insert(group, routes.into());
        }
    }

    pub fn groups(&self) -> impl Iterator<Item = Option<IpAddr>> + '_ {
        self.0.keys().copied()
    }

    pub fn withdraw_all(&mut self, evi: &Evi, esi: Option<Esi>, to: &mut Advertiser) {
        for group in self.groups().collect::<Vec<_>>() {
            self.update(evi, esi, group, Vec::new(), to);
        }
    }
}
