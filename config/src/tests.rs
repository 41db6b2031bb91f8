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
        ("mtu = 1600", "mtu = \"1600\"", "in quotes; remove them"),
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
