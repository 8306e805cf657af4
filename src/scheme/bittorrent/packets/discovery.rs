//! How a node finds neighbours: the tracker at the source, and the times at which a peer asks it.
//!
//! A node announces when it starts and when it finishes. In between it *polls*: on a timer it checks its own state, and
//! announces again if the tracker has not answered, if it has lost neighbours and has too few, or if it is *starving*,
//! which means that it has had no useful block for a long time. If the tracker seems to be gone, the node dials nodes
//! from the list of members instead.

use std::collections::BTreeSet;
use std::rc::Rc;

use rand::seq::index;

use super::wire::{Announce, Host, PeerTimer, WireMessage};
use crate::controller::NodeSlot;
use crate::model::{NodeId, Seconds, Transport};
use crate::scheme::bittorrent::client::Client;
use crate::scheme::bittorrent::torrent::Torrent;
use crate::scheme::bittorrent::tracker::{Locality, NeighbourCounts, Tracker};
use crate::util::log::log_decision;
use crate::util::random::Random;

// The times and counts below are tuned. Smaller ones react sooner to a lost peer or tracker, but cost more messages and
// more often mistake a slow one for a lost one.

/// A node first polls this long, plus two round trips, after it announces. The interval then doubles with each poll.
const FIRST_POLL_INTERVAL: Seconds = 1.0;
/// The interval between polls stops doubling here.
const LONGEST_POLL_INTERVAL: Seconds = 15.0;
/// A receiver that has had no useful block for some time waits at least that time, divided by this, for its next poll.
/// Without that, a link that takes years would take as long to simulate.
const IDLE_POLL_BACKOFF: f64 = 8.0;
/// After this many announcements without an answer, the tracker may be gone.
const MOST_UNANSWERED: u32 = 3;
/// A dialled peer that has not answered within this time no longer counts as a neighbour.
const HANDSHAKE_TIMEOUT: Seconds = 3.0;
/// A receiver that gets no useful block for this long is starving.
const STARVING_TIME: Seconds = 30.0;
/// A connection that fails after this long without an answer has met nobody, whereas a refusal comes at once.
const UNREACHABLE_TIME: Seconds = 60.0;

/// A starving receiver dials this many more peers, even if it has enough neighbours.
const DIALS_WHEN_STARVING: usize = 4;

/// What every node knows before the run begins.
pub(super) struct PriorKnowledge {
    pub torrent: Rc<Torrent>,
    /// The locality of each node, indexed by its id. A real peer could tell it from the node's address.
    pub localities: Vec<Locality>,
    /// The nodes that are online at time 0.
    pub founders: Vec<NodeId>,
    pub mirrors: Vec<NodeId>,
}

pub(super) struct Discovery {
    known: Rc<PriorKnowledge>,
    /// The tracker, which only the source has.
    tracker: Option<Tracker>,
    /// The number of announcements since the tracker last answered.
    unanswered: u32,
    /// Whether a connection has ended since the last announcement.
    has_lost_neighbours: bool,
    /// The peers that never answered, which the next announcement reports.
    unreachable: Vec<NodeId>,
    /// When the last useful block arrived, or else when the node started.
    last_useful_block: Seconds,
    /// The delay of the poll timer, while that is set.
    poll_interval: Option<Seconds>,
}

/// The tracker knows nodes by their slots. In this engine a node's slot is simply its number.
fn slot_of(node: NodeId) -> NodeSlot {
    NodeSlot::new(node.index())
}

/// Whether `client` still takes pieces for its own sake, which a helper does not.
fn is_downloading(client: &Client) -> bool {
    client.is_leecher() && !client.is_helper()
}

impl Discovery {
    pub(super) fn new(known: &Rc<PriorKnowledge>) -> Self {
        Self {
            known: Rc::clone(known),
            tracker: None,
            unanswered: 0,
            has_lost_neighbours: false,
            unreachable: Vec::new(),
            last_useful_block: 0.0,
            poll_interval: None,
        }
    }

    /// Makes the node's first announcement. The source first sets up the tracker, which knows the founders beforehand.
    pub(super) fn start(&mut self, client: &mut Client, host: &mut Host<'_, '_>) {
        *self = Self { last_useful_block: host.now(), ..Self::new(&self.known) };
        if host.id() == NodeId::SOURCE {
            let tracker = self.tracker.insert(Tracker::default());
            for &id in &self.known.founders {
                let founder = host.swarm().node(id);
                let is_leecher = founder.is_receiver() || founder.holds.is_empty();
                tracker.add(slot_of(id), self.known.localities[id.index()], is_leecher);
            }
        }
        self.announce(client, host);
    }

    pub(super) fn note_useful_block(&mut self, now: Seconds) {
        self.last_useful_block = now;
    }

    /// Notes that the connection to `peer` has ended. `dialled_at` is given only if the peer never answered.
    pub(super) fn note_closed(&mut self, peer: NodeId, dialled_at: Option<Seconds>, host: &mut Host<'_, '_>) {
        self.has_lost_neighbours = true;
        if dialled_at.is_some_and(|time| host.now() > time + UNREACHABLE_TIME) {
            self.unreachable.push(peer);
        }
        // A publisher keeps looking for peers that need it, although other seeds have stopped polling.
        let is_publisher = !host.swarm().node(host.id()).holds.is_empty();
        if is_publisher {
            self.poll_after(LONGEST_POLL_INTERVAL, host);
        }
    }

    /// Counts the node's neighbours, without the peers that were dialled a while ago and have not answered.
    fn live_neighbours(&self, client: &Client, host: &Host<'_, '_>) -> NeighbourCounts {
        let locality = |node: NodeId| self.known.localities[node.index()];
        let mut counts = NeighbourCounts::default();
        for neighbour in client.live_neighbours(host.now() - HANDSHAKE_TIMEOUT) {
            if locality(neighbour) == locality(host.id()) {
                counts.local += 1;
            } else {
                counts.foreign += 1;
            }
        }
        counts
    }

    /// The number of neighbours that the node lacks to have `min_neighbours`.
    fn shortfall(&self, client: &Client, host: &Host<'_, '_>) -> usize {
        let NeighbourCounts { local, foreign } = self.live_neighbours(client, host);
        self.known.torrent.rules.min_neighbours.saturating_sub(local + foreign)
    }

    fn is_starving(&self, client: &Client, host: &Host<'_, '_>) -> bool {
        is_downloading(client) && host.now() >= self.last_useful_block + STARVING_TIME
    }

    /// Tells the tracker of this node, and asks it for peers. The source asks its own tracker without a message.
    pub(super) fn announce(&mut self, client: &mut Client, host: &mut Host<'_, '_>) {
        // A starving node reports no foreign neighbours, so that the tracker names some from outside its locality.
        let foreign = if self.is_starving(client, host) { 0 } else { self.live_neighbours(client, host).foreign };
        let unreachable = std::mem::take(&mut self.unreachable);
        let announce = Announce { is_leecher: client.is_leecher(), foreign, unreachable };
        self.has_lost_neighbours = false;
        log_decision!(
            DEBUG,
            host,
            "announces to the tracker as a {} (neighbours: {})",
            if client.is_leecher() { "leecher" } else { "seed" },
            client.neighbours().len()
        );
        if self.tracker.is_some() {
            let peers = self.introduce(host.id(), announce, host);
            self.dial(peers, client, host);
        } else {
            self.unanswered += 1;
            self.send(NodeId::SOURCE, WireMessage::Announce(announce), host);
            self.poll_after(FIRST_POLL_INTERVAL + 2.0 * host.round_trip(NodeId::SOURCE), host);
        }
    }

    fn send(&self, to: NodeId, message: WireMessage, host: &mut Host<'_, '_>) {
        host.send(Transport::Udp, to, message.bytes(self.known.torrent.pieces()), message);
    }

    /// Tells the tracker that this node is leaving.
    pub(super) fn farewell(&self, host: &mut Host<'_, '_>) {
        if self.tracker.is_none() {
            log_decision!(DEBUG, host, "tells the tracker that it is leaving");
            self.send(NodeId::SOURCE, WireMessage::Stopped, host);
        }
    }

    /// Enters the announcement of `peer` in the tracker, and returns the peers that the tracker names to it.
    fn introduce(&mut self, peer: NodeId, announce: Announce, host: &mut Host<'_, '_>) -> Vec<NodeId> {
        let Some(tracker) = &mut self.tracker else { return Vec::new() };
        for unreachable in announce.unreachable {
            if unreachable != NodeId::SOURCE {
                log_decision!(
                    DEBUG,
                    host,
                    "takes {unreachable} off the tracker's list, since it did not answer {peer}"
                );
                tracker.remove(slot_of(unreachable));
            }
        }
        tracker.add(slot_of(peer), self.known.localities[peer.index()], announce.is_leecher);
        // The tracker does not know who is connected to whom, so it sends a full list and the peer takes what it needs.
        let rules = &self.known.torrent.rules;
        let has = NeighbourCounts { local: 0, foreign: if rules.locality > 0.0 { announce.foreign } else { 0 } };
        let Random(rng) = host.random();
        let peers = tracker.introduce(slot_of(peer), has, rules, |_| true, rng);
        peers.into_iter().map(|slot| NodeId::new(slot.index())).collect()
    }

    /// Answers the announcement of `peer`. This runs at the source.
    pub(super) fn on_announce(
        &mut self,
        peer: NodeId,
        announce: Announce,
        client: &mut Client,
        host: &mut Host<'_, '_>,
    ) {
        let is_leecher = announce.is_leecher;
        let peers = self.introduce(peer, announce, host);
        log_decision!(DEBUG, host, "answers the announcement of {peer} (peers named: {})", peers.len());
        self.send(peer, WireMessage::Peers(peers), host);
        // The source keeps looking for peers that need it.
        if is_leecher && !client.is_neighbour(peer) && self.shortfall(client, host) > 0 {
            self.announce(client, host);
        }
    }

    pub(super) fn on_stopped(&mut self, peer: NodeId) {
        if let Some(tracker) = &mut self.tracker {
            tracker.remove(slot_of(peer));
        }
    }

    pub(super) fn on_answer(&mut self, peers: Vec<NodeId>, client: &mut Client, host: &Host<'_, '_>) {
        self.unanswered = 0;
        self.dial(peers, client, host);
    }

    /// Dials as many of `peers` as the node needs, in their order. A starving node closes connections to make room.
    fn dial(&self, mut peers: Vec<NodeId>, client: &mut Client, host: &Host<'_, '_>) {
        let is_starving = self.is_starving(client, host);
        let fewest = if is_starving { DIALS_WHEN_STARVING.min(self.known.torrent.rules.max_neighbours) } else { 0 };
        let needed = self.shortfall(client, host).max(fewest);
        peers.retain(|&peer| !client.is_neighbour(peer));
        peers.truncate(needed);
        for peer in peers {
            if is_starving {
                client.make_room();
            }
            client.dial(peer);
        }
    }

    /// Without the tracker, a peer can only try the list of members: first the mirrors, then random founders, and then
    /// anybody.
    fn dial_members(&self, client: &mut Client, host: &mut Host<'_, '_>) {
        let members = host.swarm().nodes.len();
        let founders = &self.known.founders;
        let wanted = self.known.torrent.rules.min_neighbours;
        let Random(rng) = host.random();
        let drawn_founders = index::sample(rng, founders.len(), wanted.min(founders.len()));
        let drawn_members = index::sample(rng, members, wanted.min(members));

        let mut candidates = self.known.mirrors.clone();
        candidates.extend(drawn_founders.into_iter().map(|at| founders[at]));
        candidates.extend(drawn_members.into_iter().map(NodeId::new));
        let mut seen = BTreeSet::from([host.id()]);
        let mut peers = Vec::new();
        for candidate in candidates {
            let is_new = seen.insert(candidate);
            if is_new {
                peers.push(candidate);
            }
        }
        self.dial(peers, client, host);
    }

    /// Sets the poll timer, unless it is set already.
    fn poll_after(&mut self, interval: Seconds, host: &mut Host<'_, '_>) {
        if self.poll_interval.is_none() {
            self.poll_interval = Some(interval);
            host.set_timer(interval, PeerTimer::Discovery.token());
        }
    }

    /// Checks whether the node needs more neighbours, and looks for them if so.
    ///
    /// A receiver keeps polling while it downloads. Any other node stops once the tracker has answered or seems to be
    /// gone.
    pub(super) fn poll(&mut self, client: &mut Client, host: &mut Host<'_, '_>) {
        let last_interval = self.poll_interval.take().unwrap_or(FIRST_POLL_INTERVAL);
        let is_starving = self.is_starving(client, host);
        let is_downloading = is_downloading(client);
        let is_tracker_gone = self.unanswered >= MOST_UNANSWERED;
        if is_tracker_gone && !is_downloading {
            return;
        }
        if is_downloading || self.unanswered > 0 {
            let idle_time = if is_downloading { host.now() - self.last_useful_block } else { 0.0 };
            let doubled = (2.0 * last_interval).min(LONGEST_POLL_INTERVAL);
            self.poll_after(doubled.max(idle_time / IDLE_POLL_BACKOFF), host);
        }
        if is_starving {
            log_decision!(DEBUG, host, "is starving, so it times out its requests and seeks more neighbours");
            client.time_out_requests();
        }
        if is_tracker_gone {
            log_decision!(DEBUG, host, "gets no answer from the tracker, and tries the list of members");
            self.dial_members(client, host);
        }
        let live_neighbours = client.live_neighbours(host.now() - HANDSHAKE_TIMEOUT).count();
        let has_silent_peers = live_neighbours < client.neighbours().len();
        let needs_replacements = (self.has_lost_neighbours || has_silent_peers) && self.shortfall(client, host) > 0;
        if self.unanswered > 0 || is_starving || needs_replacements {
            self.announce(client, host);
        }
    }
}
