//! The keys of `gossipsub`, and their values once read.
//!
//! Reading fills in the defaults that depend on the client and the degree, and ensures that `degree_low <= degree <= degree_high`.

use super::profile::Profile;
use crate::error::Result;
use crate::model::Seconds;
use crate::scenario::{Key, Settings};
use crate::scheme::clients::{self, Client};

/// The upper limit of the keys that count a node's peers.
const MOST_PEERS: usize = 1000;
/// By default `degree_high` is at least this far above the degree.
const HIGH_MARGIN: usize = 4;
/// The default `degree_low` is at least this, unless the degree itself is less.
const LEAST_DEFAULT_LOW: usize = 2;
/// The default `degree_high` is at least this, which is the specification's value for a degree of 6.
const LEAST_DEFAULT_HIGH: usize = 12;
/// The default of `connections`, unless the degree is more.
const DEFAULT_CONNECTIONS: usize = 50;

pub(super) const KEYS: &[Key] = &[
    Key::choice("client", clients::OF_GOSSIPSUB, "whose rules and defaults the nodes follow")
        .or("specification")
        .shifting_defaults(),
    Key::whole("degree", "D, the number of mesh peers that a node aims for").or("6"),
    Key::whole("degree_low", "a node with fewer mesh peers grafts more; by default D - 2, or as the client has it"),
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

/// The keys whose defaults depend on the client.
pub(super) const KEYS_OF_CLIENTS: [&str; 4] = ["degree", "heartbeat", "flood_publish", "cancel_queued"];

/// The values of [`KEYS`], in the same order. That table says what each means.
#[derive(Clone, Copy)]
pub(super) struct GossipRules {
    pub client: Client,
    pub profile: Profile,
    /// Whether the scenario gives every key in which clients differ, as one from a result folder does.
    pub overrules_client: bool,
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

impl GossipRules {
    pub(super) fn read(keys: &Settings<'_>) -> Result<Self> {
        let client = Client::read(keys, clients::OF_GOSSIPSUB)?;
        let profile = Profile::of(client.name);
        let whole = |key: &str, range| keys.optional(key, |keys, key| keys.whole(key, range));
        let degree = whole("degree", 1..=MOST_PEERS)?.unwrap_or(profile.degree);
        let heartbeat = keys.optional("heartbeat", Settings::time)?.unwrap_or(profile.heartbeat);
        if !(1e-3..=60.0).contains(&heartbeat) {
            return Err(keys.error("heartbeat", "expected a time from 1 ms to 60 s"));
        }
        let default_low = degree.saturating_sub(profile.low_margin).max(degree.min(LEAST_DEFAULT_LOW));
        let default_high = (degree + HIGH_MARGIN).max(LEAST_DEFAULT_HIGH);
        Ok(Self {
            client,
            profile,
            overrules_client: KEYS_OF_CLIENTS.iter().all(|key| keys.is_given(key)),
            degree,
            degree_low: whole("degree_low", 1..=degree)?.unwrap_or(default_low),
            degree_high: whole("degree_high", degree..=2 * MOST_PEERS)?.unwrap_or(default_high),
            connections: whole("connections", 1..=MOST_PEERS)?.unwrap_or(degree.max(DEFAULT_CONNECTIONS)),
            subscribes_first: keys.flag("subscribe_first")?,
            heartbeat,
            gossips: keys.flag("gossip")?,
            floods: keys.optional("flood_publish", Settings::flag)?.unwrap_or(profile.floods),
            sends_idontwant: keys.flag("idontwant")?,
            cancels_queued: keys.optional("cancel_queued", Settings::flag)?.unwrap_or(profile.cancels_queued),
            sends_per_piece: keys.whole("sends_per_piece", 1..=MOST_PEERS)? as u32,
        })
    }
}
