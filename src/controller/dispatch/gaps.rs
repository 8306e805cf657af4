//! Runs of an audience in which nobody wants more.
//!
//! A static plan goes on listing the peers that have finished, so late in a large run each round would visit nearly all
//! peers to find a few. A gap that has been walked once is jumped from then on, as in a union-find with path compression.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::model::NodeId;

struct Jumps {
    /// The audience, which is held so that no other can take its address.
    audience: Arc<[NodeId]>,
    /// For each position, how many peers from there on are known to want nothing.
    lengths: Vec<u32>,
}

/// The known gaps, by the address of their audience. No result depends on the order of the map.
#[derive(Default)]
pub(super) struct Gaps(FxHashMap<usize, Jumps>);

impl Gaps {
    /// Forgets all gaps. This must be called when a peer comes to want more.
    pub(super) fn forget(&mut self) {
        self.0.clear();
    }

    /// How many peers of `audience` in a row, from the position `start` on, do not want more.
    pub(super) fn length(
        &mut self,
        audience: &Arc<[NodeId]>,
        start: usize,
        wants_more: impl Fn(NodeId) -> bool,
    ) -> u32 {
        let address = audience.as_ptr().addr();
        if !self.0.contains_key(&address) {
            // An audience that only this map still holds belongs to a past plan.
            self.0.retain(|_, jumps| Arc::strong_count(&jumps.audience) > 1);
        }
        let unknown = || Jumps { audience: Arc::clone(audience), lengths: vec![0; audience.len()] };
        let lengths = &mut self.0.entry(address).or_insert_with(unknown).lengths;
        let mut end = start;
        while end < audience.len() && (lengths[end] > 0 || !wants_more(audience[end])) {
            end += lengths[end].max(1) as usize;
        }
        let mut at = start;
        while at < end {
            let step = lengths[at].max(1) as usize;
            lengths[at] = (end - at) as u32;
            at += step;
        }
        (end - start) as u32
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;
    use crate::util::random::Keyed;

    #[test]
    fn a_gap_is_as_long_as_a_plain_walk_finds_while_peers_finish_and_return() {
        let audiences: [Arc<[NodeId]>; 2] =
            [(0..60).map(NodeId::new).collect(), (9..50).rev().map(NodeId::new).collect()];
        let (mut rng, mut gaps, mut wants) = (Keyed::new(1, 1), Gaps::default(), [true; 60]);
        for _ in 0..20_000 {
            let returns = rng.below(12) == 0;
            wants[rng.below(60) as usize] = returns;
            if returns {
                gaps.forget();
            }
            let audience = &audiences[rng.below(2) as usize];
            let start = rng.below(audience.len() as u32) as usize;
            let walked = audience[start..].iter().take_while(|peer| !wants[peer.index()]).count();
            assert_eq!(gaps.length(audience, start, |peer| wants[peer.index()]) as usize, walked);
        }
    }

    #[test]
    fn each_finished_peer_is_asked_about_once() {
        let audience: Arc<[NodeId]> = (0..1000).map(NodeId::new).collect();
        let (mut gaps, questions) = (Gaps::default(), Cell::new(0));
        for start in (0..1000).map(|at| (at * 7 + 500) % 1000) {
            let wants_more = |_| {
                questions.set(questions.get() + 1);
                false
            };
            assert_eq!(gaps.length(&audience, start, wants_more) as usize, 1000 - start);
        }
        assert_eq!(questions.get(), 1000);
    }
}
