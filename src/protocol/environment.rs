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
    /// The node that last said how long may pass between two useful chunks, and that time.
    expected_quiet: Option<(NodeId, Tick)>,
    /// The node whose announced pause ends last, and that end.
    pause: Option<(NodeId, Tick)>,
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
            pause: None,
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
        let paused_until = self.pause.map_or(0, |(_, end)| end);
        last_progress.max(paused_until).saturating_add(quiet).min(NEVER)
    }

    /// Notes that `node` expects up to `time` between two useful chunks from `now` on, which ends a pause of its own.
    pub(super) fn expect_quiet(&mut self, node: NodeId, time: Tick, now: Tick) {
        self.end_pause_of(node, now);
        self.expected_quiet = Some((node, time));
    }

    /// Notes that `node` pauses until `end`. It may cut its own pause short, but not another node's.
    pub(super) fn expect_pause(&mut self, node: NodeId, end: Tick) {
        if self.pause.is_none_or(|(author, until)| author == node || until <= end) {
            self.pause = Some((node, end));
        }
    }

    /// Forgets what `node`, which goes offline `now`, has said to expect.
    pub(crate) fn forget_expectation_of(&mut self, node: NodeId, now: Tick) {
        self.end_pause_of(node, now);
        self.expected_quiet.take_if(|(author, _)| *author == node);
    }

    fn end_pause_of(&mut self, node: NodeId, now: Tick) {
        if let Some((author, end)) = &mut self.pause
            && *author == node
        {
            *end = now.min(*end);
        }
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
