//! Each shred's tree. Every node could compute it from the stakes and the shred's number, so one copy serves all.

use std::cell::OnceCell;
use std::iter::{StepBy, Take};
use std::ops::Range;
use std::rc::Rc;

use crate::model::{Layout, NodeId, Setup};
use crate::scheme::stake::Stakes;
use crate::util::random::{Keyed, mix};

pub(super) struct Trees {
    pub stakes: Stakes,
    pub layout: Layout,
    fanout: usize,
    key: u64,
    nodes: usize,
    /// By shred, made when first needed.
    shuffles: Vec<OnceCell<Shuffle>>,
}

struct Shuffle {
    order: Box<[NodeId]>,
    /// By node, its place in `order`.
    places: Box<[u32]>,
}

impl Trees {
    pub(super) fn new(setup: &Setup, fanout: usize) -> Self {
        let layout = setup.layout();
        let nodes = setup.swarm.nodes.len();
        let shuffles = (0..layout.chunks()).map(|_| OnceCell::new()).collect();
        Self { stakes: Stakes::of(&setup.swarm), layout, fanout, key: mix(setup.seed), nodes, shuffles }
    }

    /// Sorting by exponential draws over the stakes is drawing by stake without replacement (Efraimidis and Spirakis, 2006).
    fn shuffle(&self, shred: u32) -> &Shuffle {
        self.shuffles[shred as usize].get_or_init(|| {
            let mut random = Keyed::new(self.key, shred.into());
            // The bits of positive numbers order as the numbers do.
            let draw = |share: &f64| ((1.0 - random.fraction()).ln().abs() / share).to_bits();
            let mut draws: Vec<(u64, NodeId)> =
                self.stakes.shares.iter().map(draw).zip(self.stakes.validators.iter().copied()).collect();
            draws.sort_unstable();
            let mut places = vec![0; self.nodes].into_boxed_slice();
            for (place, draw) in (0..).zip(&draws) {
                places[draw.1.index()] = place;
            }
            Shuffle { order: draws.iter().map(|draw| draw.1).collect(), places }
        })
    }

    pub(super) fn root(&self, shred: u32) -> NodeId {
        self.shuffle(shred).order[0]
    }

    /// Those to whom the validator `node` passes `shred`; `None` at a leaf.
    pub(super) fn children(self: &Rc<Self>, shred: u32, node: NodeId) -> Option<Children> {
        let place = self.shuffle(shred).places[node.index()] as usize;
        let places = places_below(place, self.fanout, self.stakes.validators.len());
        (places.len() > 0).then(|| Children { trees: Rc::clone(self), shred, places })
    }
}

type Places = Take<StepBy<Range<usize>>>;

/// The root has places 1 to F. The k-th of any F neighbours has the k-th place of each of F later neighbourhoods.
fn places_below(place: usize, fanout: usize, count: usize) -> Places {
    let offset = place.saturating_sub(1) % fanout;
    let first = (place - offset).saturating_mul(fanout).saturating_add(offset + 1);
    (first..count).step_by(if place == 0 { 1 } else { fanout }).take(fanout)
}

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
