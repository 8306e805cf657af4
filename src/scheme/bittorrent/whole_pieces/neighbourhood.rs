//! One node's connections, and which of them it uploads to.

use rand::RngExt;

use crate::controller::Seat;
use crate::model::Tick;
use crate::random::Stream;
use crate::scheme::bittorrent::choker::{Choker, Round, Standing};
use crate::scheme::bittorrent::rules::Rules;

#[derive(Clone, Copy, Default)]
pub(super) struct Connection {
    /// Chunks sent on it that have not arrived, and how many there may be.
    pub in_flight: u32,
    pub pipeline: u32,
    /// Chunks got and given in this round and the one before.
    pub got: [u16; 2],
    pub given: [u16; 2],
}

#[derive(Clone, Default)]
pub(super) struct Neighbourhood {
    pub peers: Vec<Seat>,
    pub connections: Vec<Connection>,
    /// Positions in `peers` of the unchoked, and whose turn it is among them.
    pub unchoked: Vec<usize>,
    pub turn: usize,
    choker: Choker,
    pub next_rechoke: Tick,
}

impl Neighbourhood {
    pub(super) fn position(&self, peer: Seat) -> Option<usize> {
        // Without an early exit this compiles to vector instructions.
        (1u32..)
            .zip(&self.peers)
            .fold(0, |found, (place, &other)| found | if other == peer { place } else { 0 })
            .checked_sub(1)
            .map(|at| at as usize)
    }

    pub(super) fn add(&mut self, peer: Seat, pipeline: u32) {
        self.peers.push(peer);
        self.connections.push(Connection { pipeline, ..Connection::default() });
    }

    pub(super) fn remove(&mut self, peer: Seat) {
        let Some(at) = self.position(peer) else { return };
        self.peers.swap_remove(at);
        self.connections.swap_remove(at);
        self.unchoked.retain(|&slot| slot != at);
        self.unchoked.iter_mut().filter(|slot| **slot == self.peers.len()).for_each(|slot| *slot = at);
    }

    /// Holds a choking round.
    pub(super) fn rechoke(
        &mut self,
        rules: &Rules,
        round: Round,
        interested: impl Fn(Seat) -> bool,
        is_helper: impl Fn(Seat) -> bool,
        rng: &mut Stream,
    ) {
        let candidates = (0..self.peers.len()).filter(|&at| interested(self.peers[at])).collect();
        let standing = |at: usize| Standing {
            peer: self.peers[at].index(),
            is_helper: round.is_seeding && is_helper(self.peers[at]),
            got: self.connections[at].got.map(u32::from),
            given: self.connections[at].given.map(u32::from),
            ..Standing::default()
        };
        self.unchoked = self.choker.choose(rules, round, candidates, standing, rng);
        for connection in &mut self.connections {
            (connection.got, connection.given) = ([0, connection.got[0]], [0, connection.given[0]]);
        }
    }

    /// Between rounds, gives the slots of peers that have lost interest to random interested ones.
    /// Says whether any was found.
    pub(super) fn refill(&mut self, slots: usize, interested: impl Fn(Seat) -> bool, rng: &mut Stream) -> bool {
        self.unchoked.retain(|&at| interested(self.peers[at]));
        let (before, count) = (self.unchoked.len(), self.peers.len());
        let start = rng.random_range(0..count.max(1));
        for at in (start..count).chain(0..start) {
            if self.unchoked.len() == slots {
                break;
            }
            if interested(self.peers[at]) && !self.unchoked.contains(&at) {
                self.unchoked.push(at);
            }
        }
        self.unchoked.len() > before
    }
}
