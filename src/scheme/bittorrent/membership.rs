//! Joining, leaving and announcing, for both controllers of the chunk engine.
//!
//! [`Membership`] holds the tracker and the nodes' slots. A *slot* is a node's row in its controller's tables. A node
//! takes one when it first joins, keeps it while it is away, and vacates it when it has left for good.
//!
//! A controller implements [`ManagesPeers`], and passes the engine's `start`, `changed` and `alarm` on to that trait's
//! provided methods. They keep the tracker up to date, and call the controller back for what only it can do.
//!
//! The tracker answers at once and uses no bandwidth. Even so, a node does not announce as soon as it has cause to. It
//! is queued, and a timer for the current tick serves the queue, so that peers that join together can find each other.

use rand::seq::SliceRandom;

use super::rules::Rules;
use super::tracker::{self, Locality, Tracker};
use crate::controller::{Context, NodeSlot, NodeSlots};
use crate::model::{NodeId, Setup, Swarm};
use crate::util::random::{self, Stream};

pub(super) struct Membership {
    pub slots: NodeSlots,
    /// The controller's only random stream. The tracker draws from it, and so may the controller.
    pub rng: Stream,
    rules: Rules,
    tracker: Tracker,
    /// The locality of each node, indexed by its id.
    localities: Vec<Locality>,
    /// The nodes that will announce once all the changes of this tick are in. The timer is set while there are any.
    announcers: Vec<NodeSlot>,
}

impl Membership {
    pub(super) fn new(rules: Rules, setup: &Setup) -> Self {
        Self {
            slots: NodeSlots::new(setup.swarm.nodes.len()),
            rng: random::stream(setup.seed, "bittorrent"),
            rules,
            tracker: Tracker::default(),
            localities: tracker::localities(&setup.swarm),
            announcers: Vec::new(),
        }
    }

    pub(super) fn tracker(&self) -> &Tracker {
        &self.tracker
    }

    /// Lists `node` with the tracker, and has it look for neighbours.
    fn register(&mut self, node: NodeSlot, is_leecher: bool, context: &mut Context<'_>) {
        let id = self.slots.occupant(node);
        self.tracker.add(node, self.localities[id.index()], is_leecher);
        if !context.swarm.node(id).holds.is_empty() {
            self.tracker.add_publisher(node);
        }
        self.announce_soon(node, context);
    }

    /// Tells the tracker that `node` has become a seed, and has it look for leechers in place of the seeds it drops.
    pub(super) fn become_seed(&mut self, node: NodeSlot, context: &mut Context<'_>) {
        self.tracker.finish(node);
        self.announce_soon(node, context);
    }

    /// Has `node` announce once all the changes of this tick are in.
    pub(super) fn announce_soon(&mut self, node: NodeSlot, context: &mut Context<'_>) {
        if self.announcers.is_empty() {
            context.set_alarm_tick(context.now);
        }
        self.announcers.push(node);
    }

    /// Empties the queue, and returns the nodes that announce now.
    ///
    /// The publishers always come first, since they keep looking for leechers. The queued nodes follow. Both groups are
    /// in a random order, so that the nodes' numbers do not matter.
    fn take_announcers(&mut self) -> Vec<NodeSlot> {
        let mut announcers = self.tracker.publishers().to_vec();
        announcers.shuffle(&mut self.rng);
        let mut queued = std::mem::take(&mut self.announcers);
        queued.sort_unstable();
        queued.dedup();
        queued.retain(|&node| self.tracker.is_online(node));
        queued.shuffle(&mut self.rng);
        announcers.append(&mut queued);
        announcers
    }

    /// Asks the tracker for suitable peers, if `node` has too few `neighbours`.
    ///
    /// One controller knows neighbours by their ids and the other by their slots, so `slot_of` translates.
    pub(super) fn ask_for_peers<N: Copy>(
        &mut self,
        node: NodeSlot,
        neighbours: &[N],
        slot_of: impl Fn(&NodeSlots, N) -> Option<NodeSlot>,
        is_suitable: impl Fn(NodeSlot) -> bool,
    ) -> Vec<NodeSlot> {
        if neighbours.len() >= self.rules.min_neighbours {
            return Vec::new();
        }
        let neighbours = neighbours.iter().filter_map(|&neighbour| slot_of(&self.slots, neighbour));
        let has = self.tracker.count(node, neighbours);
        self.tracker.introduce(node, has, &self.rules, is_suitable, &mut self.rng)
    }

    /// Works out what has happened to the node `id`, by comparing the tracker's view of it with the engine's.
    fn change_of(&self, id: NodeId, context: &Context<'_>) -> Option<StatusChange> {
        let listed = self.slots.of(id).filter(|&node| self.tracker.is_online(node));
        match listed {
            None if context.is_online(id) => Some(StatusChange::Joined),
            None => None,
            Some(node) if context.is_online(id) => Some(StatusChange::Finished(node)),
            Some(node) => Some(StatusChange::Left(node)),
        }
    }
}

enum StatusChange {
    Joined,
    Finished(NodeSlot),
    Left(NodeSlot),
}

/// A controller whose nodes come and go through a [`Membership`].
pub(super) trait ManagesPeers {
    fn membership(&mut self) -> &mut Membership;

    /// Gives a slot and a fresh state to a node that joins for the first time. Returns `None` if it takes no part.
    fn admit(&mut self, id: NodeId, swarm: &Swarm) -> Option<NodeSlot>;

    /// Whether `node` still takes pieces.
    fn is_leecher(&self, node: NodeSlot) -> bool;

    /// Starts `node`, which has come online and is now listed with the tracker.
    fn on_joined(&mut self, node: NodeSlot, context: &mut Context<'_>);

    /// Reacts to the engine's word that `node` has all that it wants.
    fn on_finished(&mut self, node: NodeSlot, context: &mut Context<'_>);

    /// Ends the connections of `node`, which has gone offline and is no longer listed with the tracker.
    fn on_left(&mut self, node: NodeSlot, context: &mut Context<'_>);

    /// Connects `node` to the peers that [`Membership::ask_for_peers`] gives it.
    fn announce(&mut self, node: NodeSlot, context: &mut Context<'_>);

    /// Lets the nodes join that are online when the run begins.
    fn join_initial_nodes(&mut self, context: &mut Context<'_>) {
        for id in context.swarm.ids() {
            if context.is_online(id) {
                join(self, id, context);
            }
        }
    }

    /// Handles the engine's word that the node `id` has joined, finished or left.
    fn follow_change(&mut self, id: NodeId, context: &mut Context<'_>) {
        match self.membership().change_of(id, context) {
            Some(StatusChange::Joined) => join(self, id, context),
            Some(StatusChange::Finished(node)) => self.on_finished(node, context),
            Some(StatusChange::Left(node)) => {
                self.membership().tracker.remove(node);
                self.on_left(node, context);
            }
            None => {}
        }
        if context.is_gone(id) {
            self.membership().slots.vacate(id);
        }
    }

    /// Handles the timer that [`Membership::announce_soon`] set.
    fn serve_announcers(&mut self, context: &mut Context<'_>) {
        for node in self.membership().take_announcers() {
            self.announce(node, context);
        }
    }
}

/// Brings the node `id` online. A node that has only been away still has its slot and its pieces.
fn join(controller: &mut (impl ManagesPeers + ?Sized), id: NodeId, context: &mut Context<'_>) {
    let mut slot = controller.membership().slots.of(id);
    if slot.is_none() {
        slot = controller.admit(id, context.swarm);
    }
    let Some(node) = slot else { return };
    let is_leecher = controller.is_leecher(node);
    controller.membership().register(node, is_leecher, context);
    controller.on_joined(node, context);
}
