//! Finding out, as a run goes, what holds each peer back. `docs/explain.md` gives the rules in words.
//!
//! A peer's wait is a chain of gaps, each ended by the arrival of a chunk. `blame` splits a gap among the links that were
//! busy with that chunk, the transport and the scheme. `ledger` adds the gaps up, and allows for waste and for peers that got
//! less than the others. `exchange` counts who sends to whom. None keeps a record of a chunk, so memory does not grow with
//! the length of a run.

mod blame;
mod capacities;
mod exchange;
mod ledger;

use std::collections::BTreeMap;

use self::blame::{Gap, Verdict};
use self::capacities::Capacities;
use self::exchange::Exchange;
use self::ledger::Ledger;
use crate::model::{
    Bits, Cause, Details, NodeId, Outcome, PeerDetails, Seconds, Status, Swarm, Tick, TimeByCause, Topology, permille,
};
use crate::net::{Gauges, QueueId};

/// The way of a chunk to its receiver, in the engine's ticks.
#[derive(Clone, Copy, Debug)]
pub(super) struct Passage {
    pub from: NodeId,
    pub to: NodeId,
    /// When its sender handed it over.
    pub start: Tick,
    /// When it was through its sender's uplink.
    pub left_at: Tick,
    /// When it was through its receiver's downlink.
    pub end: Tick,
    pub latency: Tick,
    /// Whether it had to wait for a congestion window.
    pub has_window: bool,
}

/// What is known in full of the one peer that was asked about.
#[derive(Default)]
pub(crate) struct Focus {
    pub peer: NodeId,
    /// The useful chunks that each node has sent it.
    pub senders: BTreeMap<NodeId, u64>,
    /// The ticks for which each link has held it back.
    pub links: BTreeMap<QueueId, Tick>,
}

/// What a node is doing, and what holds back the chunks that it could pass on.
#[derive(Clone, Copy)]
struct Standing {
    status: Status,
    fed_through: Option<QueueId>,
}

/// The findings so far.
pub(crate) struct Inquiry {
    topology: Option<Topology>,
    capacities: Capacities,
    standings: Vec<Standing>,
    ledgers: Vec<Ledger>,
    /// How many peers are downloading.
    waiting: u32,
    /// One over that number.
    share_of_each: f64,
    /// The chunks that a peer would have had by now, had each been shared equally among those that were downloading.
    equal_share: f64,
    /// The tick at which the run ended.
    end: Tick,
    focus: Option<Focus>,
    exchange: Option<Exchange>,
}

impl Inquiry {
    /// An inquiry into the causes alone, and into the senders and links of the peer in `focus`.
    pub(crate) fn new(swarm: &Swarm, focus: Option<NodeId>) -> Self {
        Self {
            topology: swarm.topology.clone(),
            standings: vec![Standing { status: Status::Offline, fed_through: None }; swarm.nodes.len()],
            ledgers: swarm.nodes.iter().map(|node| Ledger::new(node.chunks_needed())).collect(),
            waiting: 0,
            share_of_each: 0.0,
            capacities: Capacities::default(),
            equal_share: 0.0,
            end: 0,
            focus: focus.map(|peer| Focus { peer, ..Focus::default() }),
            exchange: None,
        }
    }

    /// An inquiry that gathers all that a run's page shows.
    pub(crate) fn for_page(swarm: &Swarm) -> Self {
        Self { exchange: Some(Exchange::new(swarm)), ..Self::new(swarm, None) }
    }

    /// Learns the capacities from the `swarm` as an engine runs it, with chunks of `wire_size` and ticks that last `tick`.
    pub(super) fn open(&mut self, swarm: &Swarm, wire_size: Bits, tick: Seconds) {
        self.capacities = Capacities::new(swarm, wire_size, tick);
    }

    /// Takes note that `node` has come, gone or finished.
    pub(super) fn follow_status(&mut self, node: NodeId, status: Status, now: Tick, gauges: &Gauges) {
        let before = self.standings[node.index()].status;
        if status == before {
            return;
        }
        if before == Status::Downloading {
            self.end_stay(node, now, None, gauges);
            self.waiting -= 1;
        }
        if status == Status::Downloading {
            self.ledgers[node.index()].begin_stay(now, self.equal_share);
            self.waiting += 1;
        }
        self.share_of_each = 1.0 / f64::from(self.waiting.max(1));
        self.standings[node.index()] = Standing { status, fed_through: None };
    }

    pub(super) fn count_loss(&mut self, to: NodeId) {
        if self.standings[to.index()].status == Status::Downloading {
            self.ledgers[to.index()].count_loss();
        }
    }

    /// Counts a chunk that is through at `end`, and says whether [`Inquiry::judge_arrival`] must be told of it too.
    #[inline(always)]
    pub(super) fn count_arrival(&mut self, from: NodeId, to: NodeId, end: Tick, is_useful: bool) -> bool {
        let status = self.standings[to.index()].status;
        let is_wanted = is_useful && status == Status::Downloading;
        if let Some(exchange) = &mut self.exchange {
            exchange.count(from, to, end, is_wanted);
        }
        if status != Status::Downloading {
            return status == Status::Helping;
        }
        self.equal_share += self.share_of_each;
        if let Some(focus) = self.focus.as_mut().filter(|focus| focus.peer == to && is_useful) {
            *focus.senders.entry(from).or_default() += 1;
        }
        self.ledgers[to.index()].count_arrival(is_useful)
    }

    /// Accounts for the time up to the end of `passage`, whose chunk has been counted.
    #[inline(never)]
    pub(super) fn judge_arrival(&mut self, passage: &Passage, gauges: &Gauges) {
        let verdict = self.judge(passage, gauges);
        let standing = &mut self.standings[passage.to.index()];
        standing.fed_through = verdict.feeder.or(standing.fed_through);
        let ledger = &mut self.ledgers[passage.to.index()];
        if standing.status == Status::Downloading {
            ledger.enter_arrival(passage, &verdict, self.equal_share);
        } else {
            ledger.skip_to(passage);
        }
    }

    /// Splits the gap that `passage` ends.
    #[inline]
    fn judge(&mut self, passage: &Passage, gauges: &Gauges) -> Verdict {
        let ledger = &self.ledgers[passage.to.index()];
        let gap = Gap {
            passage,
            since: ledger.accounted_until(),
            is_first: ledger.last_sender().is_none(),
            sender: self.standings[passage.from.index()],
            intake: ledger.useful_per_tick(passage.end),
            capacities: &self.capacities,
            waiting: self.waiting,
        };
        let mut links = self.focus.as_mut().filter(|focus| focus.peer == passage.to).map(|focus| &mut focus.links);
        gap.split(self.topology.as_ref(), gauges, |link, ticks| {
            if let Some(links) = &mut links {
                *links.entry(link).or_default() += ticks;
            }
        })
    }

    /// Accounts for the time since the last chunk of `peer`. It is judged by the chunk that is `under_way`, and without one
    /// as if the last sender's next chunk had come `now`.
    fn end_stay(&mut self, peer: NodeId, now: Tick, under_way: Option<Passage>, gauges: &Gauges) {
        let ledger = &self.ledgers[peer.index()];
        let from = ledger.last_sender().unwrap_or(NodeId::SOURCE);
        let imagined = Passage { from, to: peer, start: now, left_at: now, end: now, latency: 0, has_window: false };
        let verdict = self.judge(&under_way.unwrap_or(imagined), gauges);
        self.ledgers[peer.index()].end_stay(now, &verdict, under_way.is_some(), self.equal_share);
    }

    /// Tells of a chunk that never arrived. If its receiver left before it had any chunk, this one shows what it waited for.
    pub(super) fn count_abandoned(&mut self, passage: &Passage, gauges: &Gauges) {
        let peer = passage.to;
        if let Some(left) = self.ledgers[peer.index()].reopen_empty_stay(passage.start, self.equal_share) {
            let until_then = Passage { left_at: passage.left_at.min(left), end: left, ..*passage };
            self.end_stay(peer, left, Some(until_then), gauges);
        }
    }

    /// Ends the waits of the peers that still lack the file when the run ends, with these chunks `under_way`.
    pub(super) fn close(&mut self, end: Tick, mut under_way: Vec<Passage>, gauges: &Gauges) {
        self.end = end;
        under_way.sort_by_key(|passage| (passage.to, passage.start, passage.from));
        for passage in &under_way {
            self.count_abandoned(passage, gauges);
        }
        for peer in (0..self.ledgers.len()).map(NodeId::new) {
            if self.standings[peer.index()].status == Status::Downloading {
                let first = under_way.partition_point(|passage| passage.to < peer);
                let oldest = under_way.get(first).filter(|passage| passage.to == peer);
                let oldest = oldest.map(|passage| Passage { left_at: passage.left_at.min(end), ..*passage });
                self.end_stay(peer, end, oldest, gauges);
            }
        }
    }

    /// The wait of the peer at this `index` of the `outcome`'s peers, by cause.
    pub(crate) fn time_of(&self, index: usize, outcome: &Outcome) -> TimeByCause {
        let peer = &outcome.peers[index];
        let end_time = outcome.summary.end_time;
        let wait = peer.wait(end_time);
        let mut ticks = self.ledgers[peer.peer].totals();
        // Only the time online has been split. The rest of the wait was spent away.
        let ticks_of_wait = if end_time > 0.0 { wait / end_time * self.end as f64 } else { 0.0 };
        let away = ticks_of_wait - ticks.total();
        let rounding = 2.0 + 1e-9 * self.end as f64;
        if away > rounding {
            ticks[Cause::Offline] = away;
        }
        ticks.scaled_to(wait)
    }

    pub(crate) fn focus(&self) -> Option<&Focus> {
        self.focus.as_ref()
    }

    /// What the page of `outcome` shows, if this inquiry was for a page.
    pub(crate) fn details(&self, outcome: &Outcome) -> Option<Details> {
        let exchange = self.exchange.as_ref()?;
        let end_time = outcome.summary.end_time;
        let tick = end_time / self.end.max(1) as f64;
        let details_of = |index: usize| {
            let peer = &outcome.peers[index];
            let wait = peer.wait(end_time);
            if wait <= 0.0 {
                return PeerDetails::default();
            }
            let time = self.time_of(index, outcome);
            let id = NodeId::new(peer.peer);
            let share_of_wait = |at: Tick| permille(((at as f64 * tick - peer.join_time) / wait).clamp(0.0, 1.0));
            PeerDetails {
                causes: Cause::ALL.map(|cause| permille(time[cause] / wait)),
                progress: exchange.milestones(id).map(share_of_wait).collect(),
                senders: exchange.main_senders(id),
            }
        };
        Some(Details {
            senders: exchange.sender_names(),
            peers: (0..outcome.peers.len()).map(details_of).collect(),
            replay: exchange.replay(self.end, tick),
        })
    }
}
