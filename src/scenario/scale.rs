//! The `scale` table: what 1 stands for in a scenario without units.

use super::document::{Item, Value};
use super::keys;
use super::reader::Allow;
use super::reading::Dimension;
use super::section::{Field, Section};
use crate::error::Result;
use crate::model::Scale;

pub(super) fn read(top: &Section<'_>) -> Result<Scale> {
    let empty: Item = top.table.item.with(Value::Table(Vec::new()));
    let table = top.given("scale").unwrap_or_else(|| Field::root(&empty));
    let section = table.section(keys::SCALE)?;
    Ok(Scale {
        size: with_unit(&section.get("size")?, Dimension::Size, "10 MB")?,
        rate: with_unit(&section.get("rate")?, Dimension::Rate, "1 Mbit/s")?,
    })
}

fn with_unit(field: &Field<'_>, dimension: Dimension, example: &str) -> Result<f64> {
    let quantity = field.quantity(dimension)?;
    match Allow::Neither.objection(quantity.value) {
        Some(objection) => Err(field.error(objection)),
        None if quantity.has_unit => Ok(quantity.value),
        None => Err(field.error(format!("this says what 1 stands for, so it needs a unit, as in \"{example}\""))),
    }
}
