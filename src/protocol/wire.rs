//! The network and the books together: what hosts act on, and the engine reads.

use std::any::Any;
use std::collections::VecDeque;

use super::holdings::{Holdings, Transmission};
use crate::error::Error;
use crate::model::{NodeId, Rate, Setup, Swarm, Tick, Transport};
use crate::net::{Event, Network};
use crate::util::prefetch::prefetch_at;
use crate::util::random::Random;

/// What the network carries.
pub(crate) enum Envelope {
    Chunk { copy: Transmission, tag: u64, sent_at: Tick, transport: Transport },
    Message(Parcel),
}

/// A protocol's message.
pub(crate) struct Parcel(pub(super) Box<dyn Any>);

impl Parcel {
    pub(super) fn open<M: 'static>(self) -> M {
        *self.0.downcast().expect("a host sends only its protocol's messages")
    }
}

/// What one of the network's timers is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reminder {
    Protocol(u32),
    /// The node's oldest unprocessed chunk may be passed on.
    Processed,
    /// A node that starts with the file has prepared it.
    Prepared,
}

impl Reminder {
    const OF_THE_ENGINE: [Self; 2] = [Self::Processed, Self::Prepared];

    pub(crate) fn token(self) -> u64 {
        match self {
            Self::Protocol(token) => token.into(),
            Self::Processed => 1 << 32,
            Self::Prepared => 2 << 32,
        }
    }

    pub(crate) fn of(token: u64) -> Self {
        (token >> 32).checked_sub(1).map_or(Self::Protocol(token as u32), |own| Self::OF_THE_ENGINE[own as usize])
    }
}

pub(crate) struct Wire<'a> {
    pub setup: &'a Setup,
    /// The swarm as its list of members shows it.
    pub(super) advertised: &'a Swarm,
    pub network: Network<'a, Envelope>,
    pub holdings: Holdings<'a>,
    /// The bytes of the shorter chunks with their header, and how many pieces have one more.
    chunk_bytes: u64,
    longer_pieces: u64,
    /// By node, whether it sends chunks. One without an uplink sends only messages, free of charge.
    pub(super) forwards: Vec<bool>,
    /// By node, once it has drawn a number.
    pub(super) random: Vec<Option<Box<Random>>>,
    pub chunks_in_flight: u64,
    /// When a chunk was last sent, or last arrived or failed to.
    pub last_chunk: Tick,
    /// For the summary and the trace: the plans made, and the rates of those not yet written.
    pub epochs: u64,
    pub untraced_epochs: Option<Vec<Vec<Rate>>>,
    /// Messages that go round the network, when news is instant.
    pub instant: VecDeque<Event<Envelope>>,
    pub fault: Option<Error>,
}

impl<'a> Wire<'a> {
    /// `header` is in bytes.
    pub(crate) fn new(
        setup: &'a Setup,
        advertised: &'a Swarm,
        network: Network<'a, Envelope>,
        holdings: Holdings<'a>,
        header: u64,
    ) -> Self {
        let file = (setup.swarm.size / 8.0).ceil() as u64;
        let chunks = u64::from(setup.swarm.chunks);
        Self {
            setup,
            advertised,
            network,
            holdings,
            chunk_bytes: file / chunks + header,
            longer_pieces: file % chunks,
            forwards: setup.swarm.nodes.iter().map(|node| node.forwards && node.uplink > 0.0).collect(),
            random: setup.swarm.ids().map(|_| None).collect(),
            chunks_in_flight: 0,
            last_chunk: 0,
            epochs: 0,
            untraced_epochs: None,
            instant: VecDeque::new(),
            fault: None,
        }
    }

    /// `prefetch` is given nodes whose events will probably follow soon.
    #[inline(always)]
    pub(crate) fn next_event(&mut self, limit: Tick, prefetch: impl Fn(NodeId)) -> Option<Event<Envelope>> {
        if !self.instant.is_empty() {
            return self.instant.pop_front();
        }
        self.network.next_event_with_hints(limit, |node| {
            prefetch_at(&self.holdings.nodes, node.index());
            prefetch(node);
        })
    }

    #[cold]
    pub(crate) fn fail(&mut self, fault: Error) {
        self.fault.get_or_insert(fault);
    }

    /// A chunk sets out, arrives or fails to. The run lasts at least until now.
    #[inline]
    pub(crate) fn note_chunk(&mut self) {
        self.last_chunk = self.network.now();
        self.network.mark();
    }

    /// The whole bytes of a chunk with its header. The file's own pieces add up to its size exactly.
    pub(crate) fn chunk_bytes(&self, piece: Option<u32>) -> u64 {
        self.chunk_bytes + u64::from(u64::from(piece.unwrap_or(0)) < self.longer_pieces)
    }
}
