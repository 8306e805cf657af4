//! Which chunks the network loses.

use rand::RngExt;

use crate::model::{Loss, LossChain, NodeId};
use crate::util::random::{self, Stream};

/// One Gilbert-Elliott chain for each receiver, which steps with every chunk sent to it.
pub(super) struct Channels {
    loss: Loss,
    rng: Stream,
    chains: Vec<LossChain>,
}

impl Channels {
    /// `None` for a network that loses nothing.
    pub(super) fn new(loss: Loss, nodes: usize, seed: u64) -> Option<Self> {
        let mut rng = random::stream(seed, "loss");
        (loss.mean() > 0.0).then(|| Self {
            chains: (0..nodes).map(|_| LossChain::new(&loss, |chance| rng.random_bool(chance))).collect(),
            loss,
            rng,
        })
    }

    pub(super) fn loses(&mut self, receiver: NodeId) -> bool {
        self.chains[receiver.index()].loses(&self.loss, |chance| self.rng.random_bool(chance))
    }
}
