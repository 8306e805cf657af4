//! What the registry knows of a scheme.

use crate::code::Coding;
use crate::controller::Controller;
use crate::entry::Workload;
use crate::error::Result;
use crate::model::{Bits, Engine, Named, Plan, Setup, Transport};
use crate::plan::Planner;
use crate::protocol::Protocols;

/// A way of spreading the file, with its keys read. Only [`Scheme::build`] is required.
pub trait Scheme: Send + Sync {
    /// What drives one run, in the engine that `setup` names.
    fn build(&self, setup: &Setup) -> Result<Driver<'static>>;

    /// What its chunks must be, which decides the codes that it runs with.
    fn sends(&self) -> Sends {
        Sends::Anything
    }

    /// Whether it runs with a code of this kind. By default [`Scheme::sends`] decides, which rules out [`Coding::Sets`].
    fn takes(&self, coding: Coding) -> bool {
        self.sends().accepts(coding)
    }

    /// The name of its code where the scenario gives none.
    fn default_code(&self) -> &'static str {
        self.sends().default_code()
    }

    /// The engines that it runs in.
    fn engines(&self) -> &[Engine] {
        Engine::CHOICES
    }

    /// In the packet engine, the transports that it can use under `coding`. The first is its default.
    fn transports(&self, coding: Coding) -> &[Transport] {
        if coding == Coding::Pieces { &[Transport::Tcp, Transport::Udp] } else { &[Transport::Udp, Transport::Tcp] }
    }

    /// In the packet engine, its largest chunk where the scenario does not cut the file. `None` fills a packet.
    fn chunk_size(&self, _setup: &Setup) -> Option<Bits> {
        None
    }

    /// The largest chunk that it takes with its present keys. A file with units is then cut so in every engine.
    fn required_chunk_size(&self) -> Option<Bits> {
        None
    }

    /// Whether it may leave peers short of the file by design, which is then a result and no stall.
    fn is_best_effort(&self) -> bool {
        false
    }

    /// Whether its rates never change, so that `static_bound` is its yardstick.
    fn is_static(&self) -> bool {
        false
    }

    /// Whether its plans follow events, and so wait for `controller.replan_delay`.
    fn replans(&self) -> bool {
        !self.is_static()
    }

    /// Whether it takes nodes that hold or want only parts of the file.
    fn takes_parts(&self) -> bool {
        false
    }

    /// Whether it takes peers that start with the whole file, in the fluid and chunk engines. They are seeding at once.
    fn takes_mirrors(&self) -> bool {
        self.takes_parts()
    }

    /// Whether peers pass on chunks that they got long ago, so that it can outlive the source.
    fn sends_from_stock(&self) -> bool {
        true
    }

    /// Refuses a scenario outside its assumptions or its size limit.
    fn check(&self, _setup: &Setup) -> Result<()> {
        Ok(())
    }

    /// What the user should know before trusting a run.
    fn warnings(&self, _setup: &Setup) -> Vec<String> {
        Vec::new()
    }

    /// If it plans without regard to a topology, a plan like its own. The user is warned if that would overload the core.
    fn plan_without_topology(&self, _setup: &Setup) -> Option<Plan> {
        None
    }

    /// What its plans and its books cost.
    fn cost(&self, _setup: &Setup) -> Workload {
        Workload::default()
    }
}

/// The part of a scheme that an engine calls.
#[non_exhaustive]
pub enum Driver<'a> {
    /// Rates, which every engine can carry out.
    Planner(Box<dyn Planner + 'a>),
    /// Decisions chunk by chunk, for the chunk engine.
    Controller(Box<dyn Controller + 'a>),
    /// A protocol at each node, for the packet engine.
    Protocol(Protocols<'a>),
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
    fn accepts(self, coding: Coding) -> bool {
        match self {
            Sends::Pieces => matches!(coding, Coding::Pieces | Coding::Ideal),
            Sends::Anything => coding != Coding::Sets,
            Sends::Symbols => !matches!(coding, Coding::Pieces | Coding::Sets),
            Sends::Combinations => coding == Coding::Recoded,
        }
    }

    fn default_code(self) -> &'static str {
        match self {
            Sends::Pieces | Sends::Anything => "none",
            Sends::Symbols => "ideal",
            Sends::Combinations => "rlnc",
        }
    }
}
