//! TCP, as one host runs it.
//!
//! `stack` holds a host's connections, and is the only part that touches the network. Each `connection` has an `endpoint`, which
//! is a state machine without input or output. That in turn has a `sender` with its `scoreboard` and `rtt`, a `receiver`, and an
//! `outbox` of messages to send. Segments carry no bytes: the messages that end in one travel with it as a `bundle`.

mod bundle;
mod connection;
mod endpoint;
mod outbox;
mod receiver;
mod rtt;
mod scoreboard;
mod segments;
mod sender;
mod stack;

pub(super) use bundle::VisitedBundles;
pub(crate) use rtt::LONGEST_TIMEOUT;
pub(super) use segments::Segments;
pub(super) use stack::TcpStack;
