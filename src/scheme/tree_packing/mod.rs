//! `tree-packing`: Zheng et al. Sessions follow from who has and who wants each part of the file.

mod chunks;
mod fluid;
mod sessions;

use super::assumptions::{PAIRWISE_PEERS, pairs, refusal, require_at_most, too_few_chunks_at_once};
use super::capabilities::{Capabilities, Sends};
use super::interface::{Driver, Scheme};
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::limits;
use crate::model::{Engine, Named, Node, Setup};
use crate::scenario::Key;
use crate::theory::population::{Population, Uploaders};
use crate::theory::trees::{Bandwidth, PackingSettings};

/// The most joins and departures times peers squared.
const REPACKING_WORK: f64 = 1e8;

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
            "would search anew for each of {events} joins and departures among {peers} peers, past its limit; use `cascade` or `bittorrent`"
        );
        Err(refusal(setup, &why))
    }

    fn warnings(&self, setup: &Setup) -> Vec<String> {
        too_few_chunks_at_once(setup)
    }

    fn cost(&self, setup: &Setup) -> Workload {
        let swarm = &setup.swarm;
        let population = Population::of(&setup.swarm, Uploaders::Everybody);
        let peers = population.online as f64;
        let pairs = (population.online as f64).powi(2);
        // The search is long where many peers share the links of a few routers. Churn starts shorter ones.
        let is_crowded = swarm.topology.as_ref().is_some_and(|core| peers > 5.0 * core.sites.len() as f64);
        let searches = 1.0 + 0.3 * (population.changes - swarm.receivers().count() as f64).max(0.0);
        let search = match self.bandwidth {
            Bandwidth::Optimal => {
                let each = if is_crowded { 3e-6 } else { 4e-7 };
                Workload::new(10.0 * peers * peers.min(3000.0), each * searches * pairs / self.parts as f64)
            }
            _ => Workload::new((100.0 + 8.0 * self.price_delay as f64) * pairs, 1e-4 * pairs),
        };
        search + Workload::new(0.0, if setup.engine == Engine::Fluid { 0.0 } else { 6e-8 * setup.deliveries() })
    }
}
