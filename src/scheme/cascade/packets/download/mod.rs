//! A peer as a receiver: whom it asks, for how much, and when.
//!
//! It works in *rounds*. A round begins with a grant to each sender, and ends when the next grants go out; the initial
//! window is a founder's first round. While chunks come, the receiver *polls* its progress on a timer, and begins a new
//! round just before the senders run out. A round in which too little comes before a timeout is a *stall*. After each
//! stall the receiver waits longer and counts on fewer senders, and from the second on it calls for more peers.
//!
//! This file holds the state and takes in chunks. The rest is divided by job:
//!
//! - `senders` keeps a record of each sender, decides which to trust, and tells them when the file is complete.
//! - `polling` decides when a round ends.
//! - `grants` sizes a round, and divides its chunks and the pace among the senders.
//! - `discovery` calls for peers, and handles the answers.

mod discovery;
mod grants;
mod polling;
mod senders;

use std::collections::HashMap;
use std::rc::Rc;

pub(super) use polling::NextPoll;

use self::grants::COUNT_ON_ALL;
use self::senders::KnownSender;
use super::members::{FASTEST, Members};
use super::messages::{Header, Host, Speed};
use super::pace::{Pace, Path};
use super::plan::InitialPlan;
use crate::model::{NodeId, Seconds};
use crate::util::log::log_decision;

/// Until a chunk tells it of the plan, a founder waits as long as the servers take to send so many files, since they
/// must have had time to feed every cell. A longer wait costs time if no chunk ever comes. It is tuned.
const FILES_BEFORE_THE_PLAN: f64 = 8.0;
/// A founder waits so many times its planned time before its timeout starts. A shorter wait would add needless grants
/// where the plan is a little off. It is tuned.
const PLAN_TOLERANCE: f64 = 1.25;
/// The servers have little time for a founder that the plan does not have them serve, so it counts on only this part of
/// their speed. It is tuned.
const UNPLANNED_SERVER_PART: f64 = 0.1;
/// A downlink that proves over so many times faster than was thought restarts the pace. A smaller rise is left to the
/// pace's own steps. It is tuned.
const DOWNLINK_JUMP: f64 = 2.0;

/// The time from one set of grants to the next.
#[derive(Default)]
struct GrantRound {
    began: Seconds,
    /// How many chunks the round asks for, and how many have come.
    asked: f64,
    arrived: f64,
    /// When the first chunk came, if `arrived` says that one has.
    first_arrival: Seconds,
    /// How many chunks have come since the last poll.
    recent: u32,
    /// How many of the recent chunks were their sender's first of the round.
    recent_firsts: u32,
}

/// The receiving half of a peer.
pub(super) struct Downloader {
    members: Rc<Members>,
    /// The nodes that it may ask for chunks, in the order in which it met them. None is ever removed.
    senders: Vec<KnownSender>,
    /// The index in `senders` of each node that is there.
    indices: HashMap<NodeId, usize>,
    /// The stock that its server deals to its column, which no round counts.
    pub stock_path: Path,
    pub pace: Pace,
    round: GrantRound,
    /// How many chunks from its senders have arrived in all rounds, and how many were lost.
    arrived: f64,
    lost: f64,
    /// The time before which it is not surprised to get nothing. It is 0 once grants have replaced the initial plan.
    expected_by: Seconds,
    /// How many rounds in a row were stalls.
    stalls: i32,
    /// Its downlink as advertised, until that proves to be far faster.
    downlink: Speed,
    last_arrival: Seconds,
    /// How often it has said `Hello` since the last answer.
    unanswered_calls: u32,
    /// How many peers it has called in all, so that each call goes on to others.
    peers_called: usize,
    /// The sum of the speeds that it expects of its senders.
    total_speed: Speed,
    /// The sum over its senders of the speed times the time that the sender takes to answer.
    weighted_delays: f64,
}

impl Downloader {
    /// A receiver whose only senders so far are the source and the mirrors.
    pub(super) fn new(members: Rc<Members>, host: &Host<'_, '_>) -> Self {
        let own = *members.of(host.id());
        // Without founders there is no plan to wait for, and the wait comes out endless until the first grants end it.
        let planned_speed: Speed = members.server_speed * members.founders.len().min(1) as f64;
        let mut downloader = Self {
            members: Rc::clone(&members),
            senders: Vec::new(),
            indices: HashMap::new(),
            stock_path: Path::default(),
            pace: Pace::new(own.downlink, members.initial_pacing_gain()),
            round: GrantRound::default(),
            arrived: 0.0,
            lost: 0.0,
            expected_by: FILES_BEFORE_THE_PLAN * members.chunks / planned_speed,
            stalls: 0,
            downlink: own.downlink,
            last_arrival: host.now(),
            unanswered_calls: 0,
            peers_called: 0,
            total_speed: 0.0,
            weighted_delays: 0.0,
        };
        downloader.add_sender(NodeId::SOURCE, host);
        for &mirror in &members.mirrors {
            downloader.add_sender(mirror, host);
        }
        downloader
    }

    /// Takes the relays of a founder's cell as senders, and expects its initial window. A newcomer is in no plan.
    pub(super) fn adopt(&mut self, plan: &InitialPlan, host: &Host<'_, '_>) {
        let Some(cell) = plan.layout.cell_of(host.id()) else { return };
        let turn = plan.turn(host.id());
        // The senders so far are the servers, which divide their time among the cells.
        let part_in_cell = if turn.direct_part > 0.0 { 1.0 } else { UNPLANNED_SERVER_PART };
        let part = part_in_cell / plan.layout.cells.len() as f64;
        self.total_speed *= part;
        self.weighted_delays *= part;
        for sender in &mut self.senders {
            sender.nominal_speed *= part;
            sender.speed *= part;
        }
        self.senders.reserve_exact(plan.layout.relays(cell).len());
        for &id in plan.layout.relays(cell) {
            self.add_sender(id, host);
        }
        if self.round.asked == 0.0 {
            self.round.asked = plan.initial_window;
            self.expected_by = PLAN_TOLERANCE * turn.due;
        }
    }

    /// Starts afresh by asking every sender, as a peer does that has just come.
    pub(super) fn restart(&mut self, host: &mut Host<'_, '_>) {
        self.expected_by = 0.0;
        self.stalls = 0;
        let wants_stock = false;
        self.begin_round(COUNT_ON_ALL, wants_stock, host);
    }

    /// Takes in what a chunk's header shows of its sender, of the round and of the pace.
    pub(super) fn on_chunk(&mut self, from: NodeId, header: Header, host: &Host<'_, '_>) {
        let now = host.now();
        self.last_arrival = now;
        if header.mode.is_dealt() {
            let observation = self.stock_path.observe_stock(header, now);
            self.pace.observe(&observation, now);
            return;
        }
        let Some(index) = self.add_sender(from, host) else { return };
        let sender = &mut self.senders[index];
        let observation = sender.on_chunk(header, host);
        let round = &mut self.round;
        if round.arrived == 0.0 {
            round.first_arrival = now;
        }
        round.arrived += 1.0;
        round.recent += 1;
        round.recent_firsts += u32::from(sender.delivered == 1);
        self.arrived += 1.0;
        self.lost += f64::from(observation.lost_before);
        self.pace.observe(&observation, now);
    }

    /// If its downlink has more than doubled, starts again from the new rate, and says so. Raising the pace step by
    /// step would take many rounds at the old one.
    pub(super) fn follow_downlink(&mut self, host: &mut Host<'_, '_>) -> bool {
        // A chunk has just come, so there is always something new to time.
        let mut bytes_seen = 0;
        let Some(rate) = host.time_downlink(&mut bytes_seen) else { return false };
        let speed = (host.offered(rate) / self.members.chunk_bits).min(FASTEST);
        let has_jumped = speed > DOWNLINK_JUMP * self.downlink;
        if has_jumped {
            log_decision!(DEBUG, host, "changes its pace to suit a downlink that now takes {speed:.1} chunks/s");
            self.downlink = speed;
            self.pace = Pace::new(speed, self.members.initial_pacing_gain());
            self.restart(host);
        }
        has_jumped
    }
}
