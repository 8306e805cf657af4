//! Cuts the founders into cells, within each of which every relay serves every peer.

use super::super::objective::Objective;
use super::members::Members;
use super::messages::Speed;
use crate::model::{NodeId, Seconds};

const LARGEST_CELL: usize = 1024;
const SMALLEST_CELL: usize = 4;
/// What a peer's messages to one relay cost, in chunks.
const MESSAGES_COST: f64 = 0.1;
/// The part of the source's output that a third hop is expected to lose.
const THIRD_HOP_RISK: f64 = 0.05;

/// How the cells get their stock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Feeding {
    /// The source feeds one cell after another: two hops.
    InTurn,
    /// The relays in the same seat of every cell, a column, share what the source sends to any of them: three hops.
    ByColumn,
}

impl Feeding {
    /// The stock that goes out unasked, over what would suffice if nothing were lost.
    pub(super) fn redundancy(self) -> f64 {
        match self {
            Feeding::InTurn => 1.5,
            Feeding::ByColumn => 1.8,
        }
    }

    pub(super) fn hops(self) -> f64 {
        match self {
            Feeding::InTurn => 2.0,
            Feeding::ByColumn => 3.0,
        }
    }
}

pub(super) struct Layout {
    /// Each cell's members, the fastest first.
    pub cells: Vec<Vec<NodeId>>,
    pub feeding: Feeding,
    /// No more of a cell's members than this are relays: there would be no stock for them.
    most_relays: usize,
    /// By node, its cell and its seat there.
    places: Vec<Option<(u32, u32)>>,
}

impl Layout {
    /// The layout with the best estimate, for a one-way delay of `latency`.
    pub(super) fn choose(members: &Members, latency: Seconds) -> Self {
        let speed = |id: &NodeId| members.of(*id).relay_speed();
        let mut fastest_first = members.founders.clone();
        fastest_first.sort_by(|a, b| speed(b).total_cmp(&speed(a)));
        let speeds: Vec<Speed> = fastest_first.iter().map(speed).collect();

        let fewest = speeds.len().div_ceil(LARGEST_CELL).max(1);
        let counts = std::iter::successors(Some(fewest), |count| {
            Some(count + count.div_ceil(5)).filter(|next| next * SMALLEST_CELL <= speeds.len())
        });
        let choices = counts.flat_map(|count| [(count, Feeding::InTurn), (count, Feeding::ByColumn)]);
        let (count, feeding) = choices
            .map(|(count, feeding)| (estimate(members, &speeds, latency, count, feeding), (count, feeding)))
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .map_or((1, Feeding::InTurn), |best| best.1);

        // In each round the weakest cell so far picks first.
        let mut cells = vec![(0.0, Vec::new()); count];
        for round in fastest_first.chunks(count) {
            cells.sort_by(|a: &(Speed, _), b| a.0.total_cmp(&b.0));
            for (cell, id) in cells.iter_mut().zip(round) {
                cell.0 += speed(id);
                cell.1.push(*id);
            }
        }
        let cells: Vec<Vec<NodeId>> = cells.into_iter().map(|cell| cell.1).collect();
        let mut places = vec![None; members.count()];
        for (cell, seats) in (0..).zip(&cells) {
            for (seat, id) in (0..).zip(seats) {
                places[id.index()] = Some((cell, seat));
            }
        }
        Self { cells, feeding, most_relays: (2.0 * members.chunks) as usize + SMALLEST_CELL, places }
    }

    /// `None` for the source and for peers that came late.
    pub(super) fn cell_of(&self, id: NodeId) -> Option<usize> {
        self.places[id.index()].map(|place| place.0 as usize)
    }

    pub(super) fn relays(&self, cell: usize) -> &[NodeId] {
        &self.cells[cell][..self.cells[cell].len().min(self.most_relays)]
    }

    /// The relays that share `id`'s stock, with itself.
    pub(super) fn column(&self, id: NodeId) -> Vec<NodeId> {
        match self.places[id.index()] {
            Some((_, seat)) if self.feeding == Feeding::ByColumn => {
                self.cells.iter().filter_map(|cell| cell.get(seat as usize).copied()).collect()
            }
            _ => vec![id],
        }
    }

    /// The server that deals `id` its stock.
    pub(super) fn server_of(&self, id: NodeId, members: &Members) -> NodeId {
        members.server_of(match self.places[id.index()] {
            Some((_, seat)) if self.feeding == Feeding::ByColumn => seat as usize,
            Some((cell, seat)) => seat as usize + cell as usize * self.cells[0].len(),
            None => id.index(),
        })
    }

    pub(super) fn cell_size(&self) -> f64 {
        self.cells[0].len() as f64
    }
}

/// Roughly the objective with `count` cells. `speeds` are the founders', in falling order.
fn estimate(members: &Members, speeds: &[Speed], latency: Seconds, count: usize, feeding: Feeding) -> Seconds {
    let chunks = members.chunks;
    let cells = count as f64;
    let size = speeds.len() as f64 / cells;
    let relays = &speeds[..speeds.len().min(count.saturating_mul(chunks as usize))];
    // A cell cannot lend another the speed of its fastest relay.
    let fastest = relays.get(count / 2).copied().unwrap_or(0.0);
    let capacity: Speed = relays.iter().map(|speed| speed.min(fastest)).sum();
    let receivers = members.founders.iter().filter(|&&id| members.of(id).weight > 0.0).count() as f64;

    let feed = chunks / members.server_speed;
    let relaying = chunks * receivers / capacity;
    let waiting_share = if members.objective == Objective::Mean { 0.5 } else { 1.0 };
    let (feed, spreading) = match feeding {
        Feeding::InTurn => (feed * (1.0 + feeding.redundancy() * (cells - 1.0) * waiting_share), 0.0),
        Feeding::ByColumn => (feed * (1.0 + THIRD_HOP_RISK), cells),
    };
    let earliest = feed.max(chunks / members.usual_downlink);
    // Nobody finishes before `earliest`, and those for whom the relays are too slow finish evenly up to `relaying`.
    let transfer = match members.objective {
        Objective::Mean if relaying > earliest => (earliest * earliest / relaying + relaying) / 2.0,
        _ => earliest.max(relaying),
    };
    let sends = waiting_share * (size.min(2.0 * chunks) + spreading) + MESSAGES_COST * size.min(2.0 * chunks);
    // Small cells differ more in what they lose to silent and slow members.
    let imbalance = 0.3 * relaying * (1.0 / size.sqrt() - 1.0 / (speeds.len() as f64).sqrt());
    transfer + sends * relays.len() as f64 / capacity + imbalance + feeding.hops() * latency
}
