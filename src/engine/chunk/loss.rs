//! Which chunks the network loses.

use rand::RngExt;

use crate::model::{Loss, NodeId};
use crate::util::random::{self, Stream};

/// One Gilbert-Elliott chain for each receiver, which steps with every chunk sent to it.
pub(super) struct Channels {
    loss: Loss,
    rng: Stream,
    is_bad: Vec<bool>,
}

impl Channels {
    /// `None` for a network that loses nothing.
    pub(super) fn new(loss: Loss, nodes: usize, seed: u64) -> Option<Self> {
        let mut rng = random::stream(seed, "loss");
        (loss.mean() > 0.0).then(|| Self {
            is_bad: (0..nodes).map(|_| rng.random_bool(loss.bad_share())).collect(),
            loss,
            rng,
        })
    }

    pub(super) fn loses(&mut self, receiver: NodeId) -> bool {
        let is_bad = &mut self.is_bad[receiver.index()];
        let lost = self.rng.random_bool(if *is_bad { self.loss.bad } else { self.loss.good });
        if self.loss.enter > 0.0 {
            *is_bad ^= self.rng.random_bool(if *is_bad { self.loss.leave } else { self.loss.enter });
        }
        lost
    }
}
