//! Reading an UPDATE (RFC 4271 section 4.3, RFC 4760), with the error handling of RFC 7606.

use std::net::Ipv4Addr;

use super::attribute_types::{code, definition, flag};
use super::evpn::{Nlri, Route, RouteKey};
use super::framing::{AS_TRANS, EVPN, Peering, parse_address};
use super::{
    AsPath, Attributes, ExtendedCommunity, Fault, Notification, Origin, PmsiTunnel, RawAttribute,
    Reset, Segment,
};
use crate::Error;
use crate::reader::Reader;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Update {
    pub withdrawn: Vec<RouteKey>,
    pub announced: Option<(Attributes, Vec<Route>)>,
    /// Routes that were announced, and are to be treated as withdrawn.
    pub rejected: Vec<(RouteKey, Fault)>,
    /// Attributes that were left out.
    pub discarded: Vec<Fault>,
    /// How many announced routes were of a type or a form that a [`RouteKey`] cannot hold (RFC 7606
    /// section 5.4).
    pub skipped: u32,
    /// Whether it says that the peer has sent its whole table (RFC 4724 section 2).
    pub end_of_rib: bool,
}

impl Update {
    pub(super) fn parse(body: &[u8], peering: Peering) -> Result<Self, Reset> {
        let mut body = Reader(body);
        let mut field = || body.u16().and_then(|len| body.take(len.into()));
        let (Ok(withdrawn), Ok(list)) = (field(), field()) else {
            return Err(malformed_list("the lengths within an UPDATE exceed the message"));
        };
        if !are_ipv4_prefixes(withdrawn) || !are_ipv4_prefixes(body.0) {
            let reason = "an UPDATE has a malformed IPv4 prefix";
            return Err(Reset::new(Notification::INVALID_NETWORK, reason));
        }
        let mut parser = Parser {
            peering,
            update: Self::default(),
            attributes: Attributes::new(Ipv4Addr::UNSPECIFIED.into(), Vec::new()),
            routes: Vec::new(),
            seen: [false; 256],
            reachable: !body.0.is_empty(),
            fault: None,
            as4_path: None,
            as4_aggregator: None,
        };
        parser.read_list(Reader(list))?;
        parser.finish()
    }
}

/// Why the route is treated as withdrawn when it comes with `attributes`.
fn check(route: &Route, attributes: &Attributes) -> Result<(), Fault> {
    let Some((source, group)) = route.key.flow() else { return Ok(()) };
    route.detail.flags.check(source, group)?;
    match route.key {
        RouteKey::Smet { .. } => Ok(()),
        _ => attributes.evi_route_target().map(drop).ok_or(Fault::EviRouteTargets),
    }
}

fn malformed_list(reason: &'static str) -> Reset {
    Reset::new(Notification::MALFORMED_ATTRIBUTES, reason)
}

/// RFC 7606 section 5.3. The prefixes themselves are of a family that was not negotiated.
fn are_ipv4_prefixes(field: &[u8]) -> bool {
    let mut field = Reader(field);
    while let Ok(bits) = field.u8() {
        if bits > 32 || field.take(bits.div_ceil(8).into()).is_err() {
            return false;
        }
    }
    true
}

fn next_attribute<'a>(list: &mut Reader<'a>) -> Result<(u8, u8, &'a [u8]), Error> {
    let [flags, code] = list.array()?;
    let len = if flags & flag::EXTENDED_LENGTH != 0 { list.u16()? } else { list.u8()?.into() };
    let kept = flags & (flag::OPTIONAL | flag::TRANSITIVE | flag::PARTIAL);
    Ok((kept, code, list.take(len.into())?))
}

/// A value that is one or more items of `N` bytes.
fn items<const N: usize>(value: &[u8]) -> Option<impl Iterator<Item = [u8; N]> + '_> {
    let (items, rest) = value.as_chunks();
    (!items.is_empty() && rest.is_empty()).then(|| items.iter().copied())
}

struct Parser {
    peering: Peering,
    update: Update,
    attributes: Attributes,
    routes: Vec<Route>,
    seen: [bool; 256],
    /// Whether the message announces anything, of any family or type.
    reachable: bool,
    /// The first error that withdraws all of the message's routes.
    fault: Option<Fault>,
    as4_path: Option<AsPath>,
    as4_aggregator: Option<[u8; 8]>,
}

impl Parser {
    fn read_list(&mut self, mut list: Reader<'_>) -> Result<(), Reset> {
        let total = list.0.len();
        while !list.0.is_empty() {
            let rest = list.0;
            let Ok((flags, code, value)) = next_attribute(&mut list) else {
                if matches!(rest.get(1), Some(&(code::MP_REACH | code::MP_UNREACH))) {
                    return Err(malformed_list("an UPDATE's routes run past its attribute list"));
                }
                self.fault.get_or_insert(Fault::Overrun);
                break;
            };
            let whole = &rest[..rest.len() - list.0.len()];
            self.update.end_of_rib =
                (code, value) == (code::MP_UNREACH, &EVPN[..]) && whole.len() == total;
            let repeated = std::mem::replace(&mut self.seen[usize::from(code)], true);
            match (code, definition(code)) {
                (code::MP_REACH | code::MP_UNREACH, _) if repeated => {
                    return Err(malformed_list("an UPDATE has two lists of routes of one kind"));
                }
                (code::MP_REACH | code::MP_UNREACH, _) => {
                    self.read_routes(flags, code, value).map_err(|reason| {
                        Reset::new(Notification::OPTIONAL_ATTRIBUTE.with(whole), reason)
                    })?;
                }
                _ if repeated => self.update.discarded.push(Fault::Repeated(code)),
                (_, Some((_, expected))) => self.read_known(flags, expected, code, value),
                _ if flags & flag::OPTIONAL == 0 => {
                    let reason = "an UPDATE has an unknown attribute that is not optional";
                    return Err(Reset::new(Notification::UNKNOWN_WELL_KNOWN.with(whole), reason));
                }
                _ if flags & flag::TRANSITIVE != 0 => self.keep(flags | flag::PARTIAL, code, value),
                _ => {}
            }
        }
        Ok(())
    }

    fn read_routes(&mut self, flags: u8, code: u8, value: &[u8]) -> Result<(), &'static str> {
        let short = |_| "an UPDATE's list of routes is cut short";
        if flags & !flag::PARTIAL != flag::OPTIONAL {
            return Err("an UPDATE's list of routes has the wrong attribute flags");
        }
        let (mut value, announces) = (Reader(value), code == code::MP_REACH);
        let evpn = value.array().map_err(short)? == EVPN;
        if announces {
            let next_hop = value.u8().and_then(|len| value.take(len.into())).map_err(short)?;
            value.u8().map_err(short)?;
            self.reachable |= !value.0.is_empty();
            // A link-local address may follow the global one (RFC 2545 section 3).
            let global = if next_hop.len() == 32 { &next_hop[..16] } else { next_hop };
            if evpn {
                self.attributes.next_hop =
                    parse_address(global).ok_or("an UPDATE's next hop has an impossible length")?;
            }
        }
        while evpn && let Ok(kind) = value.u8() {
            let body = value.u8().and_then(|len| value.take(len.into())).map_err(short)?;
            let nlri = Nlri::parse(kind, body).map_err(|_| "an EVPN route's key is unreadable")?;
            match nlri {
                Nlri::Unknown => self.update.skipped += u32::from(announces),
                Nlri::Route(route) if announces => self.routes.push(route),
                Nlri::KeyOnly(key) if announces => {
                    self.update.rejected.push((key, Fault::RouteLength));
                }
                Nlri::Route(Route { key, .. }) | Nlri::KeyOnly(key) => {
                    self.update.withdrawn.push(key);
                }
            }
        }
        Ok(())
    }

    /// RFC 7606 sections 3 and 7, and RFC 6793 section 6.
    fn read_known(&mut self, flags: u8, expected: u8, code: u8, value: &[u8]) {
        let misplaced = match code {
            code::LOCAL_PREF | code::ORIGINATOR_ID | code::CLUSTER_LIST => self.peering.external,
            code::AS4_PATH | code::AS4_AGGREGATOR => self.peering.four_octet_as,
            // It is for IPv4 prefixes only (RFC 4760 section 3).
            code::NEXT_HOP => return,
            _ => false,
        };
        let fault = if misplaced {
            Fault::Misplaced(code)
        } else if flags & !flag::PARTIAL != expected {
            Fault::Flags(code)
        } else if self.read_value(flags, code, value).is_none() {
            Fault::Malformed(code)
        } else {
            return;
        };
        let dispensable = matches!(
            code,
            code::ATOMIC_AGGREGATE | code::AGGREGATOR | code::AS4_PATH | code::AS4_AGGREGATOR
        );
        if misplaced || dispensable {
            self.update.discarded.push(fault);
        } else {
            self.fault.get_or_insert(fault);
        }
    }

    fn read_value(&mut self, flags: u8, code: u8, value: &[u8]) -> Option<()> {
        let (Peering { four_octet_as, external }, to) = (self.peering, &mut self.attributes);
        let word = <[u8; 4]>::try_from(value).ok();
        let partial = flags & flag::PARTIAL != 0;
        match (code, value) {
            (code::ORIGIN, [0]) => to.origin = Origin::Igp,
            (code::ORIGIN, [1]) => to.origin = Origin::Egp,
            (code::ORIGIN, [2]) => to.origin = Origin::Incomplete,
            (code::AS_PATH, _) => {
                // We are in no confederation (RFC 5065 section 5).
                let foreign = |path: &AsPath| path.0.iter().any(Segment::is_confederation);
                let path = AsPath::parse(value, four_octet_as);
                to.as_path = path.filter(|path| !(external && foreign(path)))?;
            }
            (code::MED, _) => to.med = Some(u32::from_be_bytes(word?)),
            (code::LOCAL_PREF, _) => to.local_pref = Some(u32::from_be_bytes(word?)),
            (code::ORIGINATOR_ID, _) => to.originator_id = Some(word?.into()),
            (code::CLUSTER_LIST, _) => {
                to.cluster_list = items::<4>(value)?.map(Ipv4Addr::from).collect();
            }
            (code::EXTENDED_COMMUNITIES, _) => {
                // Whichever attribute comes first, the wide communities are last.
                to.communities.splice(..0, items(value)?.map(ExtendedCommunity::from_bytes));
                to.partial.communities = partial;
            }
            (code::PMSI_TUNNEL, _) => {
                to.pmsi = Some(PmsiTunnel::parse(value)?);
                to.partial.pmsi = partial;
            }
            (code::AS4_PATH, [_, ..]) => self.as4_path = Some(AsPath::parse(value, true)?),
            (code::AS4_AGGREGATOR, _) => self.as4_aggregator = Some(value.try_into().ok()?),
            (code::ATOMIC_AGGREGATE, []) => self.keep(flag::TRANSITIVE, code, value),
            (code::AGGREGATOR, _) if value.len() == 8 && four_octet_as => {
                self.keep(flags, code, value);
            }
            (code::AGGREGATOR, _) if value.len() == 6 && !four_octet_as => {
                self.keep(flags, code, &[&[0, 0], value].concat());
            }
            (code::COMMUNITIES, _) if items::<4>(value).is_some() => self.keep(flags, code, value),
            (code::LARGE_COMMUNITIES, _) if items::<12>(value).is_some() => {
                self.keep(flags, code, value);
            }
            (code::IPV6_COMMUNITIES, _) => {
                to.communities.extend(items(value)?.map(ExtendedCommunity::from_wide_bytes));
                to.partial.wide_communities = partial;
            }
            _ => return None,
        }
        Some(())
    }

    fn keep(&mut self, flags: u8, code: u8, value: &[u8]) {
        self.attributes.others.push(RawAttribute { flags, code, value: value.to_vec() });
    }

    /// RFC 6793 section 4.2.3.
    fn restore_four_octet_numbers(&mut self) {
        let aggregator = self.attributes.others.iter_mut().find(|raw| raw.code == code::AGGREGATOR);
        if let (Some(aggregator), Some(wide)) = (aggregator, self.as4_aggregator) {
            if !aggregator.value.starts_with(&u32::from(AS_TRANS).to_be_bytes()) {
                return;
            }
            aggregator.value = wide.to_vec();
        }
        if let Some(tail) = self.as4_path.take() {
            self.attributes.as_path.merge(tail);
        }
    }

    fn finish(mut self) -> Result<Update, Reset> {
        // RFC 7606 section 5.2: the error may have hidden the routes.
        if self.fault.is_some() && !self.reachable {
            return Err(malformed_list("an UPDATE has a bad attribute, and no routes to be found"));
        }
        self.restore_four_octet_numbers();
        let Self { mut update, mut attributes, mut routes, seen, fault, .. } = self;
        attributes.others.sort_by_key(|other| other.code);
        let absent = |code: &u8| !seen[usize::from(*code)];
        let missing = [code::ORIGIN, code::AS_PATH].into_iter().find(absent).map(Fault::Missing);
        let unusable = attributes.next_hop.is_unspecified() || attributes.next_hop.is_multicast();
        let shared = fault.or(missing).or(unusable.then_some(Fault::NextHop));
        routes.retain(|route| {
            let fault = shared.or_else(|| check(route, &attributes).err());
            update.rejected.extend(fault.map(|fault| (route.key, fault)));
            fault.is_none()
        });
        update.announced = (!routes.is_empty()).then_some((attributes, routes));
        Ok(update)
    }
}
