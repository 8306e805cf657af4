//! Rows that sum up the others, which a spreadsheet's author adds and which are not data.

use super::header::squeeze;

/// Words that nobody would name a peer.
const TOTALS: [&str; 4] = ["total", "totals", "grandtotal", "sum"];
/// Words that only the row's numbers can convict.
const SUMMARIES: [&str; 20] = [
    "all",
    "overall",
    "subtotal",
    "average",
    "avg",
    "mean",
    "summe",
    "gesamt",
    "gesamtergebnis",
    "mittelwert",
    "somme",
    "totaal",
    "totale",
    "suma",
    "moyenne",
    "итого",
    "всего",
    "合计",
    "总计",
    "合計",
];

/// What a row's text says of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Label {
    Ordinary,
    /// It lacks a name that every other row has.
    Blank,
    Summary,
    Total,
}

impl Label {
    pub(super) fn of(cell: &str) -> Self {
        match squeeze(cell).trim_end_matches(':') {
            word if TOTALS.contains(&word) => Label::Total,
            word if SUMMARIES.contains(&word) => Label::Summary,
            _ => Label::Ordinary,
        }
    }
}

/// A row's number in one column, and that column's numbers in the rows that it may sum up.
pub(super) struct Tally {
    pub own: f64,
    pub sum: f64,
    pub count: usize,
}

impl Tally {
    pub(super) fn is_sum(&self) -> bool {
        self.count > 1 && self.is_about(self.sum)
    }

    pub(super) fn is_mean(&self) -> bool {
        self.count > 1 && self.is_about(self.sum / self.count as f64)
    }

    /// A sheet saves its numbers as it shows them, rounded.
    fn is_about(&self, value: f64) -> bool {
        self.own > 0.0 && self.own.is_finite() && (self.own - value).abs() <= 0.005 * self.own
    }
}
