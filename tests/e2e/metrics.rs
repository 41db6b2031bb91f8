//! `/metrics` and `/health`, with a real Prometheus in the router's namespace.

use std::collections::BTreeSet;
use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

use nix::sys::ptrace;
use nix::sys::wait::{WaitPidFlag, waitpid};
use nix::unistd::Pid;
use serde_json::Value;

use crate::commands::fails_with;
use crate::net::{BIERD, Net, PATIENCE, succeed, until};
use crate::streams::{GROUP, PAIR};
use crate::traffic::{Member, Source, carries};

pub const METRICS: u16 = 9637;
const PROMETHEUS: u16 = 9090;
const MONITORING: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/packaging/monitoring");
const SERVED: &str = "[management]\nmetrics = \"127.0.0.1:9637\"";

/// Something for every series: among it a bridge on a segment, and a session with the route reflector `rr`.
const EVPN: &str = r#"
[[port]]
name = "ce"
role = "access"
interface = "to-ce"

[[port]]
name = "lag"
role = "access"
interface = "to-lag"

[redundancy]
groups = ["232.0.0.0/8"]

[isis]
net = "49.0001.1920.0000.2001.00"

[bgp]
asn = 65000
listen = "127.0.0.1:179"
peer = [{ address = "127.0.0.2", bfd = true }]

[[bridge]]
name = "blue"
vni = 100
ports = ["ce"]
route-target = "65000:100"
arp-suppression = true

[[segment]]
esi = "00:11:22:33:44:55:66:77:88:00"
port = "lag"
lacp = { system-id = "02:00:00:00:aa:01", key = 1 }

[[segment]]
esi = "00:11:22:33:44:55:66:77:88:99"
port = "ce"
df-wait = "100ms"
"#;
const REFLECTOR: &str = r#"
[router]
name = "rr"
ipv4 = "192.0.2.9"

[management]
metrics = "127.0.0.1:9638"

[bgp]
asn = 65000
listen = "127.0.0.2:179"
peer = [{ address = "127.0.0.1", reflector-client = true }]
"#;

fn connect(net: &Net, node: &str, port: u16) -> std::io::Result<TcpStream> {
    let stream = net.inside(node, || TcpStream::connect(("127.0.0.1", port)))?;
    stream.set_read_timeout(Some(PATIENCE)).map(|()| stream)
}

/// The status and the body. The status is 0 while nothing listens.
fn request(net: &Net, node: &str, port: u16, request: &str) -> (u16, String) {
    let Ok(mut stream) = connect(net, node, port) else { return (0, String::new()) };
    let mut answer = String::new();
    stream.write_all(request.as_bytes()).unwrap();
    stream.read_to_string(&mut answer).unwrap();
    let (head, body) = answer.split_once("\r\n\r\n").unwrap();
    (head.split(' ').nth(1).unwrap().parse().unwrap(), body.to_owned())
}

pub fn get(net: &Net, node: &str, port: u16, path: &str) -> (u16, String) {
    request(net, node, port, &format!("GET {path} HTTP/1.0\r\n\r\n"))
}

#[track_caller]
fn sample(page: &str, series: &str) -> f64 {
    let value = page.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
    value.unwrap_or_else(|| panic!("no {series} in\n{page}")).parse().unwrap()
}

fn monitored_pair() -> Net {
    let mut net = Net::rendered(PAIR);
    net.append("pe1", SERVED);
    net
}

/// Whether the query gives a number.
fn answers(net: &Net, query: &str) -> bool {
    let encoded: String = query.bytes().map(|byte| format!("%{byte:02x}")).collect();
    let (status, body) = get(net, "pe1", PROMETHEUS, &format!("/api/v1/query?query={encoded}"));
    assert!([0, 200, 503].contains(&status), "{query}: {body}");
    let body: Value = serde_json::from_str(&body).unwrap_or_default();
    body["data"]["result"].as_array().into_iter().flatten().any(|each| each["value"][1] != "NaN")
}

fn metric_names(text: &str) -> BTreeSet<&str> {
    let words = text.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_');
    let names = words.filter(|word| word.starts_with("bierd_"));
    names.map(|name| name.trim_end_matches("_bucket")).collect()
}

#[test]
fn prometheus_answers_every_query_of_the_dashboard() {
    let mut net = monitored_pair();
    net.link(("pe1", "to-ce"), ("ce", "eth0"), 1500);
    net.link(("pe1", "to-lag"), ("lag", "eth0"), 1500);
    net.edit("pe1", "[management]\n", "[management]\nmetrics-groups = ['239.1.0.0/16']\n");
    net.edit("pe1", "role = \"access\"", "role = \"access\"\nforward = 'elected'");
    net.append("pe1", EVPN);
    net.start_all();
    net.append("rr", REFLECTOR);
    let _rr =
        net.spawn("pe1", "rr.log", &format!("{BIERD} run {}", net.config_file("rr").display()));
    let shipped = fs::read_to_string(format!("{MONITORING}/prometheus.yml")).unwrap();
    let settings = shipped.replace("15s", "1s").replace("/usr/share/bierd", MONITORING);
    let prometheus = format!(
        "prometheus --config.file {} --storage.tsdb.path {} --web.listen-address 127.0.0.1:{PROMETHEUS}",
        net.write("prometheus.yml", &settings).display(),
        net.path("tsdb").display()
    );
    let _prometheus = net.spawn("pe1", "prometheus.log", &prometheus);
    until("Prometheus scrapes", || answers(&net, "up == 1"));

    let member = Member::join(&net, "a", GROUP, None);
    net.await_bits("pe1", GROUP, "2");
    until("pe1 is elected", || answers(&net, "bierd_lan_forwarder == 1"));
    carries(&net, "src", GROUP, &[&member]);
    Source::new(&net, "src", "239.9.9.9").send(0..10, 64);
    for state in [
        r#"bierd_flow_packets_total{source="*",group="239.1.1.1"} == 200"#,
        "bierd_flow_bytes_total == 100 * (64 + 28) + 100 * (1400 + 28)",
        r#"bierd_bgp_peer_state{state="established"} == 1"#,
        r#"bierd_segment_role{bridge="blue",role="df"} == 1"#,
        "bierd_bmld_listeners == 1",
    ] {
        until(state, || answers(&net, state));
    }
    until("the reflector counts the routes", || {
        let imet = r#"bierd_bgp_received_routes{peer="127.0.0.1",type="imet"}"#;
        sample(&get(&net, "pe1", METRICS + 1, "/metrics").1, imet) == 1.0
    });

    let dashboard = fs::read_to_string(format!("{MONITORING}/dashboard.json")).unwrap();
    let dashboard: Value = serde_json::from_str(&dashboard).unwrap();
    let panels = dashboard["panels"].as_array().unwrap().iter();
    for panel in panels.filter(|panel| panel["type"] != "row") {
        for target in panel["targets"].as_array().unwrap() {
            let query = target["expr"].as_str().unwrap();
            let query = query.replace("$instance", ".+").replace("$__rate_interval", "5m");
            until(&query, || answers(&net, &query));
        }
    }
    let alerts = fs::read_to_string(format!("{MONITORING}/alerts.yml")).unwrap();
    until("every rule has been evaluated", || {
        let rules = get(&net, "pe1", PROMETHEUS, "/api/v1/rules").1;
        rules.matches(r#""health":"ok""#).count() == alerts.matches("- alert:").count()
    });

    let page = get(&net, "pe1", METRICS, "/metrics").1;
    let file = fs::File::open(net.write("page", &page)).unwrap();
    succeed(Command::new("promtool").args(["check", "metrics"]).stdin(file));
    let types: String = page.split_inclusive('\n').filter(|l| l.starts_with("# TYPE")).collect();
    let (served, manual) = (metric_names(&types), include_str!("../../docs/metrics.md"));
    assert_eq!(metric_names(manual), served);
    assert!(metric_names(&alerts).is_subset(&served));
}

#[test]
fn every_alert_has_a_test_that_passes_and_is_in_the_manual() {
    let read = |name| fs::read_to_string(format!("{MONITORING}/{name}")).unwrap();
    let (alerts, tests) = (read("alerts.yml"), read("alerts.test.yml"));
    for alert in alerts.lines().filter_map(|line| line.trim().strip_prefix("- alert: ")) {
        assert!(tests.contains(&format!("- alertname: {alert}\n")), "{alert}");
        assert!(include_str!("../../docs/metrics.md").contains(alert), "{alert}");
    }
    let mut promtool = Command::new("promtool");
    succeed(promtool.args(["test", "rules", "alerts.test.yml"]).current_dir(MONITORING));
}

#[test]
fn the_series_count_packets_and_reloads_and_do_not_grow_with_the_flows() {
    let mut net = monitored_pair();
    net.start_all();
    assert_eq!(get(&net, "pe2", METRICS, "/metrics").0, 0, "metrics are off unless configured");
    let page = |net: &Net| get(net, "pe1", METRICS, "/metrics").1;
    let member = Member::join(&net, "a", GROUP, None);
    net.await_bits("pe1", GROUP, "2");
    carries(&net, "src", GROUP, &[&member]);
    Source::new(&net, "src", "239.9.9.9").send(0..50, 64);
    until("the drops are counted", || {
        let series = r#"bierd_drops_total{port="src",stage="packet",reason="no_receivers"}"#;
        sample(&page(&net), series) == 50.0
    });
    let before = page(&net);
    let copies = r#"bierd_neighbor_copies_total{port="pe2",mac="02:00:00:02:00:01",tunnel=""}"#;
    assert!(sample(&before, copies) >= 200.0);
    assert!(sample(&before, r#"bierd_port_receive_packets_total{port="src"}"#) >= 250.0);
    assert!(sample(&before, r#"bierd_port_transmit_bytes_total{port="pe2"}"#) >= 146_400.0);

    for n in 0..200 {
        net.append("pe1", &format!("[[flow]]\ngroup = \"239.2.0.{n}\"\nto = \"2\""));
    }
    net.config_file("pe1");
    net.run("pe1", &format!("{BIERD} reload"));
    let flows = r#"bierd_table_entries{table="flows"}"#;
    until("the flows are counted", || sample(&page(&net), flows) == sample(&before, flows) + 200.0);
    net.write("pe1.toml", "nonsense");
    assert!(!net.bierd("pe1", "reload").status.success());
    net.ip("src", "link set eth0 down");
    until("the link is down", || sample(&page(&net), r#"bierd_port_up{port="src"}"#) == 0.0);
    let after = page(&net);
    assert_eq!(after.lines().count(), before.lines().count());
    for result in ["success", "failure"] {
        assert_eq!(sample(&after, &format!("bierd_reloads_total{{result=\"{result}\"}}")), 1.0);
    }
    assert_eq!(sample(&after, "bierd_last_reload_successful"), 0.0);
}

/// One thread of a router, held as a debugger holds it.
pub struct Stalled(Pid);

impl Stalled {
    pub fn thread(router: u32, name: &str) -> Self {
        let mut tasks = fs::read_dir(format!("/proc/{router}/task")).unwrap().flatten();
        let named = |task: &fs::DirEntry| {
            fs::read_to_string(task.path().join("comm")).is_ok_and(|comm| comm.trim() == name)
        };
        let id = tasks.find(named).unwrap().file_name().to_str().unwrap().parse().unwrap();
        let thread = Pid::from_raw(id);
        ptrace::seize(thread, ptrace::Options::empty()).and(ptrace::interrupt(thread)).unwrap();
        waitpid(thread, Some(WaitPidFlag::__WALL)).unwrap();
        Self(thread)
    }
}

impl Drop for Stalled {
    fn drop(&mut self) {
        let _ = ptrace::detach(self.0, None);
    }
}

#[test]
fn health_fails_while_a_worker_or_the_control_core_is_stuck() {
    let mut net = monitored_pair();
    net.start("pe1");
    let health = || get(&net, "pe1", METRICS, "/health");
    for (thread, name) in [("worker0", "worker0"), ("bierd", "control")] {
        assert_eq!(health(), (200, "ok\n".to_owned()));
        let stalled = Stalled::thread(net.routers["pe1"].child.id(), thread);
        until("health fails", || health() == (503, format!("no answer from {name}\n")));
        let page = get(&net, "pe1", METRICS, "/metrics").1;
        assert_eq!(sample(&page, &format!("bierd_thread_responsive{{thread=\"{name}\"}}")), 0.0);
        drop(stalled);
        until("health returns", || health().0 == 200);
    }
}

#[test]
fn silent_and_mistaken_clients_are_bounded_and_sent_away() {
    let mut net = monitored_pair();
    net.start("pe1");
    let long = format!("GET /metrics HTTP/1.1\r\nCookie: {}\r\n\r\n", "x".repeat(9000));
    for (text, status) in [
        ("GET /metrics?x=1 HTTP/1.1\r\n\r\n", 200),
        ("GET / HTTP/1.1\r\n\r\n", 404),
        ("POST /metrics HTTP/1.1\r\n\r\nbody", 405),
        ("\u{e9}\n\n", 400),
        (&long, 400),
    ] {
        assert_eq!(request(&net, "pe1", METRICS, text).0, status);
    }
    assert_eq!(request(&net, "pe1", METRICS, "HEAD /health HTTP/1.1\r\n\r\n"), (200, "".into()));

    let mut silent: Vec<_> = (0..24).map(|_| connect(&net, "pe1", METRICS).unwrap()).collect();
    let serving = || {
        let tasks = fs::read_dir(format!("/proc/{}/task", net.routers["pe1"].child.id())).unwrap();
        let names = tasks.flatten().flat_map(|task| fs::read_to_string(task.path().join("comm")));
        names.filter(|name| name == "scrape\n").count()
    };
    until("the places are taken", || serving() >= 16);
    assert_eq!(net.rows("pe1", "ports").len(), 2);
    assert!(serving() <= 16);
    assert_eq!(get(&net, "pe1", METRICS, "/health").0, 200);
    assert_eq!(silent[0].read(&mut [0]).unwrap(), 0);

    net.append("rr", &REFLECTOR.replace("9638", "9637"));
    let second = net.bierd("pe1", &format!("run {}", net.config_file("rr").display()));
    fails_with(&second, "cannot serve metrics at 127.0.0.1:9637");
}
