//! The random numbers of a code that draws as it goes.
//!
//! In the packet engine each node has a stream of its own, so that what one node sends or receives cannot change another's draws.
//! The chunk engine has no such promise to keep, and uses one stream for all.

use rand::Rng;

use super::family::Dimensions;
use crate::model::{Engine, NodeId};
use crate::util::random::{self, Keyed, Stream};

pub(super) enum Draws {
    Shared(Box<Stream>),
    ByNode(Vec<Keyed>),
}

impl Draws {
    pub(super) fn new(size: Dimensions, engine: Engine) -> Self {
        if engine != Engine::Packet {
            return Self::Shared(Box::new(random::stream(size.seed, "code")));
        }
        let key = size.key();
        Self::ByNode((0..size.nodes as u64).map(|node| Keyed::new(key, node)).collect())
    }

    /// 64 random bits for `node`.
    pub(super) fn word(&mut self, node: NodeId) -> u64 {
        match self {
            Self::Shared(stream) => stream.next_u64(),
            Self::ByNode(streams) => streams[node.index()].next(),
        }
    }

    pub(super) fn fill(&mut self, node: NodeId, bytes: &mut [u8]) {
        match self {
            Self::Shared(stream) => stream.fill_bytes(bytes),
            Self::ByNode(streams) => {
                for part in bytes.chunks_mut(size_of::<u64>()) {
                    part.copy_from_slice(&streams[node.index()].next().to_le_bytes()[..part.len()]);
                }
            }
        }
    }
}
