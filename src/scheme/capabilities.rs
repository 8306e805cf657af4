//! What a scheme needs and offers, as one value.
//!
//! The checks before a run, `compare` and the warnings all read it, so a scheme states each fact once and no other code
//! knows any scheme by name.

use crate::code::Coding;
use crate::model::{Bits, Engine, Named, Transport};

/// What a [`Scheme`](crate::Scheme) needs and offers.
///
/// ```
/// use fountainsim::{Capabilities, Engine, Sends, Transport};
///
/// let broadcast = Capabilities::new(Sends::Symbols).in_engines(&[Engine::Packet]).over(&[Transport::Udp]).best_effort();
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Capabilities {
    pub(super) sends: Sends,
    /// Where these are `None`, they follow from `sends` and the code.
    pub(super) codings: Option<&'static [Coding]>,
    pub(super) default_code: Option<&'static str>,
    pub(super) transports: Option<&'static [Transport]>,
    pub(super) engines: &'static [Engine],
    pub(super) required_chunk_size: Option<Bits>,
    pub(super) is_best_effort: bool,
    pub(super) is_static: bool,
    /// Where this is `None`, the scheme replans unless it is static.
    pub(super) replans: Option<bool>,
    pub(super) takes_parts: bool,
    pub(super) takes_mirrors: bool,
    pub(super) sends_from_stock: bool,
}

impl Default for Capabilities {
    fn default() -> Self {
        Self::new(Sends::Anything)
    }
}

impl Capabilities {
    /// A scheme whose chunks are what `sends` says. It runs in every engine and over both transports, plans anew after each
    /// event, and needs one source with the whole file.
    pub fn new(sends: Sends) -> Self {
        Self {
            sends,
            codings: None,
            default_code: None,
            transports: None,
            engines: Engine::CHOICES,
            required_chunk_size: None,
            is_best_effort: false,
            is_static: false,
            replans: None,
            takes_parts: false,
            takes_mirrors: false,
            sends_from_stock: true,
        }
    }

    /// It runs with codes of these kinds alone, and with `default` where the scenario names none.
    pub fn with_codes(self, kinds: &'static [Coding], default: &'static str) -> Self {
        Self { codings: Some(kinds), default_code: Some(default), ..self }
    }

    /// It runs in these engines alone.
    pub fn in_engines(self, engines: &'static [Engine]) -> Self {
        Self { engines, ..self }
    }

    /// In the packet engine it can use these transports alone. The first is its default.
    pub fn over(self, transports: &'static [Transport]) -> Self {
        Self { transports: Some(transports), ..self }
    }

    /// It takes no chunk larger than `size`. A file with units is then cut so in every engine.
    pub fn with_chunks_of(self, size: Bits) -> Self {
        Self { required_chunk_size: Some(size), ..self }
    }

    /// It may leave peers short of the file by design, which is then a result and no stall.
    pub fn best_effort(self) -> Self {
        Self { is_best_effort: true, ..self }
    }

    /// Its rates never change, so `static_bound` is its yardstick.
    pub fn with_static_rates(self) -> Self {
        Self { is_static: true, ..self }
    }

    /// Says whether its plans follow events, and so wait for `controller.replan_delay`. By default they do unless its rates
    /// are static.
    pub fn replanning(self, replans: bool) -> Self {
        Self { replans: Some(replans), ..self }
    }

    /// It takes peers that start with the whole file.
    pub fn with_mirrors(self) -> Self {
        Self { takes_mirrors: true, ..self }
    }

    /// It takes nodes that hold or want only parts of the file, and so mirrors too.
    pub fn with_parts(self) -> Self {
        Self { takes_parts: true, ..self }
    }

    /// Its peers pass a chunk on only as it arrives, so it may stall if the source leaves early.
    pub fn without_stock(self) -> Self {
        Self { sends_from_stock: false, ..self }
    }
}

/// What the protocols of block broadcast have in common. They have no planner, and each stops sending or repairing in the end,
/// whether or not every validator has the block.
pub(super) fn broadcast(transports: &'static [Transport]) -> Capabilities {
    Capabilities::default().in_engines(&[Engine::Packet]).over(transports).best_effort().replanning(false)
}

/// What a scheme's chunks must be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sends {
    /// The file's own pieces. Any K of those are an ideal code too.
    Pieces,
    /// Pieces, or the chunks of any rateless code. The default code is `none`.
    Anything,
    /// The chunks of a rateless code. The default code is `ideal`.
    Symbols,
    /// Combinations that peers recode. The default code is `rlnc`.
    Combinations,
}

impl Sends {
    pub(super) fn accepts(self, coding: Coding) -> bool {
        match self {
            Sends::Pieces => matches!(coding, Coding::Pieces | Coding::Ideal),
            Sends::Anything => coding != Coding::Sets,
            Sends::Symbols => !matches!(coding, Coding::Pieces | Coding::Sets),
            Sends::Combinations => coding == Coding::Recoded,
        }
    }

    pub(super) fn default_code(self) -> &'static str {
        match self {
            Sends::Pieces | Sends::Anything => "none",
            Sends::Symbols => "ideal",
            Sends::Combinations => "rlnc",
        }
    }
}
