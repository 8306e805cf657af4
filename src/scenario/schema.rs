//! The JSON Schema of a scenario, for editors.

use serde_json::{Map, Value, json};

use super::keys::{self, Key, Shape};

pub(crate) fn json_schema() -> Value {
    let mut schema = json!({ "$schema": "http://json-schema.org/draft-07/schema#", "title": "fountainsim scenario" });
    if let (Value::Object(schema), Value::Object(table)) = (&mut schema, table(keys::SCENARIO)) {
        schema.extend(table);
    }
    schema["required"] = json!(["file", "source", "peers"]);
    schema
}

fn table(keys: &[Key]) -> Value {
    let properties: Map<String, Value> = keys.iter().map(|key| (key.name.into(), property(key))).collect();
    json!({ "type": "object", "additionalProperties": false, "properties": properties })
}

fn property(key: &Key) -> Value {
    let quantity = json!({ "type": ["number", "string"] });
    let mut schema = match key.shape {
        Shape::Text => json!({ "type": ["string", "number"] }),
        Shape::Path => json!({ "type": "string" }),
        Shape::Flag => json!({ "type": "boolean" }),
        Shape::Whole => json!({ "type": "integer", "minimum": 0 }),
        Shape::Quantity => quantity,
        Shape::QuantityOr(keys) => json!({ "anyOf": [quantity, table(keys)] }),
        Shape::Choice(names) => json!({ "enum": names }),
        Shape::Table(keys) => table(keys),
        Shape::Tables(keys) => json!({ "type": "array", "minItems": 1, "items": table(keys) }),
        Shape::Free => json!({}),
    };
    schema["description"] = key.only_for.map_or(key.about.into(), |kind| format!("{} (for {kind})", key.about)).into();
    if let Some(default) = key.default {
        schema["default"] = serde_json::from_str(default).unwrap_or_else(|_| default.into());
    }
    schema
}
