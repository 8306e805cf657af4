//! TCP. Only `stack` touches the network; the rest are state machines without input or output.

mod endpoint;
mod outbox;
mod receiver;
mod rtt;
mod scoreboard;
mod sender;
mod stack;

pub(crate) use rtt::LONGEST_TIMEOUT;
pub(super) use stack::Tcp;
