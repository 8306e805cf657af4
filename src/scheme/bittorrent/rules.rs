//! The keys of `bittorrent`, and the defaults of each client.

use crate::error::Result;
use crate::model::{Bits, Seconds, Swarm, Units};
use crate::scenario::{Key, Settings};

/// What a request asks for (BEP 3).
pub(super) const BLOCK: Bits = 8.0 * 16384.0;
/// The largest piece that libtorrent reads: 32,767 blocks, rounded to a power of two.
const LARGEST_PIECE: Bits = 32768.0 * BLOCK;

/// A helper fetches one piece for every this many that it has sent to receivers, so it gives more than it takes.
pub(super) const SHARE_RATIO: u32 = 2;
/// The pieces that it may fetch before it has sent any.
pub(super) const HELPER_ADVANCE: u32 = 2;

/// Whose rules the peers follow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flavour {
    /// BEP 3, and Cohen, Incentives Build Robustness in BitTorrent, 2003.
    Original,
    Libtorrent,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Rules {
    pub flavour: Flavour,
    pub piece_size: Option<Bits>,
    pub slots: usize,
    pub min_neighbours: usize,
    pub max_neighbours: usize,
    pub locality: f64,
    pub rechoke: Option<Seconds>,
    pub smart_seed: bool,
    pub end_game: bool,
}

pub(super) const KEYS: &[Key] = &[
    Key::choice("client", &["original", "libtorrent"], "whose rules and defaults the peers follow")
        .or("original")
        .shifting_defaults(),
    Key::quantity("piece_size", "the size of a piece, which is made of 16 KiB blocks").shifting_defaults(),
    Key::whole("slots", "upload slots, one of them optimistic").or("5"),
    Key::whole("min_neighbours", "a peer with fewer asks the tracker for more").or("38"),
    Key::whole("max_neighbours", "a peer with this many accepts no more").or("80"),
    Key::quantity("locality", "the share of neighbours that a peer seeks in its own region or ISP").or("0"),
    Key::quantity("rechoke", "the time between choking rounds"),
    Key::flag("smart_seed", "whether the source serves its least served piece").or("true"),
    Key::flag("end_game", "whether the last blocks are asked of several peers").or("true"),
];

/// libtorrent's `unchoke_slots_limit` and `connections_limit`, and the peers that a tracker usually names.
pub(super) const LIBTORRENT_SLOTS: usize = 8;
const LIBTORRENT_MAX_NEIGHBOURS: usize = 200;
const LIBTORRENT_MIN_NEIGHBOURS: usize = 50;

impl Rules {
    pub(super) fn read(keys: &Settings<'_>) -> Result<Self> {
        let flavour = if keys.choice("client")? == "libtorrent" { Flavour::Libtorrent } else { Flavour::Original };
        let has_units = keys.swarm().units == Units::Physical;
        if flavour == Flavour::Libtorrent && !has_units {
            let why = "libtorrent's rules count seconds and bytes, so it needs units, as in \"10 MB\" and \"5 Mbit/s\"";
            return Err(keys.error("client", why));
        }
        let is_left_to_libtorrent = |key: &str| flavour == Flavour::Libtorrent && !keys.is_given(key);
        let whole = |key: &str, most: usize, libtorrents: usize| {
            if is_left_to_libtorrent(key) { Ok(libtorrents) } else { keys.whole(key, 1..=most) }
        };
        let max_neighbours = whole("max_neighbours", 250, LIBTORRENT_MAX_NEIGHBOURS)?;
        let most = if keys.is_given("min_neighbours") { max_neighbours } else { 250 };
        let piece_size = keys.optional("piece_size", Settings::size)?;
        if has_units && piece_size.is_some_and(|size| !(BLOCK..=LARGEST_PIECE).contains(&size)) {
            return Err(keys.error("piece_size", "expected a size from 16 KiB, which is one block, to 512 MiB"));
        }
        Ok(Self {
            flavour,
            piece_size,
            slots: whole("slots", 250, LIBTORRENT_SLOTS)?,
            min_neighbours: whole("min_neighbours", most, LIBTORRENT_MIN_NEIGHBOURS)?.min(max_neighbours),
            max_neighbours,
            locality: keys.number("locality", 0.0..=1.0)?,
            rechoke: keys.optional("rechoke", Settings::interval)?,
            smart_seed: !is_left_to_libtorrent("smart_seed") && keys.flag("smart_seed")?,
            end_game: keys.flag("end_game")?,
        })
    }

    /// Whether the scenario asks for pieces that are made of blocks.
    pub(super) fn has_blocks(&self) -> bool {
        self.piece_size.is_some() || self.flavour == Flavour::Libtorrent
    }

    /// The time between choking rounds. Without units it is a hundredth of a download at the mean uplink.
    pub(super) fn round_time(&self, swarm: &Swarm) -> Seconds {
        self.rechoke.unwrap_or_else(|| match (self.flavour, swarm.units) {
            (Flavour::Libtorrent, _) => 15.0,
            (Flavour::Original, Units::Physical) => 10.0,
            _ => swarm.size / (swarm.total_uplink() / swarm.nodes.len() as f64) / 100.0,
        })
    }
}
