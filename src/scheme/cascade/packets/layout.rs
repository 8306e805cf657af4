//! Cuts the founders into cells, within each of which every relay serves every peer.
//!
//! A large cell makes a relay take long to reach all its peers, and many cells make the servers take long to stock
//! them. So several numbers of cells are estimated, under both ways of feeding them, and the best is kept. A member's
//! *slot* is its position in its cell, the fastest first. Cells differ in size by at most one, and little in speed.

use super::super::objective::Objective;
use super::members::Members;
use super::messages::Speed;
use crate::model::{NodeId, Seconds};

/// The most members of a cell, which bounds the records that a node keeps and the grants that it sends.
const LARGEST_CELL: usize = 1024;
/// No number of cells is tried that would make them smaller than this.
const SMALLEST_CELL: usize = 4;
/// Each number of cells that is tried exceeds the last by one part in this many, which keeps the search short.
const SEARCH_STEP_DIVISOR: usize = 5;
/// A cell has at most so many relays for each chunk of the file, and [`SMALLEST_CELL`] more. There would be no stock
/// for others.
const RELAYS_PER_CHUNK: f64 = 2.0;

/// The redundancy of cells that are fed in turn. More survives more loss without a round trip, and takes the servers
/// longer to deal. It is tuned.
const REDUNDANCY_IN_TURN: f64 = 1.5;
/// The redundancy of cells that are fed by column, where stock has one more hop on which to be lost. It is tuned.
const REDUNDANCY_BY_COLUMN: f64 = 1.8;

/// What a peer's messages to one relay cost, in chunks. It is tuned, and a larger value favours small cells.
const MESSAGES_COST: f64 = 0.1;
/// The part of the source's output that a third hop is expected to lose. It is tuned, and a larger value favours
/// feeding in turn.
const THIRD_HOP_RISK: f64 = 0.05;
/// The weight of the charge for cells that turn out unequal. It is tuned, and a larger value favours large cells.
const IMBALANCE_COST: f64 = 0.3;
/// Where peers are served one after another, the mean peer waits for half of the others.
const MEAN_WAITING_SHARE: f64 = 0.5;

/// How the cells get their stock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Feeding {
    /// The source feeds one cell after another, so a symbol takes two hops.
    InTurn,
    /// The relays in the same slot of every cell, a *column*, share what the source sends to any of them, so a symbol
    /// takes three hops.
    ByColumn,
}

impl Feeding {
    /// The stock that goes out unasked, over what would suffice if nothing were lost.
    pub(super) fn redundancy(self) -> f64 {
        match self {
            Feeding::InTurn => REDUNDANCY_IN_TURN,
            Feeding::ByColumn => REDUNDANCY_BY_COLUMN,
        }
    }

    pub(super) fn hops(self) -> f64 {
        match self {
            Feeding::InTurn => 2.0,
            Feeding::ByColumn => 3.0,
        }
    }
}

/// Where a founder is in the layout.
#[derive(Clone, Copy)]
struct Position {
    cell: u32,
    slot: u32,
}

/// A layout that is being considered, with its estimate.
struct Candidate {
    cell_count: usize,
    feeding: Feeding,
    estimate: Seconds,
}

/// The cells, and how they are fed. There is always at least one cell, though it may be empty.
pub(super) struct Layout {
    /// Each cell's members, the fastest first.
    pub cells: Vec<Vec<NodeId>>,
    pub feeding: Feeding,
    /// How many of a cell's first members are relays, at most.
    most_relays: usize,
    /// Each node's position, if it is a founder.
    positions: Vec<Option<Position>>,
}

impl Layout {
    /// The layout with the best estimate, for a one-way delay of `latency`.
    pub(super) fn choose(members: &Members, latency: Seconds) -> Self {
        let speed = |id: &NodeId| members.of(*id).relay_speed();
        let mut fastest_first = members.founders.clone();
        fastest_first.sort_by(|a, b| speed(b).total_cmp(&speed(a)));
        let speeds: Vec<Speed> = fastest_first.iter().map(speed).collect();

        let best = best_candidate(members, &speeds, latency);
        let cells = deal_into_cells(&fastest_first, best.cell_count, members);
        let mut positions = vec![None; members.count()];
        for (cell, cell_members) in (0..).zip(&cells) {
            for (slot, id) in (0..).zip(cell_members) {
                positions[id.index()] = Some(Position { cell, slot });
            }
        }
        let most_relays = (RELAYS_PER_CHUNK * members.chunks) as usize + SMALLEST_CELL;
        Self { cells, feeding: best.feeding, most_relays, positions }
    }

    /// The cell of `id`. The servers and the peers that came late have none.
    pub(super) fn cell_of(&self, id: NodeId) -> Option<usize> {
        self.positions[id.index()].map(|position| position.cell as usize)
    }

    /// The members of `cell` that are dealt stock.
    pub(super) fn relays(&self, cell: usize) -> &[NodeId] {
        &self.cells[cell][..self.cells[cell].len().min(self.most_relays)]
    }

    /// The relays that hold the same stock as `id`, with `id` itself.
    pub(super) fn column(&self, id: NodeId) -> Vec<NodeId> {
        match self.positions[id.index()] {
            Some(Position { slot, .. }) if self.feeding == Feeding::ByColumn => {
                self.cells.iter().filter_map(|cell| cell.get(slot as usize).copied()).collect()
            }
            _ => vec![id],
        }
    }

    /// The server that deals `id` its stock.
    pub(super) fn server_of(&self, id: NodeId, members: &Members) -> NodeId {
        let column = match self.positions[id.index()] {
            Some(Position { slot, .. }) if self.feeding == Feeding::ByColumn => slot as usize,
            Some(Position { cell, slot }) => slot as usize + cell as usize * self.cells[0].len(),
            None => id.index(),
        };
        members.server_of(column)
    }

    /// The size of the largest cell, which is the first.
    pub(super) fn cell_size(&self) -> f64 {
        self.cells[0].len() as f64
    }
}

/// The number of cells and the feeding with the least estimate. `speeds` are the founders', in falling order.
fn best_candidate(members: &Members, speeds: &[Speed], latency: Seconds) -> Candidate {
    let fewest = speeds.len().div_ceil(LARGEST_CELL).max(1);
    let counts = std::iter::successors(Some(fewest), |count| {
        let next = count + count.div_ceil(SEARCH_STEP_DIVISOR);
        (next * SMALLEST_CELL <= speeds.len()).then_some(next)
    });
    let candidate = |cell_count: usize, feeding: Feeding| Candidate {
        cell_count,
        feeding,
        estimate: estimate(members, speeds, latency, cell_count, feeding),
    };
    let candidates = counts.flat_map(|count| [candidate(count, Feeding::InTurn), candidate(count, Feeding::ByColumn)]);
    candidates.min_by(|a, b| a.estimate.total_cmp(&b.estimate)).expect("the fewest cells are always tried")
}

/// Deals the founders into `count` cells of about equal speed. In each round the weakest cell so far picks first.
fn deal_into_cells(fastest_first: &[NodeId], count: usize, members: &Members) -> Vec<Vec<NodeId>> {
    #[derive(Clone, Default)]
    struct GrowingCell {
        speed: Speed,
        founders: Vec<NodeId>,
    }

    let mut cells = vec![GrowingCell::default(); count];
    for round in fastest_first.chunks(count) {
        cells.sort_by(|a, b| a.speed.total_cmp(&b.speed));
        for (cell, &id) in cells.iter_mut().zip(round) {
            cell.speed += members.of(id).relay_speed();
            cell.founders.push(id);
        }
    }
    cells.into_iter().map(|cell| cell.founders).collect()
}

/// A rough value of the objective with `count` cells. `speeds` are the founders', in falling order.
fn estimate(members: &Members, speeds: &[Speed], latency: Seconds, count: usize, feeding: Feeding) -> Seconds {
    let chunks = members.chunks;
    let cells = count as f64;
    let cell_size = speeds.len() as f64 / cells;
    let relays = &speeds[..speeds.len().min(count.saturating_mul(chunks as usize))];
    // A cell cannot lend another the speed of its fastest relay, so no relay counts for more than a middling cell's
    // best.
    let fastest = relays.get(count / 2).copied().unwrap_or(0.0);
    let capacity: Speed = relays.iter().map(|speed| speed.min(fastest)).sum();
    let receivers = members.founders.iter().filter(|&&id| members.of(id).wants_file()).count() as f64;

    let one_file_time = chunks / members.server_speed;
    let relaying_time = chunks * receivers / capacity;
    let waiting_share = if members.objective == Objective::Mean { MEAN_WAITING_SHARE } else { 1.0 };
    let feeding_time = match feeding {
        Feeding::InTurn => one_file_time * (1.0 + feeding.redundancy() * (cells - 1.0) * waiting_share),
        Feeding::ByColumn => one_file_time * (1.0 + THIRD_HOP_RISK),
    };
    let earliest = feeding_time.max(chunks / members.usual_downlink);
    // Nobody finishes before `earliest`, and those for whom the relays are too slow finish evenly up to
    // `relaying_time`.
    let fluid_time = match members.objective {
        Objective::Mean if relaying_time > earliest => (earliest * earliest / relaying_time + relaying_time) / 2.0,
        _ => earliest.max(relaying_time),
    };
    // A symbol waits while its relay sends it to others, in the column and in the cell.
    let sends_in_cell = cell_size.min(RELAYS_PER_CHUNK * chunks);
    let sends_in_column = if feeding == Feeding::ByColumn { cells } else { 0.0 };
    let sends = waiting_share * (sends_in_cell + sends_in_column) + MESSAGES_COST * sends_in_cell;
    // Small cells differ more in what they lose to silent and slow members.
    let imbalance = IMBALANCE_COST * relaying_time * (1.0 / cell_size.sqrt() - 1.0 / (speeds.len() as f64).sqrt());
    fluid_time + sends * relays.len() as f64 / capacity + imbalance + feeding.hops() * latency
}
