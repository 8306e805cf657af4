//! What an algorithm that watches delays or rates is told. Amounts are in segments, and times in seconds.

/// The opening of a connection.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ConnectionStart {
    /// The time.
    pub now: f64,
    /// The initial window, which is infinite on a connection that is taken to be warm.
    pub cwnd: f64,
    /// The round-trip time of the handshake.
    pub rtt: f64,
    /// The bytes of payload in a full segment.
    pub segment_bytes: u16,
}

/// What a sender is doing about a loss.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Recovery {
    /// Nothing, since it knows of none.
    #[default]
    None,
    /// It is repairing a loss that later acknowledgements have shown.
    Fast,
    /// It is starting again after a timeout.
    Timeout,
}

/// What one acknowledgement shows of the path.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct DeliveryReport {
    /// The time of its arrival.
    pub now: f64,
    /// How many segments it shows to have arrived.
    pub segments: u32,
    /// How many it shows to be lost.
    pub lost: u32,
    /// How many have arrived since the connection opened.
    pub total_delivered: u64,
    /// How many have been found lost since then.
    pub total_lost: u64,
    /// What `total_delivered` was when the newest of these segments was sent. A round trip is over once this reaches the total at
    /// which the round began.
    pub delivered_when_sent: u64,
    /// The round-trip time of that segment, unless it is unclear which of its copies has arrived.
    pub rtt: Option<f64>,
    /// The segments a second that arrived while it was in flight, unless that time was too short to tell.
    pub rate: Option<f64>,
    /// Whether the sender had too little to send in that time, so that the path could do more than `rate`.
    pub is_app_limited: bool,
    /// How many segments were in flight before it came.
    pub prior_in_flight: u32,
    /// How many are in flight now.
    pub in_flight: u32,
    /// What the sender is doing about a loss.
    pub recovery: Recovery,
}

/// A segment that is sent with none in flight.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Restart {
    /// The time.
    pub now: f64,
    /// The time since the last segment was sent.
    pub pause: f64,
    /// Whether the sender had nothing to send, and was not just waiting for its window.
    pub is_app_limited: bool,
}
