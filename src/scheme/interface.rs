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
/// State what it needs and offers in [`Scheme::capabilities`]. Each method from [`Scheme::sends`] on reads one fact
/// from that value. A scheme may also override such a method, and the override then wins.
pub trait Scheme: Send + Sync {
    /// Builds what drives one run, in the engine that `setup` names. In the packet engine `setup` holds only what the
    /// nodes advertise.
    fn build(&self, setup: &Setup) -> Result<Driver<'static>>;

    /// What the scheme needs and offers.
    fn capabilities(&self) -> Capabilities {
        Capabilities::default()
    }

    /// Which algorithm [`Scheme::build`] gives for `setup`, if the scheme's name stands for several. Results report it
    /// as `variant`.
    fn variant(&self, _setup: &Setup) -> Option<&'static str> {
        None
    }

    /// The scheme's largest chunk in the packet engine, where the scenario does not cut the file. With `None` a chunk
    /// fills a packet.
    fn chunk_size(&self, _setup: &Setup) -> Option<Bits> {
        None
    }

    /// Refuses a scenario outside the scheme's assumptions or its size limit.
    fn check(&self, _setup: &Setup) -> Result<()> {
        Ok(())
    }

    /// What the user should know before trusting a run.
    fn warnings(&self, _setup: &Setup) -> Vec<String> {
        Vec::new()
    }

    /// A plan typical of the scheme, if it plans without regard to a topology. The user is warned if that plan would
    /// overload the core.
    fn plan_without_topology(&self, _setup: &Setup) -> Option<Plan> {
        None
    }

    /// The memory and the time that the scheme's plans and records take.
    fn cost(&self, _setup: &Setup) -> Workload {
        Workload::default()
    }

    /// What the scheme's chunks must be, which decides the codes that it runs with.
    fn sends(&self) -> Sends {
        self.capabilities().sends
    }

    /// Whether the scheme runs with a code of this kind. By default [`Scheme::sends`] decides, which rules out
    /// [`Coding::Sets`].
    fn takes(&self, coding: Coding) -> bool {
        match self.capabilities().codings {
            Some(codings) => codings.contains(&coding),
            None => self.sends().accepts(coding),
        }
    }

    /// The name of the scheme's code where the scenario gives none.
    fn default_code(&self) -> &'static str {
        self.capabilities().default_code.unwrap_or_else(|| self.sends().default_code())
    }

    /// The engines that the scheme runs in.
    fn engines(&self) -> &[Engine] {
        self.capabilities().engines
    }

    /// The transports that the scheme can use under `coding` in the packet engine. The first is its default.
    fn transports(&self, coding: Coding) -> &[Transport] {
        match self.capabilities().transports {
            Some(transports) => transports,
            // Every piece must arrive, while any symbol will do in place of a lost one.
            None if coding == Coding::Pieces => &[Transport::Tcp, Transport::Udp, Transport::QuicDatagram],
            None => &[Transport::Udp, Transport::Tcp, Transport::QuicDatagram],
        }
    }

    /// The largest chunk that the scheme accepts with its present keys. A file whose size has units is then cut to fit
    /// in every engine.
    fn required_chunk_size(&self) -> Option<Bits> {
        self.capabilities().required_chunk_size
    }

    /// Whether the scheme may leave peers short of the file by design. That then counts as a result, not a stall.
    fn is_best_effort(&self) -> bool {
        self.capabilities().is_best_effort
    }

    /// Whether the scheme's rates never change, so that its results are compared with `static_bound`.
    fn is_static(&self) -> bool {
        self.capabilities().is_static
    }

    /// Whether the scheme's plans follow events, and so wait for `controller.replan_delay`.
    fn replans(&self) -> bool {
        self.capabilities().replans.unwrap_or_else(|| !self.is_static())
    }

    /// Whether the scheme accepts nodes that hold or want only parts of the file.
    fn takes_parts(&self) -> bool {
        self.capabilities().takes_parts
    }

    /// Whether the scheme accepts mirrors, which are peers that start with the whole file. They are seeding at once.
    fn takes_mirrors(&self) -> bool {
        self.capabilities().takes_mirrors || self.takes_parts()
    }

    /// Whether peers pass on chunks that they got long ago, so that the scheme can outlive the source.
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
