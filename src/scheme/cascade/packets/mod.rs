//! `cascade` in the packet engine, where a node knows the list of members and what reaches it.
//! `docs/cascade-protocol.md` states the rules. Amounts are in chunks here, and speeds in chunks a second.

mod dealer;
mod demand;
mod layout;
mod members;
mod messages;
mod node;
mod pace;
mod plan;
mod schedule;
mod supply;
mod tracker;

#[cfg(test)]
mod tests;

pub(super) use node::protocols;
