//! A node as a sender: its stock, and the receivers that it may send to.
//!
//! Each receiver has a *limit*, the count up to which it is to be sent chunks. The initial plan sets the first, and
//! each grant a new one. Beyond it lies a *spare limit*, for chunks that may not be needed and so have a low priority.
//! A relay sends every receiver its stock in the same order, and repeats the symbols that a receiver reports lost. A
//! node that has the file makes new symbols instead. A receiver is in the send queue exactly while there is something
//! to send it.

use std::collections::HashMap;
use std::rc::Rc;

use super::super::objective::Objective;
use super::members::Members;
use super::messages::{ForwardingMode, Grant, Header, Host, stamp};
use super::plan::InitialPlan;
use super::send_queue::{PacedStream, Priority, SendQueue};
use crate::model::{NodeId, Seconds, Transport};
use crate::protocol::Payload;
use crate::util::log::log_decision;

/// A chunk beyond a limit may not be needed, so it is this many times less urgent. It is tuned.
const SPARE_DISCOUNT: f64 = 8.0;
/// A sender may exceed a grant by one part in this many. That covers for other senders, and wastes chunks if they all
/// deliver. It is tuned.
const SPARE_GRANT_DIVISOR: u32 = 2;
/// Before any grant, a relay may send a peer so many times its quota and so many chunks more, which leaves room for its
/// spare stock. Both are tuned.
const SPARE_QUOTAS: f64 = 2.0;
const SPARE_EXTRA_CHUNKS: f64 = 1.0;
/// A peer that the plan serves mostly from the servers is still paced by a relay as if it had this much of the relay's
/// quota, so that spare stock can reach it. It is tuned.
const LEAST_PACED_PART: f64 = 0.25;
/// A relay wants stock for one part in this many beyond a grant. More would cover more lost stock, and load the
/// servers. It is tuned.
const STOCK_RESERVE_DIVISOR: u32 = 10;

// A chunk that a grant does not report as seen counts as lost after a timeout. A shorter one sends too much, and a
// longer one leaves the receiver short. Its three terms are tuned.
/// The loss timeout allows for so many round trips.
const LOSS_ROUND_TRIPS: f64 = 1.2;
/// The loss timeout allows for a queue of so many chunks at the receiver's downlink.
const LOSS_DOWNLINK_CHUNKS: f64 = 4.0;
/// The loss timeout allows for a queue of so many chunks at the sender's uplink.
const LOSS_UPLINK_CHUNKS: f64 = 2.0;
/// The least wait that is allowed for at a downlink, so that the timeout stays positive on unlimited links.
const LEAST_DOWNLINK_WAIT: Seconds = 1e-6;

/// What sets a receiver's limit.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Terms {
    /// The receiver has sent no grant yet, and is sent what the initial plan says.
    #[default]
    Planned,
    /// The receiver's last grant holds.
    Granted { wants_stock: bool },
    /// The receiver has the file.
    Closed,
}

/// A symbol that was sent to a receiver again.
struct Repair {
    /// The count with which it was sent again.
    count: u32,
    stock_index: u32,
}

/// What a sender keeps about one of its receivers.
#[derive(Default)]
struct KnownReceiver {
    id: NodeId,
    terms: Terms,
    stream: PacedStream,
    /// The count up to which it is served with its full priority.
    limit: u32,
    /// The count up to which it is served at all.
    spare_limit: u32,
    /// How many chunks of the file it lacked at its last grant.
    missing: u32,
    /// Whether it is in [`Uploader::starved`].
    is_starved: bool,
    /// The indices in the stock of the symbols that it has missed.
    to_repair: Vec<u32>,
    /// The symbols that it was sent again, in the order of their counts.
    repaired: Vec<Repair>,
}

impl KnownReceiver {
    /// How many different symbols of the stock it has been sent.
    fn stock_sent(&self) -> usize {
        self.stream.sent as usize - self.repaired.len()
    }

    fn has_had_all(&self, stock: &[Payload]) -> bool {
        self.to_repair.is_empty() && self.stock_sent() >= stock.len()
    }

    /// The index in the stock of the symbol that it was sent with `count`.
    fn stock_index_of(&self, count: u32) -> u32 {
        match self.repaired.binary_search_by_key(&count, |repair| repair.count) {
            Ok(at) => self.repaired[at].stock_index,
            Err(earlier_repairs) => count - 1 - earlier_repairs as u32,
        }
    }

    /// The index in the stock of the symbol that is about to be sent to it. Lost symbols come first, since sending one
    /// again costs the relay what a new one would, and spares the source.
    fn take_stock_index(&mut self) -> usize {
        let Some(stock_index) = self.to_repair.pop() else { return self.stock_sent() };
        self.repaired.push(Repair { count: self.stream.sent + 1, stock_index });
        stock_index as usize
    }
}

/// One sender's part in a founder's initial window.
struct WindowPart {
    limit: f64,
    spare_limit: f64,
    /// The part of the founder's downlink that the sender may fill.
    downlink_share: f64,
}

/// The sending half of a node.
pub(super) struct Uploader {
    members: Rc<Members>,
    /// The symbols that no other sender of its receivers has. Each receiver gets them in this order.
    stock: Vec<Payload>,
    /// How much stock the grants call for.
    wanted_stock: u32,
    receivers: Vec<KnownReceiver>,
    /// The index in `receivers` of each node that is there.
    indices: HashMap<NodeId, usize>,
    queue: SendQueue,
    /// The indices of the receivers that have had all the stock, and wait for more.
    starved: Vec<usize>,
}

impl Uploader {
    pub(super) fn new(members: Rc<Members>) -> Self {
        Self {
            members,
            stock: Vec::new(),
            wanted_stock: 0,
            receivers: Vec::new(),
            indices: HashMap::new(),
            queue: SendQueue::default(),
            starved: Vec::new(),
        }
    }

    /// The index of `id` among the receivers, to which it is added if it is new.
    fn add_receiver(&mut self, id: NodeId) -> usize {
        let index = *self.indices.entry(id).or_insert(self.receivers.len());
        if index == self.receivers.len() {
            self.receivers.push(KnownReceiver { id, missing: self.members.chunks as u32, ..KnownReceiver::default() });
        }
        index
    }

    /// Takes on a server's share of the direct part of each founder's initial window.
    pub(super) fn start_direct_windows(&mut self, plan: &InitialPlan, host: &mut Host<'_, '_>) {
        let members = Rc::clone(&self.members);
        let share = members.share_of(host.id());
        for &id in &members.founders {
            let own_part = plan.turn(id).direct_part * share;
            if own_part > 0.0 {
                let chunks = own_part * plan.initial_window;
                let spare_limit = (chunks * plan.layout.feeding.redundancy()).round();
                self.start_window(
                    id,
                    WindowPart { limit: chunks.round(), spare_limit, downlink_share: own_part },
                    host,
                );
            }
        }
    }

    /// Takes on the initial windows of the peers in a relay's cell. `quota` is the relay's part of a window.
    pub(super) fn start_cell_windows(&mut self, quota: u32, plan: &InitialPlan, host: &mut Host<'_, '_>) {
        let own = host.id();
        let quota = f64::from(quota);
        let Some(cell) = plan.layout.cell_of(own).filter(|_| plan.relayed_part > 0.0) else { return };
        self.receivers.reserve_exact(plan.layout.cells[cell].len());
        for &id in &plan.layout.cells[cell] {
            if id != own && self.members.of(id).wants_file() {
                // The quota is for the peer that gets the most from the relays, and other peers get a part of it.
                let scale = (1.0 - plan.turn(id).direct_part) / plan.relayed_part;
                // Rounding at random keeps the sum over all relays right in the mean.
                let rounding = host.random().fraction();
                let part = WindowPart {
                    limit: (quota * scale + rounding).floor(),
                    spare_limit: SPARE_QUOTAS * quota + SPARE_EXTRA_CHUNKS,
                    downlink_share: quota.max(1.0) * scale.max(LEAST_PACED_PART) / plan.initial_window,
                };
                self.start_window(id, part, host);
            }
        }
    }

    /// Begins to send `id` a `part` of its initial window, unless it has been heard from already.
    fn start_window(&mut self, id: NodeId, part: WindowPart, host: &mut Host<'_, '_>) {
        let index = self.add_receiver(id);
        let members = &self.members;
        let downlink = members.of(id).downlink;
        let receiver = &mut self.receivers[index];
        if receiver.terms != Terms::Planned {
            return;
        }
        receiver.limit = part.limit as u32;
        receiver.spare_limit = part.spare_limit as u32;
        receiver.stream.interval = 1.0 / (part.downlink_share * downlink * members.initial_pacing_gain());
        // Relays that get their stock faster than the peer can take it must not all begin at once.
        let stagger = (1.0 - downlink / members.server_speed - members.burst() / members.chunks).max(0.0);
        let phase = if stagger > 0.0 && host.id() != NodeId::SOURCE { host.random().fraction() } else { 0.0 };
        receiver.stream.next_at = host.now() + stagger * phase * receiver.stream.interval;
        self.requeue(index, host);
    }

    /// Takes in a grant, which replaces the limits and the pace of its receiver.
    pub(super) fn on_grant(&mut self, from: NodeId, grant: Grant, host: &mut Host<'_, '_>) {
        let index = self.add_receiver(from);
        let downlink_wait = (LOSS_DOWNLINK_CHUNKS / self.members.of(from).downlink).max(LEAST_DOWNLINK_WAIT);
        let queueing = downlink_wait + LOSS_UPLINK_CHUNKS / self.members.of(host.id()).uplink;
        let receiver = &mut self.receivers[index];
        if receiver.terms == Terms::Closed {
            return;
        }
        let loss_timeout = LOSS_ROUND_TRIPS * host.round_trip(from) + queueing;
        let settled = receiver.stream.settled(grant.seen, loss_timeout, host.now());
        receiver.limit = settled + grant.more;
        receiver.spare_limit = receiver.limit + grant.more.div_ceil(SPARE_GRANT_DIVISOR);
        receiver.terms = Terms::Granted { wants_stock: grant.wants_stock };
        receiver.missing = grant.missing;
        receiver.stream.set_pace(grant.pace);
        if !host.has_file() {
            let lost: Vec<u32> = grant.lost.iter().map(|&count| receiver.stock_index_of(count)).collect();
            receiver.to_repair.extend(lost);
            // A repair takes a count but no new stock.
            let repairs = (receiver.repaired.len() + receiver.to_repair.len()) as u32;
            let with_reserve = receiver.limit + grant.more / STOCK_RESERVE_DIVISOR;
            self.wanted_stock = self.wanted_stock.max(with_reserve.saturating_sub(repairs));
        }
        self.requeue(index, host);
    }

    /// Sends nothing more to `id`, which has the file, whatever grants may still come from it.
    pub(super) fn close(&mut self, id: NodeId) {
        let index = self.add_receiver(id);
        let receiver = &mut self.receivers[index];
        receiver.terms = Terms::Closed;
        receiver.limit = 0;
        receiver.spare_limit = 0;
        receiver.to_repair = Vec::new();
        receiver.repaired = Vec::new();
        self.queue.remove(index);
    }

    pub(super) fn add_stock(&mut self, symbol: Payload, host: &mut Host<'_, '_>) {
        if !host.has_file() {
            self.stock.push(symbol);
            self.wake_starved(host);
        }
    }

    /// Drops the stock, as the node can now make its own symbols. That is no reason to send more of them unasked, so a
    /// planned receiver's spare limit is cut to the stock, with the chunk that completed the file if that was stock
    /// too.
    pub(super) fn become_seed(&mut self, last_chunk_was_stock: bool, host: &mut Host<'_, '_>) {
        let stock = self.stock.len() as u32 + u32::from(last_chunk_was_stock);
        self.stock = Vec::new();
        for receiver in self.receivers.iter_mut().filter(|receiver| receiver.terms == Terms::Planned) {
            receiver.spare_limit = receiver.spare_limit.min(stock).max(receiver.limit);
        }
        self.wake_starved(host);
    }

    fn wake_starved(&mut self, host: &mut Host<'_, '_>) {
        let starved = std::mem::take(&mut self.starved);
        for index in starved {
            self.receivers[index].is_starved = false;
            self.requeue(index, host);
        }
    }

    /// How much more stock the grants call for.
    pub(super) fn shortage(&self, host: &Host<'_, '_>) -> u32 {
        if host.has_file() { 0 } else { self.wanted_stock.saturating_sub(self.stock.len() as u32) }
    }

    /// Queues a receiver for its next chunk, or takes it out of the queue if its limits or the stock allow none.
    fn requeue(&mut self, index: usize, host: &Host<'_, '_>) {
        let receiver = &mut self.receivers[index];
        let sent = receiver.stream.sent;
        let listed = self.members.of(receiver.id);
        if sent >= receiver.spare_limit {
            self.queue.remove(index);
        } else if !host.has_file() && receiver.has_had_all(&self.stock) {
            self.queue.remove(index);
            if !receiver.is_starved {
                receiver.is_starved = true;
                self.starved.push(index);
            }
        } else {
            let is_spare = sent >= receiver.limit;
            let priority = match self.members.objective {
                // The receiver that is nearest to finishing, for its weight, goes first.
                Objective::Mean => {
                    let discount = if is_spare { SPARE_DISCOUNT } else { 1.0 };
                    Priority::new(0, discount * f64::from(receiver.missing) / listed.weight, listed.rank)
                }
                // The receiver that has been sent the least goes first, and spare chunks after all others.
                Objective::Last => Priority::new(is_spare.into(), sent.into(), listed.rank),
            };
            self.queue.put(index, priority, receiver.stream.next_at, host.now());
        }
    }

    /// Sends one chunk if anybody may be sent one now, and says whether it did. `speed_ratio` goes into its header.
    pub(super) fn send(&mut self, speed_ratio: f64, host: &mut Host<'_, '_>) -> bool {
        let now = host.now();
        while let Some(index) = self.queue.pop(now) {
            let receiver = &mut self.receivers[index];
            if receiver.stream.sent >= receiver.spare_limit {
                continue;
            }
            let (symbol, mode) = if !host.has_file() {
                let stock_index = receiver.take_stock_index();
                (self.stock[stock_index].clone(), ForwardingMode::Keep)
            } else if matches!(receiver.terms, Terms::Granted { wants_stock: true }) {
                (host.encode().unwrap_or(Payload::FRESH), ForwardingMode::Share)
            } else {
                (Payload::FRESH, ForwardingMode::Keep)
            };
            let was_paced = receiver.stream.send(now);
            let sent = receiver.stream.sent;
            let header = Header {
                mode,
                count: sent as u16,
                stamp: stamp(now),
                quota: receiver.limit.saturating_sub(sent),
                speed_ratio,
                was_paced,
                has_more: host.has_file() || !receiver.has_had_all(&self.stock),
            };
            log_decision!(TRACE, host, "sends {} chunk {sent}, under a limit of {}", receiver.id, receiver.limit);
            host.send_chunk(Transport::Udp, receiver.id, &symbol, header.tag());
            self.requeue(index, host);
            return true;
        }
        false
    }

    /// When the first receiver that waits for its pace may be sent a chunk.
    pub(super) fn next_due(&mut self) -> Option<Seconds> {
        self.queue.next_due()
    }
}
