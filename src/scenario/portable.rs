//! The copy of a scenario that goes beside its results: complete, and with its data files.

use super::document::{Item, Value};
use super::grid::Grid;
use super::key::{Key, Role, Shape};
use super::keys;
use super::reading::Input;
use super::vocabulary::Vocabulary;
use super::written::Scenario;
use crate::error::Result;
use crate::limits;

/// The folder, beside `scenario.toml`, for copies of the data files.
const INPUTS: &str = "inputs";

#[derive(Clone, Debug)]
pub(crate) struct Portable {
    pub text: String,
    pub(super) document: Item,
    /// Each data file with its path in the result folder.
    pub inputs: Vec<(String, Input)>,
}

/// Writes into `table` the defaults of the keys that apply to it.
fn fill_defaults(table: &mut Item, keys: &[Key], vocabulary: &Vocabulary) {
    // Columns of a peer table stand for keys, and a default would override them.
    let has_columns = table.child("file").is_some_and(|file| matches!(file.value, Value::Text(_)));
    for key in keys {
        let applies = key
            .only_for
            .is_none_or(|kind| table.child("kind").is_some_and(|given| given.label().eq_ignore_ascii_case(kind)));
        let rivals = keys::ALTERNATIVES
            .iter()
            .find(|names| names.contains(&key.name))
            .map_or(std::slice::from_ref(&key.name), |names| names);
        if let Some(default) =
            key.default.filter(|_| applies && !has_columns && rivals.iter().all(|name| table.child(name).is_none()))
        {
            *table.child_or_new(key.name) = Item::parse_value(default, &table.origin);
        }
        match (key.shape, table.child(key.name).map(|child| child.items().len())) {
            (Shape::Table(inner), Some(_)) => fill_defaults(table.child_or_new(key.name), inner, vocabulary),
            (Shape::Registered(role), Some(_)) => {
                fill_defaults(table.child_or_new(key.name), vocabulary.keys(role), vocabulary)
            }
            (Shape::Tables(inner), Some(count)) => (0..count).for_each(|at| {
                fill_defaults(table.child_or_new(key.name).child_or_new(&at.to_string()), inner, vocabulary)
            }),
            _ => {}
        }
    }
    if let Value::Table(entries) = &mut table.value {
        entries.sort_by_key(|entry| keys.iter().position(|key| key.name == entry.0));
    }
}

/// Whether `document` runs in the packet engine, at least at some points of its sweep.
pub(super) fn has_packets(document: &Item) -> bool {
    let is_packet = |engine: &Item| engine.label().trim().eq_ignore_ascii_case("packet");
    let varied = ["sweep", "vary", "engine"].iter().try_fold(document, |item, name| item.child(name));
    document.child("engine").into_iter().chain(varied.into_iter().flat_map(Item::items)).any(is_packet)
}

/// Whether `document` sets or varies a key on which the defaults of a scheme depend.
fn shifts_defaults(document: &Item, vocabulary: &Vocabulary) -> bool {
    let varied = document.child("sweep").and_then(|sweep| sweep.child("vary"));
    let axis = |name: &str| varied.and_then(|varied| varied.child(name)).into_iter().flat_map(Item::items);
    let keys = vocabulary.keys(Role::Controller);
    keys.iter().filter(|key| key.shifts_defaults).any(|key| {
        let tables = document.child("controller").into_iter().chain(axis("controller"));
        let mut values =
            tables.filter_map(|table| table.child(key.name)).chain(axis(&format!("controller.{}", key.name)));
        // Several schemes may have a key of this name, each with a default of its own.
        values.any(|value| !keys.iter().any(|twin| twin.name == key.name && twin.default == Some(&value.label())))
    })
}

impl Portable {
    /// The scenario of one run with `code`, without its sweep.
    pub(crate) fn of_run(scenario: &Scenario, code: &str, vocabulary: &Vocabulary) -> Result<Self> {
        let mut document = scenario.document.clone();
        document.remove("sweep");
        *document.child_or_new("code").child_or_new("kind") = scenario.document.with(Value::Text(code.into()));
        Self::new(scenario, document, vocabulary)
    }

    /// The scenario of a sweep. Its code stays open, since it may follow a varied controller.
    pub(crate) fn of_sweep(scenario: &Scenario, grid: &Grid, vocabulary: &Vocabulary) -> Result<Self> {
        let mut document = scenario.document.clone();
        let axes = grid.axes.iter().map(|axis| (axis.key.clone(), document.with(Value::List(axis.values.clone()))));
        *document.child_or_new("sweep").child_or_new("vary") = scenario.document.with(Value::Table(axes.collect()));
        Self::new(scenario, document, vocabulary)
    }

    /// `document` with every fixed default written out, and every path pointing at a copy under `inputs/`.
    fn new(scenario: &Scenario, mut document: Item, vocabulary: &Vocabulary) -> Result<Self> {
        let has_packets = has_packets(&document);
        let shifts_defaults = shifts_defaults(&document, vocabulary);
        fill_defaults(&mut document, keys::SCENARIO, vocabulary);
        let own_keys = vocabulary.keys(Role::Controller).iter().filter(|key| key.only_for.is_some());
        for key in own_keys.filter(|key| shifts_defaults && !scenario.gives("controller", key.name)) {
            document.child_or_new("controller").remove(key.name);
        }
        // There the scheme cuts the file, unless the scenario does.
        if (has_packets || shifts_defaults) && !scenario.gives("file", "chunks") {
            document.child_or_new("file").remove("chunks");
        }
        let mut portable = Self { text: String::new(), document: document.clone(), inputs: Vec::new() };
        portable.relocate(scenario, &mut document, Shape::Table(keys::SCENARIO))?;
        let root = document.clone();
        if document.child("sweep").is_some_and(|sweep| sweep.child("vary").is_some()) {
            let Value::Table(axes) = &mut document.child_or_new("sweep").child_or_new("vary").value else {
                return Ok(portable);
            };
            for (key, values) in axes {
                let shape =
                    super::overrides::path_of(&root, key).ok().and_then(|path| vocabulary.shape_of(&path.join(".")));
                if let (Some(shape), Value::List(values)) = (shape, &mut values.value) {
                    values.iter_mut().try_for_each(|value| portable.relocate(scenario, value, shape))?;
                }
            }
        }
        Ok(Self { text: document.to_text()?, document, ..portable })
    }

    fn relocate(&mut self, scenario: &Scenario, item: &mut Item, shape: Shape) -> Result<()> {
        match (shape, &mut item.value) {
            (Shape::Path | Shape::PathOrFree, Value::Text(text)) if !text.is_empty() => {
                let input = scenario
                    .files
                    .read(&scenario.path_of(item), limits::DATA_FILE_BYTES)
                    .map_err(|error| error.at(&item.origin.place))?;
                item.value = Value::Text(self.adopt(input));
            }
            (Shape::Tables(keys), Value::List(items)) => {
                items.iter_mut().try_for_each(|item| self.relocate(scenario, item, Shape::Table(keys)))?
            }
            (Shape::Table(keys) | Shape::QuantityOr(keys) | Shape::NamesOr(keys), Value::Table(entries)) => {
                for (name, item) in entries {
                    if let Some(key) = keys.iter().find(|key| key.name == name) {
                        self.relocate(scenario, item, key.shape)?;
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// The file keeps its name, which may tell its format. A second of that name gets a folder.
    fn adopt(&mut self, input: Input) -> String {
        let name = input.path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let paths =
            std::iter::once(format!("{INPUTS}/{name}")).chain((2..).map(|number| format!("{INPUTS}/{number}/{name}")));
        for path in paths {
            match self.inputs.iter().find(|entry| entry.0 == path) {
                Some((_, other)) if other.bytes != input.bytes => continue,
                Some(_) => return path,
                None => {
                    self.inputs.push((path.clone(), input));
                    return path;
                }
            }
        }
        unreachable!("the numbers do not run out")
    }
}
