//! One peer's wait, added up by cause.
//!
//! Two causes show only over several chunks: waste, and getting less than others do. So gaps are first gathered in a batch,
//! which is corrected for those two and then added to the totals.

use super::Passage;
use super::blame::Verdict;
use crate::model::{Cause, NodeId, Tick, TimeByCause};

/// A batch ends when the peer has had so many chunks, or would have with an equal share. Fewer would mistake chance for
/// neglect, and more would blur the moment at which its turn comes.
const BATCH_CHUNKS: u32 = 64;
/// While one link takes all of a peer's time, only one chunk in so many is judged, for the whole stretch since the last. That
/// halves the cost. The number is prime, so that it keeps step with few rounds of senders.
const STEADY_STRIDE: u32 = 13;

#[derive(Clone, Default)]
struct Batch {
    /// By [`Cause`].
    ticks: [Tick; Cause::ALL.len()],
    /// The part of the senders' time in which the peer's own chunks were at their uplinks.
    spent_on_the_peer: Tick,
    /// The inquiry's equal share when the batch began.
    equal_share_before: f64,
    arrived: u32,
    redundant: u32,
    lost: u32,
}

impl Batch {
    /// Its time by cause, if the equal share is now `equal_share`.
    fn corrected(&self, equal_share: f64) -> TimeByCause {
        let mut time = TimeByCause::default();
        for (cause, ticks) in Cause::ALL.into_iter().zip(self.ticks) {
            time[cause] = ticks as f64;
        }
        let arrived = f64::from(self.arrived);
        let offered = arrived + f64::from(self.lost);

        // If full uplinks gave the peer less than others got, the shortfall is the scheme's choice.
        let deserved = equal_share - self.equal_share_before;
        let mut neglect = 0.0;
        if offered < deserved {
            let senders = (time[Cause::Senders] * offered / deserved).max(self.spent_on_the_peer as f64);
            // Neglect is set aside, so that the loss of one rare chunk does not make a long wait look like waste.
            let unserved = time[Cause::Turn] * (1.0 - offered / deserved);
            neglect = unserved + (time[Cause::Senders] - senders);
            time[Cause::Turn] -= unserved;
            time[Cause::Senders] = senders;
        }

        // A lost chunk would have cost as much as any other, but never reached the downlink.
        let upstream = [Cause::Senders, Cause::Core, Cause::Turn, Cause::Transport];
        let upstream_time: f64 = upstream.iter().map(|&cause| time[cause]).sum();
        if self.lost > 0 && upstream_time > 0.0 {
            let on_losses = time.total() * f64::from(self.lost) / offered;
            move_to_waste(&mut time, &upstream, (on_losses / upstream_time).min(1.0));
        }
        if self.redundant > 0 {
            let share = f64::from(self.redundant) / arrived;
            move_to_waste(&mut time, &upstream, share);
            move_to_waste(&mut time, &[Cause::Downlink], share);
        }
        time[Cause::Turn] += neglect;
        time
    }
}

fn move_to_waste(time: &mut TimeByCause, causes: &[Cause], share: f64) {
    for &cause in causes {
        let moved = time[cause] * share;
        time[cause] -= moved;
        time[Cause::Waste] += moved;
    }
}

/// The account of one peer, in ticks.
#[derive(Clone, Default)]
pub(super) struct Ledger {
    /// The chunks that it lacks, if any set of that many will do.
    lacking: u32,
    /// The chunks that have arrived since one was judged, and how many may before the next is.
    unjudged: u32,
    stride: u32,
    useful_in_stay: u32,
    batch: Batch,
    stay_began: Tick,
    accounted_until: Tick,
    /// Who sent the last chunk of its present stay that was judged.
    last_sender: Option<NodeId>,
    /// Whether its last stay has ended without any sign of a chunk, so that all of it was put down to the scheme.
    was_stay_empty: bool,
    totals: TimeByCause,
}

impl Ledger {
    pub(super) fn new(needed: u32) -> Self {
        Self { lacking: needed, ..Self::default() }
    }

    /// The rate of its useful chunks in its present stay, up to `now`.
    pub(super) fn useful_per_tick(&self, now: Tick) -> f64 {
        f64::from(self.useful_in_stay) / now.saturating_sub(self.stay_began).max(1) as f64
    }

    /// Counts a chunk, and says whether it is one to be judged.
    #[inline(always)]
    pub(super) fn count_arrival(&mut self, is_useful: bool) -> bool {
        self.batch.arrived += 1;
        // What a code needs beyond the file's own number of chunks is waste too.
        self.batch.redundant += u32::from(!is_useful || self.lacking == 0);
        self.useful_in_stay += u32::from(is_useful);
        self.lacking = self.lacking.saturating_sub(u32::from(is_useful));
        self.unjudged += 1;
        self.unjudged >= self.stride || self.lacking == 0
    }

    pub(super) fn accounted_until(&self) -> Tick {
        self.accounted_until
    }

    pub(super) fn last_sender(&self) -> Option<NodeId> {
        self.last_sender
    }

    /// Its time online, by cause.
    pub(super) fn totals(&self) -> TimeByCause {
        self.totals
    }

    pub(super) fn begin_stay(&mut self, now: Tick, equal_share: f64) {
        self.stay_began = now;
        self.was_stay_empty = false;
        self.useful_in_stay = 0;
        self.stride = 1;
        self.accounted_until = now;
        self.last_sender = None;
        self.batch.equal_share_before = equal_share;
    }

    pub(super) fn count_loss(&mut self) {
        self.batch.lost = self.batch.lost.saturating_add(1);
    }

    /// Moves on to the end of `passage` without counting the gap.
    #[inline]
    pub(super) fn skip_to(&mut self, passage: &Passage) {
        self.accounted_until = self.accounted_until.max(passage.end);
        self.last_sender = Some(passage.from);
    }

    #[inline]
    pub(super) fn enter_arrival(&mut self, passage: &Passage, verdict: &Verdict, equal_share: f64) {
        self.enter(verdict);
        if self.last_sender.is_none() {
            // The wait for the first chunk is the scheme's already, and no sign of waste or of a small share.
            self.totals[Cause::Turn] += std::mem::take(&mut self.batch.ticks[Cause::Turn as usize]) as f64;
            self.batch.equal_share_before = equal_share;
        }
        self.skip_to(passage);
        self.stride = if verdict.is_steady { STEADY_STRIDE } else { 1 };
        let deserved = equal_share - self.batch.equal_share_before;
        if self.batch.arrived >= BATCH_CHUNKS || deserved >= f64::from(BATCH_CHUNKS) {
            self.close_batch(equal_share);
        }
    }

    pub(super) fn end_stay(&mut self, now: Tick, verdict: &Verdict, has_chunk_under_way: bool, equal_share: f64) {
        let is_all_turn = verdict.ticks[Cause::Turn as usize] == now.saturating_sub(self.stay_began);
        self.was_stay_empty = is_all_turn && self.last_sender.is_none() && self.batch.lost == 0 && !has_chunk_under_way;
        self.enter(verdict);
        self.accounted_until = self.accounted_until.max(now);
        self.close_batch(equal_share);
    }

    /// Takes back an empty stay in which a chunk turns out to have set out, at `start`. Returns when that stay ended.
    pub(super) fn reopen_empty_stay(&mut self, start: Tick, equal_share: f64) -> Option<Tick> {
        let ended = self.accounted_until;
        if !self.was_stay_empty || !(self.stay_began..ended).contains(&start) {
            return None;
        }
        self.totals[Cause::Turn] = (self.totals[Cause::Turn] - (ended - self.stay_began) as f64).max(0.0);
        self.begin_stay(self.stay_began, equal_share);
        Some(ended)
    }

    #[inline]
    fn enter(&mut self, verdict: &Verdict) {
        for (sum, ticks) in self.batch.ticks.iter_mut().zip(verdict.ticks) {
            *sum += ticks;
        }
        let chunks = std::mem::take(&mut self.unjudged).max(1);
        let at_the_senders = verdict.at_the_sender.saturating_mul(chunks.into());
        self.batch.spent_on_the_peer += at_the_senders.min(verdict.ticks[Cause::Senders as usize]);
    }

    #[inline(never)]
    fn close_batch(&mut self, equal_share: f64) {
        self.totals.add(&self.batch.corrected(equal_share));
        self.batch = Batch { equal_share_before: equal_share, ..Batch::default() };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lost_chunk_costs_a_neglected_peer_only_the_time_of_one_chunk() {
        let mut batch = Batch { lost: 1, ..Batch::default() };
        batch.ticks[Cause::Turn as usize] = 1000;
        // The others have had 100 chunks each in that time.
        let time = batch.corrected(100.0);
        assert_eq!([time[Cause::Waste], time[Cause::Turn]].map(f64::round), [10.0, 990.0]);
    }
}
