//! Typed reading of a document's tables, with located errors.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use super::document::{Item, Value};
use super::key::Key;
use super::reading::{Decimal, Dimension, Quantity, excerpt, parse_quantity};
use crate::error::{Error, Result};
use crate::model::Named;
use crate::util::spelling::suggest;

/// A value and its dotted key.
#[derive(Clone)]
pub(crate) struct Field<'a> {
    pub item: Cow<'a, Item>,
    pub key: String,
}

impl<'a> Field<'a> {
    pub(crate) fn root(item: &'a Item) -> Self {
        Self { item: Cow::Borrowed(item), key: String::new() }
    }

    pub(crate) fn error(&self, message: impl Into<String>) -> Error {
        let error = if self.key.is_empty() { Error::input(message) } else { Error::key(&self.key, message) };
        error.at(&self.item.origin.place)
    }

    fn expected(&self, what: &str) -> Error {
        self.error(format!("expected {what}, found `{}`", excerpt(&self.item.label())))
    }

    pub(crate) fn is_table(&self) -> bool {
        matches!(self.item.value, Value::Table(_))
    }

    /// A number counts as text too, since `--set` needs no quotes.
    pub(crate) fn text(&self) -> Result<String> {
        match self.item.value {
            Value::Text(_) | Value::Integer(_) | Value::Float(_) => Ok(self.item.label()),
            _ => Err(self.expected("text")),
        }
    }

    pub(crate) fn flag(&self) -> Result<bool> {
        if let Value::Flag(flag) = self.item.value { Ok(flag) } else { Err(self.expected("true or false")) }
    }

    /// The position of the text among `names`.
    pub(crate) fn one_of(&self, names: &[&str]) -> Result<usize> {
        let text = self.text()?;
        let position = names.iter().position(|name| name.eq_ignore_ascii_case(text.trim()));
        position.ok_or_else(|| self.error(format!("`{}` is not known; {}", excerpt(&text), suggest(&text, names))))
    }

    pub(crate) fn choice<T: Named>(&self) -> Result<T> {
        Ok(T::CHOICES[self.one_of(T::NAMES)?])
    }

    /// Possibly negative or infinite, but a number.
    pub(crate) fn quantity(&self, dimension: Dimension) -> Result<Quantity> {
        match &self.item.value {
            Value::Integer(number) => Ok(Quantity::bare(*number as f64)),
            Value::Float(number) if !number.is_nan() => Ok(Quantity::bare(*number)),
            Value::Text(text) => {
                parse_quantity(text, dimension, Decimal::ProbablyPoint).map_err(|cause| self.error(cause))
            }
            _ => Err(self.expected("a number")),
        }
    }

    pub(crate) fn number(&self, range: RangeInclusive<f64>) -> Result<f64> {
        let value = self.quantity(Dimension::Plain)?.value;
        if range.contains(&value) {
            Ok(value)
        } else {
            Err(self.expected(&format!("a number from {} to {}", range.start(), range.end())))
        }
    }

    pub(crate) fn whole(&self, range: RangeInclusive<u64>) -> Result<u64> {
        let value = match self.item.value {
            Value::Integer(number) => u64::try_from(number).ok(),
            _ => Some(self.quantity(Dimension::Plain)?.value)
                .filter(|value| value.fract() == 0.0 && *value >= 0.0)
                .map(|value| value as u64),
        };
        match value {
            Some(value) if range.contains(&value) => Ok(value),
            Some(value) if value > *range.end() => {
                Err(self.error(format!("{} is above the limit of {}; lower it", self.item.label(), range.end())))
            }
            _ => Err(self.expected(&format!("a whole number from {} to {}", range.start(), range.end()))),
        }
    }

    pub(crate) fn count(&self, range: RangeInclusive<usize>) -> Result<usize> {
        Ok(self.whole(*range.start() as u64..=*range.end() as u64)? as usize)
    }

    fn below<'b>(&self, name: &str, item: Cow<'b, Item>) -> Field<'b> {
        Field { item, key: if self.key.is_empty() { name.into() } else { format!("{}.{name}", self.key) } }
    }

    pub(crate) fn list(&self) -> Result<Vec<Field<'_>>> {
        let Value::List(items) = &self.item.value else { return Err(self.expected("a list")) };
        Ok(items.iter().enumerate().map(|(at, item)| self.below(&at.to_string(), Cow::Borrowed(item))).collect())
    }

    /// The entries of a table whose keys are the user's own.
    pub(crate) fn entries(&self) -> Result<Vec<(&str, Field<'_>)>> {
        let Value::Table(entries) = &self.item.value else { return Err(self.expected("a table")) };
        Ok(entries.iter().map(|(name, item)| (name.as_str(), self.below(name, Cow::Borrowed(item)))).collect())
    }

    /// A table that may have `keys` and no others.
    pub(crate) fn section<'s>(&'s self, keys: &'s [Key]) -> Result<Section<'s>> {
        let names: Vec<&str> = keys.iter().map(|key| key.name).collect();
        if let Some((name, field)) = self.entries()?.into_iter().find(|entry| !names.contains(&entry.0)) {
            return Err(field.error(format!("unknown key `{}`; {}", excerpt(name), suggest(name, &names))));
        }
        Ok(Section { table: Field { item: Cow::Borrowed(&self.item), key: self.key.clone() }, keys })
    }
}

/// A table whose keys have been checked.
pub(crate) struct Section<'a> {
    pub table: Field<'a>,
    pub(super) keys: &'a [Key],
}

impl Section<'_> {
    /// The value that the user gave.
    pub(crate) fn given(&self, name: &str) -> Option<Field<'_>> {
        debug_assert!(self.keys.iter().any(|key| key.name == name), "`{name}` is not a declared key");
        Some(self.table.below(name, Cow::Borrowed(self.table.item.child(name)?)))
    }

    /// The value that the user gave, or else the key's default.
    pub(crate) fn get(&self, name: &str) -> Result<Field<'_>> {
        let key = self.keys.iter().find(|key| key.name == name);
        let default =
            || Some(self.table.below(name, Cow::Owned(Item::parse_value(key?.default?, &self.table.item.origin))));
        self.given(name)
            .or_else(default)
            .ok_or_else(|| self.table.error(format!("`{name}` is missing: {}", key.map_or("", |key| key.about))))
    }

    /// The user's value read by `read`, if there is one.
    pub(crate) fn optional<'s, T>(
        &'s self,
        name: &str,
        read: impl FnOnce(&Field<'s>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.given(name).as_ref().map(read).transpose()
    }

    /// Fails if more than one of `names` is given.
    pub(crate) fn at_most_one(&self, names: &[&str]) -> Result<()> {
        let given: Vec<(&&str, Field<'_>)> = names.iter().filter_map(|name| Some((name, self.given(name)?))).collect();
        match &given[..] {
            [(first, _), (second, field), ..] => Err(field.error(format!("give `{first}` or `{second}`, not both"))),
            _ => Ok(()),
        }
    }
}
