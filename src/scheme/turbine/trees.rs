//! The tree down which each shred travels.
//!
//! For each shred the validators are shuffled by stake, so that large stakes tend to come first. A validator's place in
//! that order fixes its place in the tree: with a fanout of F, place 0 is the root, the next F places are its children,
//! and so on, layer by layer. Every node could compute the trees from the stakes and the shreds' numbers, so one copy
//! serves all.

use std::cell::OnceCell;
use std::iter::{StepBy, Take};
use std::ops::Range;
use std::rc::Rc;

use crate::model::{Layout, NodeId, Setup};
use crate::scheme::stake::Stakes;
use crate::util::random::{Keyed, mix};

/// The trees of all shreds of the block.
pub(super) struct Trees {
    pub stakes: Stakes,
    pub layout: Layout,
    fanout: usize,
    /// The key from which, with a shred's number, that shred's random draws follow.
    key: u64,
    node_count: usize,
    /// Each shred's order of the validators, made when first needed.
    shuffles: Vec<OnceCell<Shuffle>>,
}

/// The order of the validators for one shred.
struct Shuffle {
    order: Box<[NodeId]>,
    /// Each node's place in `order`.
    places: Box<[u32]>,
}

impl Trees {
    pub(super) fn new(setup: &Setup, fanout: usize) -> Self {
        let layout = setup.layout();
        let node_count = setup.swarm.nodes.len();
        let shuffles = (0..layout.chunks()).map(|_| OnceCell::new()).collect();
        Self { stakes: Stakes::of(&setup.swarm), layout, fanout, key: mix(setup.seed), node_count, shuffles }
    }

    fn shuffle(&self, shred: u32) -> &Shuffle {
        self.shuffles[shred as usize].get_or_init(|| self.draw_shuffle(shred))
    }

    /// Draws the validators by stake, without replacement. That is the same as giving each an exponential draw divided
    /// by its stake, and sorting by those (Efraimidis and Spirakis, 2006).
    fn draw_shuffle(&self, shred: u32) -> Shuffle {
        let mut random = Keyed::new(self.key, shred.into());
        let draw = |(&validator, share): (&NodeId, &f64)| {
            let exponential = (1.0 - random.fraction()).ln().abs();
            // The bits of positive numbers order as the numbers do.
            ((exponential / share).to_bits(), validator)
        };
        let mut draws: Vec<(u64, NodeId)> = self.stakes.validators.iter().zip(&self.stakes.shares).map(draw).collect();
        draws.sort_unstable();
        let order: Box<[NodeId]> = draws.iter().map(|&(_, validator)| validator).collect();
        let mut places = vec![0; self.node_count].into_boxed_slice();
        for (place, validator) in (0..).zip(&order) {
            places[validator.index()] = place;
        }
        Shuffle { order, places }
    }

    /// The validator to which the leader sends `shred`.
    pub(super) fn root(&self, shred: u32) -> NodeId {
        self.shuffle(shred).order[0]
    }

    /// The validators to which the validator `node` passes `shred`, or `None` if it is a leaf.
    pub(super) fn children(self: &Rc<Self>, shred: u32, node: NodeId) -> Option<Children> {
        let place = self.shuffle(shred).places[node.index()] as usize;
        let places = places_below(place, self.fanout, self.stakes.validators.len());
        (places.len() > 0).then(|| Children { trees: Rc::clone(self), shred, places })
    }
}

/// The places of one validator's children.
type Places = Take<StepBy<Range<usize>>>;

/// The places of the children of `place`, in a tree of `count` validators.
///
/// The root's children are places 1 to F. After the root, each run of F places is a neighbourhood. The k-th member of a
/// neighbourhood has as its children the k-th members of F later neighbourhoods.
fn places_below(place: usize, fanout: usize, count: usize) -> Places {
    let offset = place.saturating_sub(1) % fanout;
    let first = (place - offset).saturating_mul(fanout).saturating_add(offset + 1);
    let step = if place == 0 { 1 } else { fanout };
    (first..count).step_by(step).take(fanout)
}

/// The children that one validator has yet to send one shred to.
pub(super) struct Children {
    trees: Rc<Trees>,
    shred: u32,
    places: Places,
}

impl Iterator for Children {
    type Item = NodeId;

    fn next(&mut self) -> Option<NodeId> {
        self.places.next().map(|place| self.trees.shuffle(self.shred).order[place])
    }
}

#[cfg(test)]
mod tests {
    use super::places_below;

    #[test]
    fn every_place_but_the_root_has_one_parent() {
        for (fanout, count) in [(1, 9), (2, 40), (3, 15), (7, 500), (200, 1000)] {
            let mut children: Vec<usize> = (0..count).flat_map(|place| places_below(place, fanout, count)).collect();
            children.sort_unstable();
            assert_eq!(children, Vec::from_iter(1..count));
        }
        // Place k of the first layer has k + F, k + 2F and so on.
        assert_eq!(Vec::from_iter(places_below(2, 3, 100)), [5, 8, 11]);
    }
}
