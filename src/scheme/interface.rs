//! What the registry knows of a scheme.
//!
//! A [`Scheme`] is a way of spreading the file, with its keys read. It says what it needs and offers, and builds the
//! [`Driver`] that an engine calls during one run. The built-in schemes implement the same trait as a user's.

use super::capabilities::{Capabilities, Sends};
use crate::code::Coding;
use crate::controller::Controller;
use crate::entry::Workload;
use crate::error::Result;
use crate::model::{Bits, Engine, Plan, Setup, Transport};
use crate::plan::Planner;
use crate::protocol::Protocols;

/// A way of spreading the file, with its keys read. Only [`Scheme::build`] is required.
///
/// State what it needs and offers in [`Scheme::capabilities`]. Each method from [`Scheme::sends`] on reads one fact from that
/// value, and a scheme that overrides such a method is heeded too.
pub trait Scheme: Send + Sync {
    /// What drives one run, in the engine that `setup` names. In the packet engine `setup` holds only what is advertised.
    fn build(&self, setup: &Setup) -> Result<Driver<'static>>;

    /// What it needs and offers.
    fn capabilities(&self) -> Capabilities {
        Capabilities::default()
    }

    /// Which algorithm [`Scheme::build`] gives for `setup`, if its name stands for several. Results report it as `variant`.
    fn variant(&self, _setup: &Setup) -> Option<&'static str> {
        None
    }

    /// In the packet engine, its largest chunk where the scenario does not cut the file. `None` fills a packet.
    fn chunk_size(&self, _setup: &Setup) -> Option<Bits> {
        None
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

    /// The memory and the time that its plans and its records take.
    fn cost(&self, _setup: &Setup) -> Workload {
        Workload::default()
    }

    /// What its chunks must be, which decides the codes that it runs with.
    fn sends(&self) -> Sends {
        self.capabilities().sends
    }

    /// Whether it runs with a code of this kind. By default [`Scheme::sends`] decides, which rules out [`Coding::Sets`].
    fn takes(&self, coding: Coding) -> bool {
        match self.capabilities().codings {
            Some(codings) => codings.contains(&coding),
            None => self.sends().accepts(coding),
        }
    }

    /// The name of its code where the scenario gives none.
    fn default_code(&self) -> &'static str {
        self.capabilities().default_code.unwrap_or_else(|| self.sends().default_code())
    }

    /// The engines that it runs in.
    fn engines(&self) -> &[Engine] {
        self.capabilities().engines
    }

    /// In the packet engine, the transports that it can use under `coding`. The first is its default.
    fn transports(&self, coding: Coding) -> &[Transport] {
        match self.capabilities().transports {
            Some(transports) => transports,
            // Every piece must arrive, while any symbol will do in place of a lost one.
            None if coding == Coding::Pieces => &[Transport::Tcp, Transport::Udp],
            None => &[Transport::Udp, Transport::Tcp],
        }
    }

    /// The largest chunk that it takes with its present keys. A file with units is then cut so in every engine.
    fn required_chunk_size(&self) -> Option<Bits> {
        self.capabilities().required_chunk_size
    }

    /// Whether it may leave peers short of the file by design, which is then a result and no stall.
    fn is_best_effort(&self) -> bool {
        self.capabilities().is_best_effort
    }

    /// Whether its rates never change, so that `static_bound` is its yardstick.
    fn is_static(&self) -> bool {
        self.capabilities().is_static
    }

    /// Whether its plans follow events, and so wait for `controller.replan_delay`.
    fn replans(&self) -> bool {
        self.capabilities().replans.unwrap_or_else(|| !self.is_static())
    }

    /// Whether it takes nodes that hold or want only parts of the file.
    fn takes_parts(&self) -> bool {
        self.capabilities().takes_parts
    }

    /// Whether it takes peers that start with the whole file. They are seeding at once.
    fn takes_mirrors(&self) -> bool {
        self.capabilities().takes_mirrors || self.takes_parts()
    }

    /// Whether peers pass on chunks that they got long ago, so that it can outlive the source.
    fn sends_from_stock(&self) -> bool {
        self.capabilities().sends_from_stock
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
