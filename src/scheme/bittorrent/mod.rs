//! The scheme `bittorrent`: a tracker, rarest first, tit-for-tat and the end game.
//!
//! `docs/bittorrent.md` states the rules. The code uses BitTorrent's own words:
//!
//! - The file is cut into *pieces*, and a piece into *blocks*. A request asks for a block, which is the engines' chunk.
//!   A node passes on a piece only when it has all of its blocks.
//! - A *leecher* still takes pieces, and a *seed* takes no more. A node's *neighbours* are the peers that it is
//!   connected to. It finds them by *announcing* itself to the *tracker*, which answers with a list of peers.
//! - A node is *interested* in a neighbour that has a piece which it lacks. It uploads only to the few neighbours that
//!   it has *unchoked*, each of which holds an *upload slot*. It chooses them anew in every *choking round*.
//! - In the *end game*, a node asks several neighbours for its last blocks, so that a slow one cannot hold it up.
//!
//! A *receiver* wants the file. A *helper* does not, and fetches pieces only to pass them on. A *publisher* starts with
//! pieces. A *smart seed* chooses which piece a peer gets from it: the one that it has served least.
//!
//! The scheme runs in one of three ways, among which `scheme` chooses:
//!
//! | module | engine | how it runs |
//! | --- | --- | --- |
//! | `packets` | packet | Each host runs a `client`, whose messages travel over TCP. |
//! | `blocks` | chunk | Each node has a `client`, whose messages arrive at once. |
//! | `whole_pieces` | chunk | A piece is one chunk, so no requests and no `client` are needed. |
//!
//! The other modules serve several of them:
//!
//! - `rules` reads the scenario's keys, and `torrent` cuts the file into pieces.
//! - `choker` decides who is unchoked in a round.
//! - `tracker` knows who is online and introduces peers to each other.
//! - `membership` does the joining, leaving and announcing for both controllers of the chunk engine.
//! - `bitfield` holds sets of pieces, and `counts` finds the rarest piece of a set.

mod bitfield;
mod blocks;
mod choker;
mod client;
mod counts;
mod membership;
mod packets;
mod rules;
mod scheme;
mod torrent;
mod tracker;
mod whole_pieces;

pub(super) use scheme::entry;
