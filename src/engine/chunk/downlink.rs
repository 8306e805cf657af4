//! A downlink: a first-in first-out queue without a size limit.
//!
//! It stores no chunks. All take the same time, so the tick at which the queue will be empty says when the next one
//! gets its turn. It also knows whether a chunk can be credited to its peer as it enters, which `receiving` explains.

use crate::model::{NEVER, Status, Tick};

/// The ticks between which a chunk has a downlink to itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Turn {
    pub start: Tick,
    pub end: Tick,
}

/// What becomes of the chunks that enter. `since` is when the peer's present stay began.
#[derive(Clone, Copy)]
enum Intake {
    /// Chunks are dropped, because the peer is offline.
    Offline,
    /// A chunk is dealt with when it is through, because the peer is a helper, or has decoded.
    OnDelivery { since: Tick },
    /// Chunks that will be through before `until` are credited to the peer as they enter.
    Crediting { since: Tick, until: Tick },
}

/// A node's downlink. It fills exactly one cache line, so that one prefetch brings all of it.
#[repr(align(64))]
pub(super) struct Downlink {
    /// How long one chunk takes.
    ticks: Tick,
    /// When the last chunk in the queue will be through.
    free_at: Tick,
    intake: Intake,
    /// The chunks that have been credited to the peer.
    pub received: u64,
    /// The credited chunks that were of no use.
    pub redundant: u64,
}

const _: () = assert!(size_of::<Downlink>() == 64);

impl Downlink {
    pub(super) fn new(ticks: Tick) -> Self {
        Self { ticks, free_at: 0, intake: Intake::Offline, received: 0, redundant: 0 }
    }

    /// Empties the queue, because the peer has joined or left. `until` is when the stay or the run ends.
    pub(super) fn reset(&mut self, status: Status, now: Tick, until: Tick) {
        self.free_at = now;
        self.intake = match status {
            Status::Offline => Intake::Offline,
            Status::Downloading => Intake::Crediting { since: now, until: until.min(NEVER) },
            _ => Intake::OnDelivery { since: now },
        };
    }

    /// Queues a chunk that gets here at `arrival`, and returns its turn.
    #[inline(always)]
    pub(super) fn enqueue(&mut self, arrival: Tick) -> Turn {
        let start = self.free_at.max(arrival).min(NEVER);
        self.free_at = start + self.ticks;
        Turn { start, end: self.free_at }
    }

    /// Whether a chunk that is through at `end` can be credited at once.
    #[inline(always)]
    pub(super) fn can_credit(&self, end: Tick) -> bool {
        matches!(self.intake, Intake::Crediting { until, .. } if end < until)
    }

    /// Credits no more chunks, because the peer can decode. Says whether chunks were being credited until now.
    pub(super) fn stop_crediting(&mut self) -> bool {
        let Intake::Crediting { since, .. } = self.intake else { return false };
        self.intake = Intake::OnDelivery { since };
        true
    }

    /// Whether the peer has been online ever since `time`.
    pub(super) fn was_open_since(&self, time: Tick) -> bool {
        matches!(self.intake, Intake::OnDelivery { since } | Intake::Crediting { since, .. } if since <= time)
    }

    /// When the downlink will be through with its queue, if ever.
    pub(super) fn through_at(&self) -> Option<Tick> {
        (self.free_at < NEVER).then_some(self.free_at)
    }

    /// The credited chunks that were of use.
    pub(super) fn useful(&self) -> u64 {
        self.received - self.redundant
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chunks_wait_for_those_ahead_and_not_for_an_idle_link() {
        let mut downlink = Downlink::new(10);
        for (arrival, start, end) in [(3, 3, 13), (4, 13, 23), (23, 23, 33), (50, 50, 60)] {
            assert_eq!(downlink.enqueue(arrival), Turn { start, end });
        }
        let mut blocked = Downlink::new(NEVER);
        for arrival in 0..9 {
            blocked.enqueue(arrival);
        }
        assert_eq!((downlink.through_at(), blocked.through_at()), (Some(60), None));
    }

    #[test]
    fn only_chunks_that_are_through_within_a_download_are_credited() {
        let mut downlink = Downlink::new(10);
        assert!(!downlink.can_credit(0) && !downlink.was_open_since(0));
        downlink.reset(Status::Downloading, 5, 40);
        assert!(downlink.can_credit(39) && !downlink.can_credit(40));
        assert!(downlink.stop_crediting() && !downlink.stop_crediting() && !downlink.can_credit(39));
        assert!(downlink.was_open_since(5) && !downlink.was_open_since(4));
    }
}
