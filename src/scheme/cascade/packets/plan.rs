//! The initial plan, which says what is sent before anybody has been heard from.
//!
//! It fixes the layout, the size of the initial window, and for each founder the *direct* part of that window, which
//! the servers send themselves. The rest comes through the relays. The plan follows from the list of members and one
//! latency, which travels with every chunk, so every node can work out the same one.

use super::super::objective::Objective;
use super::layout::{Feeding, Layout};
use super::members::Members;
use super::messages::Speed;
use crate::model::{NodeId, Seconds};

/// The latency travels in one byte, as tenths of a doubling from a microsecond. That reaches to about 47 s.
const LEAST_LATENCY: Seconds = 1e-6;
const LATENCY_STEPS_PER_DOUBLING: f64 = 10.0;

// An initial window must last until a first grant can be back. A larger one risks more on advertised speeds and on
// peers that may be silent. It is the largest of three tuned amounts.
/// The initial window has at least so many chunks for each member of a cell.
const WINDOW_PER_MEMBER: f64 = 4.0;
/// The initial window has at least what a peer can be sent in so many one-way delays.
const WINDOW_LATENCIES: f64 = 6.0;
/// The initial window has at least so many chunks.
const LEAST_WINDOW: f64 = 32.0;
/// An initial window above this part of the file becomes the whole file, which spares a round of grants. It is tuned.
const WHOLE_FILE_THRESHOLD: f64 = 0.5;

/// Whatever should complete a file is so many times what is lacking, and so many chunks more. A few chunks too many
/// cost less than another round trip. Both are tuned.
const MARGIN_FACTOR: f64 = 1.01;
const MARGIN_CHUNKS: f64 = 1.0;

/// Spare stock covers what is lost until relays can ask for more. So it is capped at what the servers send in so many
/// one-way delays, or at so many chunks for each member of a cell if that is more. Both are tuned.
const SPARE_LATENCIES: f64 = 4.0;
const SPARE_PER_MEMBER: f64 = 2.0;

/// What every node expects to happen before the first grants.
pub(super) struct InitialPlan {
    pub layout: Layout,
    /// How many chunks a founder is sent unasked.
    pub initial_window: f64,
    /// How much stock goes out unasked beyond the initial window, against loss.
    pub spare_stock: f64,
    /// The largest part of any founder's initial window that comes from the relays. If it is 0, no stock is dealt.
    pub relayed_part: f64,
    turns: Vec<Turn>,
}

/// A founder's place in the plan.
#[derive(Clone, Copy, Default)]
pub(super) struct Turn {
    /// The part of its initial window that the servers send themselves.
    pub direct_part: f64,
    /// When it should have been served.
    pub due: Seconds,
}

/// All the servers, or all the relays, taken as one sender.
#[derive(Clone, Copy)]
struct SenderPool {
    speed: Speed,
    /// When the next chunk that it sends would arrive.
    free_at: Seconds,
}

/// `chunks` with the margin for an amount that should complete a file.
pub(super) fn with_margin(chunks: f64) -> f64 {
    MARGIN_FACTOR * chunks + MARGIN_CHUNKS
}

impl InitialPlan {
    /// The plan for a median one-way delay of `latency` from the source to the founders.
    pub(super) fn new(members: &Members, latency: Seconds) -> Self {
        let latency = as_sent_in_a_byte(latency);
        let layout = Layout::choose(members, latency);
        let relays = relay_pool(members, &layout, latency);

        let cell_speed = relays.speed / layout.cells.len() as f64;
        let rate = (cell_speed + members.server_speed).min(members.usual_downlink);
        let window = (WINDOW_PER_MEMBER * layout.cell_size()).max(WINDOW_LATENCIES * latency * rate).max(LEAST_WINDOW);
        let is_whole_file = window > members.chunks * WHOLE_FILE_THRESHOLD;
        let initial_window = if is_whole_file { with_margin(members.chunks) } else { window };

        let until_asked = (SPARE_LATENCIES * latency * members.server_speed).max(SPARE_PER_MEMBER * layout.cell_size());
        let spare_stock = ((layout.feeding.redundancy() - 1.0) * initial_window).min(until_asked);
        let stocks_to_deal = match layout.feeding {
            Feeding::InTurn => layout.cells.len() as f64,
            Feeding::ByColumn => 1.0,
        };
        let dealing_time = stocks_to_deal * (members.chunks + spare_stock) / members.server_speed;

        let receivers: Vec<NodeId> =
            members.founders.iter().copied().filter(|&id| members.of(id).wants_file()).collect();
        let mut turns = plan_turns(members, &receivers, relays, latency, dealing_time);
        if members.objective == Objective::Last {
            // All receivers are served side by side, so each gets the mean direct part, and they are due together.
            let direct_parts = receivers.iter().map(|id| turns[id.index()].direct_part);
            let direct_part = direct_parts.sum::<f64>() / receivers.len() as f64;
            let last_finish = receivers.iter().map(|id| turns[id.index()].due).fold(0.0, f64::max);
            for id in &receivers {
                turns[id.index()] = Turn { direct_part, due: last_finish * initial_window / members.chunks };
            }
        }
        let relayed_part = receivers.iter().map(|id| 1.0 - turns[id.index()].direct_part).fold(0.0, f64::max);
        Self { layout, initial_window, spare_stock, relayed_part, turns }
    }

    pub(super) fn turn(&self, id: NodeId) -> Turn {
        self.turns[id.index()]
    }

    /// The most hops that a symbol takes under this plan.
    pub(super) fn hops(&self) -> f64 {
        if self.relayed_part > 0.0 { self.layout.feeding.hops() } else { 1.0 }
    }
}

/// `latency` as the peers read it from a chunk. The source must plan with the same value.
fn as_sent_in_a_byte(latency: Seconds) -> Seconds {
    let steps = LATENCY_STEPS_PER_DOUBLING * (latency / LEAST_LATENCY).log2();
    let byte = steps.round().clamp(0.0, u8::MAX.into());
    LEAST_LATENCY * (byte / LATENCY_STEPS_PER_DOUBLING).exp2()
}

/// The relays of all cells as one sender. A cell counts with no more relays than the file has chunks.
fn relay_pool(members: &Members, layout: &Layout, latency: Seconds) -> SenderPool {
    let cells = layout.cells.len();
    let mut count = 0.0;
    let mut speed = 0.0;
    for cell in 0..cells {
        for &id in layout.relays(cell).iter().take(members.chunks as usize) {
            count += 1.0;
            speed += members.of(id).relay_speed();
        }
    }
    // A lone founder has nobody to relay to.
    if members.founders.len() <= 1 {
        speed = 0.0;
    }
    // In the mean, a symbol waits while a relay of the mean speed sends it to half of its column.
    let spreading_time = match layout.feeding {
        Feeding::InTurn => 0.0,
        Feeding::ByColumn => cells as f64 / 2.0 * count / speed,
    };
    SenderPool { speed, free_at: layout.feeding.hops() * latency + spreading_time }
}

/// Each node's turn, if the `receivers` are served one after another and dealing the stock takes `dealing_time`.
fn plan_turns(
    members: &Members,
    receivers: &[NodeId],
    mut relays: SenderPool,
    latency: Seconds,
    dealing_time: Seconds,
) -> Vec<Turn> {
    let chunks = members.chunks;
    let mut turns = vec![Turn::default(); members.count()];
    let finish_without_relays = latency + receivers.len() as f64 * chunks / members.server_speed;
    let all_stock_relayed_at = relays.free_at + dealing_time;
    if relays.speed == 0.0 || finish_without_relays <= all_stock_relayed_at {
        for id in receivers {
            turns[id.index()] = Turn { direct_part: 1.0, due: finish_without_relays };
        }
        return turns;
    }

    // Each receiver is served as early as the servers and the relays can do it, together or either alone.
    let mut servers = SenderPool { speed: members.server_speed, free_at: latency + dealing_time };
    for id in receivers {
        let by_both =
            (chunks + servers.speed * servers.free_at + relays.speed * relays.free_at) / (servers.speed + relays.speed);
        let by_servers = servers.free_at + chunks / servers.speed;
        let by_relays = relays.free_at + chunks / relays.speed;
        let finish = by_both.min(by_servers).min(by_relays);
        let direct_part = ((finish - servers.free_at) * servers.speed / chunks).clamp(0.0, 1.0);
        servers.free_at = servers.free_at.max(finish);
        relays.free_at = relays.free_at.max(finish);
        turns[id.index()] = Turn { direct_part, due: finish.max(all_stock_relayed_at) };
    }
    turns
}
