//! TCP, as one host runs it.
//!
//! `stack` holds a host's connections. Each `connection` has an `endpoint`, which is a state machine without input or output. That
//! in turn has a `sender`, a `receiver`, and an `outbox` of messages to send. The sender follows the rules in `linux` or in
//! `classic`. Segments carry no bytes: the messages that end in one travel with it as a `bundle`.
//!
//! `background` has the ends of other people's flows, which are endpoints without an application.

mod background;
mod bundle;
mod classic;
mod connection;
mod endpoint;
mod linux;
mod outbox;
mod receiver;
mod segments;
mod sender;
mod sending;
mod stack;

pub(super) use background::BackgroundEnds;
pub(super) use bundle::VisitedBundles;
pub(crate) use linux::LONGEST_TIMEOUT;
pub(super) use segments::Segments;
pub(super) use stack::TcpStack;
