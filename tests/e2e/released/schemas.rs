//! The configuration's keys and the output's fields, each with its type, as the schemas give them.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::release::{Facts, Release};
use crate::schema::generated;

/// What a schema says about one key or field.
#[derive(Default)]
struct Field {
    types: BTreeSet<String>,
    words: BTreeSet<String>,
    default: Option<String>,
    optional: bool,
}

struct Fields<'a> {
    root: &'a Value,
    by_path: BTreeMap<String, Field>,
}

fn items(value: &Value) -> &[Value] {
    match value {
        Value::Null => &[],
        Value::Array(items) => items,
        one => std::slice::from_ref(one),
    }
}

impl Fields<'_> {
    fn of(root: &Value) -> BTreeMap<String, Field> {
        let mut fields = Fields { root, by_path: BTreeMap::new() };
        fields.add("", root);
        fields.by_path.remove("");
        fields.by_path
    }

    fn add(&mut self, path: &str, schema: &Value) {
        let field = self.by_path.entry(path.to_owned()).or_default();
        field.types.extend(items(&schema["type"]).iter().map(|it| it.as_str().unwrap().to_owned()));
        let words = items(&schema["enum"]).iter().chain(items(&schema["const"]));
        field.words.extend(words.filter(|word| !word.is_null()).map(Value::to_string));
        if let Some(default) = schema.get("default") {
            field.default = Some(default.to_string());
        }
        if let Some(reference) = schema["$ref"].as_str() {
            self.add(path, self.root.pointer(&reference[1..]).unwrap());
        }
        for choice in ["allOf", "anyOf", "oneOf"].iter().flat_map(|key| items(&schema[key])) {
            // The variants of a tagged enum may have different fields of one name.
            let mut properties = choice["properties"].as_object().into_iter().flatten();
            match properties.find_map(|(_, property)| property["const"].as_str()) {
                Some(tag) => self.add(&format!("{path}({tag})"), choice),
                None => self.add(path, choice),
            }
        }
        for (name, property) in schema["properties"].as_object().into_iter().flatten() {
            let path = if path.is_empty() { name.clone() } else { format!("{path}.{name}") };
            self.add(&path, property);
            let required = items(&schema["required"]).iter().any(|each| each == name);
            self.by_path.entry(path).or_default().optional = !required;
        }
        for (key, step) in [("items", "[]"), ("additionalProperties", ".*")] {
            for inner in items(&schema[key]).iter().filter(|inner| inner.is_object()) {
                self.add(&format!("{path}{step}"), inner);
            }
        }
    }
}

#[test]
fn every_key_of_the_configuration_still_takes_its_values_and_has_its_default() {
    let mut today = Facts::new();
    for (key, field) in Fields::of(&generated("schema")) {
        let taken = field.types.iter().chain(&field.words);
        today.extend(taken.map(|value| format!("{key} takes {value}")));
        today.extend(field.default.map(|default| format!("{key} is {default} by default")));
        if field.optional {
            today.insert(format!("{key} may be left out"));
        }
    }
    for release in Release::all() {
        release.still_has("keys.txt", &today);
    }
}

/// Unlike a key, a field may not gain a type: a script that reads a number would fail on null.
#[test]
fn every_field_of_the_output_still_has_its_type() {
    let mut today = Facts::new();
    for (name, field) in Fields::of(&generated("output-schema")) {
        let is_command = !name.contains(['.', '[']);
        let missing = if field.optional && !is_command { ", or missing" } else { "" };
        if !field.types.is_empty() {
            today
                .insert(format!("{name} is {}{missing}", Vec::from_iter(field.types).join(" or ")));
        }
        today.extend(field.words.iter().map(|word| format!("{name} may be {word}")));
    }
    for release in Release::all() {
        release.still_has("fields.txt", &today);
    }
}
