//! A receiver's congestion control: one rate, the *pace*, for all its senders together.
//!
//! Loss alone says nothing, since links lose packets at random. What counts is the queue that a chunk has met, and
//! whose it was: chunks that wait behind each other arrive back to back, and those that wait behind other traffic do
//! not. A chunk's *wait* is its one-way delay over the least seen from its sender, which needs no synchronised clocks.
//!
//! Arrivals are gathered into a sample, and a *review* of the sample sets the pace in one of two ways. Alone on its
//! bottleneck, the receiver measures that link and fills it. Beside other traffic, it keeps a window as CUBIC does.

use super::members::{FASTEST, FULL_LOAD};
use super::messages::{ForwardingMode, Header, Speed, between, stamp};
use crate::model::Seconds;
use crate::net::cubic_curve;

// What a sample shows. Lower thresholds react sooner, and mistake more noise for congestion. All are tuned.
/// A wait counts as a queue if it is longer than so many chunks take at the bottleneck, and than [`LEAST_QUEUE_WAIT`].
const LEAST_QUEUE_CHUNKS: f64 = 10.0;
/// No shorter wait than this counts as a queue, however fast the link.
const LEAST_QUEUE_WAIT: Seconds = 5e-4;
/// Until a shorter gap is seen, a chunk is taken to need so many times its time on the advertised downlink.
const INITIAL_GAP_CHUNKS: f64 = 4.0;
/// A queued chunk has waited behind other traffic if it arrives more than so many least gaps after the one before.
const OTHER_TRAFFIC_GAPS: f64 = 1.5;
/// The bottleneck counts as shared if more than this part of the chunks have waited behind other traffic.
const SHARED_PART: f64 = 0.15;
/// The pace is what holds the senders back if more than this part of the chunks have waited for it.
const PACED_PART: f64 = 0.25;
/// A queue overflows if its chunks' losses exceed the expected random ones by so many standard deviations.
const OVERFLOW_DEVIATIONS: f64 = 3.0;
/// A sample is reviewed only if it spans this part of the feedback delay.
const LEAST_SAMPLE_SPAN: f64 = 0.5;

// Telling the senders of a new pace costs a round of grants, so small changes wait for the next round. Both are tuned.
/// A pace that has fallen below this part of the announced one is announced at once, if there is a queue.
const NOTABLE_FALL: f64 = 0.98;
/// A pace that has risen above so many times the announced one is announced at once, if it holds the senders back.
const NOTABLE_RISE: f64 = 1.03;

// Alone on the bottleneck. These trade an idle link against a long queue, and all are tuned.
/// A chunk has followed another out of a queue if it waited for more than this part of the gap between them.
const BACK_TO_BACK_WAIT: f64 = 0.5;
/// Gaps between these two multiples of the least one count as that same gap.
const SAME_GAP_FROM: f64 = 0.99;
const SAME_GAP_TO: f64 = 1.01;
/// A least gap is believed to be the bottleneck's once it has been seen so many times.
const GAP_CONFIRMATIONS: u32 = 3;
/// A target counts as reached when chunks arrive at this part of it.
const REACHED_PART: f64 = 0.8;
/// A target that is reached without showing the bottleneck grows by this factor.
const PROBING_FACTOR: f64 = 1.25;
/// A queue is long if the mean chunk waits behind more than so many others.
const LONG_QUEUE_CHUNKS: f64 = 40.0;
/// A queue that is long or overflows is a standing one if more than this part of the chunks meet it.
const STANDING_PART: f64 = 0.7;
/// While a queue stands, each review multiplies the load by this.
const LOAD_DECREASE: f64 = 0.95;
/// While no queue stands, each review adds this to the load.
const LOAD_INCREASE: f64 = 0.05;
/// A standing queue never brings the load below this.
const LEAST_LOAD: f64 = 0.5;
/// The senders give up at most this part of the pace to the stock that the receiver is dealt.
const LARGEST_STOCK_PART: f64 = 0.5;
/// The pace makes up for random loss of at most this part of the chunks, which bounds the pacing gain.
const LARGEST_LOSS: f64 = 0.75;

// Beside other traffic. The tuned values trade the receiver's share of the bottleneck against TCP's.
/// What a cut leaves of the window. It is deeper than CUBIC's 0.7 (RFC 9438, sections 4.1 and 4.3): a review covers
/// several round trips, and so misses some losses that TCP would answer.
const BETA: f64 = 0.55;
/// The growth in each round trip that keeps up with Reno under that cut (RFC 9438, section 4.3).
const ALPHA: f64 = cubic_curve::reno_friendly_growth(BETA);
/// A cut leaves at least so many chunks, as in TCP.
const LEAST_WINDOW: f64 = 2.0;
/// One review lets the window grow by at most this factor, as CUBIC does in one round trip.
const LARGEST_GROWTH: f64 = 1.5;
/// Cuts are at least so many round trips apart, so that one overflow causes one cut. It is tuned.
const ROUND_TRIPS_BETWEEN_CUTS: f64 = 2.0;
/// A cut starts from at most so many times what arrives in a round trip, or an unused window would absorb it. It is
/// tuned.
const LARGEST_WINDOW_OVER_USE: f64 = 1.5;
/// The other traffic is taken to have ended when it has built no queue for this long. It is tuned.
const CALM: Seconds = 10.0;

/// One sender's chunks as they arrive.
#[derive(Clone, Copy, Default)]
pub(super) struct Path {
    /// The highest count in the sender's headers.
    pub seen: u32,
    /// The least difference between the two clocks at a chunk's sending and arrival.
    least_delay: Option<u32>,
}

/// What one chunk shows of its path.
pub(super) struct Observation {
    /// How many counts were skipped just before it.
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

    /// Observes dealt stock. A column's symbols come by many paths and overtake each other, so they show how far the
    /// server has got, but no loss. Only those straight from the server show a wait.
    pub(super) fn observe_stock(&mut self, header: Header, now: Seconds) -> Observation {
        if header.mode == ForwardingMode::Spread {
            let observation = self.observe(header, now);
            return Observation { lost_before: 0, is_stock: true, ..observation };
        }
        self.seen += header.advance_from(self.seen);
        Observation { lost_before: 0, wait: 0.0, was_paced: false, is_stock: true }
    }
}

/// A number of chunks that arrived, and of those that were lost just before them.
#[derive(Clone, Copy, Default)]
struct LossTally {
    arrived: f64,
    lost: f64,
}

impl LossTally {
    fn loss(self) -> f64 {
        self.lost / (self.arrived + self.lost).max(1.0)
    }
}

/// The shortest gap between two chunks that left a queue back to back.
#[derive(Clone, Copy)]
struct LeastGap {
    gap: Seconds,
    times_seen: u32,
}

/// What has arrived since the last review.
#[derive(Clone, Copy, Default)]
struct ArrivalSample {
    /// When its first chunk came. Until then, the time before which chunks are ignored.
    began: Seconds,
    arrived: f64,
    /// How many of the chunks had waited for their pace at the sender.
    paced: f64,
    /// How many of the chunks were dealt stock.
    stock: f64,
    total_wait: Seconds,
    /// The chunks that met a queue.
    queued: LossTally,
    /// How many of the queued chunks waited behind other traffic.
    behind_others: f64,
    least_gap: Option<LeastGap>,
}

/// What a review reads from a sample.
#[derive(Clone, Copy)]
struct Signals {
    rate: Speed,
    /// The feedback delay with the mean wait.
    round_trip: Seconds,
    /// Whether the pace is what holds the senders back.
    is_paced: bool,
    /// Whether the bottleneck is shared with other traffic.
    is_shared: bool,
    /// Whether queued chunks are lost more often than chance explains.
    overflows: bool,
}

/// The congestion window of a receiver that shares its bottleneck, and so behaves as one TCP flow.
#[derive(Clone, Copy)]
struct CubicWindow {
    size: f64,
    size_before_cut: f64,
    cut_at: Seconds,
    last_queue_at: Seconds,
}

/// A receiver's pace, and the measurements that set it.
pub(super) struct Pace {
    /// The rate at which chunks should arrive.
    pub target: Speed,
    /// The paces that are granted add up to this many times the target, to make up for loss and for stock.
    pacing_gain: f64,
    /// The sum of the paces in the last grants.
    announced: Speed,
    /// The part of its own link that the receiver tries to fill while it is alone there.
    load: f64,
    /// The window, while the receiver is beside other traffic.
    window: Option<CubicWindow>,
    sample: ArrivalSample,
    /// All chunks so far that met no queue, whose loss is random.
    unqueued: LossTally,
    last_arrival: Option<Seconds>,
    /// The shortest time between two arrivals so far, which is taken for one chunk's time at the bottleneck.
    least_gap: Seconds,
}

impl Pace {
    pub(super) fn new(downlink: Speed, pacing_gain: f64) -> Self {
        Self {
            target: downlink,
            pacing_gain,
            announced: downlink * pacing_gain,
            load: 1.0,
            window: None,
            sample: ArrivalSample::default(),
            unqueued: LossTally::default(),
            last_arrival: None,
            least_gap: 1.0 / downlink * INITIAL_GAP_CHUNKS,
        }
    }

    /// What the senders' paces should add up to.
    pub(super) fn total(&self) -> Speed {
        self.target * self.pacing_gain
    }

    /// Notes that the senders are being told the present total, and returns it.
    pub(super) fn announce(&mut self) -> Speed {
        self.announced = self.total();
        self.announced
    }

    pub(super) fn announced(&self) -> Speed {
        self.announced
    }

    /// The way in which the pace is being set, in words for the log.
    pub(super) fn regime(&self) -> &'static str {
        if self.window.is_some() { "beside other traffic" } else { "alone on its bottleneck" }
    }

    /// Adds a chunk to the sample.
    pub(super) fn observe(&mut self, chunk: &Observation, now: Seconds) {
        let gap = self.last_arrival.map_or(f64::INFINITY, |last| now - last);
        self.last_arrival = Some(now);
        self.least_gap = self.least_gap.min(gap);
        let sample = &mut self.sample;
        if now < sample.began {
            return;
        }
        if sample.arrived == 0.0 {
            sample.began = now;
        }
        sample.arrived += 1.0;
        sample.paced += f64::from(chunk.was_paced);
        sample.stock += f64::from(chunk.is_stock);
        sample.total_wait += chunk.wait;
        let is_queued = chunk.wait > (LEAST_QUEUE_CHUNKS * self.least_gap).max(LEAST_QUEUE_WAIT);
        let tally = if is_queued { &mut sample.queued } else { &mut self.unqueued };
        tally.arrived += 1.0;
        tally.lost += f64::from(chunk.lost_before);
        sample.behind_others += f64::from(is_queued && gap > OTHER_TRAFFIC_GAPS * self.least_gap);
        if chunk.wait > gap * BACK_TO_BACK_WAIT {
            match &mut sample.least_gap {
                Some(least) if gap > SAME_GAP_FROM * least.gap => {
                    least.times_seen += u32::from(gap < SAME_GAP_TO * least.gap);
                }
                _ => sample.least_gap = Some(LeastGap { gap, times_seen: 1 }),
            }
        }
    }

    /// Revises the pace if `enough` chunks have come, and says whether the senders should be told. They take
    /// `feedback_delay` to react.
    pub(super) fn review(&mut self, enough: f64, feedback_delay: Seconds, now: Seconds) -> bool {
        let sample = self.sample;
        let span = self.last_arrival.unwrap_or(0.0) - sample.began;
        if sample.arrived < enough || span < feedback_delay * LEAST_SAMPLE_SPAN {
            return false;
        }
        let random_losses = self.unqueued.loss() * (sample.queued.arrived + sample.queued.lost);
        let signals = Signals {
            rate: (sample.arrived - 1.0) / span,
            round_trip: feedback_delay + sample.total_wait / sample.arrived,
            is_paced: sample.paced > PACED_PART * sample.arrived,
            is_shared: sample.behind_others > SHARED_PART * sample.arrived,
            overflows: sample.queued.lost > random_losses + OVERFLOW_DEVIATIONS * random_losses.sqrt(),
        };
        let met_a_queue = sample.queued.arrived > 0.0;

        if let Some(window) = &mut self.window {
            if met_a_queue {
                window.last_queue_at = now;
            }
            window.adjust(signals, now);
            self.target = window.size / signals.round_trip;
            if now - window.last_queue_at > CALM {
                self.window = None;
            }
        } else if !signals.is_shared {
            self.fill_own_link(signals);
        } else if signals.overflows {
            let window = CubicWindow::cut(signals.rate * signals.round_trip, now);
            self.window = Some(window);
            self.target = window.size / signals.round_trip;
            self.pacing_gain = 1.0;
        }
        self.target = self.target.min(FASTEST);

        // A pace that holds nobody back need not be raised.
        let change = self.total() / self.announced;
        let has_changed = (change < NOTABLE_FALL && met_a_queue) || (change > NOTABLE_RISE && signals.is_paced);
        // Chunks that were sent at the old pace must not be taken for the effect of the new one.
        let began = if has_changed { now + feedback_delay } else { now };
        self.sample = ArrivalSample { began, ..ArrivalSample::default() };
        has_changed
    }

    /// Keeps a bottleneck that carries no other traffic busy, and its queue short.
    fn fill_own_link(&mut self, signals: Signals) {
        let sample = self.sample;
        // Chunks that follow each other out of a queue are one chunk's time apart.
        if let Some(least) = sample.least_gap
            && least.times_seen >= GAP_CONFIRMATIONS
        {
            self.target = 1.0 / least.gap.max(1.0 / FASTEST);
        } else if signals.is_paced && signals.rate > REACHED_PART * self.target {
            self.target *= PROBING_FACTOR;
        }
        let is_long = sample.total_wait * self.target > LONG_QUEUE_CHUNKS * sample.arrived;
        let is_standing = sample.queued.arrived > STANDING_PART * sample.arrived && (signals.overflows || is_long);
        // A queue that stands although the pace is right is fed by other traffic, which must be given room to show.
        let load = if is_standing {
            LOAD_DECREASE * self.load.min(FULL_LOAD)
        } else {
            (self.load + LOAD_INCREASE).min(FULL_LOAD)
        };
        self.load = load.max(LEAST_LOAD);
        let stock_part = (sample.stock / sample.arrived).min(LARGEST_STOCK_PART);
        let loss = self.unqueued.loss().min(LARGEST_LOSS);
        self.pacing_gain = self.load * (1.0 - stock_part) / (1.0 - loss);
    }
}

impl CubicWindow {
    /// The window just after a cut from `size`.
    fn cut(size: f64, now: Seconds) -> Self {
        Self { size: (BETA * size).max(LEAST_WINDOW), size_before_cut: size, cut_at: now, last_queue_at: now }
    }

    /// Cuts the window after a new overflow, or else lets it grow if it is in use.
    fn adjust(&mut self, signals: Signals, now: Seconds) {
        let round_trip = signals.round_trip;
        if signals.overflows && now - self.cut_at > ROUND_TRIPS_BETWEEN_CUTS * round_trip {
            *self = Self::cut(self.size.min(LARGEST_WINDOW_OVER_USE * signals.rate * round_trip), now);
        } else if signals.is_paced {
            self.grow(round_trip, now);
        }
    }

    /// Follows the cubic curve, or Reno's line where that is higher.
    fn grow(&mut self, round_trip: Seconds, now: Seconds) {
        let since_cut = now - self.cut_at;
        let plateau_at = cubic_curve::time_to_plateau(self.size_before_cut * (1.0 - BETA));
        let cubic = cubic_curve::window(self.size_before_cut, since_cut - plateau_at);
        let reno = BETA * self.size_before_cut + ALPHA * since_cut / round_trip;
        self.size = cubic.max(reno).clamp(self.size, LARGEST_GROWTH * self.size);
    }
}
