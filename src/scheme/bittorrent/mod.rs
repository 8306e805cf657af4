//! `bittorrent`: a tracker, rarest first, tit-for-tat, the smart seed and end game.
//!
//! Control messages take no time and no bandwidth, and a chunk is both piece and block.

mod bitfield;
mod census;
mod chunks;
mod copies;
mod counts;
mod neighbourhood;
mod pieces;
mod tracker;

#[cfg(test)]
mod tests;

use chunks::{BitTorrent, Rules};

use super::interface::{Driver, Scheme, Sends};
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{Engine, Setup};
use crate::scenario::{Key, Settings};
use crate::theory::population::{Population, Uploaders};

pub(super) fn entry() -> Entry<dyn Scheme> {
    Entry::new("bittorrent", "Rarest first and tit-for-tat in bounded neighbourhoods", |keys| {
        let max_neighbours = keys.whole("max_neighbours", 1..=250)?;
        let most = if keys.is_given("min_neighbours") { max_neighbours } else { 250 };
        Ok(Box::new(Rules {
            slots: keys.whole("slots", 1..=250)?,
            min_neighbours: keys.whole("min_neighbours", 1..=most)?.min(max_neighbours),
            max_neighbours,
            rechoke: keys.optional("rechoke", Settings::interval)?,
            smart_seed: keys.flag("smart_seed")?,
            end_game: keys.flag("end_game")?,
        }) as _)
    })
    .with_keys(&[
        Key::whole("slots", "upload slots, one of them optimistic").or("5"),
        Key::whole("min_neighbours", "a peer with fewer asks the tracker for more").or("38"),
        Key::whole("max_neighbours", "a peer with this many accepts no more").or("80"),
        Key::quantity("rechoke", "the time between choking rounds"),
        Key::flag("smart_seed", "whether the source serves its least served piece").or("true"),
        Key::flag("end_game", "whether the last pieces are asked of several peers").or("true"),
    ])
}

impl Scheme for Rules {
    fn build(&self, setup: &Setup) -> Result<Driver<'static>> {
        Ok(Driver::Controller(Box::new(BitTorrent::new(*self, setup))))
    }

    fn sends(&self) -> Sends {
        Sends::Pieces
    }

    fn engines(&self) -> &[Engine] {
        &[Engine::Chunk]
    }

    fn replans(&self) -> bool {
        false
    }

    fn takes_parts(&self) -> bool {
        true
    }

    fn cost(&self, setup: &Setup) -> Workload {
        let peers = Population::of(&setup.swarm, Uploaders::Everybody).online as f64;
        let chunks = f64::from(setup.swarm.chunks);
        Workload::new(peers * (1.2 * chunks + 3e3), setup.deliveries() * (2.6e-7 + 2e-10 * chunks))
    }
}
