//! `bittorrent`: a tracker, rarest first, tit-for-tat and the end game. `docs/bittorrent.md` states the rules.

mod bitfield;
mod blocks;
mod choker;
mod client;
mod counts;
mod packets;
mod rules;
mod scheme;
mod torrent;
mod tracker;
mod whole_pieces;

pub(super) use scheme::entry;
