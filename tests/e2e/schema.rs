//! Checking JSON against bierd's schemas, with a validator that is not ours.

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::commands::fails_with;
use crate::net::{BIERD, Net, succeed, text};
use crate::streams::{GROUP, PAIR};

/// What `bierd generate` prints with these arguments.
pub fn generated(arguments: &str) -> Value {
    let mut generate = Command::new(BIERD);
    serde_json::from_str(&succeed(generate.arg("generate").args(arguments.split(' ')))).unwrap()
}

/// A line for each way in which one of `values` does not fit `schema`.
pub fn misfits(schema: &Value, values: &[Value]) -> String {
    const VALIDATE: &str = "import json, sys, jsonschema
schema, values = json.load(sys.stdin)
jsonschema.Draft7Validator.check_schema(schema)
for value in values:
    for error in jsonschema.Draft7Validator(schema).iter_errors(value):
        print(list(error.absolute_path), error.message)";
    let mut python = Command::new("/usr/bin/python3");
    python.args(["-c", VALIDATE]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut python = python.spawn().expect("run `make test-deps`");
    write!(python.stdin.take().unwrap(), "{}", json!([schema, values])).unwrap();
    let output = python.wait_with_output().unwrap();
    assert!(output.status.success(), "the validator failed; run `make test-deps`");
    text(&output.stdout)
}

/// Asserts that each JSON value in `printed` fits the schema of `command`.
#[track_caller]
pub fn assert_fits(command: &str, printed: &str) {
    let values = serde_json::Deserializer::from_str(printed).into_iter();
    let values: Vec<Value> = values.map(Result::unwrap).collect();
    assert!(!values.is_empty(), "{command} printed nothing");
    assert_eq!(misfits(&generated(&format!("output-schema {command}")), &values), "");
}

#[test]
fn the_log_the_doctor_and_the_probe_print_what_their_schemas_say() {
    let net = Net::rendered(PAIR);
    let file = net.config_file("pe1");
    let doctor = net.bierd("pe1", &format!("doctor --json {}", file.display()));
    assert_fits("doctor", &text(&doctor.stdout));
    let router = format!("{BIERD} run --log-format json {}", file.display());
    let router = net.spawn("pe1", "log", &router);
    router.await_output("is forwarding");
    assert_fits("run", &router.output());
    for (command, extent) in [("probe send", "--count 1"), ("probe recv", "--duration 10ms")] {
        let output = net.bierd("src", &format!("{command} {GROUP} {extent} --json"));
        assert_fits(command, &text(&output.stdout));
    }
}

#[test]
fn a_schema_takes_a_new_field_and_refuses_a_missing_or_mistyped_one() {
    let schema = generated("output-schema probe send");
    assert_eq!(misfits(&schema, &[json!({ "sent": 1, "later": true })]), "");
    assert_eq!(misfits(&schema, &[json!({}), json!({ "sent": "1" })]).lines().count(), 2);
    let unknown = Command::new(BIERD).args(["generate", "output-schema", "check"]).output();
    fails_with(&unknown.unwrap(), "prints no JSON; name one of show ports");
}
