//! Frames recorded into and out of FD.io VPP, where `BIERD_TEST_DATA` says that they are.

use std::fs::File;
use std::path::Path;

use pcap_file::pcap::PcapReader;
use serde_json::Value;

use crate::{Mode, Rig};

fn frames(file: &Path) -> Vec<Vec<u8>> {
    let mut reader = PcapReader::new(File::open(file).unwrap()).unwrap();
    std::iter::from_fn(|| Some(reader.next_packet()?.unwrap().data.into_owned())).collect()
}

fn ids(list: &Value) -> String {
    list.to_string().replace(['[', ']'], "\"")
}

fn configuration(case: &Value) -> String {
    let (imposition, mut text) = (&case["imposition"], String::new());
    for (name, port) in case["ports"].as_object().unwrap() {
        let role = if imposition["accept"] == **name {
            "\"access\"\nsources = [\"0.0.0.0/0\"]"
        } else {
            "\"core\""
        };
        text += &format!(
            "[[port]]\nname = \"{name}\"\nvdev = \"{name}\"\nmac = {}\nrole = {role}\n",
            port["mac"]
        );
    }
    text += &format!("[[subdomain]]\nbsl = {}\nbift-id = {}\n", case["bsl"], case["in_label"]);
    if imposition.is_object() {
        text += &format!("bfr-id = {}\n", imposition["bfir_id"]);
    }
    for each in case["neighbours"].as_array().unwrap() {
        let (port, mac, label, reaches) =
            (&each["port"], &each["mac"], &each["out_label"], ids(&each["bit_positions"]));
        text += &format!(
            "[[subdomain.neighbor]]\nport = {port}\nmac = {mac}\nbift-id = {label}\nreaches = {reaches}\n"
        );
    }
    if imposition.is_object() {
        let (source, group, to) =
            (&imposition["source"], &imposition["group"], ids(&imposition["bit_positions"]));
        text += &format!("[[flow]]\nsource = {source}\ngroup = {group}\nto = {to}\n");
    }
    text
}

#[test]
fn the_output_equals_vpps_byte_for_byte() {
    let Some(data) = std::env::var_os("BIERD_TEST_DATA") else {
        return eprintln!("skipped: BIERD_TEST_DATA does not name the recorded traffic");
    };
    for (mode, name) in
        Mode::all().flat_map(|mode| [(mode, "transit-bsl256"), (mode, "impose-bsl256")])
    {
        let directory = Path::new(&data).join("vectors").join(name);
        let case: Value =
            serde_json::from_reader(File::open(directory.join("config.json")).unwrap()).unwrap();
        let mut rig = Rig::with(mode, &configuration(&case));
        frames(&directory.join("in-pg0.pcap")).iter().for_each(|frame| rig.offer(0, frame));
        rig.poll();
        // Each ingress has its own flow hash.
        let comparable = |mut frames: Vec<Vec<u8>>| {
            for frame in frames.iter_mut().filter(|_| case["imposition"].is_object()) {
                (frame[19], frame[20], frame[21]) = (frame[19] & 0xf0, 0, 0);
            }
            frames
        };
        for port in 1..=4 {
            let expected = comparable(frames(&directory.join(format!("out-pg{port}.pcap"))));
            assert!(
                !expected.is_empty() && comparable(rig.take(port)) == expected,
                "{name}, pg{port}, {mode:?}"
            );
        }
        assert!(rig.take(0).is_empty());
    }
}
