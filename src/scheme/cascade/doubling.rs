//! `cascade` at chunk level over many hops, for chunks that are too few, or peers too many, for two.
//!
//! Every uplink sends the newest chunk that it holds and somebody lacks, to the peer whose own newest is the oldest, so
//! a chunk's holders double in each sending time (Abeni, Kiraly and Lo Cigno, 2009).

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap, VecDeque};

use fixedbitset::FixedBitSet;

use super::objective::Objective;
use crate::controller::{Chunk, Context, Controller, Delivery, Transfer};
use crate::model::{NEVER, NodeId, Rate, Setup, Status, Tick};

/// How many chunks a downlink may be booked ahead. More would hold up new chunks behind old ones.
const BOOKING_DEPTH: u64 = 2;
/// How many of its chunks a relay tries before it waits.
const TRIES: usize = 32;
/// A slow uplink is sent new chunks as if its newest were up to so many later.
const LARGEST_HANDICAP: f64 = 16.0;
/// The estimates must favour many hops by this factor.
const LEAST_GAIN: f64 = 1.02;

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
    let send = swarm.chunk_size() * (count + 1.0) / capacity;
    let latency = setup.longest_latency();
    let mut peers: Vec<_> = swarm.peers().map(|id| swarm.node(id)).collect();
    peers.sort_by(|a, b| b.weight.total_cmp(&a.weight));

    // Over two hops the peers finish in order, each a send after the one before. Over many they finish together.
    let mut two = 0.0f64;
    let mut many = 0.0f64;
    for (peer, place) in peers.into_iter().zip(1u32..) {
        let alone = swarm.file_size() / peer.downlink.min(source);
        let place = f64::from(place);
        let hop = send + latency + swarm.chunk_size() / peer.downlink;
        let by_two = alone.max(place * swarm.file_size() / capacity) + place * send + 2.0 * latency;
        let by_many = alone.max(count * swarm.file_size() / capacity) + latency + hops(count, hop / send) * hop;
        (two, many) = match objective {
            Objective::Mean => (two + peer.weight * by_two, many + peer.weight * by_many),
            Objective::Last => (two.max(by_two), many.max(by_many)),
        };
    }
    // Equal peers all finish last, so for them the mean must not excuse a late last finish.
    let is_level = swarm.peers().all(|id| swarm.node(id).uplink >= source) && latency == 0.0;
    two > LEAST_GAIN * many || (is_level && 20.0 * count > f64::from(swarm.chunks))
}

/// The hops in which a chunk reaches `count` peers, if a holder makes `copies` while one is on its way.
fn hops(count: f64, copies: f64) -> f64 {
    count.ln() / (1.0 + copies.sqrt()).ln()
}

/// A chunk that some peers still lack.
struct Spreading {
    chunk: Chunk,
    sent_to: FixedBitSet,
    /// No peer in an earlier word of that lacks it.
    first_word: usize,
}

#[derive(Default)]
struct Peer {
    uplink_ticks: Tick,
    downlink_ticks: Tick,
    /// The numbers of the chunks that it can relay, in order, and those of the chunks on their way to it.
    held: VecDeque<u32>,
    coming: Vec<Option<u32>>,
    /// Chunks that it may still be sent.
    open: u32,
    /// The number of the newest chunk that it has been sent, from 1.
    newest: u32,
    handicap: u32,
    booked_until: Tick,
    /// Times in a row that it had nothing to send.
    refusals: u32,
}

#[derive(Default)]
pub(super) struct Doubling {
    peers: Vec<Peer>,
    /// The source's chunks by number, until everybody has been sent them, and how many are left.
    chunks: Vec<Option<Spreading>>,
    spreading: usize,
    /// The peers that may be sent more; those of them whose downlinks have room; and the same in order of claim.
    open: FixedBitSet,
    ready: FixedBitSet,
    claims: BTreeSet<(u32, Tick, NodeId)>,
    /// The others, by when they have room.
    full: BinaryHeap<Reverse<(Tick, NodeId)>>,
    typical_ticks: Tick,
    woke_all_at: Option<Tick>,
}

impl Doubling {
    fn claim(&self, id: NodeId) -> (u32, Tick, NodeId) {
        let peer = &self.peers[id.index()];
        (peer.newest + peer.handicap, peer.uplink_ticks, id)
    }

    fn withdraw(&mut self, id: NodeId) {
        self.claims.remove(&self.claim(id));
        self.ready.remove(id.index());
        self.open.remove(id.index());
    }

    /// Enters `id` in the lists that it belongs in, having been withdrawn.
    fn enter(&mut self, id: NodeId, context: &Context<'_>) {
        let peer = &self.peers[id.index()];
        if peer.open == 0 || context.status(id) != Status::Downloading || peer.downlink_ticks >= NEVER {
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
        self.peers[id.index()].open += more;
        if !self.open.contains(id.index()) {
            self.enter(id, context);
            context.wake(NodeId::SOURCE);
        }
    }

    /// The peer with the first claim if it lacks the chunk `number`, or else any that does and has room.
    fn taker(&mut self, number: u32, context: &mut Context<'_>) -> Option<NodeId> {
        let spreading = self.chunks[number as usize].as_mut()?;
        let first = self.claims.first()?.2;
        if !spreading.sent_to.contains(first.index()) {
            return Some(first);
        }
        let sent_to = spreading.sent_to.as_slice();
        let open = self.open.as_slice();
        let ready = self.ready.as_slice();
        let Some(start) = (spreading.first_word..open.len()).find(|&word| open[word] & !sent_to[word] != 0) else {
            context.release(spreading.chunk);
            self.chunks[number as usize] = None;
            self.spreading -= 1;
            return None;
        };
        let word = (start..open.len()).find(|&word| ready[word] & !sent_to[word] != 0);
        let taker =
            word.map(|word| word * usize::BITS as usize + (ready[word] & !sent_to[word]).trailing_zeros() as usize);
        spreading.first_word = start;
        taker.map(NodeId::new)
    }

    /// The newest of `node`'s chunks that somebody can take now, and who.
    fn newest_useful(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<(u32, NodeId)> {
        let mut tries = 0;
        for at in (0..self.peers[node.index()].held.len()).rev() {
            let number = self.peers[node.index()].held[at];
            match self.taker(number, context) {
                Some(taker) => return Some((number, taker)),
                None if self.chunks[number as usize].is_none() => _ = self.peers[node.index()].held.remove(at),
                None if tries == TRIES => break,
                None => tries += 1,
            }
        }
        None
    }

    fn choose(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        let first = self.claims.first()?.2;
        let (number, to) = match context.status(node) {
            Status::Seeding => (None, first),
            _ => self.newest_useful(node, context).map(|(number, to)| (Some(number), to))?,
        };
        // A slow uplink must not make a peer wait for its last chunks.
        let own_ticks = self.peers[node.index()].uplink_ticks;
        let peer = &self.peers[to.index()];
        let left = u64::from(peer.open + 1).saturating_mul(self.typical_ticks.max(peer.downlink_ticks));
        let source_ticks = if context.is_online(NodeId::SOURCE) { self.peers[0].uplink_ticks } else { NEVER };
        if own_ticks > left.max(source_ticks) {
            return None;
        }

        self.withdraw(to);
        let spreading = number.and_then(|number| self.chunks[number as usize].as_mut());
        let chunk = spreading.map_or(Chunk::FRESH, |spreading| {
            spreading.sent_to.insert(to.index());
            spreading.chunk
        });
        // Two files' worth in circulation keeps every uplink busy.
        let is_spread = node == NodeId::SOURCE && self.spreading < 2 * context.swarm.chunks as usize + 64;
        let number = number.or(is_spread.then_some(self.chunks.len() as u32));
        if is_spread {
            self.chunks.push(None);
        }
        let peer = &mut self.peers[to.index()];
        peer.booked_until = (peer.booked_until.max(context.now) + peer.downlink_ticks).min(NEVER);
        peer.open -= 1;
        peer.newest = peer.newest.max(number.map_or(0, |number| number + 1));
        peer.coming.push(number);
        self.enter(to, context);
        Some(Transfer::new(chunk, to).tagged(number.map_or(0, tag_of)))
    }

    /// Strikes a chunk off its receiver's list, and returns its number if it has one.
    fn settle(&mut self, delivery: Delivery) -> Option<u32> {
        let coming = &mut self.peers[delivery.to.index()].coming;
        let at = coming.iter().position(|entry| entry.map_or(0, tag_of) == delivery.tag)?;
        coming.remove(at)
    }
}

/// Tells apart the chunks on their way to one peer. A chunk without a number has the tag 0.
fn tag_of(number: u32) -> u16 {
    (number % u32::from(u16::MAX)) as u16 + 1
}

impl Controller for Doubling {
    fn start(&mut self, context: &mut Context<'_>) {
        context.report_losses_at_once();
        let swarm = context.swarm;
        let typical: Rate = swarm.peer_uplink() / swarm.peer_count() as f64;
        self.typical_ticks = context.chunk_ticks(swarm.total_uplink() / swarm.nodes.len() as f64);
        self.open = FixedBitSet::with_capacity(swarm.nodes.len());
        self.ready = FixedBitSet::with_capacity(swarm.nodes.len());
        for (id, node) in swarm.ids().zip(&swarm.nodes) {
            self.peers.push(Peer {
                uplink_ticks: context.chunk_ticks(node.uplink).max(1),
                downlink_ticks: context.chunk_ticks(node.downlink),
                open: node.chunks_needed(),
                handicap: (typical / node.uplink + 0.5).min(LARGEST_HANDICAP) as u32,
                ..Peer::default()
            });
            self.enter(id, context);
        }
        context.begin_epoch(|| vec![0.0; swarm.nodes.len()]);
    }

    fn next(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        while let Some(&Reverse((_, id))) = self.full.peek().filter(|first| first.0.0 <= context.now) {
            self.full.pop();
            if self.open.contains(id.index()) && !self.ready.contains(id.index()) {
                self.enter(id, context);
            }
        }
        let transfer = self.choose(node, context);
        let peer = &mut self.peers[node.index()];
        peer.refusals = if transfer.is_some() { 0 } else { peer.refusals + 1 };
        let has_chunks = context.status(node) == Status::Seeding || !peer.held.is_empty();
        if let Some(&Reverse((room_at, _))) = self.full.peek().filter(|_| transfer.is_none() && has_chunks) {
            // All but the source wait twice as long each time, so that idle uplinks cost next to nothing.
            let patience = (peer.uplink_ticks / 4).saturating_mul(1 << peer.refusals.min(60)).min(NEVER);
            context.wake_at_tick(node, room_at.max(context.now + if node == NodeId::SOURCE { 1 } else { patience }));
        }
        transfer
    }

    fn delivered(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        let to = delivery.to;
        let number = self.settle(delivery);
        match number {
            Some(number) if delivery.from == NodeId::SOURCE => {
                let mut sent_to = FixedBitSet::with_capacity(self.peers.len());
                sent_to.insert(to.index());
                self.chunks[number as usize] = Some(Spreading { chunk: delivery.chunk, sent_to, first_word: 0 });
                self.spreading += 1;
            }
            Some(_) => {}
            None => context.release(delivery.chunk),
        }
        let peer = &mut self.peers[to.index()];
        if let Some(number) = number.filter(|_| context.status(to) != Status::Seeding) {
            peer.held.insert(peer.held.partition_point(|&held| held < number), number);
            while peer.held.front().is_some_and(|&oldest| self.chunks[oldest as usize].is_none()) {
                peer.held.pop_front();
            }
        }
        // Its code needs more than a file's worth.
        if peer.open == 0 && peer.coming.is_empty() && context.wants_more(to) {
            self.reopen(to, context.missing(to).max(context.swarm.chunks.isqrt()), context);
        }
    }

    fn lost(&mut self, delivery: Delivery, context: &mut Context<'_>) {
        let spreading = self.settle(delivery).and_then(|number| self.chunks[number as usize].as_mut());
        if let Some(spreading) = spreading {
            spreading.sent_to.remove(delivery.to.index());
            spreading.first_word = 0;
        }
        self.reopen(delivery.to, 1, context);
        context.wake(delivery.from);
    }

    fn changed(&mut self, node: NodeId, context: &mut Context<'_>) {
        self.withdraw(node);
        self.peers[node.index()].held = VecDeque::new();
        self.enter(node, context);
        if context.status(node) == Status::Downloading {
            context.wake(NodeId::SOURCE);
        }
    }

    /// The source has left, or is too slow to be waited for: whoever is online tries again.
    fn quiet(&mut self, context: &mut Context<'_>) {
        if !self.open.is_clear() && self.woke_all_at.replace(context.now) != Some(context.now) {
            for id in context.swarm.ids() {
                context.wake(id);
            }
        }
    }
}
