//! What a heading such as `rtt_ms` or `One-way delay (s)` says of the latencies below it.

use crate::scenario::reading::{Dimension, parse_unit};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Heading {
    /// Whether it speaks of latency at all.
    pub is_latency: bool,
    pub round_trip: Option<bool>,
    /// The factor of its unit.
    pub unit: Option<f64>,
}

impl Heading {
    pub(super) fn of(text: &str) -> Self {
        let text = text.to_lowercase();
        let words: Vec<&str> =
            text.split(|c: char| !c.is_alphanumeric() && c != '\'').filter(|w| !w.is_empty()).collect();
        let has = |names: &[&str]| {
            let pairs = words.windows(2).map(<[&str]>::concat);
            words.iter().map(|&word| word.into()).chain(pairs).any(|word: String| names.contains(&word.as_str()))
        };
        let (both_ways, one_way) = (has(&["rtt", "rtts", "roundtrip", "ping"]), has(&["oneway", "owd"]));
        // Half a round trip is one way, and in `min_rtt` there are no minutes.
        let is_qualified = has(&["half", "2", "not"]);
        let mut units =
            words.iter().filter_map(|word| parse_unit(word, Dimension::Time).ok()).filter(|&unit| unit <= 1.0);
        Self {
            is_latency: both_ways || one_way || has(&["latency", "latencies", "delay"]),
            round_trip: (both_ways != one_way && !is_qualified).then_some(both_ways),
            unit: units.next().filter(|&first| units.all(|other| other == first)),
        }
    }
}
