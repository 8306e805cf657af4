//! Latencies between regions as a table states them, gaps and all, and what a swarm needs of them.

use super::names::Names;
use crate::error::{Error, Result};
use crate::model::{PairDelays, Seconds};
use crate::scenario::reader::Reader;

pub(in crate::scenario) struct LatencyTable {
    pub(super) names: Names,
    /// One-way delays, by sender and then receiver. A row may end early.
    rows: Vec<Vec<Option<Seconds>>>,
    /// Where each sender's row is, or begins.
    row_places: Vec<Option<String>>,
    place: String,
    pub(super) round_trip: bool,
}

impl LatencyTable {
    pub(super) fn new(place: String, round_trip: bool) -> Self {
        Self { names: Names::default(), rows: Vec::new(), row_places: Vec::new(), place, round_trip }
    }

    pub(in crate::scenario) fn regions(&self) -> usize {
        self.names.len()
    }

    /// Enters a value as the table has it. A pair may come twice only with the same value.
    pub(super) fn set(
        &mut self,
        (from, to): (usize, usize),
        value: Option<Seconds>,
        place: impl FnOnce() -> String,
    ) -> std::result::Result<(), String> {
        self.rows.resize(self.names.len(), Vec::new());
        self.row_places.resize(self.names.len(), None);
        self.row_places[from].get_or_insert_with(place);
        let Some(value) = value else { return Ok(()) };
        let one_way = if self.round_trip { value / 2.0 } else { value };
        let row = &mut self.rows[from];
        row.resize(row.len().max(to + 1), None);
        match row[to].replace(one_way) {
            Some(earlier) if earlier != one_way => Err(format!("{} is given twice, and differs", self.pair(from, to))),
            _ => Ok(()),
        }
    }

    fn get(&self, from: usize, to: usize) -> Option<Seconds> {
        *self.rows.get(from)?.get(to)?
    }

    fn pair(&self, from: usize, to: usize) -> String {
        match (self.names.short(from), self.names.short(to)) {
            (from, to) if from == to => format!("the latency within `{from}`"),
            (from, to) => format!("the latency from `{from}` to `{to}`"),
        }
    }

    fn place_of(&self, from: usize) -> &str {
        self.row_places.get(from).and_then(Option::as_ref).unwrap_or(&self.place)
    }

    /// Whether no pair is given in both directions, as in half a matrix.
    fn is_half(&self) -> bool {
        (0..self.names.len()).all(|from| (0..from).all(|to| self.get(from, to).and(self.get(to, from)).is_none()))
    }

    /// The delays between nodes that are in `regions`. Only the pairs that two of them make must be in the table.
    pub(super) fn delays(&self, reader: &Reader<'_>, regions: &[usize]) -> Result<PairDelays> {
        let mut nodes_in = vec![0_usize; self.names.len()];
        regions.iter().for_each(|&region| nodes_in[region] += 1);
        let used: Vec<usize> = (0..nodes_in.len()).filter(|&region| nodes_in[region] > 0).collect();
        let is_symmetric = self.round_trip || self.is_half();
        let (mut delays, mut zeros) = (Vec::with_capacity(used.len() * used.len()), Vec::new());
        for (from, to) in used.iter().flat_map(|&from| used.iter().map(move |&to| (from, to))) {
            if from == to && nodes_in[from] == 1 {
                delays.push(None);
                continue;
            }
            let delay =
                self.get(from, to).or_else(|| self.get(to, from).filter(|_| is_symmetric)).ok_or_else(|| {
                    let message = format!(
                        "the table lacks {}, which this scenario needs; add it, or choose the nodes' `region`",
                        self.pair(from, to)
                    );
                    Error::input(message).at(self.place_of(from))
                })?;
            zeros.extend((delay == 0.0 && from != to).then_some((from, to)));
            delays.push(Some(delay));
        }
        if let Some(&(from, to)) = zeros.first() {
            let others = if zeros.len() > 1 { format!(", as are {} more", zeros.len() - 1) } else { String::new() };
            let (place, pair) = (self.place_of(from), self.pair(from, to));
            reader.warn(format!("{place}: {pair} is 0{others}; that is used as it stands, but may mark a gap"));
        }
        // A node that is alone in its region has no delay within it, and must not make the others look unequal.
        let longest = delays.iter().flatten().copied().fold(0.0, f64::max);
        let delays = delays.into_iter().map(|delay| delay.unwrap_or(longest)).collect();
        let places = regions.iter().map(|region| used.partition_point(|other| other < region) as u32);
        Ok(PairDelays::new(places.collect(), delays))
    }
}
