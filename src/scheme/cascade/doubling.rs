//! The variant `doubling`, which uses many hops in the chunk engine when chunks are too few, or peers too many, for
//! two.
//!
//! Every uplink sends the newest chunk that it holds and somebody lacks, to the peer whose own newest is the oldest, so
//! a chunk's holders double in each sending time (Abeni, Kiraly and Lo Cigno, 2009).
//!
//! The source numbers the chunks that are to be spread, in the order in which it sends them. Other fresh chunks have no
//! number and are not passed on. A peer is *open* while it may be sent more chunks, and *ready* if its downlink also
//! has room. A ready peer has a [`Claim`], whose fields must not change until the peer is withdrawn from the lists.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap, VecDeque};

use fixedbitset::FixedBitSet;

use super::objective::Objective;
use crate::controller::{Chunk, Context, Controller, Delivery, Transfer};
use crate::model::{NEVER, NodeId, Rate, Setup, Status, Tick};

/// How many chunks a downlink may be booked ahead. More would hold up new chunks behind old ones.
const BOOKING_DEPTH: u64 = 2;
/// How many of its chunks a relay passes over before it waits, which bounds the work for one transfer.
const MOST_TRIES: usize = 32;
/// A peer with a slow uplink is sent new chunks as if its newest were up to so many later, as it spreads them slowly.
const LARGEST_HANDICAP: f64 = 16.0;
/// The estimates are rough, so they must favour many hops by this factor.
const LEAST_SPEEDUP: f64 = 1.02;
/// Among equal peers without latency, two hops take over at about this many chunks for each peer.
const CHUNKS_PER_PEER_FOR_TWO_HOPS: f64 = 20.0;
/// So many files' worth of chunks in circulation, and so many chunks more, keep every uplink busy.
const FILES_IN_CIRCULATION: usize = 2;
const EXTRA_IN_CIRCULATION: usize = 64;
/// An idle uplink's back-off is counted in this fraction of its sending time.
const BACK_OFF_STEPS_PER_CHUNK: Tick = 4;
/// The back-off doubles at most so often, which keeps the factor within a [`Tick`].
const MOST_DOUBLINGS: u32 = 60;

/// Whether many hops can be used here, and are likely to be faster than two.
pub(super) fn pays(setup: &Setup, objective: Objective) -> bool {
    let swarm = &setup.swarm;
    let start = swarm.peers().next().map(|first| swarm.node(first).join);
    let starts_together = swarm.peers().all(|id| {
        let node = swarm.node(id);
        node.is_receiver() && !swarm.has_file(id) && Some(node.join) == start && node.absences.is_empty()
    });
    if !starts_together || swarm.topology.is_some() || setup.replan_delay > 0.0 {
        return false;
    }
    let count = swarm.peer_count() as f64;
    let capacity = swarm.total_uplink();
    let source = swarm.source_uplink();
    let sending_time = swarm.chunk_size() * (count + 1.0) / capacity;
    let latency = setup.longest_latency();
    let mut peers: Vec<_> = swarm.peers().map(|id| swarm.node(id)).collect();
    peers.sort_by(|a, b| b.weight.total_cmp(&a.weight));

    // Over two hops the peers finish in order, each a send after the one before. Over many they finish together.
    let mut cost_of_two = 0.0f64;
    let mut cost_of_many = 0.0f64;
    for (peer, place) in peers.into_iter().zip(1u32..) {
        let alone = swarm.file_size() / peer.downlink.min(source);
        let place = f64::from(place);
        let hop = sending_time + latency + swarm.chunk_size() / peer.downlink;
        let by_two = alone.max(place * swarm.file_size() / capacity) + place * sending_time + 2.0 * latency;
        let by_many = alone.max(count * swarm.file_size() / capacity) + latency + hops(count, hop / sending_time) * hop;
        match objective {
            Objective::Mean => {
                cost_of_two += peer.weight * by_two;
                cost_of_many += peer.weight * by_many;
            }
            Objective::Last => {
                cost_of_two = cost_of_two.max(by_two);
                cost_of_many = cost_of_many.max(by_many);
            }
        }
    }
    // Equal peers all finish last, so for them the mean must not excuse a late last finish.
    let is_level = swarm.peers().all(|id| swarm.node(id).uplink >= source) && latency == 0.0;
    let has_few_chunks = CHUNKS_PER_PEER_FOR_TWO_HOPS * count > f64::from(swarm.chunks);
    cost_of_two > LEAST_SPEEDUP * cost_of_many || (is_level && has_few_chunks)
}

/// The hops in which a chunk reaches `count` peers, if a holder makes `copies` while one is on its way.
fn hops(count: f64, copies: f64) -> f64 {
    count.ln() / (1.0 + copies.sqrt()).ln()
}

/// A numbered chunk that some peers still lack.
struct Spreading {
    chunk: Chunk,
    sent_to: FixedBitSet,
    /// The word of `sent_to` at which a search begins, since no open peer in an earlier word lacks the chunk.
    first_word: usize,
}

/// What the controller keeps about one node.
#[derive(Default)]
struct NodeState {
    /// The time that one chunk takes on its uplink, and on its downlink.
    uplink_ticks: Tick,
    downlink_ticks: Tick,
    /// The numbers of the chunks that it can relay, the oldest first.
    held: VecDeque<u32>,
    /// The chunks on their way to it, each with its number if it has one.
    coming: Vec<Option<u32>>,
    /// How many more chunks it may be sent.
    allowance: u32,
    /// One more than the number of the newest chunk that it has been sent, so that a peer with none comes first.
    newest: u32,
    /// What its slow uplink adds to `newest` in its claim.
    handicap: u32,
    /// When its downlink will be through with all that it has been sent.
    booked_until: Tick,
    /// How many times in a row it had nothing to send.
    refusals: u32,
}

/// A ready peer's place in the queue for the next chunk. The least goes first, and the fields are compared in order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Claim {
    newest_with_handicap: u32,
    uplink_ticks: Tick,
    peer: NodeId,
}

/// The controller of the variant `doubling`.
#[derive(Default)]
pub(super) struct Doubling {
    nodes: Vec<NodeState>,
    /// The source's chunks by number, each from its first arrival until everybody has been sent it.
    chunks: Vec<Option<Spreading>>,
    /// How many of `chunks` are still being spread.
    in_circulation: usize,
    /// The peers that may be sent more.
    open: FixedBitSet,
    /// The open peers whose downlinks have room.
    ready: FixedBitSet,
    /// The claims of the ready peers.
    claims: BTreeSet<Claim>,
    /// The open peers whose downlinks are full, by when each has room.
    full: BinaryHeap<Reverse<(Tick, NodeId)>>,
    /// The time that one chunk takes at the mean uplink.
    typical_ticks: Tick,
    /// When every node was last woken, which must happen only once at a time for a stall to be noticed.
    woke_all_at: Option<Tick>,
}

impl Doubling {
    fn claim(&self, id: NodeId) -> Claim {
        let peer = &self.nodes[id.index()];
        Claim { newest_with_handicap: peer.newest + peer.handicap, uplink_ticks: peer.uplink_ticks, peer: id }
    }

    /// Takes `id` out of the open and ready peers. An entry in `full` stays, and is checked when it falls due.
    fn withdraw(&mut self, id: NodeId) {
        self.claims.remove(&self.claim(id));
        self.ready.remove(id.index());
        self.open.remove(id.index());
    }

    /// Enters `id`, which has no claim now, in the lists that it belongs in.
    fn enter(&mut self, id: NodeId, context: &Context<'_>) {
        let peer = &self.nodes[id.index()];
        if peer.allowance == 0 || context.status(id) != Status::Downloading || peer.downlink_ticks >= NEVER {
            return;
        }
        self.open.insert(id.index());
        let room_at = peer.booked_until.saturating_sub(peer.downlink_ticks.saturating_mul(BOOKING_DEPTH));
        if room_at > context.now {
            self.full.push(Reverse((room_at, id)));
        } else {
            self.ready.insert(id.index());
            self.claims.insert(self.claim(id));
        }
    }

    /// Lets `id` be sent `more` chunks.
    fn reopen(&mut self, id: NodeId, more: u32, context: &mut Context<'_>) {
        self.nodes[id.index()].allowance += more;
        if !self.open.contains(id.index()) {
            self.enter(id, context);
            context.wake(NodeId::SOURCE);
        }
    }

    /// The peer with the first claim if it lacks the chunk `number`, or else any ready peer that does. A chunk that no
    /// open peer lacks is taken out of circulation.
    fn receiver_for(&mut self, number: u32, context: &mut Context<'_>) -> Option<NodeId> {
        let spreading = self.chunks[number as usize].as_mut()?;
        let first = self.claims.first()?.peer;
        if !spreading.sent_to.contains(first.index()) {
            return Some(first);
        }
        let sent_to = spreading.sent_to.as_slice();
        let open = self.open.as_slice();
        let ready = self.ready.as_slice();
        let Some(start) = (spreading.first_word..open.len()).find(|&word| open[word] & !sent_to[word] != 0) else {
            context.release(spreading.chunk);
            self.chunks[number as usize] = None;
            self.in_circulation -= 1;
            return None;
        };
        spreading.first_word = start;
        let ready_and_lacking = |word: usize| ready[word] & !sent_to[word];
        let word = (start..open.len()).find(|&word| ready_and_lacking(word) != 0)?;
        let bit = ready_and_lacking(word).trailing_zeros() as usize;
        Some(NodeId::new(word * usize::BITS as usize + bit))
    }

    /// The number of the newest of `node`'s chunks that some peer can take now, and that peer.
    fn newest_useful(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<(u32, NodeId)> {
        let mut tries = 0;
        for at in (0..self.nodes[node.index()].held.len()).rev() {
            let number = self.nodes[node.index()].held[at];
            let receiver = self.receiver_for(number, context);
            if let Some(receiver) = receiver {
                return Some((number, receiver));
            }
            if self.chunks[number as usize].is_none() {
                self.nodes[node.index()].held.remove(at);
            } else if tries == MOST_TRIES {
                break;
            } else {
                tries += 1;
            }
        }
        None
    }

    /// Whether `to` would have to wait for a chunk from `from`. A slow uplink must not hold up a peer's last chunks.
    fn is_too_slow(&self, from: NodeId, to: NodeId, context: &Context<'_>) -> bool {
        let peer = &self.nodes[to.index()];
        let time_left = u64::from(peer.allowance + 1).saturating_mul(self.typical_ticks.max(peer.downlink_ticks));
        let source = &self.nodes[NodeId::SOURCE.index()];
        let source_ticks = if context.is_online(NodeId::SOURCE) { source.uplink_ticks } else { NEVER };
        self.nodes[from.index()].uplink_ticks > time_left.max(source_ticks)
    }

    /// Chooses what `node` sends and to whom, and records it as sent.
    fn choose(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let mut to = self.claims.first()?.peer;
        let mut number = None;
        if context.status(node) != Status::Seeding {
            let (newest, receiver) = self.newest_useful(node, context)?;
            number = Some(newest);
            to = receiver;
        }
        if self.is_too_slow(node, to, context) {
            return None;
        }

        self.withdraw(to);
        let mut chunk = Chunk::FRESH;
        if let Some(number) = number
            && let Some(spreading) = &mut self.chunks[number as usize]
        {
            spreading.sent_to.insert(to.index());
            chunk = spreading.chunk;
        }
        let enough_in_circulation = FILES_IN_CIRCULATION * context.swarm.chunks as usize + EXTRA_IN_CIRCULATION;
        if node == NodeId::SOURCE && self.in_circulation < enough_in_circulation {
            number = number.or(Some(self.chunks.len() as u32));
            // The entry is filled on arrival, when the fresh chunk has an identity.
            self.chunks.push(None);
        }
        let peer = &mut self.nodes[to.index()];
        peer.booked_until = (peer.booked_until.max(context.now) + peer.downlink_ticks).min(NEVER);
        peer.allowance -= 1;
        if let Some(number) = number {
            peer.newest = peer.newest.max(number + 1);
        }
        peer.coming.push(number);
        self.enter(to, context);
        Some(Transfer::new(chunk, to).tagged(tag_of(number)))
    }

    /// Strikes a chunk that has arrived or is lost off its receiver's list, and returns its number if it has one.
    fn settle(&mut self, delivery: Delivery) -> Option<u32> {
        let coming = &mut self.nodes[delivery.to.index()].coming;
        let at = coming.iter().position(|&number| tag_of(number) == delivery.tag)?;
        coming.remove(at)
    }
}

/// The tag that tells apart the chunks on their way to one peer. A tag has only 16 bits, so numbers wrap around, and
/// leave 0 for a chunk without a number.
fn tag_of(number: Option<u32>) -> u16 {
    number.map_or(0, |number| (number % u32::from(u16::MAX)) as u16 + 1)
}

impl Controller for Doubling {
    fn start(&mut self, context: &mut Context<'_>) {
        context.report_losses_at_once();
        let swarm = context.swarm;
        let mean_peer_uplink: Rate = swarm.peer_uplink() / swarm.peer_count() as f64;
        self.typical_ticks = context.chunk_ticks(swarm.total_uplink() / swarm.nodes.len() as f64);
        self.open = FixedBitSet::with_capacity(swarm.nodes.len());
        self.ready = FixedBitSet::with_capacity(swarm.nodes.len());
        for (id, node) in swarm.ids().zip(&swarm.nodes) {
            self.nodes.push(NodeState {
                uplink_ticks: context.chunk_ticks(node.uplink).max(1),
                downlink_ticks: context.chunk_ticks(node.downlink),
                allowance: node.chunks_needed(),
                handicap: (mean_peer_uplink / node.uplink + 0.5).min(LARGEST_HANDICAP) as u32,
                ..NodeState::default()
            });
            self.enter(id, context);
        }
        context.begin_epoch(|| vec![0.0; swarm.nodes.len()]);
    }

    fn next(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        while let Some(&Reverse((room_at, id))) = self.full.peek()
            && room_at <= context.now
        {
            self.full.pop();
            if self.open.contains(id.index()) && !self.ready.contains(id.index()) {
                self.enter(id, context);
            }
        }
        let transfer = self.choose(node, context);
        let sender = &mut self.nodes[node.index()];
        if transfer.is_some() {
            sender.refusals = 0;
            return transfer;
        }
        sender.refusals += 1;
        let has_chunks = context.status(node) == Status::Seeding || !sender.held.is_empty();
        if has_chunks && let Some(&Reverse((room_at, _))) = self.full.peek() {
            // All but the source wait twice as long each time, so that idle uplinks cost next to nothing.
            let step = sender.uplink_ticks / BACK_OFF_STEPS_PER_CHUNK;
            let back_off = step.saturating_mul(1 << sender.refusals.min(MOST_DOUBLINGS)).min(NEVER);
            let timeout = if node == NodeId::SOURCE { 1 } else { back_off };
            context.wake_at_tick(node, room_at.max(context.now + timeout));
        }
        None
    }

    fn delivered(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        let to = delivery.to;
        let number = self.settle(delivery);
        match number {
            Some(number) if delivery.from == NodeId::SOURCE => {
                let mut sent_to = FixedBitSet::with_capacity(self.nodes.len());
                sent_to.insert(to.index());
                self.chunks[number as usize] = Some(Spreading { chunk: delivery.chunk, sent_to, first_word: 0 });
                self.in_circulation += 1;
            }
            Some(_) => {}
            None => context.release(delivery.chunk),
        }
        let peer = &mut self.nodes[to.index()];
        if let Some(number) = number
            && context.status(to) != Status::Seeding
        {
            let at = peer.held.partition_point(|&held| held < number);
            peer.held.insert(at, number);
            while peer.held.front().is_some_and(|&oldest| self.chunks[oldest as usize].is_none()) {
                peer.held.pop_front();
            }
        }
        // A peer that has had its whole allowance and still wants more has a code that needs more than a file's worth.
        if peer.allowance == 0 && peer.coming.is_empty() && context.wants_more(to) {
            self.reopen(to, context.missing(to).max(context.swarm.chunks.isqrt()), context);
        }
    }

    fn lost(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        let number = self.settle(delivery);
        if let Some(number) = number
            && let Some(spreading) = &mut self.chunks[number as usize]
        {
            spreading.sent_to.remove(delivery.to.index());
            spreading.first_word = 0;
        }
        self.reopen(delivery.to, 1, context);
        context.wake(delivery.from);
    }

    fn changed(&mut self, node: NodeId, context: &mut Context<'_>) {
        self.withdraw(node);
        self.nodes[node.index()].held = VecDeque::new();
        self.enter(node, context);
        if context.status(node) == Status::Downloading {
            context.wake(NodeId::SOURCE);
        }
    }

    /// The source has left, or is too slow to be waited for, so whoever is online tries again.
    fn quiet(&mut self, context: &mut Context<'_>) {
        if self.open.is_clear() || self.woke_all_at == Some(context.now) {
            return;
        }
        self.woke_all_at = Some(context.now);
        for id in context.swarm.ids() {
            context.wake(id);
        }
    }
}
