//! `rotor`: Alpenglow's two hops, with a relay drawn by stake for each shred of each slice.

use std::ops::Range;
use std::rc::Rc;

use super::capabilities::{Capabilities, broadcast};
use super::datagrams;
use super::interface::{Driver, Scheme};
use super::stake::{Lottery, Stakes};
use super::two_hops::{self, Dealer, Host};
use crate::code::Coding;
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{Bits, Layout, Named, NodeId, Setup, Transport, named};
use crate::protocol::Payload;
use crate::scenario::Key;
use crate::util::random::Random;

/// A shred's data, and its numbers, signature and Merkle proof, in bytes.
const SHRED_DATA: u32 = 1024;
const HEADER: u32 = 320;

named! {
    enum Sampler {
        Stake = "stake", "every seat is drawn by stake";
        FaitAccompli = "fa1", "a stake that is worth whole seats gets them, and the rest are drawn";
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
        let slices =
            Slices { sampler: *self, stakes: Rc::clone(&stakes), layout, to_come: 0..layout.sets(), seats: Vec::new() };
        Ok(Driver::Protocol(two_hops::protocols(stakes, slices).with_header(HEADER)))
    }

    fn capabilities(&self) -> Capabilities {
        broadcast(&[Transport::Udp]).with_codes(&[Coding::Sets], "reed-solomon")
    }

    fn chunk_size(&self, _setup: &Setup) -> Option<Bits> {
        Some(8.0 * f64::from(SHRED_DATA))
    }

    fn cost(&self, setup: &Setup) -> Workload {
        datagrams::cost(setup, setup.layout().chunks() as f64, 1.5)
    }
}

impl Sampler {
    /// The relays for `count` shreds.
    fn seats(self, count: usize, stakes: &Stakes, random: &mut Random) -> Vec<NodeId> {
        if self == Sampler::Stake {
            return (0..count).map(|_| stakes.draw(random)).collect();
        }
        let mut seats = Vec::new();
        let mut remainders = Vec::new();
        for (&validator, share) in stakes.validators.iter().zip(&stakes.shares) {
            let worth = share * count as f64;
            let whole = (worth * (1.0 + 1e-12)).floor();
            seats.extend(std::iter::repeat_n(validator, whole as usize));
            remainders.push((worth - whole).max(0.0));
        }
        let lottery = Lottery::new(&remainders);
        seats.resize_with(count, || stakes.validators[lottery.draw(random)]);
        random.shuffle(&mut seats);
        seats
    }
}

struct Slices {
    sampler: Sampler,
    stakes: Rc<Stakes>,
    layout: Layout,
    to_come: Range<u32>,
    /// The present slice's unsent shreds with their relays, the last first.
    seats: Vec<(u32, NodeId)>,
}

impl Dealer for Slices {
    fn deal(&mut self, host: &mut Host<'_, '_>) -> Option<(Payload, NodeId)> {
        if self.seats.is_empty() {
            let shreds = self.layout.chunks_of(self.to_come.next()?);
            let relays = self.sampler.seats(shreds.len(), &self.stakes, host.random());
            self.seats.extend(shreds.rev().zip(relays));
        }
        self.seats.pop().map(|(shred, relay)| (Payload::numbered(shred), relay))
    }
}
