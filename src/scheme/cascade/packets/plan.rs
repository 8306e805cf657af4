//! What is sent before anybody has been heard from. It follows from the list of members and one latency,
//! so every node can work it out.

use super::super::objective::Objective;
use super::layout::{Feeding, Layout};
use super::members::Members;
use super::messages::Speed;
use crate::model::{NodeId, Seconds};

/// What an opening of the whole file has beyond it: a part of the file, and so many chunks.
const MARGIN: (f64, f64) = (0.01, 1.0);

pub(super) struct Plan {
    pub layout: Layout,
    /// The chunks that a founder is sent unasked.
    pub opening: f64,
    /// The stock that goes out unasked beside that.
    pub spare: f64,
    /// The largest part of an opening that comes from the relays.
    pub relayed: f64,
    turns: Vec<Turn>,
}

/// A founder's place in the plan.
#[derive(Clone, Copy, Default)]
pub(super) struct Turn {
    /// The part of its opening that the source sends itself.
    pub direct: f64,
    /// When it should have been served.
    pub due: Seconds,
}

/// The source, or all the relays together.
#[derive(Clone, Copy)]
struct Server {
    speed: Speed,
    /// When the next chunk that it sends would arrive.
    free_at: Seconds,
}

impl Plan {
    pub(super) fn new(members: &Members, latency: Seconds) -> Self {
        // It travels in one byte, as tenths of a doubling from a microsecond.
        let latency = 1e-6 * ((10.0 * (latency / 1e-6).log2()).round().clamp(0.0, 255.0) / 10.0).exp2();
        let layout = Layout::choose(members, latency);
        let chunks = members.chunks;
        let cells = layout.cells.len();
        let relays = (0..cells).flat_map(|cell| layout.relays(cell).iter().take(chunks as usize));
        let (count, speed) = relays.fold((0.0, 0.0), |sum, &id| (sum.0 + 1.0, sum.1 + members.of(id).relay_speed()));
        let speed = if members.founders.len() > 1 { speed } else { 0.0 };
        let source_speed = members.server_speed;

        // Enough to last until a first grant can be back.
        let rate = (speed / cells as f64 + source_speed).min(members.usual_downlink);
        let opening = (4.0 * layout.cell_size()).max(6.0 * latency * rate).max(32.0);
        let opening = if opening > chunks / 2.0 { chunks * (1.0 + MARGIN.0) + MARGIN.1 } else { opening };

        let (feeds, spreading) = match layout.feeding {
            Feeding::InTurn => (cells as f64, 0.0),
            Feeding::ByColumn => (1.0, cells as f64 / 2.0 * count / speed),
        };
        // Spare stock covers what is lost until relays can ask for more.
        let until_asked = (4.0 * latency * source_speed).max(2.0 * layout.cell_size());
        let spare = ((layout.feeding.redundancy() - 1.0) * opening).min(until_asked);
        let stock = feeds * (chunks + spare);
        let relays = Server { speed, free_at: layout.feeding.hops() * latency + spreading };
        let receivers: Vec<NodeId> =
            members.founders.iter().copied().filter(|&id| members.of(id).weight > 0.0).collect();
        let alone = latency + receivers.len() as f64 * chunks / source_speed;
        let mut turns = vec![Turn::default(); members.count()];
        if speed == 0.0 || alone <= relays.free_at + stock / source_speed {
            for id in &receivers {
                turns[id.index()] = Turn { direct: 1.0, due: alone };
            }
        } else {
            let source = Server { speed: source_speed, free_at: latency + stock / source_speed };
            let fed = relays.free_at + stock / source_speed;
            share_out([source, relays], chunks, &receivers, &mut turns);
            for id in &receivers {
                turns[id.index()].due = turns[id.index()].due.max(fed);
            }
        }
        if members.objective == Objective::Last {
            let direct = receivers.iter().map(|id| turns[id.index()].direct).sum::<f64>() / receivers.len() as f64;
            let due = receivers.iter().map(|id| turns[id.index()].due).fold(0.0, f64::max);
            for id in &receivers {
                turns[id.index()] = Turn { direct, due: due * opening / chunks };
            }
        }
        let relayed = receivers.iter().map(|id| 1.0 - turns[id.index()].direct).fold(0.0, f64::max);
        Self { layout, opening, spare, relayed, turns }
    }

    pub(super) fn turn(&self, id: NodeId) -> Turn {
        self.turns[id.index()]
    }
}

/// Has the source and the relays serve one receiver after another, each as early as both together can.
fn share_out([mut source, mut relays]: [Server; 2], chunks: f64, receivers: &[NodeId], turns: &mut [Turn]) {
    for id in receivers {
        let together =
            (chunks + source.speed * source.free_at + relays.speed * relays.free_at) / (source.speed + relays.speed);
        let due = together.min(source.free_at + chunks / source.speed).min(relays.free_at + chunks / relays.speed);
        let direct = ((due - source.free_at) * source.speed / chunks).clamp(0.0, 1.0);
        (source.free_at, relays.free_at) = (source.free_at.max(due), relays.free_at.max(due));
        turns[id.index()] = Turn { direct, due };
    }
}
