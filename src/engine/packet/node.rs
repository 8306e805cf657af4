//! One node of the packet engine: its protocol, its holdings, and the chunks that it is processing.

use std::collections::VecDeque;

use crate::model::{Node, Tick};
use crate::net::{Event, ticks};
use crate::protocol::{Arrival, Envelope, Instance, NodeState};
use crate::util::prefetch::{Address, prefetch_start};

/// How many bytes of a node, and of its protocol, most events touch.
const HOT_NODE_BYTES: usize = 192;
const HOT_PROTOCOL_BYTES: usize = 192;

/// Whether a node's protocol is being called.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    Offline,
    /// It is online, but must first process the file that it starts with.
    Preparing,
    Running,
}

/// The fields that every chunk touches come first.
#[repr(C, align(64))]
pub(super) struct RunningNode<'a> {
    /// It is made when the node first starts, and dropped when the node has left for good.
    pub protocol: Option<Box<dyn Instance + 'a>>,
    /// The time from having a chunk to passing it on.
    pub processing: Tick,
    pub phase: Phase,
    pub state: NodeState<'a>,
    /// The chunks that it is processing, oldest first. Each has a timer.
    pub unprocessed: VecDeque<Arrival>,
    /// What has reached it while it was preparing.
    pub deferred: Vec<Event<Envelope>>,
    pub finish: Option<Tick>,
    /// The bytes of the resets and last messages that it sent on going offline.
    pub parting_bytes: u64,
}

impl<'a> RunningNode<'a> {
    pub(super) fn new(state: NodeState<'a>, node: &Node) -> Self {
        Self {
            protocol: None,
            processing: ticks(node.processing),
            phase: Phase::Offline,
            state,
            unprocessed: VecDeque::new(),
            deferred: Vec::new(),
            finish: None,
            parting_bytes: 0,
        }
    }

    /// Has the cache fetch what the node's next event will touch. Its `protocol` is given apart, so that neither fetch waits for the other.
    #[inline(always)]
    pub(super) fn prefetch(&self, protocol: Address) {
        prefetch_start(self, HOT_NODE_BYTES);
        protocol.prefetch(HOT_PROTOCOL_BYTES);
    }
}
