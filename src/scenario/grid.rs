//! The `[sweep]` table: axes of values, and the grid that they span.

use super::document::{Item, Value};
use super::key::Shape;
use super::reading::{Decimal, Dimension, parse_quantity, parse_unit};
use super::section::Field;
use super::vocabulary::Vocabulary;
use super::written::Scenario;
use super::{keys, overrides};
use crate::error::Result;
use crate::limits;
use crate::model::significant;

/// One varied key.
#[derive(Clone, Debug)]
pub(crate) struct Axis {
    pub key: String,
    pub values: Vec<Item>,
}

#[derive(Clone, Debug)]
pub(crate) struct Grid {
    pub axes: Vec<Axis>,
    pub replications: usize,
    /// The summary field to show first.
    pub plot: Option<String>,
}

impl Grid {
    /// `None` if the scenario has no `[sweep]`.
    pub(crate) fn read(scenario: &Scenario, vocabulary: &Vocabulary) -> Result<Option<Self>> {
        Field::root(&scenario.document).section(keys::SCENARIO)?.optional("sweep", |field| {
            let section = field.section(keys::SWEEP)?;
            let (vary, replications) = (section.get("vary")?, section.get("replications")?);
            let mut grid = Self {
                axes: Vec::new(),
                replications: replications.count(1..=limits::SWEEP_RUNS)?,
                plot: section.optional("plot", Field::text)?,
            };
            grid.add_axes(scenario, vocabulary, &vary, "")?;
            let points: f64 = grid.axes.iter().map(|axis| axis.values.len() as f64).product();
            if points > limits::GRID_POINTS as f64 {
                return Err(vary.error(format!(
                    "the grid has {points} points, above the limit of {}; vary fewer values",
                    limits::GRID_POINTS
                )));
            }
            if points * grid.replications as f64 > limits::SWEEP_RUNS as f64 {
                return Err(replications.error(format!(
                    "{points} points times this is above the limit of {} runs; lower it",
                    limits::SWEEP_RUNS
                )));
            }
            Ok(grid)
        })
    }

    /// An unquoted `source.uplink` is a table within a table to TOML, and means the same key.
    fn add_axes(
        &mut self,
        scenario: &Scenario,
        vocabulary: &Vocabulary,
        table: &Field<'_>,
        prefix: &str,
    ) -> Result<()> {
        for (name, field) in table.entries()? {
            let key = format!("{prefix}{name}");
            if field.is_table()
                && keys::RANGE
                    .iter()
                    .all(|part| field.item.child(part.name).is_none_or(|child| !child.items().is_empty()))
            {
                self.add_axes(scenario, vocabulary, &field, &format!("{key}."))?;
                continue;
            }
            let path = overrides::path_of(&scenario.document, &key).map_err(|error| field.error(error.message()))?;
            if path[0] == "sweep"
                || self
                    .axes
                    .iter()
                    .any(|axis| overrides::path_of(&scenario.document, &axis.key).is_ok_and(|other| other == path))
            {
                return Err(field.error("this key is varied twice, or belongs to the sweep itself"));
            }
            let whole = matches!(vocabulary.shape_of(&path.join(".")), Some(Shape::Whole));
            self.axes.push(Axis { key, values: values(&field, whole)? });
        }
        Ok(())
    }

    pub(crate) fn points(&self) -> usize {
        self.axes.iter().map(|axis| axis.values.len()).product()
    }

    fn varies(&self, key: &str) -> bool {
        self.axes.iter().any(|axis| axis.key == key)
    }

    /// `scenario` with the values of `point`.
    pub(crate) fn scenario_at(&self, point: usize, scenario: &Scenario) -> Result<Scenario> {
        let stack = scenario.document.child("transport").and_then(|transport| transport.child("stack"));
        let mut scenario = scenario.clone();
        self.coordinates(point).try_for_each(|(key, value)| scenario.set_item(key, value.clone()))?;
        // A sweep that varies the whole of `[transport]` keeps its stack, so that one which is older than that key can resume.
        if let Some(stack) = stack.filter(|_| !scenario.gives("transport", "stack") && self.varies("transport")) {
            scenario.set_item("transport.stack", stack.clone())?;
        }
        Ok(scenario)
    }

    /// Each axis with its value at `point`. The last axis runs fastest.
    pub(crate) fn coordinates(&self, point: usize) -> impl Iterator<Item = (&str, &Item)> {
        let mut stride = self.points();
        self.axes.iter().map(move |axis| {
            stride /= axis.values.len();
            (axis.key.as_str(), &axis.values[point / stride % axis.values.len()])
        })
    }
}

const DIMENSIONS: [Dimension; 4] = [Dimension::Plain, Dimension::Rate, Dimension::Time, Dimension::Size];

/// A value's place on a numeric axis, in bits and seconds, and what kind of quantity it is.
pub(crate) fn number_of(label: &str) -> Option<(f64, Dimension)> {
    DIMENSIONS
        .into_iter()
        .find_map(|dimension| Some((parse_quantity(label, dimension, Decimal::ProbablyPoint).ok()?.value, dimension)))
}

/// A list, or a range. With `whole`, a range's values are rounded and taken once each.
pub(crate) fn values(field: &Field<'_>, whole: bool) -> Result<Vec<Item>> {
    if !field.is_table() {
        let items: Vec<Item> = field.list()?.into_iter().map(|value| value.item.into_owned()).collect();
        return if items.is_empty() { Err(field.error("the list is empty")) } else { Ok(items) };
    }
    let range = field.section(keys::RANGE)?;
    let (first, last) = (range.get("from")?, range.get("to")?);
    let dimension =
        DIMENSIONS.into_iter().find(|&dimension| first.quantity(dimension).is_ok() && last.quantity(dimension).is_ok());
    let dimension =
        dimension.ok_or_else(|| field.error("`from` and `to` must be numbers, or quantities of one kind"))?;
    let (from, to) = (first.quantity(dimension)?, last.quantity(dimension)?);
    let (steps, is_log) =
        (range.get("steps")?.count(1..=limits::GRID_POINTS)?, range.get("scale")?.one_of(&["linear", "log"])? == 1);
    if !(from.value - to.value).is_finite()
        || (is_log && from.value.min(to.value) <= 0.0)
        || (from.has_unit != to.has_unit && from.value * to.value != 0.0)
    {
        return Err(field
            .error("`from` and `to` must be finite, both with a unit or both without, and above zero on a log scale"));
    }
    // Values are written in the unit of `from`, as a person would.
    let shown = if from.has_unit { &first } else { &last }.text()?;
    let unit = shown.trim_start_matches(|letter: char| !letter.is_alphabetic()).trim();
    let (unit, factor) = parse_unit(unit, dimension).map_or((dimension.base_unit(), 1.0), |factor| (unit, factor));
    let value = |step: usize| {
        let part = step as f64 / (steps - 1).max(1) as f64;
        let value = if is_log {
            from.value * (to.value / from.value).powf(part)
        } else {
            from.value + (to.value - from.value) * part
        };
        let text = if whole { format!("{value:.0}") } else { significant(value / factor, 10) };
        if unit.is_empty() {
            Item::parse_value(&text, &field.item.origin)
        } else {
            field.item.with(Value::Text(format!("{text} {unit}")))
        }
    };
    let mut items: Vec<Item> = (0..steps).map(value).collect();
    items.dedup_by_key(|item| item.label());
    Ok(items)
}
