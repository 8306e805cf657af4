//! An uplink, which sends one chunk at a time, at its full rate.
//!
//! An uplink has at most one live event: the end of its chunk, or a wake-up. Events that it has superseded stay in the
//! queue. They are recognised by their time, which is not the one that the uplink waits for, and are skipped.

use crate::controller::{Chunk, Transfer};
use crate::model::{NEVER, Tick};

/// Stands for no chunk on an uplink. A fresh chunk has no record, so unpinning and prefetching need no test for it.
const NOTHING_LOADED: Chunk = Chunk::FRESH;

/// What an uplink is doing.
#[derive(Clone, Copy, Debug)]
pub(super) enum Activity {
    /// It waits for nothing.
    Idle,
    /// It is idle, and will be asked for a chunk at this time.
    Waking(Tick),
    /// It is busy with `transfer`, whose last bit leaves at `until`.
    Sending { transfer: Transfer, until: Tick },
}

/// A node's uplink. It fills exactly one cache line, so that one prefetch brings all of it.
#[repr(align(64))]
pub(super) struct Uplink {
    /// How long one chunk takes. It is [`NEVER`] for an uplink that cannot send.
    pub ticks: Tick,
    activity: Activity,
    /// The number of the symbol being sent or last sent.
    pub symbol: u64,
    /// The chunk being sent or last sent, which stays pinned so that further copies cost nothing. It may be
    /// [`NOTHING_LOADED`].
    pub loaded: Chunk,
    /// How many chunks it has begun to send.
    pub sent: u64,
}

const _: () = assert!(size_of::<Uplink>() == 64);

impl Uplink {
    /// An idle uplink on which a chunk takes so many `ticks`, but at least one.
    pub(super) fn new(ticks: Tick) -> Self {
        Self { ticks: ticks.max(1), activity: Activity::Idle, symbol: 0, loaded: NOTHING_LOADED, sent: 0 }
    }

    pub(super) fn is_busy(&self) -> bool {
        matches!(self.activity, Activity::Sending { .. })
    }

    pub(super) fn activity(&self) -> Activity {
        self.activity
    }

    /// The part of its present chunk that it has yet to send, which is 0 if it has none.
    pub(super) fn part_to_go(&self, now: Tick) -> f64 {
        match self.activity {
            Activity::Sending { until, .. } => until.saturating_sub(now) as f64 / self.ticks as f64,
            _ => 0.0,
        }
    }

    pub(super) fn can_start(&self) -> bool {
        !self.is_busy() && self.ticks < NEVER
    }

    /// Makes `chunk` the loaded one. Returns the previous one, which the caller must unpin.
    #[inline(always)]
    pub(super) fn load(&mut self, chunk: Chunk) -> Chunk {
        std::mem::replace(&mut self.loaded, chunk)
    }

    /// Leaves no chunk loaded. Returns the previous one, which the caller must unpin.
    #[inline(always)]
    pub(super) fn unload(&mut self) -> Chunk {
        self.load(NOTHING_LOADED)
    }

    /// Asks for a wake-up at `time`, and says whether that needs an event. It does not if the uplink is busy, or will
    /// be asked by then anyway.
    pub(super) fn wake_at(&mut self, time: Tick) -> bool {
        let is_sooner = match self.activity {
            Activity::Idle => true,
            Activity::Waking(due) => time < due,
            Activity::Sending { .. } => false,
        };
        if is_sooner {
            self.activity = Activity::Waking(time);
        }
        is_sooner
    }

    /// Begins to send `transfer`, and returns when the uplink will be through with it.
    #[inline(always)]
    pub(super) fn start(&mut self, transfer: Transfer, now: Tick) -> Tick {
        debug_assert!(self.can_start());
        let until = now + self.ticks;
        self.activity = Activity::Sending { transfer, until };
        self.sent += 1;
        until
    }

    /// Ends and returns the activity that is due at `now`. The result is `Idle` if the event has been superseded.
    #[inline(always)]
    pub(super) fn take_due(&mut self, now: Tick) -> Activity {
        match self.activity {
            Activity::Sending { until: due, .. } | Activity::Waking(due) if due == now => self.abort(),
            _ => Activity::Idle,
        }
    }

    /// Ends and returns whatever the uplink is doing.
    #[inline(always)]
    pub(super) fn abort(&mut self) -> Activity {
        std::mem::replace(&mut self.activity, Activity::Idle)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::NodeId;

    #[test]
    fn only_the_earliest_wake_up_is_live() {
        let mut uplink = Uplink::new(10);
        assert_eq!([7, 9, 7, 3].map(|time| uplink.wake_at(time)), [true, false, false, true]);
        assert!(matches!(uplink.take_due(3), Activity::Waking(3)));
        assert!(matches!(uplink.take_due(7), Activity::Idle));
    }

    #[test]
    fn sending_supersedes_a_wake_up_and_takes_a_chunks_time() {
        let mut uplink = Uplink::new(10);
        uplink.wake_at(8);
        assert_eq!(uplink.start(Transfer::new(Chunk::FRESH, NodeId::new(1)), 5), 15);
        assert!(!uplink.wake_at(6) && matches!(uplink.take_due(8), Activity::Idle) && uplink.is_busy());
        assert!(matches!(uplink.take_due(15), Activity::Sending { until: 15, .. }));
        assert!(uplink.can_start() && !Uplink::new(NEVER).can_start());
    }
}
