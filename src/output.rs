//! The JSON Schema of what each command prints, from the types that it prints.

use anyhow::{Result, bail};
use api::show::Subject;
use clap::ValueEnum;
use schemars::generate::SchemaSettings;
use schemars::{Schema, SchemaGenerator, json_schema};

enum Output {
    Rows(Subject),
    Other(fn(&mut SchemaGenerator) -> Schema),
}

/// Every command that prints JSON. For one that prints a line at a time, the type is a line's.
fn outputs() -> Vec<(String, Output)> {
    let shown = Subject::value_variants().iter().filter_map(|subject| {
        Some((format!("show {}", subject.to_possible_value()?.get_name()), Output::Rows(*subject)))
    });
    let others = [
        ("run", Output::Other(SchemaGenerator::subschema_for::<api::log::LogLine>)),
        ("doctor", Output::Other(SchemaGenerator::subschema_for::<Vec<api::doctor::Finding>>)),
        ("clear", Output::Other(SchemaGenerator::subschema_for::<api::clear::Cleared>)),
        ("reload", Output::Other(SchemaGenerator::subschema_for::<api::reload::Reloaded>)),
        ("drain", Output::Other(SchemaGenerator::subschema_for::<api::drain::Drained>)),
        ("explain", Output::Other(SchemaGenerator::subschema_for::<api::explain::Explanation>)),
        ("ping", Output::Other(SchemaGenerator::subschema_for::<Vec<api::echo::Pinged>>)),
        ("traceroute", Output::Other(SchemaGenerator::subschema_for::<Vec<api::echo::Hop>>)),
        ("trace", Output::Other(SchemaGenerator::subschema_for::<api::trace::Packet>)),
        ("top", Output::Other(SchemaGenerator::subschema_for::<api::top::Rates>)),
        ("probe send", Output::Other(SchemaGenerator::subschema_for::<tools::probe::Sent>)),
        ("probe recv", Output::Other(SchemaGenerator::subschema_for::<tools::probe::Report>)),
        ("lab demo multihoming", Output::Other(SchemaGenerator::subschema_for::<lab::Figures>)),
        ("lab demo ring", Output::Other(SchemaGenerator::subschema_for::<lab::RingFigures>)),
        ("lab demo upgrade", Output::Other(SchemaGenerator::subschema_for::<Vec<lab::Upgrade>>)),
        ("lab status", Output::Other(SchemaGenerator::subschema_for::<Vec<lab::NodeStatus>>)),
        ("lab restart", Output::Other(SchemaGenerator::subschema_for::<Vec<lab::NodeStatus>>)),
        ("bench", Output::Other(SchemaGenerator::subschema_for::<perf::Report>)),
    ];
    shown.chain(others.map(|(command, output)| (command.to_owned(), output))).collect()
}

impl Output {
    fn schema(&self, generator: &mut SchemaGenerator) -> Schema {
        match self {
            Self::Rows(subject) if subject.has_one_row() => subject.row_schema(generator),
            Self::Rows(subject) => {
                json_schema!({ "type": "array", "items": subject.row_schema(generator) })
            }
            Self::Other(schema) => schema(generator),
        }
    }
}

/// The schema of one command's output or, if `command` is empty, of an object that has each
/// command's output under that command's words.
pub fn schema(command: &str) -> Result<Schema> {
    let mut generator = SchemaSettings::draft07().for_serialize().into_generator();
    let outputs = outputs();
    let mut schema = json_schema!({ "$schema": generator.settings().meta_schema });
    if command.is_empty() {
        let each =
            outputs.iter().map(|(name, it)| (name.clone(), it.schema(&mut generator).into()));
        schema.insert("type".into(), "object".into());
        schema.insert("properties".into(), serde_json::Map::from_iter(each).into());
    } else if let Some((_, output)) = outputs.iter().find(|(name, _)| name == command) {
        // In draft 7, a reference at the top would hide the keywords beside it.
        schema.insert("allOf".into(), vec![output.schema(&mut generator).to_value()].into());
    } else {
        let names = tools::text::list(outputs.iter().map(|(name, _)| name), ", ");
        bail!("`bierd {command}` prints no JSON; name one of {names}");
    }
    schema.insert("definitions".into(), generator.take_definitions(true).into());
    Ok(schema)
}
