//! The tracker: its lists of who is online, and whom it introduces to whom.

use std::collections::BTreeMap;

use rand::RngExt;
use rand::seq::SliceRandom;

use super::rules::Rules;
use crate::controller::NodeSlot;
use crate::model::{NodeId, Swarm};
use crate::util::random::Stream;

/// The number of a region or an ISP.
pub(super) type Locality = u32;

/// However few nodes its locality has, a peer may seek this many neighbours.
const FEWEST_NEIGHBOURS: usize = 4;

/// By node. Two nodes share a locality if they share both region and ISP, as far as they have any.
pub(super) fn localities(swarm: &Swarm) -> Vec<Locality> {
    let isp = |id: NodeId| swarm.topology.as_ref().and_then(|core| core.routers[core.router(id)].isp.as_deref());
    let mut numbers = BTreeMap::new();
    let number_of = |id: NodeId| {
        let next = numbers.len() as Locality;
        *numbers.entry((swarm.node(id).region.as_deref(), isp(id))).or_insert(next)
    };
    swarm.ids().map(number_of).collect()
}

/// Disjoint sets, from which members are drawn at random without repeats.
#[derive(Default)]
struct Lists {
    lists: Vec<Vec<NodeSlot>>,
    /// By seat, its list and its place in that.
    places: Vec<Option<(u32, u32)>>,
}

impl Lists {
    fn members(&self, list: u32) -> &[NodeSlot] {
        self.lists.get(list as usize).map_or(&[], Vec::as_slice)
    }

    fn list_of(&self, seat: NodeSlot) -> Option<u32> {
        self.places.get(seat.index()).copied().flatten().map(|(list, _)| list)
    }

    fn insert(&mut self, list: u32, seat: NodeSlot) {
        if self.list_of(seat).is_none() {
            self.places.resize(self.places.len().max(seat.index() + 1), None);
            self.lists.resize(self.lists.len().max(list as usize + 1), Vec::new());
            self.places[seat.index()] = Some((list, self.members(list).len() as u32));
            self.lists[list as usize].push(seat);
        }
    }

    fn remove(&mut self, seat: NodeSlot) {
        let Some((list, place)) = self.places.get_mut(seat.index()).and_then(Option::take) else { return };
        let members = &mut self.lists[list as usize];
        members.swap_remove(place as usize);
        if let Some(moved) = members.get(place as usize) {
            self.places[moved.index()] = Some((list, place));
        }
    }

    /// One of the members that the `drawn` draws before this one have left.
    fn draw(&mut self, list: u32, drawn: usize, rng: &mut Stream) -> Option<NodeSlot> {
        let members = self.lists.get_mut(list as usize).filter(|members| drawn < members.len())?;
        let pick = rng.random_range(drawn..members.len());
        members.swap(drawn, pick);
        for place in [drawn, pick] {
            self.places[members[place].index()] = Some((list, place as u32));
        }
        Some(members[drawn])
    }
}

/// The one list of those that are not kept by locality.
const ALL: u32 = 0;

/// How many neighbours a node has in its own locality, and elsewhere.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Neighbours {
    pub local: usize,
    pub foreign: usize,
}

#[derive(Default)]
pub(super) struct Tracker {
    online: Lists,
    by_locality: Lists,
    /// Those that still take pieces. A seed is told only of these.
    leechers: Lists,
    /// Those that started with pieces.
    publishers: Lists,
    /// In the chunk engine, those that announce once all the changes of this tick are in.
    announcing: Vec<NodeSlot>,
}

impl Tracker {
    pub(super) fn add(&mut self, seat: NodeSlot, locality: Locality, is_leecher: bool, is_publisher: bool) {
        self.online.insert(ALL, seat);
        self.by_locality.insert(locality, seat);
        if is_leecher {
            self.leechers.insert(ALL, seat)
        } else {
            self.leechers.remove(seat)
        }
        if is_publisher {
            self.publishers.insert(ALL, seat);
        }
    }

    pub(super) fn finish(&mut self, seat: NodeSlot) {
        self.leechers.remove(seat);
    }

    pub(super) fn remove(&mut self, seat: NodeSlot) {
        for lists in [&mut self.online, &mut self.by_locality, &mut self.leechers, &mut self.publishers] {
            lists.remove(seat);
        }
    }

    pub(super) fn online(&self) -> &[NodeSlot] {
        self.online.members(ALL)
    }

    pub(super) fn leechers(&self) -> &[NodeSlot] {
        self.leechers.members(ALL)
    }

    pub(super) fn is_online(&self, seat: NodeSlot) -> bool {
        self.online.list_of(seat).is_some()
    }

    pub(super) fn is_leecher(&self, seat: NodeSlot) -> bool {
        self.leechers.list_of(seat).is_some()
    }

    /// Sorts the `neighbours` of `seat` by locality.
    pub(super) fn count(&self, seat: NodeSlot, neighbours: impl Iterator<Item = NodeSlot>) -> Neighbours {
        let mut count = Neighbours::default();
        for other in neighbours {
            let is_local = self.by_locality.list_of(other) == self.by_locality.list_of(seat);
            *(if is_local { &mut count.local } else { &mut count.foreign }) += 1;
        }
        count
    }

    /// Notes that `seat` will announce, and says whether it is the first since [`Tracker::take_announcers`].
    pub(super) fn expect(&mut self, seat: NodeSlot) -> bool {
        self.announcing.push(seat);
        self.announcing.len() == 1
    }

    /// Publishers keep looking for leechers. The others follow in a random order, so that their numbers do not matter.
    pub(super) fn take_announcers(&mut self, rng: &mut Stream) -> Vec<NodeSlot> {
        let mut first = self.publishers.members(ALL).to_vec();
        let mut others = std::mem::take(&mut self.announcing);
        others.sort_unstable();
        others.dedup();
        others.retain(|&seat| self.is_online(seat));
        for seats in [&mut first, &mut others] {
            seats.shuffle(rng);
        }
        first.append(&mut others);
        first
    }

    /// Random nodes that `are_suitable`, to bring a node that `has` so many neighbours up to `min_neighbours`.
    ///
    /// With `locality` this is the biased selection of Bindal et al., Improving Traffic Locality in BitTorrent, 2006.
    pub(super) fn introduce(
        &mut self,
        seat: NodeSlot,
        has: Neighbours,
        rules: &Rules,
        are_suitable: impl Fn(NodeSlot) -> bool,
        rng: &mut Stream,
    ) -> Vec<NodeSlot> {
        let mut search = Search { seat, has, chosen: Vec::new(), draws: 8 * rules.max_neighbours, are_suitable };
        let total = rules.min_neighbours;
        if rules.locality == 0.0 || self.by_locality.lists.len() < 2 {
            search.fill(self, Among::Everybody, total, Neighbours { local: total, foreign: total }, rng);
            return search.chosen;
        }
        // One neighbour from elsewhere comes first, or a locality might be cut off.
        search.fill(self, Among::Everybody, total, Neighbours { local: 0, foreign: 1 }, rng);
        let local = (rules.locality * total as f64).round() as usize;
        search.fill(self, Among::Locals, total, Neighbours { local, foreign: 0 }, rng);
        // The share holds in a small locality too, whose peers then have fewer neighbours.
        let in_proportion = (search.has.local as f64 * (1.0 / rules.locality - 1.0)).round() as usize;
        let foreign = if local == 0 { total } else { in_proportion };
        let foreign = foreign.max(FEWEST_NEIGHBOURS.saturating_sub(search.has.local));
        search.fill(self, Among::Everybody, total, Neighbours { local: total, foreign }, rng);
        search.chosen
    }
}

#[derive(Clone, Copy)]
enum Among {
    Everybody,
    Locals,
}

struct Search<F> {
    seat: NodeSlot,
    /// With those chosen.
    has: Neighbours,
    chosen: Vec<NodeSlot>,
    /// The most draws from one list.
    draws: usize,
    are_suitable: F,
}

impl<F: Fn(NodeSlot) -> bool> Search<F> {
    /// Adds neighbours up to `total` in all, and up to `most` of each kind.
    fn fill(&mut self, tracker: &mut Tracker, among: Among, total: usize, most: Neighbours, rng: &mut Stream) {
        let Some(locality) = tracker.by_locality.list_of(self.seat) else { return };
        let is_leecher = tracker.is_leecher(self.seat);
        for drawn in 0..self.draws {
            let Neighbours { local, foreign } = self.has;
            if local + foreign >= total || (local >= most.local && foreign >= most.foreign) {
                break;
            }
            let other = match among {
                Among::Locals => tracker.by_locality.draw(locality, drawn, rng),
                Among::Everybody if is_leecher => tracker.online.draw(ALL, drawn, rng),
                Among::Everybody => tracker.leechers.draw(ALL, drawn, rng),
            };
            let Some(other) = other else { break };
            let (count, most) = match tracker.by_locality.list_of(other) == Some(locality) {
                true => (&mut self.has.local, most.local),
                false => (&mut self.has.foreign, most.foreign),
            };
            let can_trade = other != self.seat && (is_leecher || tracker.is_leecher(other));
            if *count < most && can_trade && (self.are_suitable)(other) && !self.chosen.contains(&other) {
                *count += 1;
                self.chosen.push(other);
            }
        }
    }
}
