//! The links' capacities in an inquiry's own measure, which is chunks a tick.

use crate::model::{Bits, Rate, Seconds, Swarm};
use crate::net::QueueId;

/// They are only compared roughly, so single precision will do, and halves the memory.
#[derive(Default)]
pub(super) struct Capacities {
    uplinks: Vec<f32>,
    downlinks: Vec<f32>,
    core: Vec<f32>,
}

impl Capacities {
    /// A chunk takes `wire_size` on a link, with its headers.
    pub(super) fn new(swarm: &Swarm, wire_size: Bits, tick: Seconds) -> Self {
        let in_chunks = |rate: Rate| (rate * tick / wire_size) as f32;
        let core = swarm.topology.iter().flat_map(|topology| &topology.links);
        Self {
            uplinks: swarm.nodes.iter().map(|node| in_chunks(node.uplink)).collect(),
            downlinks: swarm.nodes.iter().map(|node| in_chunks(node.downlink)).collect(),
            core: core.map(|link| in_chunks(link.capacity)).collect(),
        }
    }

    pub(super) fn of(&self, link: QueueId) -> f64 {
        f64::from(match link {
            QueueId::Uplink(node) => self.uplinks[node.index()],
            QueueId::Downlink(node) => self.downlinks[node.index()],
            QueueId::Core(link) => self.core[link],
        })
    }
}
