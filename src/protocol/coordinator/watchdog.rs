//! Deciding when a plan has failed, and when to try it again.
//!
//! A plan can have rates for the waiting peers and still bring them nothing: its senders may lack what it counts on, or a
//! queue may drop a packet of every chunk. Then the fallback takes over for a spell, and the scheme gets another try.

use crate::model::{Interval, Seconds};

/// The first spell of the fallback lasts so many times the wait that led to it. Each later one is twice as long.
const FIRST_SPELL: f64 = 4.0;
/// A fallback that brings nothing either halves its rates, down to this part of them.
const LEAST_PACE: f64 = 1.0 / 1024.0;
/// It also halves them while it brings less than this part of what it sends, as through a queue that overflows.
const TRICKLE: f64 = 0.25;
/// But only so often: a trickle shows that the rates are near what the path carries, or else that the loss is random.
const MOST_HALVINGS_FOR_A_TRICKLE: u32 = 3;
/// Until the scheme has failed once, each change in the swarm gives its plan the full time again. All of them together give
/// it at most so many times that.
const MOST_EXTENSIONS: f64 = 4.0;

pub(super) struct Watchdog {
    /// When a peer last reported a gain, or the watchdog last acted.
    last_progress: Seconds,
    last_change: Seconds,
    excused_at: Seconds,
    /// While the fallback stands in for a plan that has failed.
    spell: Option<Interval>,
    spells: i32,
    /// The part of its rates at which the fallback runs.
    pub pace: f64,
    /// When the fallback's yield was last judged, and the chunks that peers have gained since.
    judged_at: Seconds,
    gains: u32,
    halvings_for_a_trickle: u32,
}

impl Watchdog {
    pub(super) fn new(now: Seconds) -> Self {
        Self {
            last_progress: now,
            last_change: now,
            excused_at: now,
            spell: None,
            spells: 0,
            pace: 1.0,
            judged_at: now,
            gains: 0,
            halvings_for_a_trickle: 0,
        }
    }

    pub(super) fn has_plan_failed(&self) -> bool {
        self.spell.is_some()
    }

    pub(super) fn note_progress(&mut self, now: Seconds, gains: u32) {
        self.last_progress = now;
        self.gains += gains;
    }

    /// Has the fallback judged by what it brings from `now` on.
    fn begin_trial(&mut self, now: Seconds) {
        self.judged_at = now;
        self.gains = 0;
    }

    /// Slows the fallback down if for `patience` it has brought only a trickle of the `planned` chunks a second.
    /// Says whether it did.
    pub(super) fn slow_down_for_a_trickle(&mut self, now: Seconds, patience: Seconds, planned: f64) -> bool {
        let span = now - self.judged_at.max(self.excused_at);
        if !self.has_plan_failed() || span <= patience {
            return false;
        }
        let is_a_trickle = self.gains > 0 && f64::from(self.gains) < TRICKLE * planned * span;
        self.begin_trial(now);
        if !is_a_trickle || self.halvings_for_a_trickle == MOST_HALVINGS_FOR_A_TRICKLE {
            return false;
        }
        self.halvings_for_a_trickle += 1;
        self.pace /= 2.0;
        // The lower pace needs a spell of its own to show what it brings.
        self.begin_spell(now, patience);
        true
    }

    fn begin_spell(&mut self, now: Seconds, patience: Seconds) {
        let length = FIRST_SPELL * patience * 2f64.powi(self.spells - 1);
        self.spell = Some(Interval { start: now, end: now + length });
        self.begin_trial(now);
    }

    /// Takes the time so far off the plan's account, without shortening the beat as progress would.
    pub(super) fn excuse(&mut self, now: Seconds) {
        self.excused_at = now;
    }

    pub(super) fn note_change(&mut self, now: Seconds) {
        self.last_change = now;
    }

    pub(super) fn idle_time(&self, now: Seconds) -> Seconds {
        now - self.last_progress.max(self.last_change)
    }

    /// After a change the scheme may be able to go on, so the spell is then cut to half. It is no shorter, or a swarm
    /// that keeps changing would keep a failed plan in force.
    fn is_spell_over(&self, now: Seconds) -> bool {
        self.spell.is_some_and(|Interval { start, end }| {
            now >= if self.last_change > start { start.midpoint(end) } else { end }
        })
    }

    /// Says whether another plan is needed, if `patience` without progress is too long. The plan in force may be the
    /// fallback because the scheme had none.
    pub(super) fn look(&mut self, now: Seconds, patience: Seconds, is_falling_back: bool) -> bool {
        let barren = now - self.last_progress.max(self.excused_at);
        let extensions = if self.spells > 0 { 1.0 } else { MOST_EXTENSIONS };
        let has_failed = barren.min(now - self.last_change) > patience || barren > extensions * patience;
        let can_slow_down = self.pace > LEAST_PACE;
        if has_failed && (can_slow_down || !is_falling_back) {
            if is_falling_back {
                self.pace /= 2.0;
            } else {
                self.spells += 1;
            }
            self.begin_spell(now, patience);
        } else if self.is_spell_over(now) {
            self.spell = None;
        } else {
            return false;
        }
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
        watchdog.note_progress(6.5, 1);
        assert!(!watchdog.look(6.9, 1.0, true) && watchdog.look(7.0, 1.0, true) && !watchdog.has_plan_failed());
        // The second spell is twice as long.
        assert!(watchdog.look(8.5, 1.0, false));
        watchdog.note_progress(16.0, 1);
        assert!(!watchdog.look(16.4, 1.0, true) && watchdog.look(16.5, 1.0, true));
    }

    #[test]
    fn changes_put_the_verdict_off_only_so_long() {
        let mut watchdog = Watchdog::new(0.0);
        let has_failed_by = |&now: &u32| {
            watchdog.note_change(now.into());
            watchdog.look(now.into(), 1.0, false)
        };
        assert_eq!((1..100).find(has_failed_by), Some(5));
    }
}
