//! Who watches a run, and what they are told.

use crate::error::Result;
use crate::model::{NodeId, Rate, Seconds};
use crate::net::Observer;

/// What became of a chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Fate {
    Useful,
    Redundant,
    Lost,
    Dropped,
    /// The run ended first.
    InFlight,
}

/// One chunk's journey.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Journey {
    pub start: Seconds,
    pub end: Seconds,
    pub from: NodeId,
    pub to: NodeId,
    pub symbol: u64,
    pub fate: Fate,
}

/// Takes down a run as it goes.
pub(crate) trait Trace {
    fn journey(&mut self, journey: Journey);

    /// A new plan begins, with each node's rate.
    fn epoch(&mut self, start: Seconds, rates: &[Rate]);

    /// Fails if anything could not be written.
    fn check(&mut self) -> Result<()>;
}

/// Who watches a run.
#[derive(Default)]
pub(crate) struct Observers<'a> {
    pub trace: Option<&'a mut dyn Trace>,
    /// In the packet engine, told of windows, queues and captured packets.
    pub tap: Option<&'a mut dyn Observer>,
    /// Told now and then how much of the run is done, from 0 to 1. An error ends the run.
    pub progress: Option<&'a dyn Fn(f64) -> Result<()>>,
}
