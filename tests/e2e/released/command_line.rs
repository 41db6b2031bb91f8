//! The commands and their flags, as the help gives them, and the root library's three functions.

use std::io;
use std::process::{Command, ExitCode};

use super::release::{Facts, Release};
use crate::net::{BIERD, succeed};
use crate::schema::generated;

const _: fn() -> ExitCode = bierd::main;
const _: fn(&config::Document) -> anyhow::Result<Vec<String>> = bierd::lab_configurations;
type Request = Option<(String, String)>;
const _: fn(&mut io::Empty) -> io::Result<Request> = bierd::read_http_request;

/// Each entry of a short help, with its heading, and with its lines joined.
fn entries(help: &str) -> Vec<(&str, String)> {
    let (mut heading, mut entries) = ("", Vec::<(&str, String)>::new());
    for line in help.lines() {
        let text = line.trim();
        let indent = line.len() - line.trim_start().len();
        match (indent, entries.last_mut()) {
            (0, _) => heading = text,
            (7.., Some((_, entry))) => *entry += &format!("  {text}"),
            _ => entries.push((heading, text.to_owned())),
        }
    }
    entries
}

/// The facts about `subject` that its description has in brackets.
fn note_brackets(subject: &str, description: &str, facts: &mut Facts) {
    let description = description.split_whitespace().collect::<Vec<_>>().join(" ");
    for note in description.split('[').filter_map(|rest| Some(rest.split_once(']')?.0)) {
        match note.split_once(": ") {
            Some(("possible values", values)) => {
                facts.extend(values.split(", ").map(|value| format!("{subject} may be {value}")));
            }
            Some(("default" | "env", _)) => facts.extend([format!("{subject} has {note}")]),
            _ => {}
        }
    }
}

/// Adds the facts about a command and those below it.
fn describe(command: &str, facts: &mut Facts) {
    let mut help = Command::new(BIERD);
    let help = succeed(help.env_clear().args(command.split(' ').skip(1)).arg("-h"));
    let usage = help.lines().find(|line| line.starts_with("Usage:")).unwrap();
    let (required, mut arguments) = (usage.matches(" <").count(), 0);
    for (heading, entry) in entries(&help) {
        let (name, description) = entry.split_once("  ").unwrap_or((&entry, ""));
        match heading {
            "Commands:" if name == "help" => {}
            "Commands:" => describe(&format!("{command} {name}"), facts),
            "Arguments:" => {
                arguments += 1;
                note_brackets(&format!("{command}: argument {arguments}"), description, facts);
            }
            _ => {
                let (flags, value) = name.split_at(name.find(['<', '[']).unwrap_or(name.len()));
                for flag in flags.trim().split(", ") {
                    let subject = format!("{command}: {flag}");
                    if value.contains('<') {
                        facts.insert(format!("{subject} takes a value"));
                    }
                    if !value.starts_with('<') {
                        facts.insert(format!("{subject} may stand alone"));
                    }
                    note_brackets(&subject, description, facts);
                }
            }
        }
    }
    facts.extend(
        (required..=arguments).map(|count| format!("{command}: runs with {count} arguments")),
    );
}

fn command_line() -> Facts {
    let mut facts = Facts::new();
    describe("bierd", &mut facts);
    facts
}

#[test]
fn every_command_and_flag_is_still_there_with_its_default() {
    let today = command_line();
    for release in Release::all() {
        release.still_has("commands.txt", &today);
    }
}

#[test]
fn every_command_that_prints_json_has_a_schema() {
    let (facts, schema) = (command_line(), generated("output-schema"));
    let described = schema["properties"].as_object().unwrap();
    let commands = facts.iter().filter_map(|fact| fact.strip_suffix(": --json may stand alone"));
    let commands: Vec<&str> = commands.map(|it| it.trim_start_matches("bierd ")).collect();
    assert!(commands.contains(&"probe recv"));
    for command in commands {
        assert!(described.keys().any(|name| name.starts_with(command)), "{command}");
    }
}
