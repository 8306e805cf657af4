//! The hash by which a sweep knows its own folders, the same in every version.
//!
//! Format 1 hashed the complete scenario as text. To go on getting that text, keys that came later
//! are left out while they have their defaults, and the others keep the order that they had. The
//! keys listed here must never gain or change a default.
//!
//! Two defaults that saved scenarios spell out or depend on have changed all the same. For those it is the former value that is
//! left out, and the present one that shows.

use sha2::{Digest, Sha256};

use super::document::{Item, Value};
use super::key::{Key, Shape};
use super::keys;
use super::portable::{Portable, has_packets};
use super::vocabulary::Vocabulary;
use super::written::Scenario;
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

/// What a key stood for in earlier releases, where a scenario left it out.
struct FormerDefault {
    table: &'static str,
    key: &'static str,
    value: &'static str,
    /// Whether the key matters to this scenario.
    applies: fn(&Item) -> bool,
}

const FORMER_DEFAULTS: [FormerDefault; 2] = [
    FormerDefault { table: "transport", key: "stack", value: "classic", applies: has_packets },
    FormerDefault { table: "code", key: "overhead", value: "0.1", applies: names_raptor },
];

fn names_raptor(document: &Item) -> bool {
    let kind = document.child("code").and_then(|code| code.child("kind"));
    kind.is_some_and(|kind| kind.label().eq_ignore_ascii_case("raptor"))
}

/// Whether a client of gossipsub shifts its defaults, so that a key counts even where it has the value that is declared for it.
fn names_gossip_client(document: &Item) -> bool {
    let varied = ["sweep", "vary", "controller.client"].iter().try_fold(document, |item, name| item.child(name));
    let fixed = document.child("controller").and_then(|controller| controller.child("client"));
    let is_shifting =
        |client: &Item| ["go", "rust", "ethereum"].contains(&client.label().trim().to_lowercase().as_str());
    fixed.into_iter().chain(varied.into_iter().flat_map(Item::items)).any(is_shifting)
}

impl Scenario {
    /// The keys that it leaves out and whose defaults have changed, each with its former default.
    pub(crate) fn former_defaults(&self) -> Vec<(String, &'static str)> {
        let is_open =
            |former: &&FormerDefault| (former.applies)(&self.document) && !self.gives(former.table, former.key);
        FORMER_DEFAULTS
            .iter()
            .filter(is_open)
            .map(|former| (format!("{}.{}", former.table, former.key), former.value))
            .collect()
    }
}

impl Portable {
    /// A hash of the scenario and its data files.
    pub(crate) fn fingerprint(&self, vocabulary: &Vocabulary) -> Result<String> {
        let mut document = self.document.clone();
        let mut shown = Vec::new();
        for former in FORMER_DEFAULTS.iter().filter(|former| (former.applies)(&self.document)) {
            let table = document.child_or_new(former.table);
            let value = table.child(former.key).cloned().unwrap_or_else(|| table.with(Value::Flag(true)));
            table.remove(former.key);
            if !value.label().trim().eq_ignore_ascii_case(former.value) {
                shown.push((former, value));
            }
        }
        as_format_1(&mut document, "", keys::SCENARIO, vocabulary);
        for (former, value) in shown {
            let table = document.child_or_new(former.table);
            *table.child_or_new(former.key) = value;
            sort_as_format_1(table, former.table);
        }
        if let Some(controller) = self.document.child("controller").filter(|_| names_gossip_client(&self.document)) {
            *document.child_or_new("controller") = controller.clone();
        }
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
    let old_place = |key: &str| place_in_format_1(name, key);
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
    sort_as_format_1(table, name);
}

fn place_in_format_1(table: &str, key: &str) -> Option<usize> {
    let (_, keys) = FORMAT_1.iter().find(|entry| entry.0 == table)?;
    keys.split_whitespace().position(|old| old == key)
}

/// The keys of format 1 come first, and the others follow by name.
fn sort_as_format_1(table: &mut Item, name: &str) {
    if let Value::Table(entries) = &mut table.value {
        entries.sort_by_key(|(key, _)| (place_in_format_1(name, key).unwrap_or(usize::MAX), key.clone()));
    }
}
