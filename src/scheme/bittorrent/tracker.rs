//! The tracker, which knows who is online and introduces peers to each other.
//!
//! It answers an announcement with peers drawn at random. A seed is told only of leechers, since two seeds have nothing
//! to trade. With the key `locality`, the draw favours the announcer's *locality*, which is its region and ISP.
//!
//! Both engines use this tracker. It does no I/O, and knows a node only by its slot.

use std::collections::BTreeMap;

use rand::RngExt;

use super::rules::Rules;
use crate::controller::NodeSlot;
use crate::model::Swarm;
use crate::util::random::Stream;

/// The number of a locality. Localities are numbered from 0.
pub(super) type Locality = u32;

/// However few nodes its locality has, a peer may seek this many neighbours.
const FEWEST_NEIGHBOURS: usize = 4;
/// A search gives up on a list after this many draws for each neighbour that a peer may have. The number is tuned: more
/// draws find the last suitable peers of a large swarm more often, and make a search that finds none take longer.
const DRAWS_PER_NEIGHBOUR: usize = 8;

/// The locality of each node. Two nodes share a locality if they share both region and ISP, as far as they have any.
pub(super) fn localities(swarm: &Swarm) -> Vec<Locality> {
    let mut numbers = BTreeMap::new();
    let mut localities = Vec::with_capacity(swarm.nodes.len());
    for id in swarm.ids() {
        let region = swarm.node(id).region.as_deref();
        let isp = swarm.topology.as_ref().and_then(|core| core.routers[core.router(id)].isp.as_deref());
        let unused_number = numbers.len() as Locality;
        let number = *numbers.entry((region, isp)).or_insert(unused_number);
        localities.push(number);
    }
    localities
}

/// Numbered lists of nodes, from which members are drawn at random without repeats. A node is in at most one of them.
#[derive(Default)]
struct DrawLists {
    lists: Vec<Vec<NodeSlot>>,
    /// Where each node is listed, indexed by its slot, so that removing a node needs no search.
    listings: Vec<Option<Listing>>,
}

#[derive(Clone, Copy)]
struct Listing {
    list: u32,
    index: u32,
}

impl DrawLists {
    fn members(&self, list: u32) -> &[NodeSlot] {
        self.lists.get(list as usize).map_or(&[], Vec::as_slice)
    }

    fn listing(&self, node: NodeSlot) -> Option<Listing> {
        *self.listings.get(node.index())?
    }

    fn list_of(&self, node: NodeSlot) -> Option<u32> {
        self.listing(node).map(|listing| listing.list)
    }

    /// Adds `node` to `list`, unless it is in a list already.
    fn insert(&mut self, list: u32, node: NodeSlot) {
        if self.list_of(node).is_none() {
            self.listings.resize(self.listings.len().max(node.index() + 1), None);
            self.lists.resize(self.lists.len().max(list as usize + 1), Vec::new());
            self.listings[node.index()] = Some(Listing { list, index: self.members(list).len() as u32 });
            self.lists[list as usize].push(node);
        }
    }

    fn remove(&mut self, node: NodeSlot) {
        let Some(listing) = self.listing(node) else { return };
        self.listings[node.index()] = None;
        let members = &mut self.lists[listing.list as usize];
        members.swap_remove(listing.index as usize);
        if let Some(moved) = members.get(listing.index as usize) {
            self.listings[moved.index()] = Some(listing);
        }
    }

    /// Draws a member of `list` that the last `drawn` draws did not give.
    ///
    /// This is one step of a Fisher-Yates shuffle: the members that have been drawn collect at the front of the list.
    fn draw(&mut self, list: u32, drawn: usize, rng: &mut Stream) -> Option<NodeSlot> {
        let members = self.lists.get_mut(list as usize)?;
        if drawn >= members.len() {
            return None;
        }
        let pick = rng.random_range(drawn..members.len());
        members.swap(drawn, pick);
        for index in [drawn, pick] {
            self.listings[members[index].index()] = Some(Listing { list, index: index as u32 });
        }
        Some(members[drawn])
    }
}

/// The number of the only list in those [`DrawLists`] that are not split by locality.
const ONLY_LIST: u32 = 0;

/// How many neighbours a node has in its own locality, and how many elsewhere.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct NeighbourCounts {
    pub local: usize,
    pub foreign: usize,
}

#[derive(Default)]
pub(super) struct Tracker {
    online: DrawLists,
    /// The online nodes again, in one list for each locality.
    by_locality: DrawLists,
    leechers: DrawLists,
    /// The online nodes that started with pieces. Only the chunk engine lists them.
    publishers: DrawLists,
}

impl Tracker {
    /// Lists `node` as online. If it is listed already, this only updates whether it is a leecher.
    pub(super) fn add(&mut self, node: NodeSlot, locality: Locality, is_leecher: bool) {
        self.online.insert(ONLY_LIST, node);
        self.by_locality.insert(locality, node);
        if is_leecher {
            self.leechers.insert(ONLY_LIST, node);
        } else {
            self.leechers.remove(node);
        }
    }

    pub(super) fn add_publisher(&mut self, node: NodeSlot) {
        self.publishers.insert(ONLY_LIST, node);
    }

    /// Notes that `node` has become a seed.
    pub(super) fn finish(&mut self, node: NodeSlot) {
        self.leechers.remove(node);
    }

    pub(super) fn remove(&mut self, node: NodeSlot) {
        for lists in [&mut self.online, &mut self.by_locality, &mut self.leechers, &mut self.publishers] {
            lists.remove(node);
        }
    }

    pub(super) fn online(&self) -> &[NodeSlot] {
        self.online.members(ONLY_LIST)
    }

    pub(super) fn leechers(&self) -> &[NodeSlot] {
        self.leechers.members(ONLY_LIST)
    }

    pub(super) fn publishers(&self) -> &[NodeSlot] {
        self.publishers.members(ONLY_LIST)
    }

    pub(super) fn is_online(&self, node: NodeSlot) -> bool {
        self.online.list_of(node).is_some()
    }

    pub(super) fn is_leecher(&self, node: NodeSlot) -> bool {
        self.leechers.list_of(node).is_some()
    }

    /// Counts how many of the `neighbours` of `node` share its locality, and how many do not.
    pub(super) fn count(&self, node: NodeSlot, neighbours: impl Iterator<Item = NodeSlot>) -> NeighbourCounts {
        let mut counts = NeighbourCounts::default();
        for other in neighbours {
            if self.by_locality.list_of(other) == self.by_locality.list_of(node) {
                counts.local += 1;
            } else {
                counts.foreign += 1;
            }
        }
        counts
    }

    /// Draws random peers that are suitable, to bring `node` from the neighbours that it `has` up to `min_neighbours`.
    ///
    /// With `locality` this is the biased selection of Bindal et al., Improving Traffic Locality in BitTorrent, 2006.
    pub(super) fn introduce(
        &mut self,
        node: NodeSlot,
        has: NeighbourCounts,
        rules: &Rules,
        is_suitable: impl Fn(NodeSlot) -> bool,
        rng: &mut Stream,
    ) -> Vec<NodeSlot> {
        let total = rules.min_neighbours;
        let most_draws = DRAWS_PER_NEIGHBOUR * rules.max_neighbours;
        let mut search = PeerSearch { node, has, total, chosen: Vec::new(), most_draws, is_suitable };
        if rules.locality == 0.0 || self.by_locality.lists.len() < 2 {
            search.fill(self, Among::Everybody, NeighbourCounts { local: total, foreign: total }, rng);
            return search.chosen;
        }
        // One neighbour from elsewhere comes first, or a locality might be cut off.
        search.fill(self, Among::Everybody, NeighbourCounts { local: 0, foreign: 1 }, rng);
        let local = (rules.locality * total as f64).round() as usize;
        search.fill(self, Among::Locals, NeighbourCounts { local, foreign: 0 }, rng);
        // The share holds in a small locality too, whose peers then have fewer neighbours.
        let in_proportion = (search.has.local as f64 * (1.0 / rules.locality - 1.0)).round() as usize;
        let foreign = if local == 0 { total } else { in_proportion };
        let foreign = foreign.max(FEWEST_NEIGHBOURS.saturating_sub(search.has.local));
        search.fill(self, Among::Everybody, NeighbourCounts { local: total, foreign }, rng);
        search.chosen
    }
}

/// The nodes from which a search draws.
#[derive(Clone, Copy)]
enum Among {
    Everybody,
    Locals,
}

/// The answer to one announcement, while it is being put together.
struct PeerSearch<F> {
    /// The node that announced.
    node: NodeSlot,
    /// The neighbours that the node has, including the peers chosen so far.
    has: NeighbourCounts,
    /// The number of neighbours at which the search stops.
    total: usize,
    chosen: Vec<NodeSlot>,
    /// The most draws in one call of [`PeerSearch::fill`].
    most_draws: usize,
    is_suitable: F,
}

impl<F: Fn(NodeSlot) -> bool> PeerSearch<F> {
    /// Chooses peers until the node has its total, or has `most` of both kinds.
    fn fill(&mut self, tracker: &mut Tracker, among: Among, most: NeighbourCounts, rng: &mut Stream) {
        let Some(locality) = tracker.by_locality.list_of(self.node) else { return };
        let is_leecher = tracker.is_leecher(self.node);
        for drawn in 0..self.most_draws {
            let NeighbourCounts { local, foreign } = self.has;
            if local + foreign >= self.total || (local >= most.local && foreign >= most.foreign) {
                break;
            }
            let other = match among {
                Among::Locals => tracker.by_locality.draw(locality, drawn, rng),
                Among::Everybody if is_leecher => tracker.online.draw(ONLY_LIST, drawn, rng),
                Among::Everybody => tracker.leechers.draw(ONLY_LIST, drawn, rng),
            };
            let Some(other) = other else { break };
            let is_local = tracker.by_locality.list_of(other) == Some(locality);
            let has_room = if is_local { local < most.local } else { foreign < most.foreign };
            let can_trade = other != self.node && (is_leecher || tracker.is_leecher(other));
            if has_room && can_trade && (self.is_suitable)(other) && !self.chosen.contains(&other) {
                let count = if is_local { &mut self.has.local } else { &mut self.has.foreign };
                *count += 1;
                self.chosen.push(other);
            }
        }
    }
}
