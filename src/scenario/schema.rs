//! The JSON Schema of a scenario, for editors.

use serde_json::{Map, Value, json};

use super::key::{Key, Shape};
use super::keys;
use super::vocabulary::Vocabulary;

pub(crate) fn json_schema(vocabulary: &Vocabulary) -> Value {
    let mut schema = json!({ "$schema": "http://json-schema.org/draft-07/schema#", "title": "fountainsim scenario" });
    if let (Value::Object(schema), Value::Object(table)) = (&mut schema, table(keys::SCENARIO, vocabulary)) {
        schema.extend(table);
    }
    schema["required"] = json!(["file", "source", "peers"]);
    schema
}

fn table(keys: &[Key], vocabulary: &Vocabulary) -> Value {
    let mut properties = Map::new();
    for key in keys {
        let mut meanings: Vec<Value> =
            keys.iter().filter(|other| other.name == key.name).map(|key| property(key, vocabulary)).collect();
        properties.insert(
            key.name.into(),
            if meanings.len() == 1 { meanings.remove(0) } else { json!({ "anyOf": meanings }) },
        );
    }
    json!({ "type": "object", "additionalProperties": false, "properties": properties })
}

fn property(key: &Key, vocabulary: &Vocabulary) -> Value {
    let quantity = json!({ "type": ["number", "string"] });
    let mut schema = match key.shape {
        Shape::Text => json!({ "type": ["string", "number"] }),
        Shape::Path => json!({ "type": "string" }),
        Shape::Flag => json!({ "type": "boolean" }),
        Shape::Whole => json!({ "type": "integer", "minimum": 0 }),
        Shape::Quantity => quantity,
        Shape::QuantityOr(keys) => json!({ "anyOf": [quantity, table(keys, vocabulary)] }),
        Shape::NamesOr(keys) => {
            json!({ "anyOf": [{ "type": ["string", "number", "array"] }, table(keys, vocabulary)] })
        }
        Shape::PathOrFree => json!({ "type": ["string", "object"] }),
        Shape::Choice(names) => json!({ "enum": names }),
        Shape::Table(keys) => table(keys, vocabulary),
        Shape::Tables(keys) => json!({ "type": "array", "minItems": 1, "items": table(keys, vocabulary) }),
        Shape::Registered(role) => table(vocabulary.keys(role), vocabulary),
        Shape::Kind(role) => json!({ "enum": vocabulary.names(role) }),
        Shape::Free => json!({}),
    };
    schema["description"] = key.only_for.map_or(key.about.into(), |kind| format!("{} (for {kind})", key.about)).into();
    if let Some(default) = key.default {
        schema["default"] = serde_json::from_str(default).unwrap_or_else(|_| default.into());
    }
    schema
}
