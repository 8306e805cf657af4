//! What the registry knows of `bittorrent`.

use super::blocks::Blocks;
use super::packets;
use super::rules::{BLOCK, Flavour, KEYS, LIBTORRENT_SLOTS, Rules};
use super::torrent::{self, Torrent};
use super::tracker;
use super::whole_pieces::WholePieces;
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{Bits, Engine, Setup, Transport};
use crate::scheme::capabilities::{Capabilities, Sends};
use crate::scheme::interface::{Driver, Scheme};
use crate::theory::population::{Population, Uploaders};

pub(in crate::scheme) fn entry() -> Entry<dyn Scheme> {
    Entry::new("bittorrent", "Rarest first and tit-for-tat in bounded neighbourhoods", |keys| {
        Ok(Box::new(Rules::read(keys)?) as _)
    })
    .with_keys(KEYS)
}

impl Rules {
    fn sends_whole_pieces(&self, setup: &Setup) -> bool {
        setup.engine != Engine::Packet && !self.has_blocks()
    }
}

impl Scheme for Rules {
    fn build(&self, setup: &Setup) -> Result<Driver<'static>> {
        Ok(match setup.engine {
            Engine::Packet => Driver::Protocol(packets::protocols(Torrent::new(*self, setup), setup)),
            _ if self.sends_whole_pieces(setup) => Driver::Controller(Box::new(WholePieces::new(*self, setup))),
            _ => Driver::Controller(Box::new(Blocks::new(Torrent::new(*self, setup), setup))),
        })
    }

    fn capabilities(&self) -> Capabilities {
        let capabilities = Capabilities::new(Sends::Pieces)
            .in_engines(&[Engine::Chunk, Engine::Packet])
            .over(&[Transport::Tcp])
            .replanning(false)
            .with_parts();
        if self.has_blocks() { capabilities.with_chunks_of(BLOCK) } else { capabilities }
    }

    fn chunk_size(&self, _setup: &Setup) -> Option<Bits> {
        Some(BLOCK)
    }

    fn warnings(&self, setup: &Setup) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.locality > 0.0 && tracker::localities(&setup.swarm).iter().all(|&locality| locality == 0) {
            warnings.push("`controller.locality` has no effect unless the nodes are in several regions or ISPs".into());
        }
        // A result folder's scenario spells out the original client's defaults.
        if self.flavour == Flavour::Libtorrent && self.smart_seed {
            warnings.push(format!(
                "`controller.smart_seed` is true, but libtorrent's seeds are not smart; for its defaults, such as \
                 {LIBTORRENT_SLOTS} slots, leave out `smart_seed`, `slots`, `min_neighbours` and `max_neighbours`"
            ));
        }
        warnings
    }

    fn cost(&self, setup: &Setup) -> Workload {
        let population = Population::of(&setup.swarm, Uploaders::Everybody);
        let peers = population.online as f64;
        let chunks = f64::from(setup.swarm.chunks);
        if self.sends_whole_pieces(setup) {
            let delivery = 2.6e-7 * population.cache_penalty() + 1e-10 * chunks;
            return Workload::new(peers * (1.2 * chunks + 2.5e3), setup.deliveries() * delivery);
        }
        let blocks_per_piece = f64::from(torrent::blocks_per_piece(self, &setup.swarm));
        let pieces = chunks / blocks_per_piece;
        let neighbours = peers.min(self.max_neighbours.min(2 * self.min_neighbours) as f64);
        // Every piece is announced to every neighbour.
        let announcement = if setup.engine == Engine::Packet { 1e-6 } else { 5e-8 };
        Workload::new(
            peers * (chunks + 14.0 * pieces + neighbours * (500.0 + pieces / 8.0)),
            setup.deliveries() * (5e-7 + (neighbours * announcement + 2e-10 * pieces) / blocks_per_piece),
        )
    }
}
