//! `gossipsub`: libp2p's mesh with lazy gossip, for whole messages or for coded pieces.

mod mesh;
mod messages;
mod node;
mod overlay;
mod rules;
mod shards;
mod spreading;
mod symbols;
mod whole;

use std::rc::Rc;

use node::{Member, Topic};
use overlay::Overlay;
use rules::Rules;

use super::capabilities::{Capabilities, broadcast};
use super::interface::{Driver, Scheme};
use crate::code::Coding;
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{Bits, Setup, Transport};
use crate::protocol::Protocols;

/// The pieces of a message under a rateless code.
const PIECES: u32 = 16;

pub(super) fn entry() -> Entry<dyn Scheme> {
    let about = "libp2p: whole messages or coded pieces over a mesh, with IHAVE and IWANT";
    Entry::new("gossipsub", about, |keys| Ok(Box::new(Rules::read(keys)?) as _)).with_keys(rules::KEYS)
}

impl Scheme for Rules {
    fn build(&self, setup: &Setup) -> Result<Driver<'static>> {
        let overlay = Overlay::new(setup, self);
        let is_warm = setup.packets.initial_window.is_none();
        let topic = Rc::new(Topic { rules: *self, overlay, layout: setup.layout(), is_warm });
        let protocols = Protocols::new(move |node| Member::new(Rc::clone(&topic), node));
        Ok(Driver::Protocol(protocols.with_header(messages::FRAME)))
    }

    fn capabilities(&self) -> Capabilities {
        let every_kind = &[Coding::Pieces, Coding::Ideal, Coding::Rateless, Coding::Recoded, Coding::Sets];
        broadcast(&[Transport::Tcp]).with_codes(every_kind, "none")
    }

    /// One message, or one set.
    fn chunk_size(&self, setup: &Setup) -> Option<Bits> {
        let pieces = if setup.code == "none" { 1 } else { setup.sets.map_or(PIECES, |sets| sets.data) };
        Some((setup.swarm.size / f64::from(pieces)).max(8.0))
    }

    fn cost(&self, setup: &Setup) -> Workload {
        let swarm = &setup.swarm;
        let nodes = setup.swarm.nodes.len() as f64;
        let ends = nodes * nodes.min(1.1 * self.connections as f64);
        let copies = nodes * nodes.min(self.degree as f64);
        let segments = copies * swarm.size / 8.0 / f64::from(setup.packets.mtu);
        let under_way = (setup.longest_latency() * swarm.total_uplink() / 8.0 / 1500.0).min(segments / 4.0);
        let chunks = copies * setup.layout().chunks() as f64;
        Workload::new(ends * 700.0 + under_way * 200.0 + chunks * 40.0, (ends * 6.0 + segments + chunks) * 6e-7)
    }
}
