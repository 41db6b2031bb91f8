//! The file's JSON Schema, which the sections derive.

use schemars::Schema;
use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;

use crate::schema::Config;

/// Draft 7, which TOML editors know best. It has the keys and their types; `bierd check` also
/// checks what they say together.
pub fn json_schema() -> Schema {
    let settings = SchemaSettings::draft07().with_transform(RecursiveTransform(without_null));
    settings.into_generator().into_root_schema_for::<Config>()
}

/// TOML has no null: an optional key is left out.
fn without_null(schema: &mut Schema) {
    let Some(object) = schema.as_object_mut() else { return };
    object.retain(|key, value| key != "default" || !value.is_null());
    if let Some(section) = object.get_mut("default").and_then(|it| it.as_object_mut()) {
        section.retain(|_, value| !value.is_null());
    }
    for (key, choices) in object.iter_mut() {
        if let ("type" | "anyOf", Some(choices)) = (key.as_str(), choices.as_array_mut()) {
            choices.retain(|choice| choice != "null" && choice["type"] != "null");
        }
    }
}
