//! The random numbers of a code that draws as it goes.
//!
//! A node that owns its code has a stream of its own, so that what one node sends or receives cannot change another's draws.
//! A code for all nodes has one stream for all.

use rand::Rng;

use super::family::Dimensions;
use crate::model::NodeId;
use crate::util::random::{self, Keyed, Stream};

pub(super) struct Draws {
    /// The key from which each node's own stream is derived.
    key: u64,
    source: Source,
}

enum Source {
    Shared(Box<Stream>),
    Own(Keyed),
}

impl Draws {
    pub(super) fn new(size: Dimensions) -> Self {
        Self { key: size.key(), source: Source::Shared(Box::new(random::stream(size.seed, "code"))) }
    }

    pub(super) fn for_node(&self, node: NodeId) -> Self {
        Self { key: self.key, source: Source::Own(Keyed::new(self.key, node.index() as u64)) }
    }

    /// 64 random bits.
    pub(super) fn word(&mut self) -> u64 {
        match &mut self.source {
            Source::Shared(stream) => stream.next_u64(),
            Source::Own(stream) => stream.next(),
        }
    }

    pub(super) fn fill(&mut self, bytes: &mut [u8]) {
        match &mut self.source {
            Source::Shared(stream) => stream.fill_bytes(bytes),
            Source::Own(stream) => {
                for part in bytes.chunks_mut(size_of::<u64>()) {
                    part.copy_from_slice(&stream.next().to_le_bytes()[..part.len()]);
                }
            }
        }
    }
}
