//! `raptorcast`: Monad's two hops, in which each validator relays a share of the symbols equal to its share of the stake.

use std::collections::VecDeque;
use std::rc::Rc;

use super::capabilities::{Capabilities, broadcast};
use super::datagrams;
use super::interface::{Driver, Scheme};
use super::stake::Stakes;
use super::two_hops::{self, Dealer, Host};
use crate::code::Coding;
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{Bits, NodeId, Setup, Transport};
use crate::protocol::Payload;
use crate::scenario::Key;
use crate::util::random::Random;

/// A chunk's header without its Merkle proof, and each level of that proof, in bytes.
const HEADER: u32 = 153;
const HASH: u32 = 20;
const PROOF_LEVELS: std::ops::RangeInclusive<u32> = 2..=32;
/// The most that Monad sends as one message.
const LARGEST_MESSAGE: Bits = 8.0 * (3 << 20) as f64;

pub(super) fn entry() -> Entry<dyn Scheme> {
    Entry::new("raptorcast", "Monad: each validator relays symbols to all others, in proportion to its stake", |keys| {
        Ok(Box::new(RaptorCast { redundancy: keys.number("redundancy", 1.0..=100.0)? }) as _)
    })
    .with_keys(&[Key::quantity("redundancy", "the symbols that the leader sends, over K").or("2.5")])
}

struct RaptorCast {
    redundancy: f64,
}

fn round_up(value: f64) -> f64 {
    (value * (1.0 - 1e-12)).ceil()
}

impl RaptorCast {
    /// Rounding up adds at most one symbol for each validator.
    fn most_symbols(&self, chunks: f64, setup: &Setup) -> f64 {
        round_up(self.redundancy * chunks) + setup.swarm.receivers().count() as f64
    }

    /// In bytes, with a proof in one Merkle tree over all symbols.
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
        let quota = |share: &f64| round_up(share * symbols) as u64;
        let mut quotas: Vec<_> = stakes.validators.iter().copied().zip(stakes.shares.iter().map(quota)).collect();
        Random::new(setup.seed, "raptorcast").shuffle(&mut quotas);
        Ok(Driver::Protocol(two_hops::protocols(stakes, Quotas(quotas.into())).with_header(self.header(chunks, setup))))
    }

    fn capabilities(&self) -> Capabilities {
        broadcast(&[Transport::Udp]).with_codes(&[Coding::Ideal, Coding::Rateless], "raptor")
    }

    /// A chunk fills a packet, beside the shortest proof that is enough.
    fn chunk_size(&self, setup: &Setup) -> Option<Bits> {
        let room = f64::from(setup.packets.mtu - Transport::Udp.header()) - (setup.header / 8.0).ceil();
        let size = |header: u32| 8.0 * (room - f64::from(header)).max(64.0);
        let is_enough = |&header: &u32| self.header(round_up(setup.swarm.size / size(header)), setup) <= header;
        PROOF_LEVELS.map(|levels| HEADER + HASH * levels).find(is_enough).map(size)
    }

    fn warnings(&self, setup: &Setup) -> Vec<String> {
        let warning = "Monad's RaptorCast takes messages of at most 3 MiB; this file is sent as one larger message";
        Vec::from_iter((setup.swarm.size > LARGEST_MESSAGE).then(|| warning.into()))
    }

    fn cost(&self, setup: &Setup) -> Workload {
        datagrams::cost(setup, self.most_symbols(setup.swarm.chunks.into(), setup), 0.125)
    }
}

/// The validators that are still owed symbols, in the order of their turns.
struct Quotas(VecDeque<(NodeId, u64)>);

impl Dealer for Quotas {
    fn deal(&mut self, host: &mut Host<'_, '_>) -> Option<(Payload, NodeId)> {
        let (owner, owed) = self.0.pop_front()?;
        if owed > 1 {
            self.0.push_back((owner, owed - 1));
        }
        Some((host.encode()?, owner))
    }
}
