//! A scheme's or a code's own keys, as it reads them.

use std::ops::RangeInclusive;

use super::key::{Key, Role, Shape};
use super::keys;
use super::reader::{Allow, Conversion, Reader};
use super::reading::Dimension;
use super::section::{Field, Section};
use super::written::Scenario;
use crate::error::{Error, Result};
use crate::model::{Bits, Named, Rate, Seconds, Setup, Swarm, Units};

/// The values of a scheme's or a code's [keys](Key): the user's, or else the defaults.
///
/// A value that is wrong, out of range or missing gives an error that names the file and the line.
pub struct Settings<'a> {
    reader: Reader<'a>,
    section: Section<'a>,
    swarm: &'a Swarm,
}

impl Settings<'_> {
    /// The file and the nodes. In the packet engine a scheme sees them as they are advertised.
    pub fn swarm(&self) -> &Swarm {
        self.swarm
    }

    /// Whether the scenario gives `key` a value.
    pub fn is_given(&self, key: &str) -> bool {
        self.section.table.item.child(key).is_some()
    }

    /// A whole number within `range`.
    pub fn whole(&self, key: &str, range: RangeInclusive<usize>) -> Result<usize> {
        self.field(key)?.count(range)
    }

    /// A number without a unit, within `range`.
    pub fn number(&self, key: &str, range: RangeInclusive<f64>) -> Result<f64> {
        self.field(key)?.number(range)
    }

    /// `true` or `false`.
    pub fn flag(&self, key: &str) -> Result<bool> {
        self.field(key)?.flag()
    }

    /// A finite time, which may be zero.
    pub fn time(&self, key: &str) -> Result<Seconds> {
        self.quantity(key, Dimension::Time, Allow::Zero)
    }

    /// A finite time above zero.
    pub fn interval(&self, key: &str) -> Result<Seconds> {
        self.quantity(key, Dimension::Time, Allow::Neither)
    }

    /// A finite size above zero.
    pub fn size(&self, key: &str) -> Result<Bits> {
        self.quantity(key, Dimension::Size, Allow::Neither)
    }

    /// One of the names given to [`Key::choice`].
    pub fn choice(&self, key: &str) -> Result<&'static str> {
        let Shape::Choice(names) = self.declared(key)?.shape else { return Err(self.error(key, "this is no choice")) };
        Ok(names[self.field(key)?.one_of(names)?])
    }

    /// Bad input, blamed on `key`.
    pub fn error(&self, key: &str, message: impl Into<String>) -> Error {
        Error::key(format!("{}.{key}", self.section.table.key), message)
    }

    /// A rate above zero, which may be infinite.
    pub(crate) fn rate(&self, key: &str) -> Result<Rate> {
        self.quantity(key, Dimension::Rate, Allow::Infinity)
    }

    /// What `read` makes of `key`, if the scenario gives it.
    pub(crate) fn optional<T>(&self, key: &str, read: impl FnOnce(&Self, &str) -> Result<T>) -> Result<Option<T>> {
        self.is_given(key).then(|| read(self, key)).transpose()
    }

    pub(crate) fn named<T: Named>(&self, key: &str) -> Result<T> {
        self.field(key)?.choice()
    }

    pub(crate) fn field(&self, key: &str) -> Result<Field<'_>> {
        self.declared(key)?;
        self.section.get(key)
    }

    fn declared(&self, key: &str) -> Result<&Key> {
        let found = self.section.keys.iter().find(|declared| declared.name == key);
        found.ok_or_else(|| self.error(key, "this key is read, but its entry in the registry does not declare it"))
    }

    fn quantity(&self, key: &str, dimension: Dimension, allow: Allow) -> Result<f64> {
        // A default has a unit, and stands for so many of the scenario's own if that has none.
        let field = self.field(key)?;
        if self.is_given(key) {
            self.reader.quantity(&field, dimension, allow)
        } else {
            Ok(field.quantity(dimension)?.value)
        }
    }
}

impl Scenario {
    /// What `read` makes of `keys` in the table of `role`.
    pub(crate) fn read_settings<T>(
        &self,
        role: Role,
        keys: &[Key],
        setup: &Setup,
        read: impl FnOnce(&Settings<'_>) -> Result<T>,
    ) -> Result<T> {
        let root = Field::root(&self.document);
        let top = root.section(keys::SCENARIO)?;
        let conversion = if setup.is_scaled { Conversion::ToPhysical } else { Conversion::None };
        let reader = Reader::new(self, setup.seed, setup.scale, conversion);
        reader.note_unit(setup.swarm.units == Units::Physical, || "`file.size`".into()).map_err(Error::input)?;
        read(&Settings { reader, section: Section { table: top.get(role.table())?, keys }, swarm: &setup.swarm })
    }

    /// Whether `table` has `key`.
    pub(crate) fn gives(&self, table: &str, key: &str) -> bool {
        self.document.child(table).is_some_and(|table| table.child(key).is_some())
    }
}
