//! Splitting one gap between two of a peer's chunks.
//!
//! The suspects are the links that the second chunk crossed, and the link that feeds its sender. Each may take as much of the
//! gap as it was busy for. They take it in this order, until none is left:
//!
//! 1. the peer's downlink and the core, if they were full;
//! 2. the link that feeds the sender, if the peer gets about all that this link can carry;
//! 3. the sender's uplink, if it was full;
//! 4. a congestion window;
//! 5. the link that feeds the sender, and then the links that were busy only briefly;
//! 6. the latency, and last the scheme.

use std::ops::RangeInclusive;

use super::capacities::Capacities;
use super::{Passage, Standing};
use crate::model::{Cause, Status, Tick, Topology};
use crate::net::{Gauges, QueueId};

/// A link is full if its spell has so many packets. At a load of a half, random arrivals hardly ever make such a spell.
const SUSTAINED_PACKETS: u32 = 64;
/// An uplink's spell must also outlast so many rounds of all waiting peers, since a relay with little to do still sends each
/// chunk to all of them in one burst.
const SUSTAINED_ROUNDS: u32 = 4;
/// A link is full too if its spell is at least this part of the longest among the suspects, as when all have only just begun.
const NEARLY_LONGEST: f64 = 0.8;
/// A peer that gets such a share of a link's capacity gets all that it can through it. Control messages and pauses may take the rest,
/// and the first chunks of a stay may come a little faster.
const WHOLE_FEED: RangeInclusive<f64> = 0.7..=1.02;

/// The time from one of a peer's chunks, or from its coming online, to the end of `passage`.
pub(super) struct Gap<'a> {
    pub passage: &'a Passage,
    pub since: Tick,
    /// Whether the peer has had no chunk since it came online.
    pub is_first: bool,
    pub sender: Standing,
    /// The peer's useful chunks a tick, so far in this stay.
    pub intake: f64,
    pub capacities: &'a Capacities,
    /// How many peers are downloading.
    pub waiting: u32,
}

/// What a gap is blamed on.
#[derive(Default)]
pub(super) struct Verdict {
    /// By [`Cause`].
    pub ticks: [Tick; Cause::ALL.len()],
    /// How long the chunk took to get through its sender's uplink.
    pub at_the_sender: Tick,
    /// The link that holds back what the peer can pass on, if this gap shows one.
    pub feeder: Option<QueueId>,
    /// Whether one link, which has long been full, took all of the gap.
    pub is_steady: bool,
    /// What has yet to be blamed.
    left: Tick,
}

impl Verdict {
    /// Blames up to so many `ticks` on `cause`, and says how many there were.
    #[inline(always)]
    fn blame(&mut self, cause: Cause, ticks: Tick) -> Tick {
        let taken = ticks.min(self.left);
        self.ticks[cause as usize] += taken;
        self.left -= taken;
        taken
    }
}

/// How strong the case against a link is.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    Full,
    /// It feeds the sender, but is not known to be all that limits the peer.
    Feeder,
    /// It was busy only briefly, or had room to spare.
    Brief,
}

/// A link that may have held the chunk back.
#[derive(Clone, Copy)]
struct Suspect {
    link: QueueId,
    cause: Cause,
    role: Role,
    /// The part of the gap in which it was busy.
    busy: Tick,
    /// How long its spell had lasted.
    spell: Tick,
    is_sustained: bool,
}

impl Gap<'_> {
    /// Splits the gap, and tells `note` of each link that takes a part of it.
    #[inline]
    pub(super) fn split(
        &self,
        topology: Option<&Topology>,
        gauges: &Gauges,
        mut note: impl FnMut(QueueId, Tick),
    ) -> Verdict {
        let passage = self.passage;
        let mut verdict = Verdict { left: passage.end.saturating_sub(self.since), ..Verdict::default() };
        if verdict.left == 0 {
            return verdict;
        }
        let downlink = QueueId::Downlink(passage.to);
        if self.capacities.of(downlink) == 0.0 {
            note(downlink, verdict.blame(Cause::Downlink, Tick::MAX));
        }
        // Over a connection, a request or an order takes a round trip before anything is sent.
        let asking = if passage.has_window { 2 * passage.latency } else { 0 };
        let unserved = passage.start.saturating_sub(self.since);
        if self.is_first {
            verdict.blame(Cause::Turn, unserved.saturating_sub(asking));
        }

        let length = verdict.left;
        let mut suspects = self.suspects(topology, length, gauges);
        let mut blame_link = |verdict: &mut Verdict, suspect: &Suspect| {
            let taken = verdict.blame(suspect.cause, suspect.busy);
            if taken == 0 {
                return;
            }
            note(suspect.link, taken);
            verdict.is_steady |= taken == length && suspect.is_sustained;
            let is_seeds_limit = suspect.role == Role::Full && self.sender.status == Status::Seeding;
            if suspect.is_sustained || is_seeds_limit || suspect.role == Role::Feeder {
                verdict.feeder.get_or_insert(suspect.link);
            }
        };
        self.assign_roles(&mut suspects);
        let with_role = |role: Role| suspects.iter().flatten().filter(move |suspect| suspect.role == role);

        with_role(Role::Full).for_each(|suspect| blame_link(&mut verdict, suspect));
        if passage.has_window {
            let beyond_latency = passage.end.saturating_sub(passage.start + passage.latency);
            let briefly_busy: Tick = with_role(Role::Brief).map(|suspect| suspect.busy).sum();
            verdict.blame(Cause::Transport, beyond_latency.min(verdict.left).saturating_sub(briefly_busy));
        }
        with_role(Role::Feeder).chain(with_role(Role::Brief)).for_each(|suspect| blame_link(&mut verdict, suspect));
        // Latency costs time only if the chunk set out after the one before had arrived.
        if passage.start >= self.since {
            verdict.blame(Cause::Transport, passage.latency + asking);
        }
        verdict.blame(Cause::Turn, Tick::MAX);
        verdict.at_the_sender = passage.left_at.saturating_sub(passage.start);
        verdict
    }

    /// The peer's downlink, a link of the core, the link that feeds the sender, and the sender's uplink, in the last `length`
    /// ticks of the gap.
    #[inline(always)]
    fn suspects(&self, topology: Option<&Topology>, length: Tick, gauges: &Gauges) -> [Option<Suspect>; 4] {
        let passage = self.passage;
        let downlink = QueueId::Downlink(passage.to);
        // A sender's downlink that is as wide as the peer's own cannot be what keeps the peer short.
        let is_no_narrower = |link: QueueId| self.capacities.of(link) >= self.capacities.of(downlink);
        let can_feed_too_little = |&link: &QueueId| !(matches!(link, QueueId::Downlink(_)) && is_no_narrower(link));
        let feeder = self.sender.fed_through.filter(can_feed_too_little).map(|link| {
            let cause = if matches!(link, QueueId::Core(_)) { Cause::Core } else { Cause::Senders };
            Suspect { role: Role::Feeder, ..self.suspect(link, cause, passage.left_at, length, gauges) }
        });
        [
            Some(self.suspect(downlink, Cause::Downlink, passage.end, length, gauges)),
            topology.and_then(|topology| self.busiest_of_the_core(topology, length, gauges)),
            feeder,
            Some(self.suspect(QueueId::Uplink(passage.from), Cause::Senders, passage.left_at, length, gauges)),
        ]
    }

    /// Marks those of the `suspects` that were full.
    #[inline(always)]
    fn assign_roles(&self, suspects: &mut [Option<Suspect>]) {
        let longest = suspects.iter().flatten().map(|suspect| suspect.spell).max().unwrap_or(0);
        for suspect in suspects.iter_mut().flatten() {
            let was_full = suspect.is_sustained || suspect.spell as f64 >= NEARLY_LONGEST * longest as f64;
            let can_limit_the_peer = suspect.role != Role::Feeder || self.is_whole_feed(suspect.link);
            if was_full && can_limit_the_peer {
                suspect.role = Role::Full;
            }
        }
        // Behind a full link that carries all of the peer's data, a slightly wider one looks full too.
        let capacity = |suspect: &Suspect| self.capacities.of(suspect.link);
        let cuts =
            suspects.iter().flatten().filter(|suspect| suspect.role == Role::Full && self.is_whole_feed(suspect.link));
        let narrowest = cuts.map(capacity).fold(f64::INFINITY, f64::min);
        for suspect in suspects.iter_mut().flatten() {
            if suspect.role == Role::Full && capacity(suspect) > narrowest {
                suspect.role = Role::Brief;
            }
        }
    }

    fn is_whole_feed(&self, link: QueueId) -> bool {
        WHOLE_FEED.contains(&(self.intake / self.capacities.of(link)))
    }

    /// How `link` was doing in the `length` ticks before `end`.
    #[inline(always)]
    fn suspect(&self, link: QueueId, cause: Cause, end: Tick, length: Tick, gauges: &Gauges) -> Suspect {
        let spell = gauges.spell(link, end);
        let busy = spell.overlap(end, length);
        let rounds = if matches!(link, QueueId::Uplink(_)) { SUSTAINED_ROUNDS.saturating_mul(self.waiting) } else { 0 };
        Suspect {
            link,
            cause,
            role: Role::Brief,
            busy,
            spell: if busy > 0 { spell.overlap(end, Tick::MAX) } else { 0 },
            is_sustained: spell.packets >= SUSTAINED_PACKETS.max(rounds),
        }
    }

    /// The link of the chunk's path through the core that was in the longest spell.
    #[inline(never)]
    fn busiest_of_the_core(&self, topology: &Topology, length: Tick, gauges: &Gauges) -> Option<Suspect> {
        let passage = self.passage;
        // How much of the latency lies behind a link is not known here, so both extremes are tried.
        let ends = [passage.end, passage.end.saturating_sub(passage.latency)];
        let suspects = topology
            .path(passage.from, passage.to)
            .flat_map(|link| ends.map(|end| self.suspect(QueueId::Core(link), Cause::Core, end, length, gauges)));
        // Links behind a bottleneck of the same rate begin later, so the longest spell is the bottleneck's.
        suspects.max_by_key(|suspect| (suspect.busy, suspect.spell))
    }
}
