//! Everything that decides a run.

use super::kinds::{Bandwidth, CodeKind, ControllerKind, Decoder, Engine, Field, RaptorMode};
use super::swarm::{NodeId, Swarm};
use super::units::{Bits, Seconds};

#[derive(Clone, Debug)]
pub(crate) struct Setup {
    pub seed: u64,
    pub engine: Engine,
    /// Infinite when the run goes on to its end.
    pub stop_time: Seconds,
    pub swarm: Swarm,
    pub controller: ControllerSettings,
    pub code: CodeSettings,
    pub latency: Seconds,
    pub loss: Loss,
}

impl Setup {
    /// The code that the scenario names, or else the one that its controller assumes.
    pub(crate) fn code_kind(&self) -> CodeKind {
        use ControllerKind::*;
        self.code.kind.unwrap_or(match self.controller.kind {
            StaticRateless | StaticDepth2Optimal | DynamicRateless | Cascade => CodeKind::Ideal,
            StaticOptimal | DynamicOptimal => CodeKind::Rlnc,
            _ => CodeKind::None,
        })
    }
}

#[derive(Clone, Debug)]
pub(crate) struct ControllerSettings {
    pub kind: ControllerKind,
    pub replan_delay: Seconds,
    /// The finishing order for `dynamic-optimal`.
    pub order: Option<Vec<NodeId>>,
    pub packing: PackingSettings,
    pub bittorrent: BitTorrentSettings,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct PackingSettings {
    pub bandwidth: Bandwidth,
    pub parts: usize,
    /// By how many iterations link prices arrive late.
    pub price_delay: usize,
    /// The relative duality gap at which the search stops.
    pub gap: f64,
    pub iterations: usize,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct BitTorrentSettings {
    pub slots: usize,
    pub min_neighbours: usize,
    pub max_neighbours: usize,
    pub rechoke: Option<Seconds>,
    pub smart_seed: bool,
    pub end_game: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct CodeSettings {
    pub kind: Option<CodeKind>,
    pub header: Bits,
    pub c: f64,
    pub delta: f64,
    pub decoder: Decoder,
    pub mode: RaptorMode,
    pub field: Field,
    /// Whether `rlnc` coefficients count against the links.
    pub coefficients: bool,
}

/// A Gilbert-Elliott channel in front of each receiver. Independent loss never leaves the good state.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Loss {
    /// Probability of losing a chunk in the good state.
    pub good: f64,
    /// Probability of losing a chunk in the bad state.
    pub bad: f64,
    /// Probability, after each chunk, of turning from good to bad.
    pub enter: f64,
    /// Probability, after each chunk, of turning from bad to good.
    pub leave: f64,
}

impl Loss {
    /// The long-run share of chunks that meet the bad state.
    pub(crate) fn bad_share(&self) -> f64 {
        if self.enter > 0.0 { self.enter / (self.enter + self.leave) } else { 0.0 }
    }

    pub(crate) fn mean(&self) -> f64 {
        self.good + (self.bad - self.good) * self.bad_share()
    }
}
