//! Protocols: schemes in which each node knows only what has reached it. `docs/packets.md` states the rules.
//!
//! A [`Protocol`] is one node's part in a scheme (`interface`). Each call hands it a [`Host`], through which it acts (`host`). A host
//! borrows that node's own state (`node_state`, `holdings`), its sockets, and what is the same for all nodes (`environment`). It
//! holds no reference to another node or to the true scenario, so a protocol cannot know what no node could.
//!
//! The packet engine calls protocols through `instance`, and a [`TestHost`] does so without an engine. The `coordinator` is the
//! protocol that carries out a planner's plans.

mod codec;
mod coordinator;
mod envelope;
mod environment;
mod holdings;
mod host;
mod instance;
mod interface;
mod node_state;
mod payload;
mod test_host;

pub use host::{Host, Outlet, Timer};
pub use instance::Protocols;
pub use interface::Protocol;
pub use payload::{Arrival, Payload};
pub use test_host::{Inbox, TestHost};

pub(crate) use codec::Codec;
pub(crate) use coordinator::{HEADER as COORDINATED_HEADER, coordinate};
pub(crate) use envelope::{ChunkCopy, Envelope, TimerKind};
pub(crate) use environment::Environment;
pub(crate) use instance::{Call, Instance, InstanceFactory};
pub(crate) use node_state::NodeState;
