//! When a run that still has events is going nowhere, and what to say of it.
//!
//! A scheme can keep an engine busy for ever without bringing any receiver anything. Such events are called fruitless.
//! The chunk and packet engines both count the events since the last useful chunk, and give up after the same number.

/// A run in which this many events in a row bring no receiver anything is going nowhere. They take several seconds,
/// and no working scheme comes near it.
pub(super) const MOST_FRUITLESS_EVENTS: u64 = 50_000_000;

/// Why a run has stalled, where only its engine can tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum StallCause {
    /// The chunk engine has run too many fruitless events in a row.
    FruitlessController,
    /// The packet engine has run too many fruitless events in a row.
    FruitlessProtocol,
    /// The packet engine has run out of events, or has waited in vain for a useful chunk.
    SilentProtocol,
    /// The next event lies beyond the range of the clock.
    ClockOverflow,
}

impl StallCause {
    /// The cause in words, to follow a list of the receivers that are stuck.
    pub(super) fn sentence(self) -> &'static str {
        match self {
            Self::FruitlessController => "The controller keeps sending, but nothing that it sends is of use to them",
            Self::FruitlessProtocol => "The protocol keeps sending, but nothing that it sends is of use to them",
            Self::SilentProtocol => "The protocol sends them nothing more that they can use",
            Self::ClockOverflow => "What is under way would take longer than the clock can count",
        }
    }
}

/// Counts the events since a receiver last got a useful chunk.
#[derive(Default)]
pub(super) struct FruitlessEvents {
    /// The total of useful chunks at the last count.
    useful_chunks: u64,
    /// The events since that total last grew.
    events: u64,
}

impl FruitlessEvents {
    /// Notes that so many more `events` have run, and that receivers have had so many `useful_chunks` in all.
    pub(super) fn count(&mut self, events: u64, useful_chunks: u64) {
        self.events = if useful_chunks > self.useful_chunks { 0 } else { self.events + events };
        self.useful_chunks = useful_chunks;
    }

    /// Starts again, since a node has come or gone and the scheme may now get on.
    pub(super) fn reset(&mut self) {
        self.events = 0;
    }

    /// Whether the run should be given up as stalled.
    pub(super) fn are_too_many(&self) -> bool {
        self.events > MOST_FRUITLESS_EVENTS
    }
}
