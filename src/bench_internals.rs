//! Workloads for the micro-benchmarks in `benches/parts.rs`. Not part of the promised API.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::code::{Reception, Symbol};
use crate::model::{NodeId, Swarm, Tick};
use crate::theory::{Member, bounds, mutualcast, rateless, routing};
use crate::util::calendar::{Calendar, Key, time_of};
use crate::util::random::mix;
use crate::{Result, Scenario, Simulation};

/// An event of `node` one of its own periods after `now`. Periods vary by a fifth either way.
fn following(now: Tick, node: u64) -> Key {
    Key::from(now + 800_000 + mix(node) % 400_000) << 64 | Key::from(node)
}

/// Runs `events` periodic events of `nodes` nodes through the engine's queue, and returns the last time.
pub fn calendar(nodes: u64, events: usize) -> Tick {
    let mut queue = Calendar::new(nodes as usize);
    (0..nodes).for_each(|node| queue.push(following(0, node)));
    (0..events).fold(0, |_, _| {
        let key = queue.pop_before(Tick::MAX).unwrap_or(0);
        queue.push(following(time_of(key), key as u64));
        time_of(key)
    })
}

/// The same through the standard library's heap.
pub fn binary_heap(nodes: u64, events: usize) -> Tick {
    let mut queue: BinaryHeap<Reverse<Key>> = (0..nodes).map(|node| Reverse(following(0, node))).collect();
    (0..events).fold(0, |_, _| {
        let key = queue.pop().map_or(0, |key| key.0);
        queue.push(Reverse(following(time_of(key), key as u64)));
        time_of(key)
    })
}

/// Case IV of Xie et al. with weights i/N.
pub struct Allocators(Swarm, Vec<Member>);

impl Allocators {
    /// For `count` peers.
    pub fn new(count: u32) -> Self {
        let peers: Vec<_> =
            (1..=count).map(|at| f64::from(at) / f64::from(count)).map(|part| (part, 8.0 * part, part)).collect();
        let swarm = Swarm::of(10.0, &peers);
        let members = Member::all(&swarm);
        Self(swarm, members)
    }

    /// Runs the allocator called `name`, or else the bounds.
    pub fn run(&self, name: &str) -> f64 {
        match name {
            "rateless" => rateless::allocate(10.0, &self.1).pool_rate(),
            "routing" => routing::allocate(10.0, &self.1).pool_rate(),
            "extended-mutualcast" => mutualcast::extended(10.0, &self.1).pool_rate(),
            _ => bounds::bounds(&self.0).dynamic_bound.unwrap_or(0.0),
        }
    }
}

/// Feeds one peer until it decodes `chunks` chunks under the `[code]` table `settings`; returns how many it took.
pub fn decode(settings: &str, chunks: u32) -> Result<u64> {
    let simulation =
        Simulation::new(&Scenario::built_in("case-1")?.with("code", settings)?.with("file.chunks", chunks)?)?;
    let mut code = simulation.code.build(&simulation.setup);
    let peer = NodeId::new(1);
    let mut made = 0;
    loop {
        let proposed = Symbol { id: made, slot: Symbol::UNSHARED };
        let id = code.emit(proposed, NodeId::SOURCE, peer);
        made += 1;
        // Skipping every other symbol keeps a systematic code from merely copying.
        if made % 2 == 0 && code.receive(peer, Symbol { id, ..proposed }, &[]) == Reception::Decoded {
            return Ok(made / 2);
        }
    }
}
