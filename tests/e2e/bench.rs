//! `bierd bench` works. What it measures is not judged here.

use serde_json::Value;

use crate::net::{BIERD, Net, text};
use crate::schema::assert_fits;

const BRIEFLY: &str = "bench --rounds 1 --no-hugepages --json";

fn names(list: &Value) -> Vec<&str> {
    list.as_array().unwrap().iter().map(|each| each["name"].as_str().unwrap()).collect()
}

#[test]
fn the_benchmark_checks_its_output_and_reports_beside_testpmd() {
    let mut net = Net::new();
    net.add("bench");
    let cases =
        "--only transit-16/64B --only impose-4/64B/ipv6 --only dispose-1/1400B --only scale/idle";
    let printed = net.run("bench", &format!("{BIERD} {BRIEFLY} {cases}"));
    assert_fits("bench", &printed);
    let report: Value = serde_json::from_str(&printed).unwrap();
    let cases = report["forwarding"].as_array().unwrap();
    let ratios = cases.iter().map(|case| case["ratio"]["median"].as_f64().unwrap());
    assert_eq!(ratios.filter(|ratio| *ratio > 0.0).count(), 3);

    let (file, chart) = (net.write("report.json", &printed), net.path("chart.svg"));
    let tables = net.run(
        "bench",
        &format!("{BIERD} bench --from {} --chart {}", file.display(), chart.display()),
    );
    assert!(tables.contains("idle router") && tables.contains("not comparable"), "{tables}");
    assert!(std::fs::read_to_string(chart).unwrap().contains("transit-16/64B"));
}

#[test]
fn a_case_that_fails_is_named_and_the_later_ones_are_measured_and_saved() {
    let mut net = Net::new();
    net.add("bench");
    let file = net.path("saved.json");
    let cases = "--only transit-16/64B --only dispose-1/1400B --vpp /bin/false";
    let mut bench = net.command("bench", &format!("{BIERD} {BRIEFLY} {cases}"));
    let output = bench.arg("--save").arg(&file).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(text(&output.stderr).contains("transit-16/64B: VPP did not answer"), "{output:?}");
    let report: Value = serde_json::from_slice(&std::fs::read(file).unwrap()).unwrap();
    assert_eq!(names(&report["failures"]), ["transit-16/64B"]);
    assert_eq!(names(&report["forwarding"]), ["dispose-1/1400B"]);
    assert_eq!(report, serde_json::from_slice::<Value>(&output.stdout).unwrap());
}
