//! Where the programs that run gossipsub differ from each other.
//!
//! The sources are `pubsub/gossipsub` in libp2p/specs, `gossipsub.go` and `pubsub.go` in libp2p/go-libp2p-pubsub,
//! `protocols/gossipsub` in libp2p/rust-libp2p, and `specs/phase0/p2p-interface.md` in ethereum/consensus-specs.

use crate::model::{Bits, Seconds};

const KIB: Bits = 8.0 * 1024.0;

/// One program's defaults and fixed rules.
#[derive(Clone, Copy)]
pub(super) struct Profile {
    pub degree: usize,
    /// How far below the degree `degree_low` is.
    pub low_margin: usize,
    pub heartbeat: Seconds,
    pub floods: bool,
    pub cancels_queued: bool,
    /// A smaller message is not worth an IDONTWANT.
    pub idontwant_from: Bits,
    /// How many messages may wait for one peer in the program's own queue, which IDONTWANT jumps. Without such a queue, all go
    /// straight to the connection.
    pub peer_queue: Option<usize>,
    /// The largest message that passes by default, and what says so.
    pub largest_message: Bits,
    pub limited_by: &'static str,
}

/// The specification's values. Where it has none, they are Go's.
const SPECIFICATION: Profile = Profile {
    degree: 6,
    low_margin: 2,
    heartbeat: 1.0,
    floods: true,
    cancels_queued: false,
    idontwant_from: KIB,
    peer_queue: None,
    largest_message: 1024.0 * KIB,
    limited_by: "go-libp2p-pubsub",
};

const GO: Profile = Profile { low_margin: 1, floods: false, peer_queue: Some(32), ..SPECIFICATION };

const RUST: Profile = Profile {
    low_margin: 1,
    cancels_queued: true,
    idontwant_from: 8.0 * 1000.0,
    largest_message: 64.0 * KIB,
    limited_by: "rust-libp2p",
    ..SPECIFICATION
};

/// Ethereum's parameters in Go's program.
const ETHEREUM: Profile = Profile {
    degree: 8,
    low_margin: 2,
    heartbeat: 0.7,
    largest_message: 10.0 * 1024.0 * KIB,
    limited_by: "Ethereum",
    ..GO
};

impl Profile {
    pub(super) const fn of_specification() -> Self {
        SPECIFICATION
    }

    pub(super) fn of(client: &str) -> Self {
        match client {
            "go" => GO,
            "rust" => RUST,
            "ethereum" => ETHEREUM,
            _ => Self::of_specification(),
        }
    }
}
