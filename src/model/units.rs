//! Quantities, and how they are shown.

use serde::{Deserialize, Serialize};

/// An amount of data: bits, or file units in a normalised scenario.
pub type Bits = f64;
/// A capacity or a rate of flow, in [`Bits`] per unit of [`Seconds`].
pub type Rate = f64;
/// A time or a duration: seconds, or time units in a normalised scenario.
pub type Seconds = f64;

/// Whether a scenario's quantities carry units.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Units {
    Physical,
    #[default]
    Normalised,
}

impl Units {
    pub(crate) fn time(self, time: Seconds) -> String {
        match self {
            Units::Physical => format!("{} s", significant(time, 6)),
            Units::Normalised => significant(time, 6),
        }
    }

    /// A time with the digits that a sentence needs.
    pub(crate) fn rough_time(self, time: Seconds) -> String {
        self.time(significant(time, 3).parse().unwrap_or(time))
    }

    pub(crate) fn rate(self, rate: Rate) -> String {
        if rate.is_infinite() {
            return "unlimited".into();
        }
        self.with_prefix(rate, 1.0, "bit/s")
    }

    pub(crate) fn size(self, size: Bits) -> String {
        self.with_prefix(size, 8.0, "B")
    }

    fn with_prefix(self, value: f64, per_unit: f64, unit: &str) -> String {
        if self == Units::Normalised {
            return significant(value, 5);
        }
        let value = value / per_unit;
        let prefixes = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")];
        let (scale, prefix) = prefixes.into_iter().find(|&(scale, _)| value >= scale).unwrap_or((1.0, ""));
        format!("{} {prefix}{unit}", significant(value / scale, 4))
    }
}

/// A share in per cent, with the digits that a sentence needs. It reads 0% or 100% only if it is so but for rounding.
pub(crate) fn percentage(share: f64) -> String {
    match 100.0 * share {
        percent if percent < 1e-7 => "0%".into(),
        percent if percent < 0.1 => "under 0.1%".into(),
        percent if (99.9..100.0 - 1e-7).contains(&percent) => "over 99.9%".into(),
        percent => format!("{}%", significant(percent, if percent > 99.0 { 3 } else { 2 })),
    }
}

/// `value` to `digits` significant digits, without trailing zeros.
pub(crate) fn significant(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if rounded == 0.0 {
        "0".into()
    } else if (1e-5..1e12).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}
