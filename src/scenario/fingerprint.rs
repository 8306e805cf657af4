//! The hash by which a sweep knows its own folders, the same in every version.
//!
//! Format 1 hashed the complete scenario as text. To go on getting that text, keys that came later
//! are left out while they have their defaults, and the others keep the order that they had. The
//! keys listed here must never gain or change a default.

use sha2::{Digest, Sha256};

use super::document::{Item, Value};
use super::key::{Key, Shape};
use super::keys;
use super::portable::Portable;
use super::vocabulary::Vocabulary;
use crate::error::Result;

/// Each table of format 1 that had its defaults written out, with its keys in order.
const FORMAT_1: [(&str, &str); 9] = [
    ("", "format seed engine stop_time file source peers controller code network topology sweep"),
    ("file", "size chunks chunk_size"),
    ("source", "uplink lifetime holds node"),
    (
        "peers",
        "name count uplink downlink weight join arrivals lifetime linger availability file columns unit time_unit \
         decimal holds wants node",
    ),
    (
        "controller",
        "kind replan_delay order bandwidth parts price_delay gap iterations slots min_neighbours max_neighbours \
         rechoke smart_seed end_game",
    ),
    ("code", "kind header c delta decoder mode field coefficients"),
    ("network", "latency loss burst"),
    (
        "topology",
        "file format latencies directed unit decimal isp generate isps links default_capacity critical_capacity \
         component placement window",
    ),
    ("sweep", "replications vary plot"),
];

impl Portable {
    /// A hash of the scenario and its data files.
    pub(crate) fn fingerprint(&self, vocabulary: &Vocabulary) -> Result<String> {
        let mut document = self.document.clone();
        as_format_1(&mut document, "", keys::SCENARIO, vocabulary);
        let text = document.to_text()?;
        let mut hash = Sha256::new();
        for bytes in std::iter::once(text.as_bytes()).chain(self.inputs.iter().map(|input| &*input.1.bytes)) {
            hash.update((bytes.len() as u64).to_le_bytes());
            hash.update(bytes);
        }
        Ok(hash.finalize().iter().map(|byte| format!("{byte:02x}")).collect())
    }
}

fn as_format_1(table: &mut Item, name: &str, keys: &[Key], vocabulary: &Vocabulary) {
    let old_keys = FORMAT_1.iter().find(|entry| entry.0 == name).map_or("", |entry| entry.1);
    let old_place = |key: &str| old_keys.split_whitespace().position(|old| old == key);
    let kind = table.child("kind").map(Item::label).unwrap_or_default();
    let Value::Table(entries) = &mut table.value else { return };
    entries.retain_mut(|(name, item)| {
        let applies = |key: &&Key| key.name == name && key.only_for.is_none_or(|own| own.eq_ignore_ascii_case(&kind));
        let Some(key) = keys.iter().find(applies) else { return true };
        match (key.shape, &mut item.value) {
            (Shape::Tables(keys), Value::List(items)) => {
                items.iter_mut().for_each(|item| as_format_1(item, name, keys, vocabulary));
            }
            (Shape::Table(keys), _) => as_format_1(item, name, keys, vocabulary),
            (Shape::Registered(role), _) => as_format_1(item, name, vocabulary.keys(role), vocabulary),
            _ => {}
        }
        let is_default = |default: &str| Item::parse_value(default, &item.origin).to_toml() == item.to_toml();
        old_place(name).is_some() || !key.default.is_some_and(is_default)
    });
    entries.sort_by_key(|entry| (old_place(&entry.0).unwrap_or(usize::MAX), entry.0.clone()));
}
