//! What all the nodes of a run have in common.
//!
//! That is the scenario as it is advertised, the constants of the code, and a few totals for the results. A [`Host`](super::Host)
//! reads the first two, and only adds to the third. Nothing here tells a node anything about another.

use super::codec::Codec;
use crate::error::Error;
use crate::model::{Bits, NEVER, NodeId, Rate, Setup, Tick};

pub(crate) struct Environment<'a> {
    /// The scenario with the swarm as its list of members shows it.
    pub advertised: &'a Setup,
    pub codec: Codec,
    /// The bytes of the shorter chunks, with their headers.
    chunk_bytes: u64,
    /// How many of the file's first pieces are one byte longer.
    longer_pieces: u64,
    /// The chunks that have been sent, and have neither arrived nor failed to.
    pub chunks_in_flight: u64,
    /// When a chunk was last sent, or last arrived or failed to.
    pub last_chunk: Tick,
    /// The time between two useful chunks that was last said to be expected, after the node that said so.
    pub(super) expected_quiet: Option<(NodeId, Tick)>,
    /// The end of the latest pause that a node has announced.
    pub(super) paused_until: Tick,
    /// How many plans have been made.
    pub epochs: u64,
    /// In a traced run, each node's rate under the plans that the trace has yet to be told of.
    pub untraced_epochs: Option<Vec<Vec<Rate>>>,
    /// The first thing that a protocol did which is not allowed. It ends the run.
    pub fault: Option<Error>,
}

impl<'a> Environment<'a> {
    /// The protocol adds `protocol_header` to each chunk.
    pub(crate) fn new(advertised: &'a Setup, codec: Codec, protocol_header: Bits) -> Self {
        let code_header = if advertised.charges_code_header { codec.header } else { 0.0 };
        let header_bytes = ((advertised.header + protocol_header + code_header) / 8.0).ceil() as u64;
        let file_bytes = (advertised.swarm.size / 8.0).ceil() as u64;
        let chunks = u64::from(advertised.swarm.chunks);
        Self {
            advertised,
            codec,
            chunk_bytes: file_bytes / chunks + header_bytes,
            longer_pieces: file_bytes % chunks,
            chunks_in_flight: 0,
            last_chunk: 0,
            expected_quiet: None,
            paused_until: 0,
            epochs: 0,
            untraced_epochs: None,
            fault: None,
        }
    }

    #[cold]
    pub(crate) fn fail(&mut self, fault: Error) {
        self.fault.get_or_insert(fault);
    }

    /// Until when the protocols have said to expect no useful chunk, if the last came at `last_progress`.
    pub(crate) fn quiet_until(&self, last_progress: Tick) -> Tick {
        let quiet = self.expected_quiet.map_or(0, |(_, time)| time);
        last_progress.max(self.paused_until).saturating_add(quiet).min(NEVER)
    }

    /// Forgets what `node`, which has gone offline, has said to expect.
    pub(crate) fn forget_expectation_of(&mut self, node: NodeId) {
        self.expected_quiet.take_if(|(author, _)| *author == node);
    }

    /// The bytes of the file's piece `index`, with its headers. The pieces add up to the file's size exactly.
    pub(crate) fn piece_bytes(&self, index: u32) -> u64 {
        self.chunk_bytes + u64::from(u64::from(index) < self.longer_pieces)
    }

    /// The bytes of a coded chunk with its headers, which is as long as the longest piece.
    pub(crate) fn longest_chunk_bytes(&self) -> u64 {
        self.piece_bytes(0)
    }

    pub(crate) fn shortest_chunk_bytes(&self) -> u64 {
        self.chunk_bytes
    }
}
