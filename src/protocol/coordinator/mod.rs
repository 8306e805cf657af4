//! The protocol that carries out a planner's plans by messages. `docs/packets.md` states its rules.
//!
//! Every node runs the same code (`node`). One of them, at first the source, is the coordinator. The others report to it at a steady
//! heartbeat what they lack and what their links carry (`reporter`, `timing`). From that it keeps a table of `members`, plans
//! (`planning`), and sends each seed its `assignment`: its part of the plan, as flows with rates. A seed sends along its flows
//! (`uploader`), and tells the relays that it feeds whom to pass each chunk to (`audiences`, `relayer`). Without a code it also
//! records which pieces it has sent (`dealer`), and peers ask for those that did not come (`pulling`).
//!
//! If the plan brings nothing, the nodes with the file serve the others directly (`watchdog`). If the coordinator stops answering,
//! one of them takes its place (`term`).

mod assignment;
mod audiences;
mod dealer;
mod members;
mod messages;
mod node;
mod planning;
mod pulling;
mod relayer;
mod reporter;
mod term;
#[cfg(test)]
mod tests;
mod timing;
mod uploader;
mod watchdog;

pub(crate) use node::{HEADER, coordinate};
