//! Which chunks the network loses.
//!
//! Losses follow the Gilbert-Elliott model, a chain with a good and a bad state, so they can come in bursts. All chains
//! draw from one random stream, which serves nothing else.

use rand::RngExt;

use crate::model::{Loss, LossChain, NodeId};
use crate::util::random::{self, Stream};

/// One Gilbert-Elliott chain for each receiver, which steps with every chunk sent to it.
pub(super) struct LossChannels {
    loss: Loss,
    rng: Stream,
    chains: Vec<LossChain>,
}

impl LossChannels {
    /// The chains of so many `nodes`, or `None` for a network that loses nothing.
    pub(super) fn new(loss: Loss, nodes: usize, seed: u64) -> Option<Self> {
        let mut rng = random::stream(seed, "loss");
        let is_lossy = loss.mean() > 0.0;
        if !is_lossy {
            return None;
        }
        let mut chains = Vec::with_capacity(nodes);
        for _ in 0..nodes {
            chains.push(LossChain::new(&loss, |chance| rng.random_bool(chance)));
        }
        Some(Self { loss, rng, chains })
    }

    /// Steps the chain of `receiver`, and says whether the chunk now sent to it is lost.
    pub(super) fn loses(&mut self, receiver: NodeId) -> bool {
        self.chains[receiver.index()].loses(&self.loss, |chance| self.rng.random_bool(chance))
    }
}
