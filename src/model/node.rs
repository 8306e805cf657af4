//! The source or a peer: its links, and when it is online.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::units::{Bits, Rate, Seconds};

/// The source (0) or a peer (from 1, in the scenario's order).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(u32);

impl NodeId {
    /// The node that has the file at the start.
    pub const SOURCE: NodeId = NodeId(0);

    /// The node numbered `index`.
    pub const fn new(index: usize) -> Self {
        Self(index as u32)
    }

    /// The node's number, for indexing a table of nodes.
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            0 => f.write_str("the source"),
            peer => write!(f, "peer {peer}"),
        }
    }
}

/// What a node is doing at a moment of the run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// Not yet joined, away, or gone.
    Offline,
    /// Online and waiting for the file.
    Downloading,
    /// Online, without the file and not wanting it.
    Helping,
    /// Online with all that it wants: the source, or a peer that has finished.
    Seeding,
}

/// A stretch of time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Interval {
    pub start: Seconds,
    pub end: Seconds,
}

/// A capacity that holds from `start` until the next step's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct RateStep {
    pub start: Seconds,
    pub rate: Rate,
}

impl RateStep {
    /// The rate at time 0 of a link that follows `steps`; `None` if it is down then.
    fn rate_at_start(steps: &[Self]) -> Option<Rate> {
        let in_force = steps.iter().take_while(|step| step.start <= 0.0).last()?;
        (in_force.rate > 0.0).then_some(in_force.rate)
    }

    /// What a link that follows `steps` can carry within `span`.
    pub(crate) fn volume(steps: &[Self], span: Interval) -> Bits {
        let first = steps.partition_point(|step| step.start <= span.start).saturating_sub(1);
        let ends = steps[first + 1..].iter().map(|step| step.start).chain([f64::INFINITY]);
        let periods = steps[first..].iter().zip(ends).take_while(|(step, _)| step.start <= span.end);
        let volume = |(step, end): (&Self, Seconds)| {
            let length = end.min(span.end) - step.start.max(span.start);
            if step.rate.is_infinite() { f64::INFINITY } else { step.rate * length }
        };
        periods.map(volume).sum()
    }
}

/// A run of the file's chunks.
pub(crate) type Part = Range<u32>;

/// The source or a peer.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Node {
    /// Upload capacity.
    pub uplink: Rate,
    /// Download capacity; infinite when unlimited.
    pub downlink: Rate,
    /// How much its download time counts; 0 for the source and for helpers.
    pub weight: f64,
    /// How long it stays after finishing; infinite when it stays.
    pub linger: Seconds,
    pub(crate) name: Option<Box<str>>,
    pub(crate) group: u32,
    pub(crate) region: Option<Arc<str>>,
    /// The capacities over time, if they change: the first step starts at 0, and the starts rise.
    /// `uplink` or `downlink` is then the highest rate.
    pub(crate) uplink_steps: Option<Arc<[RateStep]>>,
    pub(crate) downlink_steps: Option<Arc<[RateStep]>>,
    pub(crate) join: Seconds,
    pub(crate) leave: Seconds,
    /// Times offline between `join` and `leave`, in order.
    pub(crate) absences: Box<[Interval]>,
    /// From having a chunk to passing it on.
    pub(crate) processing: Seconds,
    /// Whether it passes anything on. Nobody else is told.
    pub(crate) forwards: bool,
    /// The capacities in the list of members, over its true ones.
    pub(crate) advertised: f64,
    pub(crate) holds: Part,
    pub(crate) wants: Part,
}

impl Node {
    /// A node that is online throughout and wants all of a file of `chunks` chunks.
    pub(crate) fn new(uplink: Rate, downlink: Rate, weight: f64, chunks: u32) -> Self {
        Self {
            uplink,
            downlink,
            weight,
            linger: f64::INFINITY,
            name: None,
            group: 0,
            region: None,
            uplink_steps: None,
            downlink_steps: None,
            join: 0.0,
            leave: f64::INFINITY,
            absences: Box::default(),
            processing: 0.0,
            forwards: true,
            advertised: 1.0,
            holds: 0..0,
            wants: 0..chunks,
        }
    }

    /// Whether it wants the file.
    pub fn is_receiver(&self) -> bool {
        self.weight > 0.0
    }

    /// The name of its region, if the scenario gives it one.
    pub fn region(&self) -> Option<&str> {
        self.region.as_deref()
    }

    /// The pieces that it starts with.
    pub fn holds(&self) -> Range<u32> {
        self.holds.clone()
    }

    /// The pieces that it wants, if it is a receiver.
    pub fn wants(&self) -> Range<u32> {
        self.wants.clone()
    }

    /// The time from having a chunk to passing it on, in the packet engine.
    pub fn processing(&self) -> Seconds {
        self.processing
    }

    /// The start and the end of each of its stays online, before any lingering cuts them short. In the packet engine a
    /// scheme is told only whether the first begins at 0; all later times are infinite there.
    pub fn stays(&self) -> impl Iterator<Item = Range<Seconds>> + '_ {
        (0..).map_while(|index| self.stay(index)).map(|stay| stay.start..stay.end)
    }

    /// Whether it has `piece` without looking at what it has received: from the start, or because it `has_finished`.
    pub(crate) fn has_piece(&self, piece: u32, has_finished: bool) -> bool {
        self.holds.contains(&piece) || (has_finished && self.wants.contains(&piece))
    }

    /// The uplink that the allocators count on while it downloads (Xie et al. III).
    pub(crate) fn relay_uplink(&self) -> Rate {
        self.uplink.min(self.downlink)
    }

    /// The chunks that it wants and does not start with.
    pub(crate) fn chunks_needed(&self) -> u32 {
        let held = self.holds.start.max(self.wants.start)..self.holds.end.min(self.wants.end);
        if self.is_receiver() { (self.wants.len() - held.len()) as u32 } else { 0 }
    }

    /// Its `index`-th stay online, before any lingering cuts it short.
    pub(crate) fn stay(&self, index: usize) -> Option<Interval> {
        let start = if index == 0 { self.join } else { self.absences.get(index - 1)?.end };
        let end = self.absences.get(index).map_or(self.leave, |absence| absence.start);
        Some(Interval { start, end })
    }

    /// When it goes offline for good, if it finishes at `finish`; infinite if it stays.
    pub(crate) fn departure(&self, finish: Option<Seconds>) -> Seconds {
        let due = finish.map_or(self.leave, |finish| self.leave.min(finish + self.linger));
        // A peer whose lingering runs out while it is away does not come back.
        self.absences.iter().find(|absence| absence.end >= due).map_or(due, |absence| absence.start.min(due))
    }

    /// Its stays online up to `end`, if it finishes at `finish`.
    pub(crate) fn stays_until(&self, end: Seconds, finish: Option<Seconds>) -> impl Iterator<Item = Interval> + '_ {
        let end = end.min(self.departure(finish));
        let stays = (0..).map_while(|index| self.stay(index)).take_while(move |stay| stay.start <= end);
        stays.map(move |stay| Interval { end: stay.end.min(end), ..stay })
    }

    /// The uplink that the list of members shows; `None` if the link is down at time 0, so that nobody knows its rate.
    pub(super) fn claimed_uplink(&self) -> Option<Rate> {
        self.claimed(self.uplink, self.uplink_steps.as_deref())
    }

    pub(super) fn claimed_downlink(&self) -> Option<Rate> {
        self.claimed(self.downlink, self.downlink_steps.as_deref())
    }

    fn claimed(&self, fixed: Rate, steps: Option<&[RateStep]>) -> Option<Rate> {
        let rate = steps.map_or(Some(fixed), RateStep::rate_at_start)?;
        Some(self.advertised * rate)
    }

    /// What the list of members says of it: the capacities that it claims at time 0, and nothing of its future.
    /// An uplink of unknown rate is listed with `usual_uplink`, and such a downlink without a limit.
    pub(super) fn as_advertised(&self, usual_uplink: Rate) -> Self {
        Self {
            uplink: self.claimed_uplink().unwrap_or(usual_uplink),
            downlink: self.claimed_downlink().unwrap_or(f64::INFINITY),
            uplink_steps: None,
            downlink_steps: None,
            advertised: 1.0,
            forwards: true,
            join: if self.join == 0.0 { 0.0 } else { f64::INFINITY },
            // That a node was never online is in the past, and the connections made beforehand show it.
            leave: if self.leave == 0.0 { 0.0 } else { f64::INFINITY },
            linger: f64::INFINITY,
            absences: Box::default(),
            ..self.clone()
        }
    }

    pub(crate) fn may_leave_unfinished(&self) -> bool {
        self.leave.is_finite() || !self.absences.is_empty()
    }
}
