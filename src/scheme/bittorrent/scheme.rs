//! The entry of `bittorrent` in the registry.
//!
//! It states what the scheme needs and roughly costs, and builds the driver that suits the engine and the rules.

use super::blocks::Blocks;
use super::packets;
use super::rules::{BLOCK, Flavour, KEYS, LIBTORRENT_SLOTS, Rules};
use super::torrent::{self, Torrent};
use super::tracker;
use super::whole_pieces::WholePieces;
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{Bits, Engine, Seconds, Setup, Transport};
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
    /// Whether the run can take the chunk engine's short cut, in which a piece is one chunk.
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
        let mut warnings = Vec::from_iter(self.client.warning("bittorrent"));
        let has_one_locality = || tracker::localities(&setup.swarm).iter().all(|&locality| locality == 0);
        if self.locality > 0.0 && has_one_locality() {
            warnings.push("`controller.locality` has no effect unless the nodes are in several regions or ISPs".into());
        }
        // A result folder's scenario spells out the original client's defaults, which stay if only `client` is changed.
        if self.flavour == Flavour::Libtorrent && self.smart_seed {
            warnings.push(format!(
                "`controller.smart_seed` is true, but libtorrent's seeds are not smart; for its defaults, such as \
                 {LIBTORRENT_SLOTS} slots, leave out `smart_seed`, `slots`, `min_neighbours` and `max_neighbours`"
            ));
        }
        if self.favours_newcomers && self.smart_seed {
            let advice = "for its defaults leave out `smart_seed` and `slots`";
            warnings.push(format!("`controller.smart_seed` is true, but BEP 3 has no smart seeds; {advice}"));
        }
        warnings
    }

    fn cost(&self, setup: &Setup) -> Workload {
        if self.sends_whole_pieces(setup) { cost_of_whole_pieces(setup) } else { cost_of_clients(self, setup) }
    }
}

/// Estimates what `whole_pieces` costs. The constants are rough figures, which only serve to predict a run's size.
fn cost_of_whole_pieces(setup: &Setup) -> Workload {
    const BYTES_PER_PEER: f64 = 2.5e3;
    const BYTES_PER_PEER_AND_PIECE: f64 = 1.2;
    const DELIVERY_TIME: Seconds = 2.6e-7;
    /// The search for the rarest piece, which each delivery needs, takes this long for each piece of the file.
    const SEARCH_TIME_PER_PIECE: Seconds = 1e-10;

    let population = Population::of(&setup.swarm, Uploaders::Everybody);
    let peers = population.online as f64;
    let pieces = f64::from(setup.swarm.chunks);
    let bytes_per_peer = BYTES_PER_PEER_AND_PIECE * pieces + BYTES_PER_PEER;
    let time_per_delivery = DELIVERY_TIME * population.cache_penalty() + SEARCH_TIME_PER_PIECE * pieces;
    Workload::new(peers * bytes_per_peer, setup.deliveries() * time_per_delivery)
}

/// Estimates what a client on every node costs, in either engine. The constants are rough figures here too.
fn cost_of_clients(rules: &Rules, setup: &Setup) -> Workload {
    const BYTES_PER_PIECE: f64 = 14.0;
    const BYTES_PER_CONNECTION: f64 = 500.0;
    const DELIVERY_TIME: Seconds = 5e-7;
    /// The search for the rarest piece takes this long for each piece of the file.
    const SEARCH_TIME_PER_PIECE: Seconds = 2e-10;
    /// Every piece is announced to every neighbour with a `Have` message, which costs more as packets.
    const HAVE_TIME_IN_PACKETS: Seconds = 1e-6;
    const HAVE_TIME_IN_CHUNKS: Seconds = 5e-8;

    let peers = Population::of(&setup.swarm, Uploaders::Everybody).online as f64;
    let blocks = f64::from(setup.swarm.chunks);
    let blocks_per_piece = f64::from(torrent::blocks_per_piece(rules, &setup.swarm));
    let pieces = blocks / blocks_per_piece;
    // A peer accepts about as many connections as it opens.
    let neighbours = peers.min(rules.max_neighbours.min(2 * rules.min_neighbours) as f64);
    // Each connection has the neighbour's bitfield.
    let bytes_per_connection = BYTES_PER_CONNECTION + pieces / 8.0;
    let bytes_per_peer = blocks + BYTES_PER_PIECE * pieces + neighbours * bytes_per_connection;
    let have_time = if setup.engine == Engine::Packet { HAVE_TIME_IN_PACKETS } else { HAVE_TIME_IN_CHUNKS };
    let time_per_piece = neighbours * have_time + SEARCH_TIME_PER_PIECE * pieces;
    let time_per_delivery = DELIVERY_TIME + time_per_piece / blocks_per_piece;
    Workload::new(peers * bytes_per_peer, setup.deliveries() * time_per_delivery)
}
