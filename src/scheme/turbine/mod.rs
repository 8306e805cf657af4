//! `turbine`: Solana's tree for each shred, shuffled by stake, with recovery and repair.

mod node;
mod repair;
mod trees;

use std::rc::Rc;

use node::{Rules, Validator};
use repair::Waits;
use trees::Trees;

use super::capabilities::{Capabilities, broadcast};
use super::datagrams;
use super::interface::{Driver, Scheme};
use crate::code::Coding;
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{Bits, Setup, Transport};
use crate::protocol::Protocols;
use crate::scenario::Key;

/// The block's bytes in a data shred.
const SHRED_DATA: u32 = 963;
/// Between a data shred's 1203 bytes and a coding shred's 1228. Shorter data is padded.
const SHRED: u32 = 1216;

pub(super) fn entry() -> Entry<dyn Scheme> {
    Entry::new("turbine", "Solana: each shred goes down its own tree, shuffled by stake", |keys| {
        let wait = |key: &str| match keys.time(key)? {
            time if (1e-3..=1e3).contains(&time) => Ok(time),
            _ => Err(keys.error(key, "expected a time from 1 ms to 1000 s")),
        };
        let waits = Waits { first: wait("repair_delay")?, again: wait("repair_timeout")? };
        Ok(Box::new(Rules {
            fanout: keys.whole("fanout", 1..=1_000_000)?,
            forwards_recovered: keys.flag("forward_recovered")?,
            repair: keys.flag("repair")?.then_some(waits),
        }) as _)
    })
    .with_keys(&[
        Key::whole("fanout", "the children of a node in a shred's tree").or("200"),
        Key::flag("forward_recovered", "whether a node also passes on the shreds that it rebuilt").or("true"),
        Key::flag("repair", "whether a node asks others for the shreds that it misses").or("true"),
        Key::quantity("repair_delay", "how long a node waits for a set before it asks").or("250 ms"),
        Key::quantity("repair_timeout", "how long it waits before it asks again").or("150 ms"),
    ])
}

impl Scheme for Rules {
    fn build(&self, setup: &Setup) -> Result<Driver<'static>> {
        let rules = *self;
        let trees = Rc::new(Trees::new(setup, self.fanout));
        let warmup = setup.warmup;
        let data = (setup.swarm.chunk_size() / 8.0).ceil().min(SHRED_DATA.into()) as u32;
        let protocols = Protocols::new(move |_| Validator::new(rules, Rc::clone(&trees), warmup));
        Ok(Driver::Protocol(protocols.with_header(SHRED - data)))
    }

    fn capabilities(&self) -> Capabilities {
        broadcast(&[Transport::Udp]).with_codes(&[Coding::Sets], "reed-solomon")
    }

    fn chunk_size(&self, _setup: &Setup) -> Option<Bits> {
        Some(8.0 * f64::from(SHRED_DATA))
    }

    fn cost(&self, setup: &Setup) -> Workload {
        let shreds = setup.layout().chunks() as f64;
        let peers = setup.swarm.peer_count() as f64;
        let books = 24.0 / f64::from(setup.layout().width());
        datagrams::cost(setup, shreds, 10.0 + books) + Workload::new(0.0, shreds * peers * 8e-8)
    }
}
