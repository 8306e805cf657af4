//! What protocols hand to the network: chunks, messages and the tokens of timers.
//!
//! The network carries one type of message and knows one type of timer. These types pack all that a node sends or sets into those.

use std::any::Any;

use super::payload::{Identity, Payload};
use crate::code::Symbol;
use crate::model::{Tick, Transport};

/// What the network carries from one node to another. Its kind has a word of its own, so that it is copied in whole words.
#[repr(u64)]
pub(crate) enum Envelope {
    Chunk { copy: ChunkCopy, tag: u64, sent_at: Tick, transport: Transport },
    Message(AnyMessage),
}

/// One copy of a chunk, as it travels.
pub(crate) struct ChunkCopy {
    pub payload: Payload,
    /// The number of its symbol, which for a piece is the piece's.
    pub symbol_id: u64,
}

impl ChunkCopy {
    #[inline]
    pub(super) fn symbol(&self) -> Symbol {
        match self.payload.identity() {
            Identity::Shared(shared) => shared.symbol,
            _ => Symbol { id: self.symbol_id, slot: Symbol::UNSHARED },
        }
    }
}

/// A protocol's message, with its type hidden from the engine.
pub(crate) struct AnyMessage(Box<dyn Any>);

impl AnyMessage {
    pub(super) fn new<M: 'static>(message: M) -> Self {
        Self(Box::new(message))
    }

    pub(super) fn open<M: 'static>(self) -> M {
        *self.0.downcast().expect("a host sends only its protocol's messages")
    }
}

/// What one of a node's timers is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TimerKind {
    /// The protocol has set it, with this token.
    Protocol(u32),
    /// The node's oldest unprocessed chunk may be passed on.
    Processed,
    /// A node that starts with the file has prepared it.
    Prepared,
}

impl TimerKind {
    /// The engine's own tokens lie above all of a protocol's.
    const PROCESSED: u64 = 1 << u32::BITS;
    const PREPARED: u64 = Self::PROCESSED + 1;

    pub(crate) fn token(self) -> u64 {
        match self {
            Self::Protocol(token) => token.into(),
            Self::Processed => Self::PROCESSED,
            Self::Prepared => Self::PREPARED,
        }
    }

    pub(crate) fn of(token: u64) -> Self {
        match token {
            Self::PROCESSED => Self::Processed,
            Self::PREPARED => Self::Prepared,
            _ => Self::Protocol(token as u32),
        }
    }
}
