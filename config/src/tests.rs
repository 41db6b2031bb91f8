use std::path::Path;

use super::*;

const EDGE: &str = include_str!("../examples/edge.toml");

/// The error for the example with `from` replaced by `to`, and the text of the line that it names.
fn mistake(from: &str, to: &str) -> (String, String) {
    assert!(EDGE.contains(from), "the example has no {from}");
    let text = EDGE.replacen(from, to, 1);
    let error = text.parse::<Config>().expect_err(to).to_string();
    let line: usize = error.split(':').nth(1).unwrap().parse().unwrap();
    (error, text.lines().nth(line - 1).unwrap().to_owned())
}

#[test]
fn every_example_is_valid_without_warnings() {
    let examples = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/examples")).unwrap();
    let checked = examples.map(|entry| Config::load(&entry.unwrap().path()).unwrap().warnings);
    let warnings: Vec<_> = checked.collect();
    assert!(!warnings.is_empty() && warnings.iter().all(Vec::is_empty), "{warnings:?}");
}

#[test]
fn a_mistake_gets_its_line_and_remedy() {
    for (from, to, remedy) in [
        ("bsl = 256", "bsl = 100", "use 64, 128"),
        ("bfr-id = 1", "bfr-id = 0", "from 1 to 65535"),
        ("bfr-id = 1", "bfr_id = 1", "did you mean \"bfr-id\"?"),
        ("bift-id = 1000", "bift-id = 3", "use 16 to 1048575"),
        ("role = \"core\"", "role = \"trunk\"", "use \"core\" or \"access\""),
        ("mtu = 1600", "mtu = 99999", "from 0 to 65535"),
        ("mtu = 1600", "mtu = \"1600\"", "no quotes; write 1600"),
        ("mtu = 1600", "mtu\u{a0}= 1600", "U+00A0"),
        ("mtu = 1600", "mtu 1600", "write each line as"),
        ("role = \"core\"", "role = \u{201c}core\u{201d}", "U+201C"),
        ("mtu = 1600", "upstream = true", "is for access ports"),
        ("port = \"core0\"", "port = \"core1\"", "did you mean \"core0\"?"),
        ("port = \"core0\"", "port = \"lan\"", "name one with the role core"),
        ("reaches = \"2-40,77\"", "reaches = \"40-2\"", "as in \"2-40,77\""),
        ("ipv4 = \"192.0.2.1\"", "ipv4 = \"192.0.2\"", "write an address as"),
        ("all-queriers = \"239.255.77.2\"", "all-queriers = \"239.255.77.1\"", "needs its own"),
        ("group = \"232.1.1.1\"", "group = \"224.0.0.5\"", "outside the link-local range"),
        ("query-interval = \"125s\"", "query-interval = \"125\"", "with a unit"),
        ("query-response-interval = \"10s\"", "query-response-interval = \"3m\"", "lower it"),
    ] {
        let (error, line) = mistake(from, to);
        assert!(error.contains(remedy) && line.starts_with(to), "{error}\n{line}");
    }
}

#[test]
fn what_another_routers_operator_would_type_gets_the_right_remedy() {
    const START: &str = "[router]\nname = 'r'\n";
    const PEER: &str = "[bgp]\nasn = 1\n[[bgp.peer]]\naddress = '192.0.2.2'\n";
    const PORT: &str = "[[port]]\nname = 'p'\nrole = 'access'\n";
    for (before, line, remedy) in [
        ("[management]\n", "metrics = ':9637'", "\"0.0.0.0:9637\" for every"),
        ("[management]\n", "metrics = 9637", "\"0.0.0.0:9637\" for every"),
        (PEER, "remote-as = 2", "called \"asn\""),
        (PEER, "local-as = 2", "set asn in [bgp]"),
        (PEER, "update_source = '192.0.2.1'", "called \"local-address\""),
        (PEER, "description = 'spine'", "# comment"),
        (PEER, "passive = yes", "write passive = true"),
        (PEER, "passive = 'disable'", "write false"),
        (PEER, "asn = 1.10", "write 65546"),
        (PEER, "asn = 'AS65000'", "write 65000"),
        (PEER, "hold-time = '9s'", "belongs in [bgp]"),
        ("[bgp]\nasn = 1\n", "hold-time = 90", "write \"90s\""),
        ("[bgp]\nasn = 1\n", "hold-time = 90s", "write hold-time = \"90s\""),
        ("[bgp]\nasn = 1\n", "[[bgp.neighbor]]", "called \"peer\""),
        ("[bgp]\n", "local-as = 1", "called \"asn\""),
        ("[bfd]\n", "interval = 300", "write \"300ms\""),
        ("", "ipv4 = 192.0.2.1", "write ipv4 = \"192.0.2.1\""),
        ("", "ipv6 = 2001:db8::1", "write ipv6 = \"2001:db8::1\""),
        ("", "ipv4 = '192.0.2.1/32'", "write \"192.0.2.1\""),
        ("", "bfr-id = 1", "belongs in [[subdomain]]"),
        ("", "autonomous-system = 1", "set asn in"),
        ("", "[port]", "write [[port]]"),
        ("", "[port.eth0]", "[[port]]"),
        ("", "[[dpdk]]", "write [dpdk]"),
        ("", "[interface eth0]", "one word"),
        ("", "[ospf]", "underlay = \"kernel\""),
        ("", "router bgp 65000", "not a router's commands"),
        ("", "set protocols bgp group x", "not a router's commands"),
        ("", "! spine", "begin it with #"),
        (PORT, "mtu = 9000;", "semicolon"),
        (PORT, "vlan-id = 10", "called \"vlan\""),
        (PORT, "addresses = '192.0.2.1/24'", "write [\"192.0.2.1/24\"]"),
        (PORT, "addresses = [192.0.2.1/24]", "write addresses = [\"192.0.2.1/24\"]"),
        (PORT, "addresses = ['192.0.2.1 255.255.255.0']", "write \"192.0.2.1/24\""),
        ("[dpdk]\n", "worker-cores = 2", "write [2]"),
    ] {
        let text = format!("{START}{before}{line}");
        let error = text.parse::<Config>().unwrap_err().to_string();
        let place = format!("bierd.toml:{}: ", text.lines().count());
        let is_right = error.starts_with(&place) && error.contains(remedy);
        assert!(is_right && error.lines().count() == 1, "{line}\n{error}");
    }
}

#[test]
fn all_unreadable_values_are_reported_at_once_and_nothing_that_follows_from_them() {
    let text = "[router]\nname = 7\nipv4 = 192.0.2.1\n\
                [[port]]\nnmae = 'a'\nrole = 'core'\nmtu = 'big'\n\
                [[port]]\nname = 'b'\nupstream = 3\nsources = ['x', '10.0.0.0/8', 'y']\n";
    let error = text.parse::<Config>().unwrap_err().to_string();
    let lines = error.lines().map(|line| line.split(':').nth(1).unwrap());
    assert_eq!(Vec::from_iter(lines), ["2", "3", "5", "7", "8", "10", "11", "11"], "{error}");
}

#[test]
fn a_mistyped_password_is_not_repeated() {
    for line in ["password = s3cret", "password = 31337", "password s3cret", "md5 = 's3cret'"] {
        let text = format!("{EVPN}[[bgp.peer]]\naddress = '192.0.2.99'\n{line}");
        let error = text.parse::<Config>().unwrap_err().to_string();
        assert!(!error.contains("s3cret") && !error.contains("31337"), "{error}");
    }
}

#[test]
fn an_edge_router_that_signals_nothing_gets_a_warning() {
    let (text, _) = EDGE.split_once("[[bmld]]").unwrap();
    let warnings = Config::from_document(&Document::new("f", text)).unwrap().warnings;
    assert!(warnings[0].ends_with("add [[bmld]] or [[flow]]"), "{warnings:?}");
}

#[test]
fn mistakes_across_sections_are_caught() {
    for (addition, remedy) in [
        ("[[subdomain]]\nid = 1\nbift-id = 1000", "choose a bift-id above 1000"),
        ("[[subdomain]]\nid = 0\nbift-id = 5000", "defined twice"),
        ("[subdomain.routers]\n1 = [\"192.0.2.9\"]", "give each its own id"),
        ("[subdomain.routers]\n2 = [\"192.0.2.9\"]\n3 = [\"192.0.2.9\"]", "belongs to router 2"),
        ("[[port]]\nname = \"x\"\nrole = \"access\"\ninterface = \"eth2\"", "its own vlan"),
    ] {
        let (error, _) = mistake("[[bmld]]", &format!("{addition}\n[[bmld]]"));
        assert!(error.contains(remedy), "{error}");
    }
}

#[test]
fn a_core_mtu_that_cannot_carry_the_access_mtu_gets_a_warning() {
    let document = Document::new("f", &EDGE.replace("mtu = 1600", "mtu = 1500"));
    let warnings = Config::from_document(&document).unwrap().warnings;
    assert!(warnings[0].ends_with("raise it to 1544"), "{warnings:?}");
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let windows = format!("\u{feff}{}", EDGE.replace('\n', "\r\n"));
    let utf16 = |unit: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(unit).collect();
    let typed = EDGE
        .replace("\"core\"", "\"Core\"")
        .replace("0000:3b:00.0", "3B:00.0")
        .replace("02:00:00:00:02:00", "0200.0000.0200")
        .replace("2001:db8::1\"", "2001:0DB8:0:0:0:0:0:1\"")
        .replace("2-40,77", "2 - 40, 77");
    for bytes in [
        windows.clone().into_bytes(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        [b"# Z\xfcrich\n", EDGE.as_bytes()].concat(),
        typed.into_bytes(),
    ] {
        let document = Document::decode("f".into(), &bytes).unwrap();
        assert_eq!(Config::from_document(&document).unwrap().config, EDGE.parse().unwrap());
    }
}

#[test]
fn a_legacy_code_page_in_a_value_is_not_guessed() {
    let error = Document::decode("f".into(), b"[router]\nname = \"#Z\xfcrich\"").err().unwrap();
    assert_eq!(error.to_string(), "f:2: this line is not UTF-8; save the file as UTF-8");
}

const EVPN: &str = include_str!("../examples/evpn.toml");

#[test]
fn a_bridged_port_refuses_the_keys_that_it_would_ignore() {
    for key in
        ["igmp-version = 2", "older-hosts = false", "query-interval = \"30s\"", "upstream = true"]
    {
        let port = format!("[[port]]\nname = \"x\"\nrole = \"access\"\ninterface = \"x\"\n{key}\n");
        let bridge = "[[bridge]]\nname = \"x\"\nvni = 9\nports = [\"x\"]\nroute-target = \"1:9\"";
        let error = format!("{EVPN}{port}{bridge}").parse::<Config>().unwrap_err().to_string();
        assert!(error.contains("keys of a routed port"), "{error}");
    }
}

/// What `check` says of a further bridge with `keys`, and the text of the line that it names.
fn bridge_finding(keys: &str) -> (String, String) {
    let bridge = "[[bridge]]\nname = 'x'\nvni = 9\nports = ['trunk.9']\nroute-target = '1:9'";
    let text = format!("{EVPN}{bridge}\n{keys}\n");
    let finding = match Config::from_document(&Document::new("f", &text)) {
        Ok(checked) => checked.warnings.join("\n"),
        Err(error) => error.to_string(),
    };
    let line: usize = finding.split(':').nth(1).expect(keys).parse().unwrap();
    (finding, text.lines().nth(line - 1).unwrap().to_owned())
}

#[test]
fn a_wrong_or_useless_key_of_a_bridge_gets_its_line_and_remedy() {
    let join = |keys| format!("[[bridge.join]]\nports = ['trunk.9']\n{keys}");
    for (keys, remedy) in [
        ("igmp-version = 1".to_owned(), "use 2 to 3"),
        ("bmld = '239.255.77.1'".to_owned(), "only a bridge with a group"),
        ("mld-version = 3".to_owned(), "use 1 to 2"),
        (join("group = '224.0.0.5'"), "outside the link-local range"),
        (join("group = '232.1.1.1'"), "name its source"),
        (join("group = '232.1.1.1'\nsource = '2001:db8::1'"), "of its family"),
        ("[[bridge.join]]\ngroup = '239.1.1.1'\nports = ['lan']".to_owned(), "add it to ports"),
        ("[[bridge.join]]\ngroup = '239.1.1.1'\nports = []".to_owned(), "name some"),
        ("mld-proxy = false\n".to_owned() + &join("group = 'ff15::1'"), "remove the join"),
        (
            "allow-groups = ['232.0.0.0/8']\n".to_owned() + &join("group = '239.1.1.1'"),
            "change either",
        ),
    ] {
        let (finding, line) = bridge_finding(&keys);
        assert!(finding.contains(remedy) && keys.ends_with(&line), "{finding}\n{line}");
    }
}

#[test]
fn a_bridge_must_choose_an_instance_that_signals_its_group() {
    let with = |chosen| {
        let text = include_str!("../examples/bridge.toml");
        text.replace("[[bridge]]", &format!("[[bridge]]\nbmld = '{chosen}'")).parse::<Config>()
    };
    assert!(with("239.255.77.1").is_ok());
    let error = with("239.255.77.2").unwrap_err().to_string();
    assert!(error.contains("no BMLD instance with all-nodes 239.255.77.2"), "{error}");
}

#[test]
fn a_new_key_in_the_same_password_file_is_a_change() {
    let file = std::env::temp_dir().join(format!("bierd-key-{}", std::process::id()));
    let with = |key| {
        std::fs::write(&file, key).unwrap();
        format!("{EVPN}[[bgp.peer]]\naddress = \"192.0.2.99\"\npassword-file = {file:?}")
            .parse::<Config>()
            .unwrap()
    };
    let difference = with("one").difference(&with("two"));
    std::fs::remove_file(&file).unwrap();
    assert_eq!(difference.live, ["change BGP peer 192.0.2.99"]);
}

#[test]
fn the_kernel_knows_a_vlan_by_its_own_interface() {
    let config: Config =
        format!("{EDGE}[[port]]\nname = \"v\"\nrole = \"core\"\ninterface = \"eth9\"\nvlan = 7")
            .parse()
            .unwrap();
    let port = config.ports.last().unwrap();
    assert_eq!(
        ["eth9", "eth9.7", "eth9.8"].map(|name| port.is_routed_by(name)),
        [false, true, false]
    );
}

#[test]
fn a_neighbour_that_is_listed_twice_is_no_change() {
    let again = "[[subdomain.neighbor]]\nport = 'core0'\nmac = '02:00:00:00:02:00'\nreaches = '99'";
    let twice: Config =
        EDGE.replacen("[[bmld]]", &format!("{again}\n[[bmld]]"), 1).parse().unwrap();
    assert_eq!(twice.difference(&twice), Difference::default());
    assert_eq!(twice.difference(&EDGE.parse().unwrap()).live.len(), 1);
}

#[test]
fn an_endless_file_is_refused_at_the_limit() {
    let error = Config::load(Path::new("/dev/zero")).unwrap_err().to_string();
    assert_eq!(error, "/dev/zero is larger than 128 MiB; check the path");
}

#[test]
fn the_order_of_bmld_instances_is_a_change() {
    let old: Config = EDGE.parse().unwrap();
    let mut new = old.clone();
    new.bmld.reverse();
    assert_eq!(old.difference(&new).live, ["reorder the BMLD instances"]);
}

/// What `check` says of the example with `port` on its access port and `rest` at its end: whether it
/// is valid, and each finding with the text of its line.
fn findings(port: &str, rest: &str) -> (bool, Vec<(String, String)>) {
    let text = EDGE.replace("role = \"access\"", &format!("role = \"access\"\n{port}")) + rest;
    let (is_valid, lines) = match Config::from_document(&Document::new("f", &text)) {
        Ok(checked) => (true, checked.warnings.join("\n")),
        Err(error) => (false, error.to_string()),
    };
    let with_line = |finding: &str| {
        let line: usize = finding.split(':').nth(1).unwrap().parse().unwrap();
        (finding.to_owned(), text.lines().nth(line - 1).unwrap().to_owned())
    };
    (is_valid, lines.lines().map(with_line).collect())
}

#[test]
fn a_wrong_or_useless_prefix_gets_its_line_and_remedy() {
    for (key, prefix, is_valid, remedy) in [
        ("deny", "10.0.0.0/8", false, "is not multicast; use a prefix within 224.0.0.0/4"),
        ("deny", "224.0.0.0/3", false, "is not multicast"),
        ("allow", "::/0", false, "within ff00::/8"),
        ("deny", "238.1.1.1/16", false, "write 238.1.0.0/16, or 238.1.1.1 for one group"),
        ("deny", "239.255/16", false, "is no prefix; write a prefix such as"),
        ("deny", "224.0.0.251", true, "can never match, since link-local groups are exempt"),
        ("allow", "ff02::/16", true, "link-local"),
        ("deny", "239.1.2.0/24", true, "can never match, since the list has 239.1.0.0/16"),
        ("allow", "239.0.0.0/15", true, "can never match, since deny-groups has all of it"),
    ] {
        let rules = "allow-groups = [\n'232.0.0.0/8',\nallow]\n\
                     deny-groups = [\n'239.0.0.0/16',\n'239.1.0.0/16',\ndeny]";
        let rules = rules.replace(&format!("{key}]"), &format!("'{prefix}'\n]"));
        let found = findings(&rules.replace("allow]", "]").replace("deny]", "]"), "");
        let (valid, [(finding, line)]) = (found.0, &found.1[..]) else { panic!("{found:?}") };
        assert!(
            valid == is_valid && finding.contains(remedy) && line.contains(prefix),
            "{found:?}"
        );
    }
}

#[test]
fn a_wrong_or_useless_map_gets_its_line_and_remedy() {
    for (rule, is_valid, remedy) in [
        ("'10.0.0.0/8' = ['203.0.113.7']", false, "is not multicast"),
        ("'239.1.0.0/16' = ['203.0.113.7']", false, "outside the SSM range; narrow it, or add"),
        ("'232.0.0.0/7' = ['203.0.113.7']", false, "outside the SSM range"),
        ("'232.2.0.0/16' = ['2001:db8::7']", false, "use a unicast address of its family"),
        ("'ff3e::/32' = ['ff3e::7']", false, "use a unicast address"),
        ("'232.2.0.0/16' = '203.0.113.7'", false, "it is a list; write [\"203.0.113.7\"]"),
        ("'232.1.1.1/32' = []", false, "is mapped twice"),
        ("'232.1.1.0/31' = []", true, "can never match, since longer prefixes"),
    ] {
        let map = format!("[membership.ssm-map]\n'232.1.1.1' = []\n'232.1.1.0' = []\n{rule}\n");
        let found = findings("", &map);
        let (valid, [(finding, line)]) = (found.0, &found.1[..]) else { panic!("{found:?}") };
        assert!(valid == is_valid && finding.contains(remedy) && line == rule, "{found:?}");
    }
}

#[test]
fn a_boundary_that_is_misplaced_or_stops_a_static_flow_is_reported() {
    let (error, line) = mistake("mtu = 1600", "deny-groups = []");
    assert!(error.contains("is for access ports") && line.starts_with("deny"), "{error}");
    let flow = "[[flow]]\ngroup = '239.9.9.9'\nports = ['lan']\n";
    for (rules, rest, warning) in [
        (
            "deny-groups = ['239.0.0.0/8']",
            flow,
            "will not get 239.9.9.9, since its deny-groups has",
        ),
        ("allow-groups = []", "", "an empty allow-groups lets no group pass"),
    ] {
        let (is_valid, found) = findings(rules, rest);
        assert!(is_valid && found[0].0.contains(warning), "{found:?}");
    }
}

#[test]
fn ten_thousand_rules_of_each_kind_load_and_each_holds() {
    let group = |first: u8, n: u16| std::net::IpAddr::from([first, (n >> 8) as u8, n as u8, 1]);
    let denied = String::from_iter((0..10_000).map(|n| format!("'{}',\n", group(239, n))));
    let source = |n: u16| group(10, n);
    let mapped = (0..10_000).map(|n| format!("'{}' = ['{}']\n", group(232, n), source(n)));
    let access = format!("role = \"access\"\ndeny-groups = [{denied}]");
    let text = EDGE.replace("role = \"access\"", &access) + "[membership.ssm-map]\n";
    let config: Config = (text + &String::from_iter(mapped)).parse().unwrap();
    let boundary = config.ports[config.port_index("lan").unwrap()].boundary();
    for n in 0..10_000 {
        assert!(boundary.refuses(group(239, n)) && !boundary.refuses(group(238, n)));
        assert_eq!(config.membership.ssm_map.sources(group(232, n)), [source(n)]);
    }
}

#[test]
fn each_example_with_its_defaults_is_a_valid_file_that_has_no_further_defaults() {
    let examples = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/examples")).unwrap();
    for path in examples.map(|entry| entry.unwrap().path()) {
        let written = Document::read(&path).unwrap().parse::<Config>().unwrap().with_defaults();
        let text = written.to_string().replace(Secret::HIDDEN, "secret");
        let again = text.parse::<Config>().unwrap_or_else(|error| panic!("{error}\n{text}"));
        assert_eq!(again.with_defaults(), written, "{}", path.display());
    }
}

#[test]
fn a_difference_has_each_keys_old_and_new_value_and_no_password() {
    let file = |aging: &str, password: &str, last: u8| {
        let groups = Vec::from_iter((0..20).chain([last]).map(|n| format!("239.0.0.{n}")));
        let text = format!(
            "{EVPN}[[bgp.peer]]\naddress = '192.0.2.99'\npassword = '{password}'\n\
             [[bridge]]\nname = 'b'\nvni = 9\nroute-target = '1:9'\ndeny-groups = {groups:?}\n{aging}"
        );
        text.parse::<Config>().unwrap()
    };
    let (old, new) = (file("", "s3cret", 77), file("mac-aging = '20s'", "other", 88));
    let lines = old.difference(&new).keys.into_iter().map(|KeyChange { change, key, old, new }| {
        format!("{change}, {key}: {} -> {}", old.unwrap(), new.unwrap())
    });
    assert_eq!(
        Vec::from_iter(lines),
        [
            r#"change bridge b, mac-aging: "5m" -> "20s""#,
            r#"change bridge b, deny-groups: ["239.0.0.77/32", and 20 more] -> ["239.0.0.88/32", and 20 more]"#,
            r#"change BGP peer 192.0.2.99, password: "(hidden)" -> "(hidden)""#,
        ]
    );
    let shown = old.with_defaults().to_string();
    assert!(!shown.contains("s3cret"));
    assert!(shown.parse::<Config>().unwrap_err().to_string().contains("has hidden this password"));
}

#[test]
fn lacp_is_refused_where_it_could_not_work() {
    const MULTIHOMING: &str = include_str!("../examples/multihoming.toml");
    let second = "[[port]]\nname = 'x'\nrole = 'access'\ninterface = 'x'\n\
                  [[segment]]\nesi = '00:11:22:33:44:55:66:77:88:01'\nport = 'x'\n\
                  lacp = { system-id = '02:00:00:00:aa:01', key = 1 }\n[[segment]]";
    for (from, to, remedy) in [
        ("02:00:00:00:aa:01", "01:00:00:00:aa:01", "use a unicast address"),
        ("key = 1", "key = 0", "use 1 to 65535 for key"),
        ("key = 1", "key = 1, port-number = 0", "use 1 to 65535 for port-number"),
        ("key = 1", "key = 1, rate = 'quick'", "use \"fast\" or \"slow\""),
        ("interface = \"eth2\"", "vlan = 7\ninterface = \"eth2\"", "a port without vlan"),
        ("[[segment]]", second, "give each its own key"),
    ] {
        let error = MULTIHOMING.replace(from, to).parse::<Config>().expect_err(to).to_string();
        assert!(error.contains(remedy), "{error}");
    }
}
