//! The validators of a block broadcast, and their stakes.
//!
//! In a proof-of-stake chain the leader sends a block, here the file, to the validators. A validator's stake is its
//! voting weight, and the protocols hand out relaying in proportion to it. Every node knows the table of stakes, which
//! does not say who is online.

use crate::model::{NodeId, Swarm};
use crate::util::random::Random;

/// The receivers, each with its weight as its stake. The source is the leader, and has none.
pub(super) struct Stakes {
    pub validators: Vec<NodeId>,
    /// Each validator's part of all stake, in the order of `validators`.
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

    /// Draws one validator, in proportion to its stake.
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
        let mut running_sums = Vec::with_capacity(weights.len());
        let mut sum = 0.0;
        for weight in weights {
            sum += weight;
            running_sums.push(sum);
        }
        Self { running_sums }
    }

    pub(super) fn draw(&self, random: &mut Random) -> usize {
        self.position_at(random.fraction())
    }

    /// The position that lies at this `part` of the way, if the weights are laid end to end.
    pub(super) fn position_at(&self, part: f64) -> usize {
        let last = self.running_sums.len() - 1;
        let ticket = part * self.running_sums[last];
        // The last sum is left out of the search, so that the result is a valid position whatever the ticket.
        self.running_sums[..last].partition_point(|&sum| sum <= ticket)
    }
}
