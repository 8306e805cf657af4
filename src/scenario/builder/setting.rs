//! A typed value for any scenario key.

use crate::model::{Bits, Rate, Seconds};
use crate::scenario::document::{Item, Origin, Value};

/// The value of a scenario key, for [`ScenarioBuilder::set`](crate::ScenarioBuilder::set).
///
/// Numbers, flags, text, and vectors of those convert by themselves. A size, a rate or a time has a function that gives it its unit.
#[derive(Clone, Debug)]
pub struct Setting(Content);

#[derive(Clone, Debug)]
enum Content {
    Plain(Value),
    Amount(f64, Measure),
    List(Vec<Setting>),
    Table(Vec<(String, Setting)>),
}

/// What a number measures, which decides its unit.
#[derive(Clone, Copy, Debug)]
pub(super) enum Measure {
    Size,
    Rate,
    Time,
    Number,
}

impl Measure {
    pub(super) fn of(self, amount: f64) -> Setting {
        Setting(Content::Amount(amount, self))
    }

    fn unit(self) -> Option<&'static str> {
        match self {
            Measure::Size => Some("bit"),
            Measure::Rate => Some("bit/s"),
            Measure::Time => Some("s"),
            Measure::Number => None,
        }
    }
}

impl Setting {
    /// A size in bits.
    pub fn size(bits: Bits) -> Self {
        Measure::Size.of(bits)
    }

    /// A rate in bits a second.
    pub fn rate(rate: Rate) -> Self {
        Measure::Rate.of(rate)
    }

    /// A time in seconds.
    pub fn time(time: Seconds) -> Self {
        Measure::Time.of(time)
    }

    pub(super) fn table(entries: impl IntoIterator<Item = (&'static str, Setting)>) -> Self {
        Self(Content::Table(entries.into_iter().map(|(name, value)| (name.into(), value)).collect()))
    }

    pub(super) fn into_item(self, has_units: bool, origin: &Origin) -> Item {
        let item = |setting: Setting| setting.into_item(has_units, origin);
        let value = match self.0 {
            Content::Plain(value) => value,
            Content::Amount(f64::INFINITY, _) => Value::Text("inf".into()),
            Content::Amount(amount, measure) => match measure.unit().filter(|_| has_units) {
                // A float is printed with as many digits as it takes to read it back unchanged.
                Some(unit) => Value::Text(format!("{amount} {unit}")),
                None => Value::Float(amount),
            },
            Content::List(items) => Value::List(items.into_iter().map(item).collect()),
            Content::Table(entries) => Value::Table(entries.into_iter().map(|(name, own)| (name, item(own))).collect()),
        };
        Item { value, origin: origin.clone() }
    }
}

impl From<bool> for Setting {
    fn from(flag: bool) -> Self {
        Self(Content::Plain(Value::Flag(flag)))
    }
}

impl From<f64> for Setting {
    fn from(number: f64) -> Self {
        Measure::Number.of(number)
    }
}

/// A whole number that TOML cannot hold becomes a float, which a key for whole numbers then refuses.
macro_rules! from_whole_numbers {
    ($($whole:ty),+) => {$(
        impl From<$whole> for Setting {
            fn from(number: $whole) -> Self {
                Self(Content::Plain(i64::try_from(number).map_or(Value::Float(number as f64), Value::Integer)))
            }
        }
    )+};
}

from_whole_numbers!(i32, i64, u32, u64, usize);

impl From<String> for Setting {
    fn from(text: String) -> Self {
        Self(Content::Plain(Value::Text(text)))
    }
}

impl From<&str> for Setting {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl<T: Into<Setting>> From<Vec<T>> for Setting {
    fn from(items: Vec<T>) -> Self {
        Self(Content::List(items.into_iter().map(Into::into).collect()))
    }
}
