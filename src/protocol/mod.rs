//! Protocols: schemes in which each node knows only what has reached it. `docs/packets.md` states the rules.

mod coordinator;
mod holdings;
mod host;
mod interface;
mod nodes;
mod payload;
mod wire;

pub use host::{Host, Outlet, Timer};
pub use interface::Protocol;
pub use nodes::Protocols;
pub use payload::{Arrival, Payload};

pub(crate) use coordinator::{HEADER as COORDINATED_HEADER, coordinate};
pub(crate) use holdings::{Holdings, Transmission};
pub(crate) use nodes::{Call, Nodes};
pub(crate) use wire::{Envelope, Reminder, Wire};
