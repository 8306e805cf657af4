//! Runs a planner by messages. `docs/packets.md` states the rules.
//!
//! One node, at first the source, is the coordinator. The others report to it what they lack and what their links carry
//! (`reporter`). From that it keeps a roll (`roll`), plans (`planning`), and sends each seed its orders (`orders`). A seed
//! sends along its lanes (`sender`), and tells the relays that it feeds whom to pass each chunk to (`audiences`, `relayer`).
//! If the plan brings nothing, the nodes with the file serve the others directly (`watchdog`). If the coordinator stops
//! answering, one of them takes its place (`term`).

mod audiences;
mod dealer;
mod member;
mod messages;
mod orders;
mod planning;
mod pulling;
mod relayer;
mod reporter;
mod roll;
mod sender;
mod term;
mod timing;
mod watchdog;

pub(crate) use member::{HEADER, coordinate};
