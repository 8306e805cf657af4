//! How a node finds neighbours: the tracker at the source, and when a peer asks it.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::wire::{Announce, Host, Reminder, Wire};
use crate::controller::NodeSlot;
use crate::model::{NodeId, Seconds, Transport};
use crate::scheme::bittorrent::client::Client;
use crate::scheme::bittorrent::torrent::Torrent;
use crate::scheme::bittorrent::tracker::{Locality, Neighbours, Tracker};

/// A peer looks at its neighbours after this long, and then at doubling intervals up to the longest.
const FIRST_WAIT: Seconds = 1.0;
const LONGEST_WAIT: Seconds = 15.0;
/// After so many announcements without an answer, the tracker may be gone.
const UNANSWERED: u32 = 3;
/// A receiver that gets nothing for this long seeks so many more neighbours.
const STARVING_TIME: Seconds = 30.0;
const WHEN_STARVING: usize = 4;
/// A connection that fails after this long without an answer has met nobody, where a refusal comes at once.
const UNREACHABLE_TIME: Seconds = 60.0;

/// What every node knows beforehand.
pub(super) struct Common {
    pub torrent: Rc<Torrent>,
    /// By node, as its address would tell.
    pub localities: Vec<Locality>,
    pub founders: Vec<NodeId>,
    pub mirrors: Vec<NodeId>,
}

pub(super) struct Discovery {
    common: Rc<Common>,
    /// At the source.
    tracker: Option<Tracker>,
    /// Announcements since the last answer.
    unanswered: u32,
    has_lost_neighbours: bool,
    unreachable: Vec<NodeId>,
    last_gain: Seconds,
    /// The time between looks, while a timer is set.
    wait: Option<Seconds>,
}

fn seat_of(node: NodeId) -> NodeSlot {
    NodeSlot::new(node.index())
}

impl Discovery {
    pub(super) fn new(common: &Rc<Common>) -> Self {
        Self {
            common: Rc::clone(common),
            tracker: None,
            unanswered: 0,
            has_lost_neighbours: false,
            unreachable: Vec::new(),
            last_gain: 0.0,
            wait: None,
        }
    }

    pub(super) fn start(&mut self, client: &mut Client, host: &mut Host<'_, '_>) {
        *self = Self { last_gain: host.now(), ..Self::new(&self.common) };
        if host.id() == NodeId::SOURCE {
            let tracker = self.tracker.insert(Tracker::default());
            for &node in &self.common.founders {
                let own = host.swarm().node(node);
                let is_leecher = own.is_receiver() || own.holds.is_empty();
                tracker.add(seat_of(node), self.common.localities[node.index()], is_leecher, false);
            }
        }
        self.announce(client, host);
    }

    pub(super) fn note_gain(&mut self, now: Seconds) {
        self.last_gain = now;
    }

    /// The connection to `peer`, which was `dialled` then and never answered if that is given, has ended.
    pub(super) fn note_loss(&mut self, peer: NodeId, dialled: Option<Seconds>, host: &mut Host<'_, '_>) {
        self.has_lost_neighbours = true;
        if dialled.is_some_and(|time| host.now() > time + UNREACHABLE_TIME) {
            self.unreachable.push(peer);
        }
        if !host.swarm().node(host.id()).holds.is_empty() {
            self.look_later(LONGEST_WAIT, host);
        }
    }

    /// Those that count: a peer that was dialled a while ago and has not answered does not.
    fn neighbours(&self, client: &Client, host: &Host<'_, '_>) -> Neighbours {
        let locality = |node: NodeId| self.common.localities[node.index()];
        let all = || client.neighbours_since(host.now() - 3.0 * FIRST_WAIT);
        let local = all().filter(|&other| locality(other) == locality(host.id())).count();
        Neighbours { local, foreign: all().count() - local }
    }

    fn shortfall(&self, client: &Client, host: &Host<'_, '_>) -> usize {
        let Neighbours { local, foreign } = self.neighbours(client, host);
        self.common.torrent.rules.min_neighbours.saturating_sub(local + foreign)
    }

    fn is_starving(&self, client: &Client, host: &Host<'_, '_>) -> bool {
        client.is_leecher() && !client.is_helper() && host.now() >= self.last_gain + STARVING_TIME
    }

    pub(super) fn announce(&mut self, client: &mut Client, host: &mut Host<'_, '_>) {
        let foreign = if self.is_starving(client, host) { 0 } else { self.neighbours(client, host).foreign };
        let unreachable = std::mem::take(&mut self.unreachable);
        let announce = Announce { is_leecher: client.is_leecher(), foreign, unreachable };
        self.has_lost_neighbours = false;
        if self.tracker.is_some() {
            let peers = self.introduce(host.id(), announce, host);
            return self.dial(peers, client, host);
        }
        self.unanswered += 1;
        self.send(NodeId::SOURCE, Wire::Announce(announce), host);
        self.look_later(FIRST_WAIT + 2.0 * host.round_trip(NodeId::SOURCE), host);
    }

    fn send(&self, to: NodeId, message: Wire, host: &mut Host<'_, '_>) {
        host.send(Transport::Udp, to, message.bytes(self.common.torrent.pieces()), message);
    }

    pub(super) fn farewell(&self, host: &mut Host<'_, '_>) {
        if self.tracker.is_none() {
            self.send(NodeId::SOURCE, Wire::Stopped, host);
        }
    }

    fn introduce(&mut self, peer: NodeId, announce: Announce, host: &mut Host<'_, '_>) -> Vec<NodeId> {
        let Some(tracker) = &mut self.tracker else { return Vec::new() };
        let gone = announce.unreachable.into_iter().filter(|&other| other != NodeId::SOURCE);
        for other in gone {
            tracker.remove(seat_of(other));
        }
        tracker.add(seat_of(peer), self.common.localities[peer.index()], announce.is_leecher, false);
        let rules = &self.common.torrent.rules;
        let has = Neighbours { local: 0, foreign: if rules.locality > 0.0 { announce.foreign } else { 0 } };
        let peers = tracker.introduce(seat_of(peer), has, rules, |_| true, &mut host.random().0);
        peers.into_iter().map(|seat| NodeId::new(seat.index())).collect()
    }

    /// At the tracker.
    pub(super) fn on_announce(
        &mut self,
        peer: NodeId,
        announce: Announce,
        client: &mut Client,
        host: &mut Host<'_, '_>,
    ) {
        // The source keeps looking for peers that need it.
        let is_leecher = announce.is_leecher;
        let peers = self.introduce(peer, announce, host);
        self.send(peer, Wire::Peers(peers), host);
        if is_leecher && !client.is_neighbour(peer) && self.shortfall(client, host) > 0 {
            self.announce(client, host);
        }
    }

    pub(super) fn on_stopped(&mut self, peer: NodeId) {
        if let Some(tracker) = &mut self.tracker {
            tracker.remove(seat_of(peer));
        }
    }

    pub(super) fn on_answer(&mut self, peers: Vec<NodeId>, client: &mut Client, host: &Host<'_, '_>) {
        self.unanswered = 0;
        self.dial(peers, client, host);
    }

    fn dial(&self, mut peers: Vec<NodeId>, client: &mut Client, host: &Host<'_, '_>) {
        let is_starving = self.is_starving(client, host);
        let least = if is_starving { WHEN_STARVING.min(self.common.torrent.rules.max_neighbours) } else { 0 };
        peers.retain(|&peer| !client.is_neighbour(peer));
        for peer in peers.into_iter().take(self.shortfall(client, host).max(least)) {
            if is_starving {
                client.make_room();
            }
            client.dial(peer);
        }
    }

    /// Without the tracker, a peer can only try the list of members: the mirrors, those that were there at the start, and
    /// then anybody.
    fn dial_members(&self, client: &mut Client, host: &mut Host<'_, '_>) {
        let swarm = host.swarm();
        let founders = &self.common.founders;
        let wanted = self.common.torrent.rules.min_neighbours;
        let mut draw = |count: usize| rand::seq::index::sample(&mut host.random().0, count, wanted.min(count));
        let of_founders = draw(founders.len());
        let of_all = draw(swarm.nodes.len());
        let drawn = of_founders.into_iter().map(|at| founders[at]).chain(of_all.into_iter().map(NodeId::new));
        let mut peers: Vec<NodeId> = self.common.mirrors.iter().copied().chain(drawn).collect();
        let mut seen = BTreeSet::from([host.id()]);
        peers.retain(|&peer| seen.insert(peer));
        self.dial(peers, client, host);
    }

    fn look_later(&mut self, wait: Seconds, host: &mut Host<'_, '_>) {
        if self.wait.is_none() {
            self.wait = Some(wait);
            host.set_timer(wait, Reminder::Discovery as u32);
        }
    }

    /// A leecher keeps looking. A seed stops once the tracker has answered, or seems to be gone.
    pub(super) fn look(&mut self, client: &mut Client, host: &mut Host<'_, '_>) {
        let waited = self.wait.take().unwrap_or(FIRST_WAIT);
        let is_starving = self.is_starving(client, host);
        let is_fetching = client.is_leecher() && !client.is_helper();
        if !is_fetching && self.unanswered >= UNANSWERED {
            return;
        }
        if is_fetching || self.unanswered > 0 {
            // Looks that find nothing grow rarer, or a link that takes years would take as long to simulate.
            let idle = if is_fetching { host.now() - self.last_gain } else { 0.0 };
            self.look_later((2.0 * waited).min(LONGEST_WAIT).max(idle / 8.0), host);
        }
        if is_starving {
            client.time_out_requests();
        }
        if self.unanswered >= UNANSWERED {
            self.dial_members(client, host);
        }
        let has_silent_peers =
            client.neighbours_since(host.now() - 3.0 * FIRST_WAIT).count() < client.neighbours().len();
        let is_short = (self.has_lost_neighbours || has_silent_peers) && self.shortfall(client, host) > 0;
        if self.unanswered > 0 || is_starving || is_short {
            self.announce(client, host);
        }
    }
}
