//! Which shreds a node asks for, and when.

use crate::model::{Layout, Seconds};
use crate::protocol::{self, Payload, Timer};

/// The only message is a request for the shred of this number.
pub(super) type Host<'h, 'a> = protocol::Host<'h, 'a, u32>;

/// A node that has heard nothing of the block learns of it from the next one, a slot later.
const SLOT: Seconds = 0.4;
/// A node stops asking when this many timeouts in a row have brought nothing.
const TRIES: f64 = 64.0;
/// The most sets that it repairs at once.
const OPEN_SETS: usize = 128;
/// Times that differ by less are the same tick of the clock.
const TICK: Seconds = 2e-9;

#[derive(Clone, Copy)]
pub(super) struct Waits {
    pub first: Seconds,
    pub again: Seconds,
}

pub(super) struct Repair {
    waits: Waits,
    layout: Layout,
    /// For each set up to the last that it has seen a shred of, when to ask.
    due: Vec<Seconds>,
    /// All sets before this one are rebuilt.
    first_open: u32,
    /// When it last got a shred of use, and when to ask for the block's last shred to learn where the block ends.
    last_news: Seconds,
    probe_due: Seconds,
    timer: Option<(Timer, Seconds)>,
}

impl Repair {
    pub(super) fn new(waits: Waits, layout: Layout) -> Self {
        Self { waits, layout, due: Vec::new(), first_open: 0, last_news: 0.0, probe_due: 0.0, timer: None }
    }

    pub(super) fn start(&mut self, host: &mut Host<'_, '_>) {
        self.timer = None;
        self.expect_more_after(host.now() + SLOT, host);
    }

    /// A shred of `set` has been of use.
    pub(super) fn progress(&mut self, set: u32, host: &mut Host<'_, '_>) {
        self.due.resize(self.due.len().max(set as usize + 1), host.now() + self.waits.first);
        self.expect_more_after(host.now(), host);
    }

    fn expect_more_after(&mut self, time: Seconds, host: &mut Host<'_, '_>) {
        self.last_news = time;
        self.probe_due = time + self.waits.first;
        if host.has_file() {
            self.timer.take().inspect(|timer| host.cancel_timer(timer.0));
        } else {
            self.wake_by(self.probe_due, host);
        }
    }

    fn wake_by(&mut self, time: Seconds, host: &mut Host<'_, '_>) {
        if self.timer.is_none_or(|timer| timer.1 > time) {
            self.timer.inspect(|timer| host.cancel_timer(timer.0));
            self.timer = Some((host.set_timer(time - host.now(), 0), time));
        }
    }

    /// The timer is due. Returns the shreds to ask for; `lacking` is what each set still needs.
    pub(super) fn requests(&mut self, lacking: &[u16], host: &mut Host<'_, '_>) -> Vec<u32> {
        let now = host.now();
        let seen = self.due.len() as u32;
        self.timer = None;
        if now > self.last_news + self.waits.first + TRIES * self.waits.again {
            return Vec::new();
        }
        let is_open = |set: &u32| lacking[*set as usize] > 0;
        self.first_open = (self.first_open..seen).find(is_open).unwrap_or(seen);
        let mut requests = Vec::new();
        let mut next = f64::INFINITY;
        let mut is_due = |due: &mut Seconds| {
            let is_due = *due <= now + TICK;
            *due = if is_due { now + self.waits.again } else { *due };
            next = next.min(*due);
            is_due
        };
        for set in (self.first_open..seen).filter(is_open).take(OPEN_SETS) {
            if is_due(&mut self.due[set as usize]) {
                requests.extend(self.layout.data_of(set).filter(|&shred| !host.holds(&Payload::numbered(shred))));
            }
        }
        if seen < self.layout.sets() && is_due(&mut self.probe_due) {
            requests.push(self.layout.data_of(self.layout.sets() - 1).end - 1);
        }
        self.wake_by(next, host);
        requests
    }
}
