//! A TOML document in which every value knows where it came from.

use std::sync::Arc;

use toml::de::{DeTable, DeValue};

use super::reading::{Lines, excerpt};
use crate::error::{Error, Result};

#[derive(Clone, Debug)]
pub(crate) struct Origin {
    /// A file and line, or an option.
    pub place: Arc<str>,
    /// Paths from the command line are relative to the working directory, not to the scenario.
    pub from_command_line: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Value {
    Text(String),
    Integer(i64),
    Float(f64),
    Flag(bool),
    List(Vec<Item>),
    Table(Vec<(String, Item)>),
}

#[derive(Clone, Debug)]
pub(crate) struct Item {
    pub value: Value,
    pub origin: Origin,
}

impl Item {
    /// Parses the file called `name`.
    pub(crate) fn parse(text: &str, name: &str) -> Result<Self> {
        let lines = Lines::new(text);
        let place = |offset: usize| format!("{name}:{}", lines.of(offset));
        let table = DeTable::parse(text).map_err(|cause| {
            let offset = cause.span().map_or(0, |span| span.start);
            let line = text.lines().nth(lines.of(offset) - 1).unwrap_or_default();
            let hint = if line.contains(['“', '”', '‘', '’']) { "; use straight quotes" } else { "" };
            Error::input(format!("{}{hint}, in `{}`", cause.message().trim(), excerpt(line.trim()))).at(place(offset))
        })?;
        let origin = |offset: usize| Origin { place: place(offset).into(), from_command_line: false };
        let root = convert(&DeValue::Table(table.into_inner()), 0, &origin)?;
        Ok(Self { origin: Origin { place: name.into(), from_command_line: false }, ..root })
    }

    /// A TOML value, or else the text itself, so that quotes around strings are optional.
    pub(crate) fn parse_value(text: &str, origin: &Origin) -> Self {
        let parsed =
            DeValue::parse(text.trim()).ok().and_then(|value| convert(value.get_ref(), 0, &|_| origin.clone()).ok());
        parsed.unwrap_or_else(|| Self { value: Value::Text(text.trim().into()), origin: origin.clone() })
    }

    /// Another value from the same place.
    pub(crate) fn with(&self, value: Value) -> Self {
        Self { value, origin: self.origin.clone() }
    }

    pub(crate) fn entries(&self) -> &[(String, Item)] {
        if let Value::Table(entries) = &self.value { entries } else { &[] }
    }

    pub(crate) fn items(&self) -> &[Item] {
        if let Value::List(items) = &self.value { items } else { &[] }
    }

    /// A table's entry, or a list's item by its number.
    pub(crate) fn child(&self, name: &str) -> Option<&Item> {
        let entry = self.entries().iter().find(|entry| entry.0 == name).map(|entry| &entry.1);
        entry.or_else(|| self.items().get(name.parse::<usize>().ok()?))
    }

    /// The same, making this a table and adding an empty table where there is nothing.
    pub(crate) fn child_or_new(&mut self, name: &str) -> &mut Item {
        let empty = self.with(Value::Table(Vec::new()));
        let position = name.parse::<usize>().ok().filter(|&at| at < self.items().len());
        if position.is_none() && !matches!(self.value, Value::Table(_)) {
            self.value = Value::Table(Vec::new());
        }
        match &mut self.value {
            Value::List(items) => &mut items[position.unwrap_or(0)],
            Value::Table(entries) => {
                let at = entries.iter().position(|entry| entry.0 == name).unwrap_or_else(|| {
                    entries.push((name.into(), empty));
                    entries.len() - 1
                });
                &mut entries[at].1
            }
            _ => unreachable!("it is a list or has just been made a table"),
        }
    }

    pub(crate) fn remove(&mut self, name: &str) {
        if let Value::Table(entries) = &mut self.value {
            entries.retain(|entry| entry.0 != name);
        }
    }

    /// The place of the dotted `key`, or of the nearest table around it.
    pub(crate) fn place_of(&self, key: &str) -> &str {
        let deepest = key.split('.').try_fold(self, |item, name| item.child(name).ok_or(item));
        &deepest.unwrap_or_else(|nearest| nearest).origin.place
    }

    pub(crate) fn to_toml(&self) -> toml::Value {
        match &self.value {
            Value::Text(text) => text.as_str().into(),
            Value::Integer(number) => (*number).into(),
            Value::Float(number) => (*number).into(),
            Value::Flag(flag) => (*flag).into(),
            Value::List(items) => toml::Value::Array(items.iter().map(Self::to_toml).collect()),
            Value::Table(entries) => {
                toml::Value::Table(entries.iter().map(|(name, item)| (name.clone(), item.to_toml())).collect())
            }
        }
    }

    /// A table as a TOML file.
    pub(super) fn to_text(&self) -> Result<String> {
        toml::to_string(&self.to_toml()).map_err(|cause| Error::input(cause.to_string()))
    }

    /// As `--set` takes it: text without quotes, and the rest as TOML.
    pub(crate) fn label(&self) -> String {
        if let Value::Text(text) = &self.value { text.clone() } else { self.to_toml().to_string() }
    }
}

fn convert(value: &DeValue<'_>, offset: usize, origin: &dyn Fn(usize) -> Origin) -> Result<Item> {
    let here = origin(offset);
    let invalid = |what: &str| Error::input(what).at(&here.place);
    let value = match value {
        DeValue::String(text) => Value::Text(text.to_string()),
        DeValue::Integer(number) => Value::Integer(
            i64::from_str_radix(number.as_str(), number.radix())
                .map_err(|_| invalid("this whole number is too large"))?,
        ),
        DeValue::Float(number) => {
            let parsed = number
                .as_str()
                .parse()
                .ok()
                .filter(|value: &f64| !value.is_infinite() || number.as_str().contains("inf"));
            Value::Float(parsed.ok_or_else(|| invalid("this number is too large"))?)
        }
        DeValue::Boolean(flag) => Value::Flag(*flag),
        DeValue::Datetime(_) => return Err(invalid("a date has no use here; write a time as in \"90 min\"")),
        DeValue::Array(items) => Value::List(
            items.iter().map(|item| convert(item.get_ref(), item.span().start, origin)).collect::<Result<_>>()?,
        ),
        DeValue::Table(entries) => {
            let entries = entries.iter().map(|(name, item)| {
                Ok((name.get_ref().to_string(), convert(item.get_ref(), name.span().start, origin)?))
            });
            Value::Table(entries.collect::<Result<_>>()?)
        }
    };
    Ok(Item { value, origin: here })
}
