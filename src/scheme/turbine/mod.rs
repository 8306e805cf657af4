//! `turbine`: Solana's tree for each shred, shuffled by stake, with recovery and repair.
//!
//! The block is cut into the sets of a Reed-Solomon code. A shred is one chunk of a set, data or parity, and fits a
//! packet. The leader sends each shred to the root of that shred's own tree of validators, and each validator passes it
//! to its children there. A validator with enough shreds of a set can rebuild the rest, which is recovery. One that
//! waits too long for a set asks other nodes for the missing shreds, which is repair.
//!
//! This file reads the keys and builds the protocol. `trees` computes the trees, `node` is what one node does, and
//! `repair` decides which shreds it asks for, and when.

mod node;
mod repair;
mod trees;

use std::rc::Rc;

use node::{TurbineNode, TurbineRules};
use repair::RepairTimes;
use trees::Trees;

use super::capabilities::{Capabilities, broadcast};
use super::datagrams;
use super::interface::{Driver, Scheme};
use crate::code::Coding;
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{Bits, Seconds, Setup, Transport};
use crate::protocol::Protocols;
use crate::scenario::Key;

/// The block's bytes in a data shred.
const SHRED_DATA: u32 = 963;
/// The bytes of every shred, between a real data shred's 1203 and a coding shred's 1228. Shorter data is padded.
const SHRED: u32 = 1216;
/// The rough memory, in bytes, that one validator takes for each shred, mostly for its place in the shred's tree.
const BYTES_PER_SHRED: f64 = 10.0;
/// The rough memory, in bytes, for one validator's records of each set.
const BYTES_PER_SET: f64 = 24.0;
/// The rough time to give one validator its place in one shred's tree.
const TIME_PER_PLACE: Seconds = 8e-8;

pub(super) fn entry() -> Entry<dyn Scheme> {
    Entry::new("turbine", "Solana: each shred goes down its own tree, shuffled by stake", |keys| {
        let wait = |key: &str| match keys.time(key)? {
            time if (1e-3..=1e3).contains(&time) => Ok(time),
            _ => Err(keys.error(key, "expected a time from 1 ms to 1000 s")),
        };
        let times = RepairTimes { delay: wait("repair_delay")?, timeout: wait("repair_timeout")? };
        Ok(Box::new(TurbineRules {
            fanout: keys.whole("fanout", 1..=1_000_000)?,
            forwards_recovered: keys.flag("forward_recovered")?,
            repair: keys.flag("repair")?.then_some(times),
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

impl Scheme for TurbineRules {
    fn build(&self, setup: &Setup) -> Result<Driver<'static>> {
        let rules = *self;
        let trees = Rc::new(Trees::new(setup, self.fanout));
        let warmup = setup.warmup;
        let data = (setup.swarm.chunk_size() / 8.0).ceil().min(SHRED_DATA.into()) as u32;
        let protocols = Protocols::new(move |_| TurbineNode::new(rules, Rc::clone(&trees), warmup));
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
        let table_bytes = BYTES_PER_SHRED + BYTES_PER_SET / f64::from(setup.layout().width());
        datagrams::cost(setup, shreds, table_bytes) + Workload::new(0.0, shreds * peers * TIME_PER_PLACE)
    }
}
