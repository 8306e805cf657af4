//! The validators and their stakes: a table that every node knows, and that does not say who is online.

use crate::model::{NodeId, Swarm};
use crate::util::random::Random;

/// The receivers, each with its weight as its stake. The source is the leader, and has none.
pub(super) struct Stakes {
    pub validators: Vec<NodeId>,
    /// Each one's part of all stake.
    pub shares: Vec<f64>,
    lottery: Lottery,
}

impl Stakes {
    pub(super) fn of(swarm: &Swarm) -> Self {
        let validators: Vec<NodeId> = swarm.receivers().collect();
        let total: f64 = validators.iter().map(|&id| swarm.node(id).weight).sum();
        let shares: Vec<f64> = validators.iter().map(|&id| swarm.node(id).weight / total).collect();
        Self { validators, lottery: Lottery::new(&shares), shares }
    }

    /// One validator, in proportion to its stake.
    pub(super) fn draw(&self, random: &mut Random) -> NodeId {
        self.validators[self.lottery.draw(random)]
    }
}

/// Draws positions in proportion to their weights.
pub(super) struct Lottery {
    running_sums: Vec<f64>,
}

impl Lottery {
    pub(super) fn new(weights: &[f64]) -> Self {
        let add = |sum: &mut f64, weight: &f64| {
            *sum += weight;
            Some(*sum)
        };
        Self { running_sums: weights.iter().scan(0.0, add).collect() }
    }

    pub(super) fn draw(&self, random: &mut Random) -> usize {
        let last = self.running_sums.len() - 1;
        let ticket = random.fraction() * self.running_sums[last];
        self.running_sums[..last].partition_point(|&sum| sum <= ticket)
    }
}
