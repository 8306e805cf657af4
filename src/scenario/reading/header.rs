//! The names of columns and attributes, and the units in them.

use super::quantity::{Dimension, parse_unit};

/// A column, or an attribute of a graph, that the caller reads.
#[derive(Clone, Debug)]
pub(crate) struct Wanted {
    pub key: &'static str,
    /// The headers that stand for it.
    pub names: Vec<String>,
    /// `None` for text.
    pub dimension: Option<Dimension>,
    pub required: bool,
}

impl Wanted {
    pub(crate) fn optional(names: &[&'static str], dimension: Option<Dimension>) -> Self {
        Self { key: names[0], names: names.iter().map(|&name| name.into()).collect(), dimension, required: false }
    }

    pub(crate) fn required(names: &[&'static str], dimension: Option<Dimension>) -> Self {
        Self { required: true, ..Self::optional(names, dimension) }
    }

    /// If `header` names this column, the unit that it adds, or an empty text.
    pub(crate) fn matches(&self, header: &str) -> Option<String> {
        // East Asian keyboards type full-width brackets.
        let header: &str = &header.replace(['（', '［'], "(").replace(['）', '］'], ")");
        let (stem, bracketed) = match header.strip_suffix([')', ']']).and_then(|open| open.rsplit_once(['(', '['])) {
            Some((stem, unit)) => (stem, unit.trim()),
            None => (header, ""),
        };
        if self.names.iter().any(|name| squeeze(name) == squeeze(stem) || squeeze(name) == squeeze(header)) {
            return Some(bracketed.into());
        }
        // A suffix as in `low_mbit_s` counts only if it is a unit, for `uplink_max` is another column.
        let splits = header
            .match_indices(['_', ' ', '.'])
            .map(|(at, _)| (&header[..at], header[at + 1..].replace("_per_", "/").replace('_', "/")));
        let mut splits = splits.filter(|(stem, _)| self.names.iter().any(|name| squeeze(name) == squeeze(stem)));
        let dimension = self.dimension?;
        let is_unit =
            |unit: &str| parse_unit(unit, dimension).or_else(|_| parse_unit(&unit.to_lowercase(), dimension)).is_ok();
        splits.find(|(_, unit)| is_unit(unit)).map(|(_, unit)| unit)
    }
}

/// A header without its case, spaces, dashes and points.
pub(super) fn squeeze(header: &str) -> String {
    header
        .chars()
        .filter(|letter| !letter.is_whitespace() && !matches!(letter, '_' | '-' | '#' | '.'))
        .flat_map(char::to_lowercase)
        .collect()
}
