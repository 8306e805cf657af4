//! Controllers decide who sends what to whom.
//!
//! A [`Controller`] answers the chunk engine's question "this uplink is free: what goes to whom?".
//! A [`Planner`](crate::Planner) returns rates instead. The fluid engine runs those directly, and a dispatcher turns
//! them into answers for the chunk engine.

mod alarms;
mod chunks;
mod context;
pub(crate) mod dispatch;
mod interface;
mod node_slots;
mod pending;
mod test_bed;
mod transfer;
mod windows;

pub use alarms::Alarm;
pub use context::Context;
pub use interface::Controller;
pub use interface::NextSenders;
pub use test_bed::TestBed;
pub use transfer::{Chunk, Delivery, Transfer};

pub(crate) use context::Request;
pub(crate) use node_slots::{NodeSlot, NodeSlots};
pub(crate) use pending::PendingChanges;
