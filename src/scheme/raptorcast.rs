//! `raptorcast`: Monad's two hops, in which a validator's share of the relaying equals its share of the stake.
//!
//! The leader encodes the block's K chunks into `redundancy` times K symbols of a rateless code. Each validator has a
//! quota of them by stake, rounded up, and sends those to all other validators (see [`two_hops`]). Nothing is repaired:
//! the extra symbols must cover loss and silent validators.

use std::collections::VecDeque;
use std::rc::Rc;

use super::capabilities::{Capabilities, broadcast};
use super::datagrams::{self, Pace};
use super::interface::{Driver, Scheme};
use super::stake::Stakes;
use super::two_hops::{self, Host, RelayChooser};
use crate::code::Coding;
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{Bits, NodeId, Setup, Transport};
use crate::protocol::Payload;
use crate::scenario::Key;
use crate::util::log::log_decision;
use crate::util::random::Random;

/// The bytes of a chunk's header without its Merkle proof.
const HEADER: u32 = 153;
/// The bytes of each level of a Merkle proof.
const HASH: u32 = 20;
/// The fewest and the most levels of a Merkle proof.
const PROOF_LEVELS: std::ops::RangeInclusive<u32> = 2..=32;
/// The most that Monad sends as one message.
const LARGEST_MESSAGE: Bits = 8.0 * (3 << 20) as f64;
/// The fewest bytes of data in a chunk, even if the headers leave less room in a packet.
const LEAST_DATA: f64 = 64.0;
/// The memory, in bytes, for the record of one symbol at one validator: one bit.
const TABLE_BYTES: f64 = 0.125;
/// The relative margin within which a product counts as the whole number just below it.
const ROUNDING_MARGIN: f64 = 1e-12;

const KEYS: &[Key] = &[
    Key::quantity("redundancy", "the symbols that the leader sends, over K").or("2.5"),
    Key::quantity("pace", "the most that a node sends, whatever its uplink").or("1 Gbit/s"),
];

pub(super) fn entry() -> Entry<dyn Scheme> {
    Entry::new("raptorcast", "Monad: each validator relays symbols to all others, in proportion to its stake", |keys| {
        Ok(Box::new(RaptorCast { redundancy: keys.number("redundancy", 1.0..=100.0)?, pace: Pace(keys.rate("pace")?) })
            as _)
    })
    .with_keys(KEYS)
}

struct RaptorCast {
    /// The symbols that the leader sends, over the K that the block has.
    redundancy: f64,
    pace: Pace,
}

/// Rounds up, but not for the tiny excess that floating point may leave on a whole number.
fn round_up(value: f64) -> f64 {
    (value * (1.0 - ROUNDING_MARGIN)).ceil()
}

impl RaptorCast {
    /// The most symbols that the leader sends for a block of `chunks`. Rounding up adds at most one for each validator.
    fn most_symbols(&self, chunks: f64, setup: &Setup) -> f64 {
        round_up(self.redundancy * chunks) + setup.swarm.receivers().count() as f64
    }

    /// The bytes of a chunk's header, with a proof in one Merkle tree over all symbols.
    fn header(&self, chunks: f64, setup: &Setup) -> u32 {
        let levels = self.most_symbols(chunks, setup).log2().ceil() as u32;
        HEADER + HASH * levels.clamp(*PROOF_LEVELS.start(), *PROOF_LEVELS.end())
    }
}

impl Scheme for RaptorCast {
    fn build(&self, setup: &Setup) -> Result<Driver<'static>> {
        let stakes = Rc::new(Stakes::of(&setup.swarm));
        let chunks = f64::from(setup.swarm.chunks);
        let symbols = round_up(self.redundancy * chunks);
        let quota = |(&validator, share): (&NodeId, &f64)| Quota { validator, owed: round_up(share * symbols) as u64 };
        let mut quotas: Vec<Quota> = stakes.validators.iter().zip(&stakes.shares).map(quota).collect();
        Random::new(setup.seed, "raptorcast").shuffle(&mut quotas);
        let protocols = two_hops::protocols(stakes, Quotas { turns: quotas.into() }, self.pace);
        Ok(Driver::Protocol(protocols.with_header(self.header(chunks, setup))))
    }

    fn capabilities(&self) -> Capabilities {
        broadcast(&[Transport::Udp]).with_codes(&[Coding::Ideal, Coding::Rateless], "raptor")
    }

    /// A chunk fills a packet, beside the shortest proof that is enough.
    fn chunk_size(&self, setup: &Setup) -> Option<Bits> {
        let room = f64::from(setup.packets.mtu - Transport::Udp.header()) - (setup.header / 8.0).ceil();
        let size = |header: u32| 8.0 * (room - f64::from(header)).max(LEAST_DATA);
        // A longer proof leaves less room for data, which makes more chunks, which may in turn need a longer proof.
        let is_enough = |&header: &u32| {
            let chunks = round_up(setup.swarm.size / size(header));
            self.header(chunks, setup) <= header
        };
        PROOF_LEVELS.map(|levels| HEADER + HASH * levels).find(is_enough).map(size)
    }

    fn warnings(&self, setup: &Setup) -> Vec<String> {
        let warning = "Monad's RaptorCast takes messages of at most 3 MiB; this file is sent as one larger message";
        if setup.swarm.size > LARGEST_MESSAGE { vec![warning.into()] } else { Vec::new() }
    }

    fn cost(&self, setup: &Setup) -> Workload {
        datagrams::cost(setup, self.most_symbols(setup.swarm.chunks.into(), setup), TABLE_BYTES)
    }
}

/// How many more symbols the leader owes one validator to relay.
struct Quota {
    validator: NodeId,
    owed: u64,
}

/// The leader's round robin over the validators, which gives each one symbol at a turn.
struct Quotas {
    /// The validators that are still owed symbols, in the order of their turns.
    turns: VecDeque<Quota>,
}

impl RelayChooser for Quotas {
    fn next_chunk(&mut self, host: &mut Host<'_, '_>) -> Option<(Payload, NodeId)> {
        let Quota { validator, owed } = self.turns.pop_front()?;
        if owed > 1 {
            self.turns.push_back(Quota { validator, owed: owed - 1 });
        } else {
            log_decision!(DEBUG, host, "fills the quota of {validator} with its next symbol");
        }
        let symbol = host.encode()?;
        Some((symbol, validator))
    }
}
