//! `tree-packing`: multicast trees that are packed into the topology (Zheng et al.).
//!
//! A session is data that the same nodes hold and the same nodes want. A search spreads each session over many trees,
//! and shifts rate away from those that cross busy links, so that all sessions finish together as early as they can.
//! When nodes join or leave, the sessions are formed and packed anew.
//!
//! This file has the keys, the limits and the cost. `sessions` forms the sessions and calls the search, which is in
//! `theory::trees`. `fluid` carries the trees out as rates, and `chunks` piece by piece.

mod chunks;
mod fluid;
mod sessions;

use super::assumptions::{PAIRWISE_PEERS, pairs, refusal, require_at_most, too_few_chunks_at_once};
use super::capabilities::{Capabilities, Sends};
use super::interface::{Driver, Scheme};
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::limits;
use crate::model::{Engine, Named, Node, Seconds, Setup};
use crate::scenario::Key;
use crate::theory::population::{Population, Uploaders};
use crate::theory::trees::{Bandwidth, PackingSettings};

/// Each join or departure starts a search over all pairs of peers. This is the limit on such events times such pairs.
const REPACKING_WORK: f64 = 1e8;

/// With more peers than this for each router's site, a network counts as crowded, and the search is long.
const CROWDED_PEERS_PER_SITE: f64 = 5.0;
/// A search after churn takes roughly this part of the time of the first.
const LATER_SEARCH_SHARE: f64 = 0.3;
/// With `optimal` bandwidth, the rough time of a search for each pair of peers.
const TIME_PER_PAIR: Seconds = 4e-7;
/// With `optimal` bandwidth, the rough time of a search for each pair of peers in a crowded network.
const TIME_PER_CROWDED_PAIR: Seconds = 3e-6;
/// With `optimal` bandwidth, the rough memory in bytes for each pair of peers in one part of a session.
const BYTES_PER_PAIR: f64 = 10.0;
/// With `fixed` or `mixed` bandwidth, the rough time of the search for each pair of peers.
const TIME_PER_OVERLAY_LINK: Seconds = 1e-4;
/// With `fixed` or `mixed` bandwidth, the rough memory in bytes for each pair of peers.
const BYTES_PER_OVERLAY_LINK: f64 = 100.0;
/// The bytes of one link's price, which is kept for each iteration of `price_delay`.
const BYTES_PER_PRICE: f64 = 8.0;
/// The rough time that following the trees adds to the delivery of each chunk.
const TIME_PER_DELIVERY: Seconds = 6e-8;

const LATECOMERS_IN_PACKETS: &str = "in packets `tree-packing` does not tie a piece to a tree: peers ask for pieces along the \
    trees' edges. After a late join some can finish well before the plan has them, so the mean may be below the chunk engine's";

pub(super) fn entry() -> Entry<dyn Scheme> {
    let about = "Multicast trees packed into the topology by gradient projection (Zheng et al.)";
    Entry::new("tree-packing", about, |keys| {
        Ok(Box::new(PackingSettings {
            bandwidth: keys.named("bandwidth")?,
            parts: keys.whole("parts", 1..=limits::PEERS)?,
            price_delay: keys.whole("price_delay", 0..=100)?,
            gap: keys.number("gap", 0.0..=0.5)?,
            iterations: keys.whole("iterations", 1..=100_000)?,
        }) as _)
    })
    .with_keys(&[
        Key::choice("bandwidth", Bandwidth::NAMES, "how overlay links get their bandwidth").or("optimal"),
        Key::whole("parts", "how many parts each session is split into").or("1"),
        Key::whole("price_delay", "by how many iterations link prices arrive late").or("0"),
        Key::quantity("gap", "the duality gap at which the search stops").or("0.002"),
        Key::whole("iterations", "the most iterations of the search").or("3000"),
    ])
}

impl Scheme for PackingSettings {
    fn build(&self, setup: &Setup) -> Result<Driver<'static>> {
        let packer = sessions::Packer::new(*self, &setup.swarm);
        Ok(match setup.engine {
            Engine::Chunk => Driver::Controller(Box::new(chunks::ChunkTrees::new(packer, setup))),
            _ => Driver::Planner(Box::new(fluid::FluidTrees::new(packer, &setup.swarm))),
        })
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities::new(Sends::Pieces).with_parts().without_stock()
    }

    fn check(&self, setup: &Setup) -> Result<()> {
        if self.bandwidth == Bandwidth::Optimal {
            require_at_most(PAIRWISE_PEERS.saturating_mul(self.parts), setup, "raise `controller.parts`")?;
        } else {
            require_at_most(PAIRWISE_PEERS, setup, "set `controller.bandwidth = \"optimal\"` and `controller.parts`")?;
        }
        let changes =
            |node: &Node| usize::from(node.join > 0.0) + usize::from(node.leave.is_finite()) + 2 * node.absences.len();
        let events = setup.swarm.nodes.iter().map(changes).sum::<usize>();
        let peers = setup.swarm.peer_count();
        if events as f64 * pairs(setup) <= REPACKING_WORK {
            return Ok(());
        }
        let why = format!(
            "would search anew for each of {events} joins and departures among {peers} peers, past its limit; \
             use `cascade` or `bittorrent`"
        );
        Err(refusal(setup, &why))
    }

    fn warnings(&self, setup: &Setup) -> Vec<String> {
        let mut warnings = too_few_chunks_at_once(setup);
        if setup.engine == Engine::Packet && setup.swarm.late_joiner().is_some() {
            warnings.push(LATECOMERS_IN_PACKETS.into());
        }
        warnings
    }

    fn cost(&self, setup: &Setup) -> Workload {
        let swarm = &setup.swarm;
        let population = Population::of(&setup.swarm, Uploaders::Everybody);
        let peers = population.online as f64;
        let pairs = (population.online as f64).powi(2);
        // The search is long where many peers share the links of a few routers. Churn starts shorter ones.
        let is_crowded =
            swarm.topology.as_ref().is_some_and(|core| peers > CROWDED_PEERS_PER_SITE * core.sites.len() as f64);
        let churn_events = (population.changes - swarm.receivers().count() as f64).max(0.0);
        let searches = 1.0 + LATER_SEARCH_SHARE * churn_events;
        let search = match self.bandwidth {
            Bandwidth::Optimal => {
                let memory = BYTES_PER_PAIR * peers * peers.min(PAIRWISE_PEERS as f64);
                let time_per_pair = if is_crowded { TIME_PER_CROWDED_PAIR } else { TIME_PER_PAIR };
                Workload::new(memory, time_per_pair * searches * pairs / self.parts as f64)
            }
            Bandwidth::Fixed | Bandwidth::Mixed => {
                let bytes_per_link = BYTES_PER_OVERLAY_LINK + BYTES_PER_PRICE * self.price_delay as f64;
                Workload::new(bytes_per_link * pairs, TIME_PER_OVERLAY_LINK * pairs)
            }
        };
        let delivery_time = if setup.engine == Engine::Fluid { 0.0 } else { TIME_PER_DELIVERY * setup.deliveries() };
        search + Workload::new(0.0, delivery_time)
    }
}
