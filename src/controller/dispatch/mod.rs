//! Dispatchers: controllers that carry out a planner's rates chunk by chunk.
//!
//! `choice` picks one by the code. `symbols` serves rateless codes, `pieces` the file's own pieces, and `mesh` network coding. The
//! first two share `replanning`, which keeps a `schedule` up to date with the planner. Without a code, `piece_records` tracks who is
//! to send whom which piece, in `forwarding` queues. `gaps` lets a relay jump over peers that have finished.
//!
//! The rules that the packet engine's coordinator follows too are in `plan`.

mod choice;
mod forwarding;
mod gaps;
mod mesh;
mod piece_records;
mod pieces;
mod replanning;
mod schedule;
mod symbols;

pub(crate) use choice::{by_edges, for_planner};
pub(crate) use piece_records::PieceRecords;
