//! A receiver's congestion control: one rate for all its suppliers together.
//!
//! Loss alone says nothing, since links lose packets at random. What counts is the queue that a chunk has met, and
//! whose it was: chunks that wait behind each other arrive back to back, and those that wait behind other traffic do not.

use super::members::FASTEST;
use super::messages::{Duty, Header, Speed, between, stamp};
use crate::model::Seconds;
use crate::net::cubic_curve;

/// A wait counts as a queue from so many chunks, and from this time.
const QUEUE: (f64, Seconds) = (10.0, 5e-4);
/// The part of the chunks that must have waited behind other traffic for the bottleneck to count as shared.
const SHARED: f64 = 0.15;
/// CUBIC's constants (RFC 9438, sections 4.1 and 4.3), but for a deeper cut than its 0.7: a review covers several
/// round trips, and so misses some losses that TCP would answer.
const BETA: f64 = 0.55;
const ALPHA: f64 = cubic_curve::reno_friendly_growth(BETA);
/// The other traffic is taken to have ended when it has built no queue for this long.
const CALM: Seconds = 10.0;

/// One sender's chunks as they arrive.
#[derive(Clone, Copy, Default)]
pub(super) struct Path {
    /// The highest count in its headers.
    pub seen: u32,
    /// The least difference between the two clocks at a chunk's sending and arrival.
    least_delay: Option<u32>,
}

/// What one chunk shows.
pub(super) struct Observation {
    pub lost_before: u32,
    wait: Seconds,
    was_paced: bool,
    is_stock: bool,
}

impl Path {
    pub(super) fn observe(&mut self, header: Header, now: Seconds) -> Observation {
        let advance = header.advance_from(self.seen);
        let delay = stamp(now).wrapping_sub(header.stamp);
        let wait = self.least_delay.map_or(0.0, |least| between(least, delay));
        if wait <= 0.0 {
            self.least_delay = Some(delay);
        }
        self.seen += advance;
        Observation {
            lost_before: advance.saturating_sub(1),
            wait: wait.max(0.0),
            was_paced: header.was_paced,
            is_stock: false,
        }
    }

    /// A column's symbols come by many paths and overtake each other, so they show only how far the source has got.
    pub(super) fn observe_stock(&mut self, header: Header, now: Seconds) -> Observation {
        if header.duty == Duty::Spread {
            return Observation { lost_before: 0, is_stock: true, ..self.observe(header, now) };
        }
        self.seen += header.advance_from(self.seen);
        Observation { lost_before: 0, wait: 0.0, was_paced: false, is_stock: true }
    }
}

#[derive(Clone, Copy, Default)]
struct Tally {
    arrived: f64,
    lost: f64,
}

impl Tally {
    fn loss(self) -> f64 {
        self.lost / (self.arrived + self.lost).max(1.0)
    }
}

/// What has arrived since the last review.
#[derive(Clone, Copy, Default)]
struct Sample {
    began: Seconds,
    arrived: f64,
    paced: f64,
    stock: f64,
    waited: f64,
    /// The chunks that met a queue, and how many of them met other traffic.
    queued: Tally,
    behind_others: f64,
    /// The shortest gap between two chunks of which the second had waited, and how often it was seen.
    least_gap: Option<(Seconds, u32)>,
}

/// The congestion window of a receiver that shares its bottleneck, and so behaves as one TCP flow.
#[derive(Clone, Copy)]
struct Window {
    size: f64,
    before_cut: f64,
    cut_at: Seconds,
    last_queue: Seconds,
}

pub(super) struct Pace {
    /// The rate at which chunks should arrive.
    pub target: Speed,
    /// The paces that are granted add up to this many times the target, to make up for loss and for stock.
    gain: f64,
    announced: Speed,
    /// The part of its own link that it tries to fill.
    fill: f64,
    window: Option<Window>,
    sample: Sample,
    /// The chunks that met no queue, whose loss is random.
    unqueued: Tally,
    last_arrival: Option<Seconds>,
    least_gap: Seconds,
}

impl Pace {
    pub(super) fn new(downlink: Speed, gain: f64) -> Self {
        let sample = Sample::default();
        let unqueued = Tally::default();
        Self {
            target: downlink,
            gain,
            announced: downlink * gain,
            fill: 1.0,
            window: None,
            sample,
            unqueued,
            last_arrival: None,
            least_gap: 1.0 / downlink * 4.0,
        }
    }

    /// What the suppliers' paces should add up to.
    pub(super) fn announce(&mut self) -> Speed {
        self.announced = self.total();
        self.announced
    }

    fn total(&self) -> Speed {
        self.target * self.gain
    }

    pub(super) fn observe(&mut self, seen: &Observation, now: Seconds) {
        let gap = self.last_arrival.replace(now).map_or(f64::INFINITY, |last| now - last);
        self.least_gap = self.least_gap.min(gap);
        let sample = &mut self.sample;
        if now < sample.began {
            return;
        }
        if sample.arrived == 0.0 {
            sample.began = now;
        }
        sample.arrived += 1.0;
        sample.paced += f64::from(u8::from(seen.was_paced));
        sample.stock += f64::from(u8::from(seen.is_stock));
        sample.waited += seen.wait;
        let is_queued = seen.wait > (QUEUE.0 * self.least_gap).max(QUEUE.1);
        let tally = if is_queued { &mut sample.queued } else { &mut self.unqueued };
        tally.arrived += 1.0;
        tally.lost += f64::from(seen.lost_before);
        sample.behind_others += f64::from(u8::from(is_queued && gap > 1.5 * self.least_gap));
        if seen.wait > gap / 2.0 {
            sample.least_gap = match sample.least_gap {
                Some((least, times)) if gap > 0.99 * least => Some((least, times + u32::from(gap < 1.01 * least))),
                _ => Some((gap, 1)),
            };
        }
    }

    /// Revises the pace if `enough` chunks have come, and says whether the suppliers should be told.
    /// `lag` is how long they take to react.
    pub(super) fn review(&mut self, enough: f64, lag: Seconds, now: Seconds) -> bool {
        let sample = self.sample;
        let span = self.last_arrival.unwrap_or(0.0) - self.sample.began;
        if sample.arrived < enough || span < lag / 2.0 {
            return false;
        }
        let rate = (sample.arrived - 1.0) / span;
        let is_paced = sample.paced > 0.25 * sample.arrived;
        let meets_others = sample.behind_others > SHARED * sample.arrived;
        let random_losses = self.unqueued.loss() * (sample.queued.arrived + sample.queued.lost);
        let overflows = sample.queued.lost > random_losses + 3.0 * random_losses.sqrt();
        let round_trip = lag + sample.waited / sample.arrived;

        match &mut self.window {
            Some(window) => {
                if sample.queued.arrived > 0.0 {
                    window.last_queue = now;
                }
                if overflows && now - window.cut_at > 2.0 * round_trip {
                    *window = Window::cut(window.size.min(1.5 * rate * round_trip), now);
                } else if is_paced {
                    window.grow(round_trip, now);
                }
                self.target = window.size / round_trip;
                if now - window.last_queue > CALM {
                    self.window = None;
                }
            }
            _ if meets_others && overflows => {
                let window = Window::cut(rate * round_trip, now);
                (self.window, self.target, self.gain) = (Some(window), window.size / round_trip, 1.0);
            }
            _ if meets_others => {}
            _ => self.fill_own_link(rate, is_paced, overflows),
        }
        self.target = self.target.min(FASTEST);
        // A pace that holds nobody back need not be raised.
        let change = self.total() / self.announced;
        let has_changed = change < 0.98 && sample.queued.arrived > 0.0 || change > 1.03 && is_paced;
        self.sample = Sample { began: if has_changed { now + lag } else { now }, ..Sample::default() };
        has_changed
    }

    /// Keeps the bottleneck busy, and its queue short.
    fn fill_own_link(&mut self, rate: Speed, is_paced: bool, overflows: bool) {
        let sample = self.sample;
        // Chunks that follow each other out of a queue are one chunk's time apart.
        if let Some((gap, 3..)) = sample.least_gap {
            self.target = 1.0 / gap.max(1.0 / FASTEST);
        } else if is_paced && rate > 0.8 * self.target {
            self.target *= 1.25;
        }
        let is_long = sample.waited * self.target > 40.0 * sample.arrived;
        let stands = sample.queued.arrived > 0.7 * sample.arrived && (overflows || is_long);
        // A queue that stands although the pace is right is fed by other traffic, which must be given room to show.
        self.fill = if stands { 0.95 * self.fill.min(1.02) } else { (self.fill + 0.05).min(1.02) }.max(0.5);
        self.gain =
            self.fill * (1.0 - (sample.stock / sample.arrived).min(0.5)) / (1.0 - self.unqueued.loss().min(0.75));
    }
}

impl Window {
    fn cut(size: f64, now: Seconds) -> Self {
        Self { size: (BETA * size).max(2.0), before_cut: size, cut_at: now, last_queue: now }
    }

    fn grow(&mut self, round_trip: Seconds, now: Seconds) {
        let time = now - self.cut_at;
        let plateau_at = cubic_curve::time_to_plateau(self.before_cut * (1.0 - BETA));
        let cubic = cubic_curve::window(self.before_cut, time - plateau_at);
        let reno = BETA * self.before_cut + ALPHA * time / round_trip;
        self.size = cubic.max(reno).clamp(self.size, 1.5 * self.size);
    }
}
