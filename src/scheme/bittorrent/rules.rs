//! The scenario keys of `bittorrent`, and their defaults.
//!
//! The defaults in [`KEYS`] are those of the original client. With another `client`, a key that the scenario
//! leaves out takes that one's default instead.

use crate::error::Result;
use crate::model::{Bits, Seconds, Swarm, Units};
use crate::scenario::{Key, Settings};
use crate::scheme::clients::{self, Client};

/// The size of a block, which is what one request asks for: 16 KiB (BEP 3).
pub(super) const BLOCK: Bits = 8.0 * 16384.0;
/// The largest piece that libtorrent reads: 32,767 blocks, rounded to a power of two.
const LARGEST_PIECE: Bits = 32768.0 * BLOCK;

/// A helper fetches one piece for every this many that it has sent to receivers, so it gives more than it takes.
pub(super) const SHARE_RATIO: u32 = 2;
/// The number of pieces that a helper may fetch before it has sent any.
pub(super) const HELPER_ADVANCE: u32 = 2;

/// The limit on a node's neighbours and upload slots. It lets one byte count the neighbours that have a piece.
const MOST_NEIGHBOURS: usize = 250;

/// The time between the choking rounds of the original client (BEP 3).
const ORIGINAL_ROUND_TIME: Seconds = 10.0;
/// The time between libtorrent's choking rounds.
const LIBTORRENT_ROUND_TIME: Seconds = 15.0;
/// A scenario without units has no seconds, so a download at the mean uplink is given this many choking rounds.
const ROUNDS_PER_DOWNLOAD: f64 = 100.0;

/// The client whose rules the peers follow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flavour {
    /// The original client, as BEP 3 and Cohen, Incentives Build Robustness in BitTorrent, 2003, describe it.
    Original,
    /// libtorrent, as its source and its default settings have it.
    Libtorrent,
}

/// The values of the keys, which [`KEYS`] describes. A key that is `None` has a default that depends on the swarm.
#[derive(Clone, Copy, Debug)]
pub(super) struct Rules {
    pub client: Client,
    pub flavour: Flavour,
    /// Whether a new neighbour is likelier to get the optimistic slot, as BEP 3 asks.
    pub favours_newcomers: bool,
    pub piece_size: Option<Bits>,
    pub upload_slots: usize,
    pub min_neighbours: usize,
    pub max_neighbours: usize,
    pub locality: f64,
    pub rechoke: Option<Seconds>,
    pub smart_seed: bool,
    pub end_game: bool,
}

pub(super) const KEYS: &[Key] = &[
    Key::choice("client", clients::OF_BITTORRENT, "whose rules and defaults the peers follow")
        .or("original")
        .shifting_defaults(),
    Key::quantity("piece_size", "the size of a piece, which is made of 16 KiB blocks").shifting_defaults(),
    Key::whole("slots", "upload slots, the optimistic ones included").or("5"),
    Key::whole("min_neighbours", "a peer with fewer asks the tracker for more").or("38"),
    Key::whole("max_neighbours", "a peer with this many accepts no more").or("80"),
    Key::quantity("locality", "the share of neighbours that a peer seeks in its own region or ISP").or("0"),
    Key::quantity("rechoke", "the time between choking rounds"),
    Key::flag("smart_seed", "whether the source serves its least served piece").or("true"),
    Key::flag("end_game", "whether the last blocks are asked of several peers").or("true"),
];

/// The upload slots of BEP 3, with the optimistic one.
const BEP3_SLOTS: usize = 4;
/// libtorrent makes one in so many slots optimistic, and at least one.
const SLOTS_PER_OPTIMISTIC: usize = 5;
/// libtorrent's `unchoke_slots_limit`.
pub(super) const LIBTORRENT_SLOTS: usize = 8;
/// libtorrent's `connections_limit`.
const LIBTORRENT_MAX_NEIGHBOURS: usize = 200;
/// The number of peers that a tracker usually names.
const LIBTORRENT_MIN_NEIGHBOURS: usize = 50;

impl Rules {
    pub(super) fn read(keys: &Settings<'_>) -> Result<Self> {
        let client = Client::read(keys, clients::OF_BITTORRENT)?;
        let is_bep3 = client.name == "bep3";
        let flavour = if client.name == "libtorrent" { Flavour::Libtorrent } else { Flavour::Original };
        let has_units = keys.swarm().units == Units::Physical;
        if flavour == Flavour::Libtorrent && !has_units {
            let why = "libtorrent's rules count seconds and bytes, so it needs units, as in \"10 MB\" and \"5 Mbit/s\"";
            return Err(keys.error("client", why));
        }
        let is_left_to_libtorrent = |key: &str| flavour == Flavour::Libtorrent && !keys.is_given(key);
        let whole = |key: &str, most: usize, libtorrent_default: usize| {
            if is_left_to_libtorrent(key) { Ok(libtorrent_default) } else { keys.whole(key, 1..=most) }
        };
        let max_neighbours = whole("max_neighbours", MOST_NEIGHBOURS, LIBTORRENT_MAX_NEIGHBOURS)?;
        // A minimum above the maximum is an error if the scenario gives it. If it is only the default, it is lowered.
        let highest_minimum = if keys.is_given("min_neighbours") { max_neighbours } else { MOST_NEIGHBOURS };
        let piece_size = keys.optional("piece_size", Settings::size)?;
        if has_units && piece_size.is_some_and(|size| !(BLOCK..=LARGEST_PIECE).contains(&size)) {
            return Err(keys.error("piece_size", "expected a size from 16 KiB, which is one block, to 512 MiB"));
        }
        let is_left_to_bep3 = |key: &str| is_bep3 && !keys.is_given(key);
        let slots = whole("slots", MOST_NEIGHBOURS, LIBTORRENT_SLOTS)?;
        Ok(Self {
            client,
            flavour,
            favours_newcomers: is_bep3,
            piece_size,
            upload_slots: if is_left_to_bep3("slots") { BEP3_SLOTS } else { slots },
            min_neighbours: whole("min_neighbours", highest_minimum, LIBTORRENT_MIN_NEIGHBOURS)?.min(max_neighbours),
            max_neighbours,
            locality: keys.number("locality", 0.0..=1.0)?,
            rechoke: keys.optional("rechoke", Settings::interval)?,
            smart_seed: !is_left_to_libtorrent("smart_seed")
                && !is_left_to_bep3("smart_seed")
                && keys.flag("smart_seed")?,
            end_game: keys.flag("end_game")?,
        })
    }

    /// How many of the upload slots are optimistic.
    pub(super) fn optimistic_slots(&self) -> usize {
        match self.flavour {
            Flavour::Original => 1,
            Flavour::Libtorrent => (self.upload_slots / SLOTS_PER_OPTIMISTIC).max(1),
        }
    }

    /// Whether the scenario asks for pieces that are made of blocks.
    pub(super) fn has_blocks(&self) -> bool {
        self.piece_size.is_some() || self.flavour == Flavour::Libtorrent
    }

    /// The time between choking rounds.
    pub(super) fn round_time(&self, swarm: &Swarm) -> Seconds {
        self.rechoke.unwrap_or_else(|| match (self.flavour, swarm.units) {
            (Flavour::Libtorrent, _) => LIBTORRENT_ROUND_TIME,
            (Flavour::Original, Units::Physical) => ORIGINAL_ROUND_TIME,
            _ => {
                let mean_uplink = swarm.total_uplink() / swarm.nodes.len() as f64;
                swarm.size / mean_uplink / ROUNDS_PER_DOWNLOAD
            }
        })
    }
}
