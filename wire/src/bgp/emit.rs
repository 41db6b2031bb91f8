//! Writing UPDATEs, with the routes as the first attribute (RFC 7606 section 5.1).

use super::attribute_types::{code, definition, flag};
use super::attributes::Attributes;
use super::evpn::{MAX_NLRI_LEN, Route, RouteKey};
use super::framing::{EVPN, HEADER_LEN, MAX_LEN, frame, kind, two_octet_as};
use crate::ip::put_address;

/// What a message has for attributes, after its two lengths and the header of its list of routes.
const ROOM: usize = MAX_LEN - HEADER_LEN - 4 - 4;

/// One set of attributes, encoded for one kind of peer.
pub struct Announcer {
    /// The family and the next hop.
    head: Vec<u8>,
    tail: Vec<u8>,
}

impl Announcer {
    /// `None` if the attributes leave a message no room for a route.
    pub fn new(attributes: &Attributes, four_octet_as: bool) -> Option<Self> {
        let mut head = EVPN.to_vec();
        head.push(if attributes.next_hop.is_ipv4() { 4 } else { 16 });
        put_address(&mut head, attributes.next_hop);
        head.push(0);
        let mut list = list(attributes, four_octet_as);
        list.sort_by_key(|&(_, code, _)| code);
        let mut tail = Vec::with_capacity(128);
        for (flags, code, value) in list {
            match u8::try_from(value.len()) {
                Ok(len) => tail.extend([flags, code, len]),
                Err(_) => {
                    tail.extend([flags | flag::EXTENDED_LENGTH, code]);
                    tail.extend(u16::try_from(value.len()).ok()?.to_be_bytes());
                }
            }
            tail.extend(value);
        }
        (head.len() + MAX_NLRI_LEN + tail.len() <= ROOM).then_some(Self { head, tail })
    }

    /// Appends as few messages as hold `routes`.
    pub fn emit(&self, routes: impl IntoIterator<Item = Route>, out: &mut Vec<u8>) {
        pack(code::MP_REACH, &self.head, routes.into_iter(), &self.tail, out);
    }
}

pub fn emit_withdrawals(keys: impl IntoIterator<Item = RouteKey>, out: &mut Vec<u8>) {
    pack(code::MP_UNREACH, &EVPN, keys.into_iter().map(Route::from), &[], out);
}

/// RFC 4724 section 2.
pub fn emit_end_of_rib(out: &mut Vec<u8>) {
    message(code::MP_UNREACH, &EVPN, &[], &[], out);
}

fn pack(
    code: u8,
    head: &[u8],
    routes: impl Iterator<Item = Route>,
    tail: &[u8],
    out: &mut Vec<u8>,
) {
    let mut nlri = Vec::with_capacity(256);
    for route in routes {
        let before = nlri.len();
        route.emit(&mut nlri);
        if head.len() + nlri.len() + tail.len() > ROOM {
            message(code, head, &nlri[..before], tail, out);
            nlri.drain(..before);
        }
    }
    if !nlri.is_empty() {
        message(code, head, &nlri, tail, out);
    }
}

fn message(code: u8, head: &[u8], nlri: &[u8], tail: &[u8], out: &mut Vec<u8>) {
    frame(kind::UPDATE, out, |out| {
        let len = head.len() + nlri.len();
        out.extend([0, 0]);
        out.extend(((4 + len + tail.len()) as u16).to_be_bytes());
        out.extend([flag::OPTIONAL | flag::EXTENDED_LENGTH, code]);
        out.extend((len as u16).to_be_bytes());
        [head, nlri, tail].into_iter().for_each(|part| out.extend(part));
    });
}

/// The flags, code and value of each attribute.
fn list(attributes: &Attributes, four_octet_as: bool) -> Vec<(u8, u8, Vec<u8>)> {
    let (mut list, mut others) = (Vec::with_capacity(8), Vec::new());
    let mut add = |code, partial: bool, value: Option<Vec<u8>>| {
        if let (Some((_, flags)), Some(value)) = (definition(code), value) {
            list.push((if partial { flags | flag::PARTIAL } else { flags }, code, value));
        }
    };
    let Attributes { as_path, cluster_list, communities, partial, pmsi, .. } = attributes;
    let word = |number: u32| number.to_be_bytes().to_vec();
    let filled = |value: Vec<u8>| (!value.is_empty()).then_some(value);
    add(code::ORIGIN, false, Some(vec![attributes.origin as u8]));
    add(code::AS_PATH, false, Some(as_path.to_bytes(four_octet_as)));
    add(code::MED, false, attributes.med.map(word));
    add(code::LOCAL_PREF, false, attributes.local_pref.map(word));
    add(code::ORIGINATOR_ID, false, attributes.originator_id.map(|id| word(id.to_bits())));
    add(
        code::CLUSTER_LIST,
        false,
        filled(cluster_list.iter().flat_map(|id| id.octets()).collect()),
    );
    let of_width = |is_wide| {
        let listed = communities.iter().filter(|community| community.is_wide() == is_wide);
        filled(listed.flat_map(|community| community.to_bytes()).collect())
    };
    add(code::EXTENDED_COMMUNITIES, partial.communities, of_width(false));
    add(code::IPV6_COMMUNITIES, partial.wide_communities, of_width(true));
    add(code::PMSI_TUNNEL, partial.pmsi, pmsi.as_ref().map(|pmsi| pmsi.to_bytes()));
    if !four_octet_as {
        add(code::AS4_PATH, false, as_path.as4_path().map(|path| path.to_bytes(true)));
    }
    for other in &attributes.others {
        let value = match other.value.split_first_chunk() {
            Some((&asn, address)) if other.code == code::AGGREGATOR && !four_octet_as => {
                let asn = u32::from_be_bytes(asn);
                let wide = asn > u16::MAX.into();
                add(code::AS4_AGGREGATOR, false, wide.then(|| other.value.clone()));
                [&two_octet_as(asn).to_be_bytes(), address].concat()
            }
            _ => other.value.clone(),
        };
        others.push((other.flags & !flag::EXTENDED_LENGTH, other.code, value));
    }
    list.extend(others);
    list
}
