//! An uplink, which sends one chunk at a time.

use crate::controller::{Chunk, Transfer};
use crate::model::{NEVER, Tick};

/// An uplink has at most one live event. Those that it has superseded stay in the queue and are skipped.
#[derive(Clone, Copy, Debug)]
pub(super) enum Activity {
    Idle,
    /// Idle, and to be asked for a chunk at this time.
    Waking(Tick),
    Sending {
        transfer: Transfer,
        until: Tick,
    },
}

/// One cache line.
#[repr(align(64))]
pub(super) struct Uplink {
    /// The time of one chunk.
    pub ticks: Tick,
    activity: Activity,
    pub symbol: u64,
    /// The chunk being sent or last sent, which stays pinned so that further copies cost nothing.
    pub loaded: Chunk,
    pub sent: u64,
}

const _: () = assert!(size_of::<Uplink>() == 64);

impl Uplink {
    pub(super) fn new(ticks: Tick) -> Self {
        Self { ticks: ticks.max(1), activity: Activity::Idle, symbol: 0, loaded: Chunk::FRESH, sent: 0 }
    }

    pub(super) fn is_busy(&self) -> bool {
        matches!(self.activity, Activity::Sending { .. })
    }

    pub(super) fn activity(&self) -> Activity {
        self.activity
    }

    pub(super) fn can_start(&self) -> bool {
        !self.is_busy() && self.ticks < NEVER
    }

    /// Says whether that needs an event: not if the uplink is busy, or will be asked by then anyway.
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

    /// Returns when it will be through.
    #[inline(always)]
    pub(super) fn start(&mut self, transfer: Transfer, now: Tick) -> Tick {
        debug_assert!(self.can_start());
        let until = now + self.ticks;
        self.activity = Activity::Sending { transfer, until };
        self.sent += 1;
        until
    }

    /// Ends and returns what is due at `now`; `Idle` if the event has been superseded.
    #[inline(always)]
    pub(super) fn take_due(&mut self, now: Tick) -> Activity {
        match self.activity {
            Activity::Sending { until: due, .. } | Activity::Waking(due) if due == now => self.abort(),
            _ => Activity::Idle,
        }
    }

    /// Ends and returns whatever it is doing.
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
