//! A downlink: a first-in first-out queue without a size limit.

use crate::model::{NEVER, Status, Tick};

/// What becomes of the chunks that come through.
#[derive(Clone, Copy)]
enum Intake {
    /// They are dropped.
    Offline,
    /// Each is looked at when it is through: the peer is a helper, or has decoded.
    OnDelivery { since: Tick },
    /// Those that will be through before `until` go into the peer's books as they enter.
    Booking { since: Tick, until: Tick },
}

/// One cache line.
#[repr(align(64))]
pub(super) struct Downlink {
    /// The time of one chunk.
    ticks: Tick,
    free_at: Tick,
    intake: Intake,
    pub received: u64,
    pub redundant: u64,
}

const _: () = assert!(size_of::<Downlink>() == 64);

impl Downlink {
    pub(super) fn new(ticks: Tick) -> Self {
        Self { ticks, free_at: 0, intake: Intake::Offline, received: 0, redundant: 0 }
    }

    /// Empties it: its peer has joined or left. `until` is when the stay or the run ends.
    pub(super) fn reset(&mut self, status: Status, now: Tick, until: Tick) {
        self.free_at = now;
        self.intake = match status {
            Status::Offline => Intake::Offline,
            Status::Downloading => Intake::Booking { since: now, until: until.min(NEVER) },
            _ => Intake::OnDelivery { since: now },
        };
    }

    /// Queues a chunk, and returns when its turn begins and ends.
    #[inline(always)]
    pub(super) fn enqueue(&mut self, arrival: Tick) -> (Tick, Tick) {
        let start = self.free_at.max(arrival).min(NEVER);
        self.free_at = start + self.ticks;
        (start, self.free_at)
    }

    /// Whether a chunk that is through at `end` can go into the books at once.
    #[inline(always)]
    pub(super) fn can_book(&self, end: Tick) -> bool {
        matches!(self.intake, Intake::Booking { until, .. } if end < until)
    }

    /// The peer can decode. Says whether chunks were being booked until now.
    pub(super) fn stop_booking(&mut self) -> bool {
        let Intake::Booking { since, .. } = self.intake else { return false };
        self.intake = Intake::OnDelivery { since };
        true
    }

    /// Whether the peer has been online ever since `time`.
    pub(super) fn was_open_since(&self, time: Tick) -> bool {
        matches!(self.intake, Intake::OnDelivery { since } | Intake::Booking { since, .. } if since <= time)
    }

    /// When it will be through with its queue, if ever.
    pub(super) fn through_at(&self) -> Option<Tick> {
        (self.free_at < NEVER).then_some(self.free_at)
    }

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
        assert_eq!([3, 4, 23, 50].map(|arrival| downlink.enqueue(arrival)), [(3, 13), (13, 23), (23, 33), (50, 60)]);
        let mut blocked = Downlink::new(NEVER);
        (0..9).for_each(|arrival| _ = blocked.enqueue(arrival));
        assert_eq!((downlink.through_at(), blocked.through_at()), (Some(60), None));
    }

    #[test]
    fn only_chunks_that_are_through_within_a_download_are_booked() {
        let mut downlink = Downlink::new(10);
        assert!(!downlink.can_book(0) && !downlink.was_open_since(0));
        downlink.reset(Status::Downloading, 5, 40);
        assert!(downlink.can_book(39) && !downlink.can_book(40));
        assert!(downlink.stop_booking() && !downlink.stop_booking() && !downlink.can_book(39));
        assert!(downlink.was_open_since(5) && !downlink.was_open_since(4));
    }
}
