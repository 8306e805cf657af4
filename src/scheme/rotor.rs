//! `rotor`: Alpenglow's two hops, with a relay drawn by stake for each shred of each slice.
//!
//! The block is cut into slices, each of which is one set of a Reed-Solomon code. A shred is one chunk of a slice,
//! data or parity, and fits a packet. The leader sends each shred to its relay, which sends it to all other validators
//! (see [`two_hops`]). A seat is Alpenglow's word for the job of relaying one shred, and a validator may hold several.

use std::ops::Range;
use std::rc::Rc;

use super::capabilities::{Capabilities, broadcast};
use super::datagrams::{self, Pace};
use super::interface::{Driver, Scheme};
use super::stake::{Lottery, Stakes};
use super::two_hops::{self, Host, RelayChooser};
use crate::code::Coding;
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{Bits, Layout, Named, NodeId, Setup, Transport, named};
use crate::protocol::Payload;
use crate::scenario::Key;
use crate::util::log::log_decision;
use crate::util::random::Random;

/// The bytes of data in a shred.
const SHRED_DATA: u32 = 1024;
/// Our estimate of the bytes for a shred's numbers, signature and Merkle proof.
const HEADER: u32 = 320;
/// The rough memory, in bytes, for the record of one shred at one validator.
const TABLE_BYTES: f64 = 1.5;
/// The relative margin that keeps a stake worth a whole number of seats from losing one to rounding.
const ROUNDING_MARGIN: f64 = 1e-12;

named! {
    /// How the relays of a slice are drawn. It is the only key of `rotor`, so it also serves as the scheme.
    enum Sampler {
        Stake = "stake", "every seat is drawn by stake";
        FaitAccompli = "fa1", "a stake that is worth whole seats gets them, and the rest are drawn from bins of equal stake";
    }
}

pub(super) fn entry() -> Entry<dyn Scheme> {
    Entry::new("rotor", "Alpenglow: each shred goes to a relay drawn by stake, and from there to all", |keys| {
        Ok(Box::new(keys.named::<Sampler>("sampler")?) as _)
    })
    .with_keys(&[Key::choice("sampler", Sampler::NAMES, "how a slice's relays are chosen").or("stake")])
}

impl Scheme for Sampler {
    fn build(&self, setup: &Setup) -> Result<Driver<'static>> {
        let stakes = Rc::new(Stakes::of(&setup.swarm));
        let layout = setup.layout();
        let mut order: Vec<usize> = (0..stakes.validators.len()).collect();
        Random::new(setup.seed, "rotor").shuffle(&mut order);
        let slices = Slices {
            sampler: *self,
            order,
            stakes: Rc::clone(&stakes),
            layout,
            unsent_slices: 0..layout.sets(),
            unsent_shreds: Vec::new(),
        };
        Ok(Driver::Protocol(two_hops::protocols(stakes, slices, Pace::UNLIMITED).with_header(HEADER)))
    }

    fn capabilities(&self) -> Capabilities {
        broadcast(&[Transport::Udp]).with_codes(&[Coding::Sets], "reed-solomon")
    }

    fn chunk_size(&self, _setup: &Setup) -> Option<Bits> {
        Some(8.0 * f64::from(SHRED_DATA))
    }

    fn cost(&self, setup: &Setup) -> Workload {
        datagrams::cost(setup, setup.layout().chunks() as f64, TABLE_BYTES)
    }
}

/// Gives each validator the whole seats that its stake is worth, out of `count`. The fractions that remain are laid end to end in
/// `order` and cut into equal bins, and each bin draws one of the other seats. So nobody draws more than two, and a bad draw is
/// far rarer than among independent ones (Alpenglow's `PartitionSampler`).
fn fait_accompli(count: usize, stakes: &Stakes, order: &[usize], random: &mut Random) -> Vec<NodeId> {
    let mut relays = Vec::new();
    let mut remainders = Vec::new();
    for &at in order {
        let worth = stakes.shares[at] * count as f64;
        let whole = (worth * (1.0 + ROUNDING_MARGIN)).floor();
        relays.extend(std::iter::repeat_n(stakes.validators[at], whole as usize));
        remainders.push((worth - whole).max(0.0));
    }
    let lottery = Lottery::new(&remainders);
    let bins = count - relays.len();
    for bin in 0..bins {
        let drawn = lottery.position_at((bin as f64 + random.fraction()) / bins as f64);
        relays.push(stakes.validators[order[drawn]]);
    }
    random.shuffle(&mut relays);
    relays
}

/// The leader's progress through the block. It draws a slice's relays when it begins to send that slice.
struct Slices {
    sampler: Sampler,
    stakes: Rc<Stakes>,
    /// The validators' positions in a random order, which is the same for all slices.
    order: Vec<usize>,
    layout: Layout,
    /// The slices that the leader has not begun.
    unsent_slices: Range<u32>,
    /// The present slice's unsent shreds with their relays, the last first.
    unsent_shreds: Vec<(u32, NodeId)>,
}

impl Slices {
    /// Draws the relays for `count` shreds.
    fn draw_relays(&self, count: usize, random: &mut Random) -> Vec<NodeId> {
        match self.sampler {
            Sampler::Stake => (0..count).map(|_| self.stakes.draw(random)).collect(),
            Sampler::FaitAccompli => fait_accompli(count, &self.stakes, &self.order, random),
        }
    }
}

impl RelayChooser for Slices {
    fn next_chunk(&mut self, host: &mut Host<'_, '_>) -> Option<(Payload, NodeId)> {
        if self.unsent_shreds.is_empty() {
            let slice = self.unsent_slices.next()?;
            let shreds = self.layout.chunks_of(slice);
            let relays = self.draw_relays(shreds.len(), host.random());
            log_decision!(DEBUG, host, "draws {} relays for slice {slice}", relays.len());
            self.unsent_shreds.extend(shreds.rev().zip(relays));
        }
        let (shred, relay) = self.unsent_shreds.pop()?;
        Some((Payload::numbered(shred), relay))
    }
}
