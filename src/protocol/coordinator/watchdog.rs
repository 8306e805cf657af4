//! Deciding when a plan has failed, and when to try it again.
//!
//! A plan can have rates for the waiting peers and still bring them nothing: its senders may lack what it counts on, or a
//! queue may drop a packet of every chunk. Then the fallback takes over for a spell, and the scheme gets another try.

use crate::model::Seconds;

/// The first spell of the fallback lasts so many times the wait that led to it. Each later one is twice as long.
const FIRST_SPELL: f64 = 4.0;
/// A fallback that brings nothing either halves its rates, down to this part of them.
const LEAST_PACE: f64 = 1.0 / 1024.0;

pub(super) struct Watchdog {
    /// When a peer last reported a gain, or the plan changed.
    last_progress: Seconds,
    /// While the fallback is in force, when that ends.
    spell_end: Option<Seconds>,
    spells: i32,
    /// The part of its rates at which the fallback runs.
    pub pace: f64,
}

impl Watchdog {
    pub(super) fn new(now: Seconds) -> Self {
        Self { last_progress: now, spell_end: None, spells: 0, pace: 1.0 }
    }

    pub(super) fn has_plan_failed(&self) -> bool {
        self.spell_end.is_some()
    }

    pub(super) fn note_progress(&mut self, now: Seconds) {
        self.last_progress = now;
    }

    /// The swarm has changed, so the scheme may be able to go on.
    pub(super) fn note_change(&mut self, now: Seconds) {
        (self.last_progress, self.spell_end, self.pace) = (now, None, 1.0);
    }

    pub(super) fn idle_time(&self, now: Seconds) -> Seconds {
        now - self.last_progress
    }

    /// Says whether another plan is needed, if `patience` without progress is too long. The plan in force may be the
    /// fallback because the scheme had none.
    pub(super) fn look(&mut self, now: Seconds, patience: Seconds, is_falling_back: bool) -> bool {
        if self.idle_time(now) <= patience {
            let is_over = self.spell_end.take_if(|end| *end <= now).is_some();
            self.last_progress = if is_over { now } else { self.last_progress };
            return is_over;
        }
        if is_falling_back && self.pace <= LEAST_PACE {
            return false;
        }
        if is_falling_back {
            self.pace /= 2.0;
        } else {
            self.spells += 1;
        }
        self.spell_end = Some(now + FIRST_SPELL * patience * 2f64.powi(self.spells - 1));
        self.last_progress = now;
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fallback_waits_slows_down_and_hands_back() {
        let mut watchdog = Watchdog::new(0.0);
        assert!(!watchdog.look(1.0, 1.0, false) && watchdog.look(1.5, 1.0, false) && watchdog.has_plan_failed());
        assert!(watchdog.look(3.0, 1.0, true) && watchdog.pace == 0.5);
        watchdog.note_progress(6.5);
        assert!(!watchdog.look(6.9, 1.0, true) && watchdog.look(7.0, 1.0, true) && !watchdog.has_plan_failed());
        // The second spell is twice as long.
        assert!(watchdog.look(8.5, 1.0, false));
        watchdog.note_progress(16.0);
        assert!(!watchdog.look(16.4, 1.0, true) && watchdog.look(16.5, 1.0, true));
    }
}
