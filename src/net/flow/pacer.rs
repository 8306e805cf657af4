//! Spaces packets out, as Linux does for a congestion control that names a rate.

use crate::model::{NEVER, Seconds, Tick};
use crate::net::time::ticks;

/// A connection's first packets leave at once, so that a short message costs no more than without pacing.
const UNPACED_PACKETS: u8 = 10;

#[derive(Default)]
pub(super) struct Pacer {
    /// When the next packet may leave.
    pub release_at: Tick,
    packets_sent: u8,
}

impl Pacer {
    /// Notes a packet that takes `gap` at the pacing rate.
    pub(super) fn on_send(&mut self, now: Tick, gap: Seconds) {
        self.packets_sent = self.packets_sent.saturating_add(1);
        if self.packets_sent < UNPACED_PACKETS {
            self.release_at = now;
            return;
        }
        // A packet that left late makes up for that, by up to half its gap.
        let gap = ticks(gap);
        let lateness = now.saturating_sub(self.release_at);
        self.release_at = (self.release_at.max(now) + gap - lateness.min(gap / 2)).min(NEVER);
    }
}
