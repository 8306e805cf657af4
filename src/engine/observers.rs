//! Who watches a run, and what they are told.
//!
//! An engine reports through these types, and so knows nothing of files or terminals. Watching changes no result, but
//! an observer's error ends the run.

use super::inquiry::Inquiry;
use crate::error::Result;
use crate::model::{NodeId, Rate, Seconds};
use crate::net::Observer;

/// What became of a chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Fate {
    /// It arrived, and its receiver could use it.
    Useful,
    /// It arrived, but brought its receiver nothing.
    Redundant,
    /// The network lost it.
    Lost,
    /// It was given up on the way, as when its sender or its receiver left.
    Dropped,
    /// It was still under way when the run ended.
    InFlight,
}

/// The way of one copy of a chunk from its sender to its receiver, which is one row of a trace.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Journey {
    /// When the sender began to send it.
    pub start: Seconds,
    /// When it met its fate.
    pub end: Seconds,
    pub from: NodeId,
    pub to: NodeId,
    /// The number of the symbol or piece that it carries.
    pub symbol: u64,
    pub fate: Fate,
}

/// A record of every chunk and every plan, written as the run goes.
pub(crate) trait Trace {
    /// Records what became of one chunk.
    fn journey(&mut self, journey: Journey);

    /// Records that a new plan begins at `start`, with each node's useful rate.
    fn epoch(&mut self, start: Seconds, rates: &[Rate]);

    /// Fails if anything could not be written.
    fn check(&mut self) -> Result<()>;
}

/// Those who watch a run. Each is optional.
#[derive(Default)]
pub(crate) struct Observers<'a> {
    pub trace: Option<&'a mut dyn Trace>,
    /// The observer that the packet engine tells of windows, queues and captured packets.
    pub tap: Option<&'a mut dyn Observer>,
    /// What finds out why each peer takes as long as it does.
    pub inquiry: Option<&'a mut Inquiry>,
    /// A function that is told now and then how much of the run is done, from 0 to 1. An error ends the run.
    pub progress: Option<&'a dyn Fn(f64) -> Result<()>>,
}
