//! Without a code, the source's record of which pieces it has sent towards whom: Xie et al., Algorithms 4 and 5.

use std::collections::BTreeMap;
use std::ops::Range;

use fixedbitset::FixedBitSet;

use crate::model::{NodeId, Swarm};

struct Hand {
    dealt: FixedBitSet,
    /// Everything outside this has been dealt.
    open: Range<u32>,
}

#[derive(Default)]
pub(super) struct Dealer {
    hands: BTreeMap<NodeId, Hand>,
    /// Peers that have been dealt their last piece, and have yet to be told.
    pub served: Vec<NodeId>,
}

impl Dealer {
    fn hand(&mut self, peer: NodeId, swarm: &Swarm) -> &mut Hand {
        let open = if swarm.node(peer).is_receiver() { swarm.node(peer).wants.clone() } else { 0..0 };
        self.hands
            .entry(peer)
            .or_insert_with(|| Hand { dealt: FixedBitSet::with_capacity(swarm.chunks as usize), open })
    }

    /// The pieces from `peer`'s first undealt one to its last. Trees take from the front and direct lanes from the
    /// back, so that what a slower peer has stays within what the faster ones have.
    pub(super) fn open(&mut self, peer: NodeId, swarm: &Swarm) -> Range<u32> {
        self.hand(peer, swarm).open.clone()
    }

    pub(super) fn deal(&mut self, piece: u32, peer: NodeId, swarm: &Swarm) {
        let Hand { dealt, open } = self.hand(peer, swarm);
        if !open.contains(&piece) {
            return;
        }
        dealt.insert(piece as usize);
        let is_open = |piece: &u32| !dealt.contains(*piece as usize);
        *open =
            open.clone().find(is_open).zip(open.clone().rfind(is_open)).map_or(0..0, |(first, last)| first..last + 1);
        if Range::is_empty(open) {
            *dealt = FixedBitSet::new();
            self.served.push(peer);
        }
    }
}
