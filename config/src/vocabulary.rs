//! What an unknown key of the configuration may have meant: the word of IOS, Junos or FRR for one of
//! ours, something that bierd does otherwise, or a key of another section.

use crate::json_schema::json_schema;

/// Our key, and their words. A row applies in the sections that have that key.
const SYNONYMS: &[(&str, &str)] = &[
    ("asn", "as as-number autonomous-system local-as peer-as remote-as"),
    ("peer", "group neighbor neighbors neighbour"),
    ("neighbor", "neighbour neighbours next-hop peer"),
    ("local-address", "source source-address update-source"),
    ("reflector-client", "client cluster route-reflector-client rr-client"),
    ("cluster-id", "cluster"),
    ("max-routes", "max-prefix maximum-prefix prefix-limit"),
    ("password", "area-password auth-key authentication-key domain-password key md5 secret"),
    ("authentication", "authentication-mode authentication-type"),
    ("hold-time", "holdtime keepalive timers"),
    ("hello-interval", "hello hello-time"),
    ("lsp-lifetime", "max-lsp-lifetime"),
    ("overload", "overload-bit set-overload-bit"),
    ("net", "area iso nsap system-id"),
    ("metric", "cost isis-metric"),
    ("bfd", "bfd-liveness-detection fall-over"),
    ("interval", "min-rx min-tx minimum-interval receive-interval transmit-interval"),
    ("multiplier", "detect-multiplier detection-multiplier"),
    ("rewrite-as", "as-override"),
    ("addresses", "address inet inet6 ip ip-address ipv4 ipv6"),
    ("address", "ip neighbor peer peer-address remote-address"),
    ("ipv4", "address bfr-prefix ip loopback router-id"),
    ("name", "host-name hostname"),
    ("vlan", "dot1q encapsulation tag unit vlan-id"),
    ("interface", "dev device ifname"),
    ("role", "mode type"),
    ("mac", "hwaddr mac-address"),
    ("igmp-version", "version"),
    ("robustness", "robust-count robustness-variable"),
    ("query-response-interval", "max-response-time query-max-response-time"),
    ("last-member-query-interval", "query-last-member-interval"),
    ("immediate-leave", "fast-leave"),
    ("port", "interface interfaces"),
    ("ports", "interface interfaces members oif"),
    ("subdomain", "bier sd sub-domain sub-domain-id"),
    ("id", "sub-domain subdomain"),
    ("bsl", "bit-string-length bitstring-length bitstringlen"),
    ("bift-id", "label mpls-label"),
    ("route-distinguisher", "rd"),
    ("route-target", "rt vrf-target"),
    ("vni", "evi vnid vxlan"),
    ("bridge", "bridge-domain evpn vlans vni vxlan"),
    ("segment", "esi ethernet-segment"),
    ("membership", "igmp mld"),
    ("flow", "mroute static static-group"),
    ("metrics", "prometheus"),
];

/// Their words for what has no key here.
const OTHERWISE: &[(&str, &str)] = &[
    ("comment description", "write it as a # comment"),
    (
        "activate disable disabled enable enabled shutdown",
        "what the file has is on, so remove the line, or the section to turn it off",
    ),
    ("address-family afi-safi family", "BGP carries only EVPN here, so remove it"),
    ("send-community", "communities are always sent, so remove it"),
    ("ebgp-multihop multihop", "a peer may be any number of hops away, so remove it"),
    ("is-type level circuit-type", "IS-IS runs at level 2 only, so remove it"),
    ("metric-style wide-metrics-only", "metrics are always wide, so remove it"),
    ("point-to-point", "every IS-IS link is point-to-point, so remove it"),
    ("ospf ospf3 ospfv3", "run OSPF in FRR, and set underlay = \"kernel\" in [[subdomain]]"),
    ("pim rp rp-address sparse-mode", "bierd has no PIM: [[bmld]] carries joins between routers"),
];

/// See [`Vocabulary`](crate::document::Vocabulary).
pub(crate) fn remedy(section: &str, key: &str, known: &[&str]) -> Option<String> {
    let key = key.to_lowercase().replace('_', "-");
    let is_among = |words: &str| words.split(' ').any(|word| word == key);
    let is_slip =
        |ours: &&&str| strsim::damerau_levenshtein(ours, &key) <= usize::from(key.len() > 3);
    // A peer's AS and ours differ, though both are `asn`.
    match (section, key.as_str()) {
        ("bgp.peer", "local-as") => return Some("set asn in [bgp]".to_owned()),
        ("bgp", "remote-as" | "peer-as") => return Some("set asn in [[bgp.peer]]".to_owned()),
        _ => {}
    }
    let mut meant = SYNONYMS.iter().filter(|(_, theirs)| is_among(theirs)).map(|(ours, _)| *ours);
    if let Some(ours) = meant.clone().find(|ours| known.contains(ours)) {
        return Some(format!("here it is called \"{ours}\""));
    }
    if let Some(ours) = known.iter().find(is_slip) {
        return Some(format!("did you mean \"{ours}\"?"));
    }
    if let Some((_, advice)) = OTHERWISE.iter().find(|(theirs, _)| is_among(theirs)) {
        return Some((*advice).to_owned());
    }
    let keys = keys();
    let homes = |key: &str| {
        let homes = Vec::from_iter(keys.iter().filter(|it| it.1 == key).map(|it| it.0.as_str()));
        (!homes.is_empty()).then(|| homes.join(" or "))
    };
    match homes(&key) {
        Some(homes) => Some(format!("it belongs in {homes}")),
        None => meant.find_map(|ours| Some(format!("set {ours} in {}", homes(ours)?))),
    }
}

/// Each key of a section, after that section's heading.
fn keys() -> Vec<(String, String)> {
    let (schema, mut keys) = (json_schema(), Vec::new());
    let mut sections = vec![(String::new(), "the top of the file".to_owned(), String::new())];
    while let Some((name, heading, place)) = sections.pop() {
        let properties = schema.pointer(&format!("{place}/properties"));
        for (key, value) in properties.and_then(|it| it.as_object()).into_iter().flatten() {
            let inner = if name.is_empty() { key.clone() } else { format!("{name}.{key}") };
            let section = ["/$ref", "/allOf/0/$ref", "/anyOf/0/$ref", "/items/$ref"]
                .iter()
                .find_map(|way| value.pointer(way)?.as_str()?.strip_prefix('#'))
                .filter(|place| schema.pointer(&format!("{place}/properties")).is_some());
            match section {
                Some(place) if value["type"] == "array" => {
                    sections.push((inner.clone(), format!("[[{inner}]]"), place.to_owned()));
                }
                Some(place) => {
                    sections.push((inner.clone(), format!("[{inner}]"), place.to_owned()))
                }
                None => keys.push((heading.clone(), key.clone())),
            }
        }
    }
    keys.sort();
    keys
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_synonym_leads_to_a_key_or_section_that_exists() {
        let keys = keys();
        for (ours, _) in SYNONYMS {
            let is_section = |heading: &str| heading.split(['[', '.', ']']).any(|it| it == *ours);
            assert!(keys.iter().any(|(heading, key)| key == ours || is_section(heading)), "{ours}");
        }
    }
}
