//! The `[bgp]` section and its peers.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use schemars::JsonSchema;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};
use wire::bgp::evpn::RouteTarget;
use wire::bgp::{AS_TRANS, PORT};
use wire::ip::Family;
use wire::keywords;

use crate::document::Findings;
use crate::router::Router;
use crate::secret::Secret;
use crate::value_schema::{self, schemas};
use crate::values::{Interval, seconds};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Bgp {
    pub asn: u32,
    pub router_id: Option<Ipv4Addr>,
    #[serde(default, deserialize_with = "listen")]
    #[schemars(with = "Option<value_schema::Listen>")]
    pub listen: Option<Vec<SocketAddr>>,
    pub cluster_id: Option<Ipv4Addr>,
    #[serde(default = "seconds::<90>")]
    pub hold_time: Interval,
    #[serde(default = "seconds::<5>")]
    pub connect_retry: Interval,
    #[serde(default, rename = "peer")]
    pub peers: Vec<Peer>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Peer {
    pub address: IpAddr,
    pub asn: Option<u32>,
    #[serde(default = "port")]
    pub port: u16,
    #[serde(default)]
    pub passive: bool,
    #[serde(default)]
    pub profile: Profile,
    #[serde(default)]
    pub reflector_client: bool,
    #[serde(default)]
    pub bfd: bool,
    /// How often our AS may stand in the path of one of its routes.
    #[serde(default)]
    pub allow_own_as: u8,
    /// Whether its routes outlive a session that ends in a graceful restart.
    #[serde(default = "yes")]
    pub graceful_restart: bool,
    pub local_address: Option<IpAddr>,
    #[serde(default = "max_routes")]
    pub max_routes: u32,
    pub password: Option<Secret>,
    pub password_file: Option<PathBuf>,
    /// Whether a route target with our AS stands for the one with the peer's AS, and back.
    #[serde(default)]
    pub rewrite_as: bool,
    /// Our route targets and the peer's for the same EVIs. These come before `rewrite_as`.
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, String>")]
    pub rewrite_targets: BTreeMap<RouteTarget, RouteTarget>,
}

/// What a peer is sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Profile {
    #[default]
    Full,
    /// For a peer that knows route types 6 to 8, but not the BIER tunnel.
    NoBier,
    /// Only what FRR and GoBGP accept.
    Basic,
}
keywords!(Profile { Full = "full", NoBier = "no-bier", Basic = "basic" });

schemas! {
    Profile = { "enum": ["full", "no-bier", "basic"] }
}

fn port() -> u16 {
    PORT
}

fn yes() -> bool {
    true
}

fn max_routes() -> u32 {
    8_000_000
}

/// One address or a list of them, each with or without a port.
fn listen<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Vec<SocketAddr>>, D::Error> {
    let one = |value: &toml::Value| {
        let text = value.as_str()?.trim();
        text.parse().ok().or_else(|| Some(SocketAddr::new(text.parse().ok()?, PORT)))
    };
    let addresses = match toml::Value::deserialize(from)? {
        toml::Value::Array(values) => values.iter().map(one).collect(),
        value => one(&value).map(|address| vec![address]),
    };
    addresses.map(Some).ok_or_else(|| {
        D::Error::custom(
            "this is no address to listen on; write \"192.0.2.1:179\", \"[2001:db8::1]:179\" \
             or a list of them",
        )
    })
}

impl Bgp {
    /// The BGP identifier, which a valid configuration has.
    pub fn identifier(&self, router: &Router) -> Option<Ipv4Addr> {
        self.router_id.or(router.ipv4)
    }

    /// Those of `listen`, or else port 179 of each address that a peer knows us by.
    pub fn listeners(&self, router: &Router) -> BTreeSet<SocketAddr> {
        let usual = |peer| Some(SocketAddr::new(self.local_address(peer, router)?, PORT));
        match &self.listen {
            Some(addresses) => addresses.iter().copied().collect(),
            None => self.peers.iter().filter_map(usual).collect(),
        }
    }

    /// Where connections to `peer` come from; `None` leaves the choice to the kernel.
    pub fn local_address(&self, peer: &Peer, router: &Router) -> Option<IpAddr> {
        let family = Family::of(peer.address);
        let mut listening = self.listen.iter().flatten().map(SocketAddr::ip);
        let listening = listening.find(|at| Family::of(*at) == family && !at.is_unspecified());
        peer.local_address.or(listening).or(router.address(family))
    }
}

impl Peer {
    /// The TCP-MD5 key. This reads `password-file`.
    pub fn key(&self) -> Result<Option<Secret>, String> {
        match &self.password_file {
            Some(path) => Secret::read(path).map(Some),
            None => Ok(self.password.clone()),
        }
    }
}

pub(crate) fn check(bgp: &Bgp, router: &Router, found: &mut Findings) {
    asn("bgp.asn", bgp.asn, found);
    if bgp.identifier(router).is_none_or(|identifier| identifier.is_unspecified()) {
        let message = "BGP needs an identifier other than 0.0.0.0; set ipv4 in [router], or \
                       router-id here";
        found.error("bgp.router-id", message);
    }
    let hold = bgp.hold_time.0;
    if hold.subsec_nanos() != 0 || !matches!(hold.as_secs(), 0 | 3..=0xffff) {
        let message = format!(
            "hold-time cannot be {}; use whole seconds from 3s to 65535s, or 0s for none",
            bgp.hold_time
        );
        found.error("bgp.hold-time", message);
    }
    if !(Duration::from_millis(100)..=Duration::from_secs(3600)).contains(&bgp.connect_retry.0) {
        let message = format!("connect-retry cannot be {}; use 100ms to 1h", bgp.connect_retry);
        found.error("bgp.connect-retry", message);
    }
    for address in bgp.listen.iter().flatten() {
        if address.port() == 0 || address.ip().is_multicast() {
            let message = format!(
                "no peer can connect to {address}; use a unicast address and a port above 0"
            );
            found.error("bgp.listen", message);
        }
    }
    if bgp.peers.is_empty() {
        found.warn("bgp", "BGP has no peers, so no route leaves this router; add a [[bgp.peer]]");
    }
    let (listeners, mut addresses) = (bgp.listeners(router), BTreeSet::new());
    for (index, peer) in bgp.peers.iter().enumerate() {
        let place = format!("bgp.peer.{index}");
        if !addresses.insert(peer.address) {
            let message = format!("peer {} is defined twice; remove one", peer.address);
            found.error(format_args!("{place}.address"), message);
        }
        let family = Family::of(peer.address);
        if peer.passive && !listeners.iter().any(|at| Family::of(at.ip()) == family) {
            let message = format!(
                "a passive peer needs an {family} address to connect to; add one to listen"
            );
            found.error(format_args!("{place}.passive"), message);
        }
        endpoints(&place, bgp, peer, router, found);
        policy(&place, bgp, peer, found);
        password(&place, peer, found);
    }
}

/// RFC 7607 section 2, RFC 6793 section 9 and RFC 7300 reserve these.
fn asn(place: &str, asn: u32, found: &mut Findings) {
    if [0, AS_TRANS.into(), u16::MAX.into(), u32::MAX].contains(&asn) {
        found.error(place, format!("AS {asn} is reserved; use another, such as 65000"));
    }
}

fn endpoints(place: &str, bgp: &Bgp, peer: &Peer, router: &Router, found: &mut Findings) {
    let address = peer.address;
    let usable = |address: IpAddr| match address {
        _ if address.is_unspecified() || address.is_multicast() => false,
        IpAddr::V4(address) => !address.is_broadcast(),
        IpAddr::V6(address) => {
            !address.is_unicast_link_local() && address.to_ipv4_mapped().is_none()
        }
    };
    if !usable(address) {
        let message = format!("{address} cannot be a peer; use a routable unicast address");
        found.error(format_args!("{place}.address"), message);
    } else if bgp.local_address(peer, router) == Some(address) {
        let message = format!("{address} is this router; use the address of the other one");
        found.error(format_args!("{place}.address"), message);
    }
    if let Some(local) = peer.local_address
        && (!usable(local) || Family::of(local) != Family::of(address))
    {
        let family = Family::of(address);
        let message =
            format!("{local} cannot reach {address}; use an {family} address of this host");
        found.error(format_args!("{place}.local-address"), message);
    }
    if peer.port == 0 {
        found.error(format_args!("{place}.port"), "port cannot be 0; use 1 to 65535");
    }
}

fn policy(place: &str, bgp: &Bgp, peer: &Peer, found: &mut Findings) {
    let external = peer.asn.filter(|asn| *asn != bgp.asn);
    if let Some(number) = external {
        asn(&format!("{place}.asn"), number, found);
        if peer.reflector_client {
            let message =
                "a reflector's client is in its own AS; remove this key, or the peer's asn";
            found.error(format_args!("{place}.reflector-client"), message);
        }
    } else if peer.rewrite_as || !peer.rewrite_targets.is_empty() {
        let key = if peer.rewrite_as { "rewrite-as" } else { "rewrite-targets" };
        let message =
            format!("{key} is for a peer in another AS; remove it, or set the peer's asn");
        found.error(format_args!("{place}.{key}"), message);
    }
    let mut theirs = BTreeSet::new();
    if let Some(target) = peer.rewrite_targets.values().find(|target| !theirs.insert(**target)) {
        let message = format!("two route targets become {target}; give each its own");
        found.error(format_args!("{place}.rewrite-targets"), message);
    }
    if peer.allow_own_as > 10 {
        found.error(format_args!("{place}.allow-own-as"), "use 0 to 10 for allow-own-as");
    }
    if peer.max_routes == 0 {
        found.error(format_args!("{place}.max-routes"), "max-routes cannot be 0; use 1 or more");
    }
}

fn password(place: &str, peer: &Peer, found: &mut Findings) {
    let place = format!("{place}.password-file");
    if peer.password.is_some() && peer.password_file.is_some() {
        found.error(place, "password and password-file are both set; remove one");
    } else if let Err(message) = peer.key() {
        // Whoever checks the file may lack the privileges of whoever runs it.
        found.warn(place, message);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Document;

    #[derive(Debug, Deserialize)]
    struct Sections {
        router: Router,
        bgp: Bgp,
    }

    fn load(bgp: &str, peer: &str) -> Result<Sections, String> {
        let text = format!(
            "[router]\nname = 'pe'\nipv4 = '192.0.2.1'\n[bgp]\nasn = 65000\n{bgp}\n\
             [[bgp.peer]]\naddress = '192.0.2.2'\n{peer}"
        );
        let (document, mut found) = (Document::new("bierd.toml", &text), Findings::default());
        let file: Sections = document.parse().map_err(|error| error.to_string())?;
        check(&file.bgp, &file.router, &mut found);
        document.judge(found).map(|_| file).map_err(|error| error.to_string())
    }

    #[test]
    fn the_router_listens_where_its_peers_know_it() {
        let listeners = |bgp, peer| {
            let Sections { router, bgp } = load(bgp, peer).unwrap();
            bgp.listeners(&router).iter().map(ToString::to_string).collect::<Vec<_>>().join(" ")
        };
        assert_eq!(listeners("", ""), "192.0.2.1:179");
        assert_eq!(listeners("", "local-address = '198.51.100.1'"), "198.51.100.1:179");
        assert_eq!(listeners("listen = ['::', '0.0.0.0:1179']", ""), "0.0.0.0:1179 [::]:179");
    }

    #[test]
    fn a_mistake_gets_its_line_and_remedy() {
        for (bgp, peer, line, remedy) in [
            ("hold-time = '2s'", "", 6, "from 3s to 65535s"),
            ("connect-retry = '0s'", "", 6, "use 100ms to 1h"),
            ("listen = 'everywhere'", "", 6, "write \"192.0.2.1:179\""),
            ("router-id = '0.0.0.0'", "", 6, "set ipv4 in [router]"),
            ("listen = []", "passive = true", 9, "add one to listen"),
            ("", "asn = 23456", 9, "is reserved"),
            ("", "asn = 65001\nreflector-client = true", 10, "in its own AS"),
            ("", "allow-own-as = 11", 9, "use 0 to 10"),
            ("", "rewrite-as = true", 9, "in another AS"),
            ("", "asn = 1\nrewrite-targets = { '2:1' = '1:1', '2:2' = '1:1' }", 10, "each its own"),
            ("", "local-address = '2001:db8::1'", 9, "use an ipv4 address"),
            ("", "password = 'a'\npassword-file = 'b'", 10, "remove one"),
            ("", "[[bgp.peer]]\naddress = '192.0.2.2'", 10, "defined twice"),
            ("", "[[bgp.peer]]\naddress = '192.0.2.1'", 10, "is this router"),
        ] {
            let error = load(bgp, peer).unwrap_err();
            assert!(error.contains(&format!(":{line}: ")) && error.contains(remedy), "{error}");
        }
    }

    #[test]
    fn a_password_is_never_shown() {
        let long = format!("password = '{}'", "7531".repeat(21));
        for peer in ["password = '7531'", "password = 7531", "password = ['7531']", &long] {
            let shown = format!("{:?}", load("", peer));
            assert!(!shown.contains("7531") && !shown.contains("55, 53"), "{shown}");
        }
    }

    #[test]
    fn a_password_file_is_read_without_its_line_end() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "open sesame\r\n").unwrap();
        let loaded = load("", &format!("password-file = '{}'", file.path().display())).unwrap();
        assert_eq!(loaded.bgp.peers[0].key().unwrap().unwrap().expose(), b"open sesame");
        drop(file);
        assert!(loaded.bgp.peers[0].key().unwrap_err().contains("check the path"));
    }
}
