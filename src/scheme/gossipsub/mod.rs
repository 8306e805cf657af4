//! `gossipsub`: libp2p's mesh with lazy gossip, for whole messages or for coded pieces.
//!
//! Each node has TCP connections to some dozens of peers. A few of those are its mesh, to which it sends all data at
//! once. GRAFT adds a peer to the mesh, and PRUNE refuses that. To some of its other peers a node gossips: at each
//! heartbeat it lists what it has in IHAVE, and they ask for what they lack with IWANT. With IDONTWANT a node tells its
//! mesh what it needs no more. The source is the author, which publishes the file at the start.
//!
//! | file | what it holds |
//! | --- | --- |
//! | `rules` | the keys |
//! | `profile` | where the real programs differ |
//! | `messages` | the control messages |
//! | `overlay` | the connections and meshes that are in place when the run begins |
//! | `mesh` | one node's peers and mesh during the run |
//! | `node` | one node's heartbeat, and which part handles each event |
//! | `spreading` | the trait for moving the data, which one of the next three implements for each kind of code |
//! | `whole` | whole messages, without a code |
//! | `shards` | the chunks of a fixed code |
//! | `symbols` | the symbols of a rateless code |

mod mesh;
mod messages;
mod node;
mod overlay;
mod profile;
mod rules;
mod shards;
mod spreading;
mod symbols;
#[cfg(test)]
mod tests;
mod whole;

use std::rc::Rc;

use node::{GossipNode, Topic};
use overlay::InitialOverlay;
use profile::Profile;
use rules::GossipRules;

use super::capabilities::{Capabilities, broadcast};
use super::clients::OF_GOSSIPSUB;
use super::interface::{Driver, Scheme};
use crate::code::Coding;
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{Bits, Seconds, Setup, Transport};
use crate::protocol::Protocols;

/// The pieces of a message under a rateless code.
const PIECES: u32 = 16;

/// A node ends up with about this many times the connections that it seeks, since others dial it too.
const CONNECTION_SURPLUS: f64 = 1.1;
/// The rough memory, in bytes, for each end of a connection.
const BYTES_PER_ENDPOINT: f64 = 700.0;
/// The rough memory, in bytes, for each packet that is in the network.
const BYTES_PER_PACKET_IN_FLIGHT: f64 = 200.0;
/// The rough memory, in bytes, for each copy of a chunk.
const BYTES_PER_CHUNK_COPY: f64 = 40.0;
/// The bytes of a typical packet, for the estimate of how many are in the network.
const TYPICAL_PACKET: f64 = 1500.0;
/// The estimate takes at most this part of all segments to be in the network at once.
const MOST_SHARE_IN_FLIGHT: f64 = 0.25;
/// The rough time to simulate one segment or one copy of a chunk.
const TIME_PER_SEGMENT: Seconds = 6e-7;
/// Each end of a connection takes about as long to simulate as so many segments.
const SEGMENTS_PER_ENDPOINT: f64 = 6.0;

pub(super) fn entry() -> Entry<dyn Scheme> {
    let about = "libp2p: whole messages or coded pieces over a mesh, with IHAVE and IWANT";
    Entry::new("gossipsub", about, |keys| Ok(Box::new(GossipRules::read(keys)?) as _)).with_keys(rules::KEYS)
}

impl Scheme for GossipRules {
    fn build(&self, setup: &Setup) -> Result<Driver<'static>> {
        let overlay = InitialOverlay::new(setup, self);
        let is_warm = setup.packets.initial_window.is_none();
        let topic = Rc::new(Topic { rules: *self, overlay, layout: setup.layout(), is_warm });
        let protocols = Protocols::new(move |node| GossipNode::new(Rc::clone(&topic), node));
        Ok(Driver::Protocol(protocols.with_header(messages::FRAME)))
    }

    fn capabilities(&self) -> Capabilities {
        let every_kind = &[Coding::Pieces, Coding::Ideal, Coding::Rateless, Coding::Recoded, Coding::Sets];
        broadcast(&[Transport::Tcp]).with_codes(every_kind, "none")
    }

    /// Cuts the file so that it is one message, or under a code one set of pieces.
    fn chunk_size(&self, setup: &Setup) -> Option<Bits> {
        let pieces = if setup.code == "none" { 1 } else { setup.sets.map_or(PIECES, |sets| sets.data) };
        Some((setup.swarm.size / f64::from(pieces)).max(8.0))
    }

    fn warnings(&self, setup: &Setup) -> Vec<String> {
        let Profile { largest_message, limited_by, .. } = self.profile;
        let too_large = (setup.code == "none" && setup.swarm.chunk_size() > largest_message).then(|| {
            let limit = largest_message / 8.0 / 1024.0;
            format!("by default {limited_by} drops messages above {limit} KiB; this run sends larger ones all the same")
        });
        let overruled = (self.overrules_client && self.client.name != OF_GOSSIPSUB[0]).then(|| {
            let keys = rules::KEYS_OF_CLIENTS.join("`, `");
            format!("the scenario overrules the defaults of `{}`; to get them, leave out `{keys}`", self.client.name)
        });
        [self.client.warning("gossipsub"), overruled, too_large].into_iter().flatten().collect()
    }

    fn cost(&self, setup: &Setup) -> Workload {
        let swarm = &setup.swarm;
        let nodes = setup.swarm.nodes.len() as f64;
        let endpoints = nodes * nodes.min(CONNECTION_SURPLUS * self.connections as f64);
        let file_copies = nodes * nodes.min(self.degree as f64);
        let chunk_copies = file_copies * setup.layout().chunks() as f64;
        let segments = file_copies * swarm.size / 8.0 / f64::from(setup.packets.mtu);
        let bandwidth_delay_product = setup.longest_latency() * swarm.total_uplink() / 8.0 / TYPICAL_PACKET;
        let in_flight = bandwidth_delay_product.min(segments * MOST_SHARE_IN_FLIGHT);
        let memory = endpoints * BYTES_PER_ENDPOINT
            + in_flight * BYTES_PER_PACKET_IN_FLIGHT
            + chunk_copies * BYTES_PER_CHUNK_COPY;
        let time = (endpoints * SEGMENTS_PER_ENDPOINT + segments + chunk_copies) * TIME_PER_SEGMENT;
        Workload::new(memory, time)
    }
}
