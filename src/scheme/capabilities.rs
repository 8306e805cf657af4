//! What a scheme needs and offers, as one value.
//!
//! The checks before a run, `compare` and the warnings all read it, so a scheme states each fact once and no other
//! code knows any scheme by name.

use crate::code::Coding;
use crate::model::{Bits, Engine, Named, Transport};

/// What a [`Scheme`](crate::Scheme) needs and offers.
///
/// ```
/// use fountainsim::{Capabilities, Engine, Sends, Transport};
///
/// let broadcast =
///     Capabilities::new(Sends::Symbols).in_engines(&[Engine::Packet]).over(&[Transport::Udp]).best_effort();
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Capabilities {
    pub(super) sends: Sends,
    /// The kinds of code that the scheme runs with. With `None`, `sends` decides.
    pub(super) codings: Option<&'static [Coding]>,
    /// The code where the scenario names none. With `None`, `sends` decides.
    pub(super) default_code: Option<&'static str>,
    /// The transports, the default first. With `None` both are allowed, and the code decides the default.
    pub(super) transports: Option<&'static [Transport]>,
    pub(super) engines: &'static [Engine],
    pub(super) required_chunk_size: Option<Bits>,
    pub(super) is_best_effort: bool,
    pub(super) is_static: bool,
    /// Whether the scheme's plans follow events. With `None` they do unless the scheme is static.
    pub(super) replans: Option<bool>,
    pub(super) takes_parts: bool,
    pub(super) takes_mirrors: bool,
    pub(super) sends_from_stock: bool,
    pub(crate) runs_by_edges: bool,
}

impl Default for Capabilities {
    fn default() -> Self {
        Self::new(Sends::Anything)
    }
}

impl Capabilities {
    /// A scheme whose chunks are what `sends` says. It runs in every engine and over both transports, plans anew after
    /// each event, and needs one source with the whole file.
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
            runs_by_edges: false,
        }
    }

    /// A scheme for network coding, whose planner gives a rate for any pair of nodes. The chunk engine then carries out
    /// [`Plan::send_from_stock`](crate::Plan::send_from_stock) and [`Plan::lasting`](crate::Plan::lasting) too, for up to
    /// 5000 peers. If nothing moves and the planner has no fallback, the nodes with the file serve the others. Its chunks are
    /// [`Sends::Combinations`], and it never waits for `controller.replan_delay`.
    pub fn by_edges() -> Self {
        Self { runs_by_edges: true, ..Self::new(Sends::Combinations).replanning(false) }
    }

    /// Limits the scheme to codes of these `kinds`. It runs with the code `default` where the scenario names none.
    pub fn with_codes(self, kinds: &'static [Coding], default: &'static str) -> Self {
        Self { codings: Some(kinds), default_code: Some(default), ..self }
    }

    /// Limits the scheme to these `engines`.
    pub fn in_engines(self, engines: &'static [Engine]) -> Self {
        Self { engines, ..self }
    }

    /// Limits the scheme to these `transports` in the packet engine. The first is its default.
    pub fn over(self, transports: &'static [Transport]) -> Self {
        Self { transports: Some(transports), ..self }
    }

    /// Limits the scheme's chunks to `size`. A file whose size has units is then cut to fit in every engine.
    pub fn with_chunks_of(self, size: Bits) -> Self {
        Self { required_chunk_size: Some(size), ..self }
    }

    /// Says that the scheme may leave peers short of the file by design. That then counts as a result, not a stall.
    pub fn best_effort(self) -> Self {
        Self { is_best_effort: true, ..self }
    }

    /// Says that the scheme's rates never change, so that its results are compared with `static_bound`.
    pub fn with_static_rates(self) -> Self {
        Self { is_static: true, ..self }
    }

    /// Says whether the scheme's plans follow events, and so wait for `controller.replan_delay`. By default they do
    /// unless its rates are static.
    pub fn replanning(self, replans: bool) -> Self {
        Self { replans: Some(replans && !self.runs_by_edges), ..self }
    }

    /// Says that the scheme accepts mirrors, which are peers that start with the whole file.
    pub fn with_mirrors(self) -> Self {
        Self { takes_mirrors: true, ..self }
    }

    /// Says that the scheme accepts nodes that hold or want only parts of the file, and so mirrors too.
    pub fn with_parts(self) -> Self {
        Self { takes_parts: true, ..self }
    }

    /// Says that peers pass a chunk on only as it arrives, and never later from their stock of chunks. The scheme may
    /// then stall if the source leaves early.
    pub fn without_stock(self) -> Self {
        Self { sends_from_stock: false, ..self }
    }
}

/// What the protocols of block broadcast have in common. They have no planner, and each stops sending or repairing in
/// the end, whether or not every validator has the block.
pub(super) fn broadcast(transports: &'static [Transport]) -> Capabilities {
    Capabilities::default().in_engines(&[Engine::Packet]).over(transports).best_effort().replanning(false)
}

/// What a scheme's chunks must be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sends {
    /// The file's own K pieces. They count as an ideal code too, since any K of them make the file.
    Pieces,
    /// Pieces, or the chunks of any rateless code. The default code is `none`.
    Anything,
    /// The chunks of a rateless code. The default code is `ideal`.
    Symbols,
    /// Combinations that peers recode. The default code is `rlnc`.
    Combinations,
}

impl Sends {
    /// Whether a code of this kind makes such chunks.
    pub(super) fn accepts(self, coding: Coding) -> bool {
        match self {
            Sends::Pieces => matches!(coding, Coding::Pieces | Coding::Ideal),
            Sends::Anything => coding != Coding::Sets,
            Sends::Symbols => !matches!(coding, Coding::Pieces | Coding::Sets),
            Sends::Combinations => coding == Coding::Recoded,
        }
    }

    /// The name of the code that makes such chunks where the scenario names none.
    pub(super) fn default_code(self) -> &'static str {
        match self {
            Sends::Pieces | Sends::Anything => "none",
            Sends::Symbols => "ideal",
            Sends::Combinations => "rlnc",
        }
    }
}
