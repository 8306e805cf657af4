//! A code with its keys read, from which each run makes its own decoders.

use super::interface::{Code, Coding};
use crate::entry::Workload;
use crate::error::Result;
use crate::model::{Bits, Sets, Setup};
use crate::util::random;

/// A code as the registry holds it. Only [`CodeFamily::build`] is required.
pub trait CodeFamily: Send + Sync {
    /// The code for one run.
    fn build(&self, setup: &Setup) -> Box<dyn Code>;

    /// What its chunks are, which decides the schemes that can use it.
    fn coding(&self) -> Coding {
        Coding::Rateless
    }

    /// For [`Coding::Sets`]: their shape.
    fn sets(&self) -> Option<Sets> {
        None
    }

    /// For [`Coding::Recoded`]: the most chunks for which peers do recode.
    fn recodes_up_to(&self) -> u32 {
        u32::MAX
    }

    /// What [`Code::header`] will be in a file of so many chunks. The packet engine leaves room for it when it cuts a file.
    fn header(&self, _chunks: u32) -> Bits {
        0.0
    }

    /// Refuses a scenario that it cannot code.
    fn check(&self, _setup: &Setup) -> Result<()> {
        Ok(())
    }

    /// What the user should know before trusting a run.
    fn warnings(&self, _setup: &Setup) -> Vec<String> {
        Vec::new()
    }

    /// Which variant runs, for the summary's `code_detail`.
    fn detail(&self, _setup: &Setup) -> Option<String> {
        None
    }

    /// What its decoders cost.
    fn cost(&self, _setup: &Setup) -> Workload {
        Workload::default()
    }
}

/// What a built-in code is made for.
#[derive(Clone, Copy, Debug)]
pub(super) struct Dimensions {
    pub nodes: usize,
    pub chunks: u32,
    pub seed: u64,
}

impl Dimensions {
    pub(super) fn of(setup: &Setup) -> Self {
        Self { nodes: setup.swarm.nodes.len(), chunks: setup.swarm.chunks, seed: setup.seed }
    }

    /// The key of the code's random choices.
    pub(super) fn key(self) -> u64 {
        rand::Rng::next_u64(&mut random::stream(self.seed, "code"))
    }
}

/// The cost of so many bytes for each chunk at each peer, and of so many seconds for each delivery.
pub(super) fn per_chunk(setup: &Setup, bytes: f64, seconds: f64) -> Workload {
    let held = setup.swarm.peer_count() as f64 * f64::from(setup.swarm.chunks);
    Workload::new(held * bytes, setup.deliveries() * seconds)
}
