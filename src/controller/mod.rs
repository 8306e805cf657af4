//! Controllers decide who sends what to whom.
//!
//! A [`Controller`] answers the chunk engine's question "this uplink is free: what goes to whom?".
//! A [`Planner`](crate::Planner) returns rates instead. The fluid engine runs those directly, and a dispatcher turns
//! them into answers for the chunk engine.
//!
//! | module | its job |
//! | --- | --- |
//! | `interface` | defines the [`Controller`] trait |
//! | `context` | is what a controller sees of the engine, and asks of it |
//! | `transfer` | defines chunks, orders to send them, and reports of their arrival |
//! | `chunks` | records who has which chunk |
//! | `timers` | keeps the timers that can be cancelled |
//! | `windows` | limits what each sender has in the core |
//! | `pending` | delays what a planner knows of joins, finishes and departures |
//! | `node_slots` | numbers the nodes that are present, for a controller's own tables |
//! | `dispatch` | turns a planner's rates into chunks |
//! | `test_bed` | stands in for the engine in a controller's unit tests |

mod chunks;
mod context;
pub(crate) mod dispatch;
mod interface;
mod node_slots;
mod pending;
mod test_bed;
mod timers;
mod transfer;
mod windows;

pub use context::Context;
pub use interface::{Controller, NextSenders};
pub use test_bed::TestBed;
pub use timers::Alarm;
pub use transfer::{Chunk, Delivery, Transfer};

pub(crate) use context::Request;
pub(crate) use node_slots::{NodeSlot, NodeSlots};
pub(crate) use pending::PendingChanges;
