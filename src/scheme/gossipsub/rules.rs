//! The keys of `gossipsub`.

use crate::error::Result;
use crate::model::Seconds;
use crate::scenario::{Key, Settings};

const MOST_PEERS: usize = 1000;

pub(super) const KEYS: &[Key] = &[
    Key::whole("degree", "D, the number of mesh peers that a node aims for").or("6"),
    Key::whole("degree_low", "a node with fewer mesh peers grafts more; by default D - 2"),
    Key::whole("degree_high", "a node with this many accepts no more; by default the greater of 12 and D + 4"),
    Key::whole("connections", "the peers on the topic that a node seeks; by default the greater of 50 and D"),
    Key::flag("subscribe_first", "whether the mesh grew while nodes were still connecting").or("false"),
    Key::quantity("heartbeat", "the time between a node's heartbeats").or("1 s"),
    Key::flag("gossip", "whether nodes send IHAVE, and so IWANT").or("true"),
    Key::flag("flood_publish", "whether the author sends to all its peers, and not only to its mesh").or("true"),
    Key::flag("idontwant", "whether a node tells its mesh what it needs no more").or("true"),
    Key::flag("cancel_queued", "whether IDONTWANT also removes a whole message that waits to be sent").or("false"),
    Key::whole("sends_per_piece", "under a code, how often a relay passes on each piece").or("4"),
];

#[derive(Clone, Copy)]
pub(super) struct Rules {
    pub degree: usize,
    pub degree_low: usize,
    pub degree_high: usize,
    pub connections: usize,
    pub subscribes_first: bool,
    pub heartbeat: Seconds,
    pub gossips: bool,
    pub floods: bool,
    pub sends_idontwant: bool,
    pub cancels_queued: bool,
    pub sends_per_piece: u32,
}

impl Rules {
    pub(super) fn read(keys: &Settings<'_>) -> Result<Self> {
        let degree = keys.whole("degree", 1..=MOST_PEERS)?;
        let whole = |key: &str, range| keys.optional(key, |keys, key| keys.whole(key, range));
        let heartbeat = keys.time("heartbeat")?;
        if !(1e-3..=60.0).contains(&heartbeat) {
            return Err(keys.error("heartbeat", "expected a time from 1 ms to 60 s"));
        }
        Ok(Self {
            degree,
            degree_low: whole("degree_low", 1..=degree)?.unwrap_or(degree.saturating_sub(2).max(degree.min(2))),
            degree_high: whole("degree_high", degree..=2 * MOST_PEERS)?.unwrap_or((degree + 4).max(12)),
            connections: whole("connections", 1..=MOST_PEERS)?.unwrap_or(degree.max(50)),
            subscribes_first: keys.flag("subscribe_first")?,
            heartbeat,
            gossips: keys.flag("gossip")?,
            floods: keys.flag("flood_publish")?,
            sends_idontwant: keys.flag("idontwant")?,
            cancels_queued: keys.flag("cancel_queued")?,
            sends_per_piece: keys.whole("sends_per_piece", 1..=MOST_PEERS)? as u32,
        })
    }
}
