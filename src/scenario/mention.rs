//! Names of routers and regions, kept with their places until what they name has been read.

use super::reading::Table;
use super::section::Field;
use crate::error::{Error, Result};

pub(super) struct Mention {
    pub name: String,
    pub place: String,
}

/// The names that a run of nodes takes in turn; `None` leaves a node to the default.
pub(super) type Turns = Vec<Option<Mention>>;

impl Mention {
    pub(super) fn at(name: String, field: &Field<'_>) -> Self {
        Self { name, place: format!("{}: {}", field.item.origin.place, field.key) }
    }

    pub(super) fn of(field: &Field<'_>) -> Result<Self> {
        Ok(Self::at(field.text()?, field))
    }

    /// One name, or a list of them.
    pub(super) fn turns(field: &Field<'_>) -> Result<Turns> {
        let names = field.list().unwrap_or_else(|_| vec![field.clone()]);
        names.iter().map(|name| Self::of(name).map(Some)).collect()
    }

    /// The column `key` of the first `count` rows.
    pub(super) fn column(table: &Table, key: &str, count: usize) -> Turns {
        let rows = table.rows[..count].iter();
        rows.map(|row| Some(Self { name: table.text(row, key)?.into(), place: table.place(row) })).collect()
    }

    pub(super) fn error(&self, message: impl Into<String>) -> Error {
        Error::input(message).at(&self.place)
    }
}
