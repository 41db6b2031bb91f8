//! The management socket and the metrics: a released client with today's router, and today's client
//! with a released router and with a later one.

use serde_json::{Value, json};

use super::network::Network;
use super::release::{Facts, Release, assert_kept};
use super::transcript::{self, Conversation};
use crate::metrics;
use crate::net::{Net, text};
use crate::schema::{generated, misfits};

const TRANSCRIPT: &str = "socket.txt";
/// The objects whose keys are data, and not fields.
const MAPS: [&str; 2] = ["drops", "received_by_type"];

fn parse(line: &str) -> Value {
    serde_json::from_str(line).unwrap()
}

/// Adds each field's type, and for each two fields, which comes first. A null says only that its
/// field is there, since whether a value applies depends on the moment.
fn add_shape(path: &str, value: &Value, facts: &mut Facts) {
    let kind = match value {
        Value::Null => "there",
        Value::Bool(_) => "a boolean",
        Value::Number(number) if number.is_f64() => "a fraction",
        Value::Number(_) => "an integer",
        Value::String(_) => "a string",
        Value::Array(_) => "a list",
        Value::Object(_) => "an object",
    };
    facts.extend([format!("{path} is there"), format!("{path} is {kind}")]);
    for item in value.as_array().into_iter().flatten() {
        add_shape(&format!("{path}[]"), item, facts);
    }
    let Some(object) = value.as_object() else { return };
    for (at, (name, field)) in object.iter().enumerate() {
        if MAPS.iter().any(|map| path.ends_with(map)) {
            add_shape(&format!("{path}.*"), field, facts);
        } else {
            add_shape(&format!("{path}.{name}"), field, facts);
            let earlier = object.keys().take(at);
            facts.extend(earlier.map(|earlier| format!("{path} has {earlier} before {name}")));
        }
    }
}

/// The shape of the replies, with one set of facts for each subject.
fn shape(conversations: &[Conversation]) -> Facts {
    let mut facts = Facts::new();
    for conversation in conversations {
        for reply in &conversation.replies {
            add_shape(&format!("{}: ", schema_name(conversation)), &parse(reply), &mut facts);
        }
    }
    facts
}

/// The words of the command that name its output.
fn schema_name(conversation: &Conversation) -> String {
    let count = if conversation.command.starts_with("show") { 2 } else { 1 };
    Vec::from_iter(conversation.command.split(' ').take(count)).join(" ")
}

/// Each metric's type, its labels, and the values of the labels that are not the user's own names.
fn metric_facts(net: &Net) -> Facts {
    const WORDS: [&str; 12] = [
        "fault", "le", "outcome", "path", "quantile", "queue", "result", "role", "state", "table",
        "thread", "type",
    ];
    let mut facts = Facts::new();
    for path in ["/health", "/metrics"] {
        let (status, _) = metrics::get(net, "pe1", metrics::METRICS, path);
        facts.insert(format!("GET {path} gives {status}"));
    }
    let (_, page) = metrics::get(net, "pe1", metrics::METRICS, "/metrics");
    for line in page.lines().filter(|line| !line.starts_with("# HELP")) {
        if let Some(declaration) = line.strip_prefix("# TYPE ") {
            facts.insert(declaration.replace(' ', " is a "));
        } else if let Some((name, rest)) = line.split_once('{') {
            let labels = rest.rsplit_once("\"}").unwrap().0.split("\",");
            let labels = Vec::from_iter(labels.map(|label| label.split_once("=\"").unwrap()));
            for (label, value) in &labels {
                facts.insert(format!("{name} has {label}"));
                if WORDS.contains(label) {
                    facts.insert(format!("{name} has {label}={value}"));
                }
            }
            let find = |wanted| labels.iter().find(|(label, _)| *label == wanted);
            if let (Some((_, stage)), Some((_, reason))) = (find("stage"), find("reason")) {
                facts.insert(format!("{name} has reason={reason} with stage={stage}"));
            }
        }
    }
    facts
}

#[test]
fn a_router_answers_released_requests_in_the_same_shape_and_has_the_same_metrics() {
    for release in Release::all() {
        let network = Network::start(&release);
        let net = &network.net;
        release.record(TRANSCRIPT, || {
            let questions = release.read("network/questions.txt");
            questions.lines().map(|line| Conversation::record(net, line).to_string()).collect()
        });
        let mut conversations = Conversation::parse_all(&release.read(TRANSCRIPT));
        let released = shape(&conversations);
        for each in &mut conversations {
            each.replies = transcript::ask(net, &each.router, &each.request);
            for reply in each.replies.iter().filter(|reply| !reply.contains("\"busy\"")) {
                assert_eq!(*reply, parse(reply).to_string(), "a reply is compact JSON");
            }
        }
        assert_kept("the replies of the socket", &released, &shape(&conversations));
        release.still_has("metrics.txt", &metric_facts(net));
        let counters = net.show("pe1", "counters");
        let reasons = counters["drops"].as_object().unwrap().keys().cloned().collect();
        release.still_has("drop-reasons.txt", &reasons);
    }
}

#[test]
fn what_the_commands_print_about_a_router_fits_their_schemas() {
    let release = Release::all().last().unwrap();
    let network = Network::start(&release);
    let mut outputs = Vec::new();
    for question in release.read("network/questions.txt").lines() {
        let conversation = Conversation::record(&network.net, question);
        let printed =
            serde_json::Deserializer::from_str(&conversation.printed).into_iter::<Value>();
        outputs.extend(printed.map(|value| json!({ schema_name(&conversation): value.unwrap() })));
    }
    let mut schema = generated("output-schema");
    schema["additionalProperties"] = false.into();
    assert!(outputs.len() > 25);
    assert_eq!(misfits(&schema, &outputs), "");
}

/// Whether `new` is `old`, perhaps with more fields.
fn extends(new: &Value, old: &Value) -> bool {
    let (Some(new), Some(old)) = (new.as_object(), old.as_object()) else { return new == old };
    let mut fields = new.iter();
    old.iter().all(|(name, old)| fields.any(|(key, new)| key == name && extends(new, old)))
}

#[test]
fn a_command_sends_the_same_request_and_reads_a_released_routers_answer() {
    for release in Release::all() {
        for released in Conversation::parse_all(&release.read(TRANSCRIPT)) {
            let (command, replay) = (&released.command, |_: &str| released.replies.clone());
            let (request, output) = transcript::run(&released.json_command(), replay);
            assert!(extends(&parse(&request), &parse(&released.request)), "{command}: {request}");
            assert_eq!(released.json_in(&output), released.printed, "{command}");
            let (_, output) = transcript::run(command, replay);
            let complaint = text(&output.stderr);
            assert_eq!(output.status.success(), !released.is_refused(), "{command}: {complaint}");
            assert_eq!(output.stdout.is_empty(), released.is_refused(), "{command}");
        }
    }
}

/// Makes a row that of a later release: with more fields, reasons and layers, and with new words.
fn modernise(name: &str, value: &mut Value) {
    const WORDS: [&str; 11] = [
        "encapsulation",
        "family",
        "fate",
        "filter",
        "from",
        "link",
        "mode",
        "punts",
        "reason",
        "role",
        "state",
    ];
    match value {
        Value::String(word) if WORDS.contains(&name) || word == "vxlan" && name != "layer" => {
            *word = "later".to_owned();
        }
        Value::Array(items) => {
            for item in items.iter_mut() {
                modernise(name, item);
            }
            if name == "layers" {
                items.push(json!({ "layer": "later" }));
            }
        }
        Value::Object(fields) => {
            for (name, field) in fields.iter_mut() {
                modernise(name, field);
            }
            // An event of a stream has one key, which says what it is, and a time has two.
            let closed = ["packet", "pulse", "secs"].iter().any(|key| fields.contains_key(*key));
            if !closed {
                fields.insert("later".to_owned(), 7.into());
            }
        }
        _ => {}
    }
}

#[test]
fn a_command_reads_a_later_routers_answer_and_its_json_keeps_what_it_does_not_know() {
    let release = Release::all().last().unwrap();
    for mut later in Conversation::parse_all(&release.read(TRANSCRIPT)) {
        if later.is_refused() {
            continue;
        }
        for reply in later.replies.iter_mut().filter(|reply| reply.starts_with(r#"{"row":"#)) {
            let mut line = parse(reply);
            modernise("", &mut line["row"]);
            *reply = line.to_string();
        }
        if later.command == "show evpn" {
            later.replies.insert(0, json!({ "row": { "kind": "later" } }).to_string());
        }
        let (command, replay) = (&later.command, |_: &str| later.replies.clone());
        let (_, output) = transcript::run(command, replay);
        assert!(output.status.success(), "{command}: {}", text(&output.stderr));
        if command.starts_with("show counters") {
            assert!(text(&output.stdout).contains("of a later release:\n  later"));
        }
        let (_, output) = transcript::run(&later.json_command(), replay);
        assert_eq!(later.json_in(&output).contains("\"later\":"), !later.printed.is_empty());
    }
}
