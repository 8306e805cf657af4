//! The standard algorithm (RFC 5681, section 3.1), counting the bytes acknowledged.

use super::control::{Ack, CongestionControl, Window};

/// Adds a segment to the window each round trip, and halves it at a loss (RFC 5681).
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct NewReno;

impl CongestionControl for NewReno {
    fn on_ack(&mut self, window: &mut Window, ack: &Ack) {
        let segments = window.slow_start(ack.segments);
        // Only whole segments are sent, so a round trip acknowledges the window's whole part.
        window.cwnd += (segments / window.cwnd.floor()).min(1.0);
    }
}
