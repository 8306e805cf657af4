//! What the parts of a scenario share while it is read: files, random streams and the rule on units.

use std::cell::{Cell, RefCell};

use super::reading::{Decimal, Dimension, Input, Quantity, Table, Wanted, parse_unit};
use super::section::{Field, Section};
use super::written::Scenario;
use crate::error::{Error, Result};
use crate::limits;
use crate::model::{Scale, Units, significant};

/// Which values a key takes, beside positive finite ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Allow {
    Neither,
    Zero,
    Infinity,
    Both,
}

impl Allow {
    /// What is wrong with `value`, if anything.
    pub(super) fn objection(self, value: f64) -> Option<String> {
        let shown = || significant(value, 6);
        match value {
            _ if value.is_nan() => Some("this is not a number".into()),
            _ if value < 0.0 => Some(format!("{} is negative", shown())),
            0.0 => matches!(self, Allow::Neither | Allow::Infinity).then(|| "this must be above zero".into()),
            f64::INFINITY => matches!(self, Allow::Neither | Allow::Zero).then(|| "this must be finite".into()),
            _ if (1.0 / limits::MAGNITUDE..=limits::MAGNITUDE).contains(&value) => None,
            _ => Some(format!("{} is outside the supported range of 1e-18 to 1e18", shown())),
        }
    }
}

pub(super) struct Reader<'a> {
    scenario: &'a Scenario,
    pub seed: u64,
    /// The first quantity seen without a unit, and the first with one.
    witnesses: RefCell<[Option<String>; 2]>,
    pub warnings: RefCell<Vec<String>>,
    scale: Scale,
    conversion: Cell<Conversion>,
}

/// What becomes of a quantity that breaks the rule on units.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Conversion {
    /// It is an error.
    None,
    /// The scenario has no units, and one with a unit is divided by the scale.
    ToNormalised,
    /// The scenario has been scaled, and one without a unit is multiplied likewise.
    ToPhysical,
}

impl<'a> Reader<'a> {
    pub(super) fn new(scenario: &'a Scenario, seed: u64, scale: Scale, conversion: Conversion) -> Self {
        let conversion = Cell::new(conversion);
        Self { scenario, seed, witnesses: RefCell::default(), warnings: RefCell::default(), scale, conversion }
    }

    /// Runs `read` for keys that describe packets. They may have units in a scenario that has none.
    pub(super) fn through_scale<T>(&self, read: impl FnOnce() -> T) -> T {
        if self.units() == Units::Physical {
            return read();
        }
        let before = self.conversion.replace(Conversion::ToNormalised);
        let value = read();
        self.conversion.set(before);
        value
    }

    /// What a number in the unit of `has_unit` must be multiplied by, or why it breaks the rule on units.
    pub(super) fn factor(
        &self,
        has_unit: bool,
        dimension: Dimension,
        what: impl FnOnce() -> String,
    ) -> std::result::Result<f64, String> {
        let one = match dimension {
            Dimension::Size => self.scale.size,
            Dimension::Rate => self.scale.rate,
            Dimension::Time => self.scale.time(),
            Dimension::Plain => return Ok(1.0),
        };
        match (self.conversion.get(), has_unit) {
            (Conversion::None, _) => self.note_unit(has_unit, what).map(|()| 1.0),
            (Conversion::ToNormalised, true) => Ok(1.0 / one),
            (Conversion::ToPhysical, false) => Ok(one),
            (Conversion::ToNormalised, false) | (Conversion::ToPhysical, true) => Ok(1.0),
        }
    }

    pub(super) fn units(&self) -> Units {
        if self.witnesses.borrow()[1].is_some() { Units::Physical } else { Units::Normalised }
    }

    pub(super) fn warn(&self, message: String) {
        self.warnings.borrow_mut().push(message);
    }

    /// Warns of those of `keys` that `section` has. `when` ends the sentence.
    pub(super) fn warn_of_idle_keys(&self, section: &Section<'_>, keys: &[&str], when: &str) {
        for field in keys.iter().filter_map(|key| section.given(key)) {
            self.warn(format!("`{}` has no effect {when}", field.key));
        }
    }

    /// Either every size, rate and time has a unit or none has. `what` names this one.
    pub(super) fn note_unit(&self, has_unit: bool, what: impl FnOnce() -> String) -> std::result::Result<(), String> {
        let mut witnesses = self.witnesses.borrow_mut();
        witnesses[usize::from(has_unit)].get_or_insert_with(what);
        match &*witnesses {
            [Some(bare), Some(with_unit)] => Err(format!(
                "{with_unit} has a unit but {bare} has none; give units to every size, rate and time, or to none"
            )),
            _ => Ok(()),
        }
    }

    /// The value of `quantity`, if it is allowed and keeps the rule on units. Zero and infinity fit both ways.
    pub(super) fn accept(
        &self,
        quantity: Quantity,
        dimension: Dimension,
        allow: Allow,
        what: impl FnOnce() -> String,
    ) -> std::result::Result<f64, String> {
        allow.objection(quantity.value).map_or(Ok(()), Err)?;
        if quantity.value > 0.0 && quantity.value.is_finite() {
            return Ok(quantity.value * self.factor(quantity.has_unit, dimension, what)?);
        }
        // Adding zero turns −0 into 0.
        Ok(quantity.value + 0.0)
    }

    pub(super) fn quantity(&self, field: &Field<'_>, dimension: Dimension, allow: Allow) -> Result<f64> {
        self.quantity_in(field, dimension, allow, None)
    }

    /// The same, with bare numbers in the unit worth `unit`.
    pub(super) fn quantity_in(
        &self,
        field: &Field<'_>,
        dimension: Dimension,
        allow: Allow,
        unit: Option<f64>,
    ) -> Result<f64> {
        self.accept(field.quantity(dimension)?.or_in(unit), dimension, allow, || format!("`{}`", field.key))
            .map_err(|cause| field.error(cause))
    }

    /// The table that `field` names, with its warnings passed on.
    pub(super) fn table(&self, field: &Field<'_>, wanted: &[Wanted], decimal: Option<Decimal>) -> Result<Table> {
        let table = Table::read(&self.file(field, limits::DATA_FILE_BYTES)?, wanted, decimal)?;
        table.warnings.iter().for_each(|warning| self.warn(warning.clone()));
        Ok(table)
    }

    pub(super) fn file(&self, field: &Field<'_>, limit: u64) -> Result<Input> {
        field.text()?;
        let locate = |error: Error| {
            if error.kind() == crate::error::ErrorKind::Input {
                field.error(error.message())
            } else {
                error.at(&field.item.origin.place)
            }
        };
        self.scenario.files.read(&self.scenario.path_of(&field.item), limit).map_err(locate)
    }
}

/// The factor of the unit that `section` names under `key`.
pub(super) fn unit_of(section: &Section<'_>, key: &str, dimension: Dimension) -> Result<Option<f64>> {
    section.optional(key, |field| parse_unit(&field.text()?, dimension).map_err(|cause| field.error(cause)))
}

pub(super) fn decimal_of(section: &Section<'_>) -> Result<Option<Decimal>> {
    section.optional("decimal", |field| Ok([Decimal::Point, Decimal::Comma][field.one_of(&[".", ","])?]))
}
