//! Repair: which shreds a validator asks for, and when.
//!
//! A set is open while the validator lacks shreds to rebuild it. The validator learns that a set exists from a shred of
//! that set or of a later one. If the set is still open a delay after that, it asks for the missing data shreds, and
//! asks again after each timeout. If shreds stop coming before it has seen the last set, it probes: it asks for the
//! block's last shred, to learn where the block ends. One timer serves all these deadlines.

use crate::model::{Layout, Seconds};
use crate::protocol::{self, Payload, Timer};
use crate::util::log::log_decision;

/// The host of a Turbine node. The only message is a request for the shred of this number.
pub(super) type Host<'h, 'a> = protocol::Host<'h, 'a, u32>;

/// Solana's time between blocks. A node that has heard nothing of the block learns of it from the next, a slot later.
const SLOT: Seconds = 0.4;
/// A node stops asking when this many timeouts in a row have brought nothing.
const MOST_TIMEOUTS: f64 = 64.0;
/// The most sets that a node repairs at once.
const MOST_OPEN_SETS: usize = 128;
/// Times that differ by less than this are the same tick of the clock.
const TICK: Seconds = 2e-9;
/// A node has only the repair timer, so its token is never read.
const ONLY_TIMER: u32 = 0;

#[derive(Clone, Copy)]
pub(super) struct RepairTimes {
    /// How long a node waits for a set before it first asks.
    pub delay: Seconds,
    /// How long it waits for an answer before it asks again.
    pub timeout: Seconds,
}

/// The repair timer, with the time at which it fires.
#[derive(Clone, Copy)]
struct PendingTimer {
    handle: Timer,
    due: Seconds,
}

/// One validator's deadlines for asking.
pub(super) struct Repair {
    times: RepairTimes,
    layout: Layout,
    /// When to ask for each set, up to the last set that the node has seen a shred of.
    set_due: Vec<Seconds>,
    /// All sets before this one are rebuilt.
    first_open: u32,
    /// When the node last got a useful shred. After a start it is when the node is sure to know of the block.
    last_progress: Seconds,
    /// When to ask for the block's last shred.
    probe_due: Seconds,
    timer: Option<PendingTimer>,
}

impl Repair {
    pub(super) fn new(times: RepairTimes, layout: Layout) -> Self {
        Self { times, layout, set_due: Vec::new(), first_open: 0, last_progress: 0.0, probe_due: 0.0, timer: None }
    }

    /// Begins to wait for the block. A node that has been offline has lost its timer.
    pub(super) fn start(&mut self, host: &mut Host<'_, '_>) {
        self.timer = None;
        self.expect_more_after(host.now() + SLOT, host);
    }

    /// Records that a useful shred of `set` has arrived, which shows that all sets up to that one exist.
    pub(super) fn progress(&mut self, set: u32, host: &mut Host<'_, '_>) {
        let sets_seen = self.set_due.len().max(set as usize + 1);
        self.set_due.resize(sets_seen, host.now() + self.times.delay);
        self.expect_more_after(host.now(), host);
    }

    /// Puts off the probe until a delay after `time`, or stops the timer if the block is complete.
    fn expect_more_after(&mut self, time: Seconds, host: &mut Host<'_, '_>) {
        self.last_progress = time;
        self.probe_due = time + self.times.delay;
        if host.has_file() {
            self.cancel_timer(host);
        } else {
            self.wake_by(self.probe_due, host);
        }
    }

    /// Makes sure that the timer fires at `time` or earlier.
    fn wake_by(&mut self, time: Seconds, host: &mut Host<'_, '_>) {
        if self.timer.is_none_or(|timer| timer.due > time) {
            self.cancel_timer(host);
            let handle = host.set_timer(time - host.now(), ONLY_TIMER);
            self.timer = Some(PendingTimer { handle, due: time });
        }
    }

    fn cancel_timer(&mut self, host: &mut Host<'_, '_>) {
        if let Some(timer) = self.timer.take() {
            host.cancel_timer(timer.handle);
        }
    }

    /// Handles the timer, and sets it for the next deadline. Returns the shreds to ask for now.
    ///
    /// `lacking` says how many more shreds each set needs.
    pub(super) fn on_timer(&mut self, lacking: &[u16], host: &mut Host<'_, '_>) -> Vec<u32> {
        let now = host.now();
        self.timer = None;
        if now > self.last_progress + self.times.delay + MOST_TIMEOUTS * self.times.timeout {
            log_decision!(DEBUG, host, "gives up repair after {MOST_TIMEOUTS} timeouts without a useful shred");
            return Vec::new();
        }
        let sets_seen = self.set_due.len() as u32;
        let is_open = |set: &u32| lacking[*set as usize] > 0;
        self.first_open = (self.first_open..sets_seen).find(is_open).unwrap_or(sets_seen);

        let mut requests = Vec::new();
        let mut next_due = f64::INFINITY;
        for set in (self.first_open..sets_seen).filter(is_open).take(MOST_OPEN_SETS) {
            let due = &mut self.set_due[set as usize];
            if *due <= now + TICK {
                log_decision!(DEBUG, host, "repairs set {set}, which is short by {}", lacking[set as usize]);
                *due = now + self.times.timeout;
                requests.extend(self.layout.data_of(set).filter(|&shred| !host.holds(&Payload::numbered(shred))));
            }
            next_due = next_due.min(*due);
        }
        if sets_seen < self.layout.sets() {
            if self.probe_due <= now + TICK {
                let last_shred = self.layout.data_of(self.layout.sets() - 1).end - 1;
                log_decision!(DEBUG, host, "probes for the end of the block with shred {last_shred}");
                self.probe_due = now + self.times.timeout;
                requests.push(last_shred);
            }
            next_due = next_due.min(self.probe_due);
        }
        self.wake_by(next_due, host);
        requests
    }
}
