//! TCP as the RFCs had it before RACK, and as ns-3 runs it. It counts bytes, and finds a loss by three later arrivals or a timeout.

mod rtt;
mod scoreboard;
mod sender;

pub(super) use sender::Sender;
