//! Runs a planner by messages: a coordinator at the source hears reports, plans, and sends each node its orders.

mod dealer;
mod member;
mod messages;
mod orders;
mod planning;
mod pulling;
mod sender;
mod timing;

pub(crate) use member::{HEADER, coordinate};
