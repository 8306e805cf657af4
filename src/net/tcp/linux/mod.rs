//! TCP as Linux runs it. The rules are the RFCs', and where those leave a choice, the numbers are Linux's.
//!
//! The `sender` finds losses by time with its `scoreboard`, probes before it times out, and with `undo` takes back a reduction that
//! proves needless. Its timers follow `rtt`. At the other end, `ack_timing` says how long an acknowledgement may wait.

mod ack_timing;
mod rtt;
mod scoreboard;
mod sender;
mod undo;

pub(super) use ack_timing::AckTiming;
pub(crate) use rtt::LONGEST_TIMEOUT;
pub(super) use sender::Sender;
