//! Simulates one file spreading from a source to many peers, as a fluid, in chunks or in packets, and says how
//! far each result is from the fluid bounds.
//!
//! A [`Scenario`] comes from TOML text or from a [`ScenarioBuilder`]. A [`Simulation`] is a checked scenario
//! with its peers drawn, and running it gives an [`Outcome`]:
//!
//! ```
//! use fountainsim::{Scenario, Simulation};
//!
//! let scenario = Scenario::parse(
//!     r#"
//!     file = { size = "10 MB", chunks = 2000 }
//!     source = { uplink = "10 Mbit/s" }
//!     peers = [{ count = 20, uplink = "1 Mbit/s", downlink = "8 Mbit/s" }]
//!     "#,
//! )?;
//!
//! // Mutualcast spreads 30 Mbit/s of uplink over 20 peers, so 80 Mbit take 53.3 s.
//! let fluid = scenario.clone().with("controller.kind", "mutualcast")?.with("engine", "fluid")?;
//! let last = Simulation::new(&fluid)?.run()?.summary.last_finish.unwrap();
//! assert!((last - 80.0 / 1.5).abs() < 1e-9);
//!
//! // Serving a few peers at a time beats every fixed allocation, even with a real LT code.
//! let summary = Simulation::new(&scenario.with("code.kind", "lt")?)?.run()?.summary;
//! assert!(summary.weighted_sum_time < summary.bounds.static_bound.unwrap());
//! assert!(summary.weighted_sum_time > summary.bounds.dynamic_bound.unwrap());
//! # Ok::<(), fountainsim::Error>(())
//! ```
//!
//! # The names, by task
//!
//! | to | start with | and meet |
//! | --- | --- | --- |
//! | describe a swarm | [`Scenario`], [`ScenarioBuilder`] | [`PeerGroup`], [`PerPeer`], [`Setting`], [`Engine`], [`Transport`] |
//! | run it | [`Simulation`] | [`Run`], [`Estimate`], [`Monitor`], [`Error`], [`ErrorKind`], [`Result`] |
//! | read a result | [`Outcome`] | [`Summary`], [`RunStatus`], [`PeerOutcome`], [`PeerStatus`], [`Bounds`], [`Optima`], [`UplinkShares`] |
//! | ask why a peer was slow | [`Simulation::explain`] | [`Explanation`], [`PeerExplanation`], [`PeerCauses`], [`Cause`], [`TimeByCause`], [`Sender`], [`Bottleneck`] |
//! | compare schemes | [`Simulation::compare`] | [`Comparison`], [`Compared`], [`Skipped`] |
//! | see where the time goes | [`Simulation::overhead`] | [`Breakdown`], [`Step`] |
//! | vary keys | [`Sweep`] | [`Study`], [`Point`], [`Record`] |
//! | look at the swarm from a scheme | [`Setup`] | [`Swarm`], [`Node`], [`NodeId`], [`Status`], [`Topology`], [`Router`], [`CoreLink`], [`Sets`], [`Random`], [`Bits`], [`Rate`], [`Seconds`] |
//! | write a planner | [`Planner`] | [`State`], [`Plan`], [`Audience`], [`Findings`] |
//! | write a controller | [`Controller`] | [`Context`], [`Transfer`], [`Chunk`], [`Delivery`], [`Alarm`], [`NextSenders`], [`TestBed`] |
//! | write a protocol | [`Protocol`] | [`Protocols`], [`Host`], [`Arrival`], [`Payload`], [`Outlet`], [`Timer`], [`TestHost`], [`Inbox`] |
//! | write a congestion control | [`CongestionControl`] | [`Window`], [`Ack`], [`Congestion`], [`DeliveryReport`], [`Recovery`], [`ConnectionStart`], [`Restart`], [`Cubic`], [`NewReno`] |
//! | write a code | [`Code`] | [`Coding`], [`Symbol`], [`Reception`] |
//! | give a scheme or a code a name and keys | [`Registry`] | [`Entry`], [`Scheme`], [`CodeFamily`], [`Capabilities`], [`Sends`], [`Driver`], [`Key`], [`Settings`], [`Workload`], [`main_with`] |
//!
//! # Your own schemes and codes
//!
//! [`Simulation::custom`] runs a scenario with a part replaced:
//!
//! | to decide | implement | engines |
//! | --- | --- | --- |
//! | what each free uplink sends | [`Controller`] | chunk |
//! | rates, whenever the swarm changes | [`Planner`] | all three |
//! | what one node does, from what reaches it | [`Protocol`] | packet |
//! | how a TCP window grows and shrinks | [`CongestionControl`] | packet |
//! | when a peer can decode | [`Code`] | chunk and packet |
//!
//! A [`Scheme`] or a [`CodeFamily`] in a [`Registry`] goes further: scenarios can name it and give it keys, and
//! [`Simulation::compare`], [`Sweep`] and the whole command ([`main_with`]) can use it.
//!
//! This planner serves one peer at a time, and lets finished peers help:
//!
//! ```
//! use fountainsim::{Plan, Planner, Scenario, Simulation, State, Status};
//!
//! struct OneByOne;
//!
//! impl Planner for OneByOne {
//!     fn plan(&mut self, state: &State<'_>) -> Plan {
//!         let seeds = state.nodes(Status::Seeding).map(|id| (id, state.swarm.node(id).uplink));
//!         let mut plan = Plan::new(seeds.clone());
//!         if let Some(next) = state.nodes(Status::Downloading).next() {
//!             plan.send_direct(next, seeds.map(|seed| seed.1).sum());
//!         }
//!         plan
//!     }
//! }
//!
//! let scenario = Scenario::parse("engine = 'fluid'\nfile.size = 1\nsource.uplink = 1\npeers = [{ count = 3, uplink = 1 }]")?;
//! let outcome = Simulation::new(&scenario)?.custom().planner("one-by-one", OneByOne).run()?;
//! assert!((outcome.summary.last_finish.unwrap() - (1.0 + 1.0 / 2.0 + 1.0 / 3.0)).abs() < 1e-12);
//! # Ok::<(), fountainsim::Error>(())
//! ```

mod cli;
mod code;
mod controller;
mod engine;
mod entry;
mod error;
mod experiment;
mod limits;
mod model;
mod net;
mod plan;
mod protocol;
mod report;
mod scenario;
mod scheme;
mod storage;
mod theory;
mod util;

#[cfg(feature = "bench-internals")]
#[doc(hidden)]
pub mod bench_internals;

#[doc(hidden)]
pub mod embedding;

#[doc(hidden)]
pub use cli::main;
pub use cli::main_with;
pub use code::{Code, CodeFamily, Coding, Reception, Symbol};
pub use controller::{Alarm, Chunk, Context, Controller, Delivery, NextSenders, TestBed, Transfer};
pub use entry::{Entry, Workload};
pub use error::{Error, ErrorKind, Result};
pub use experiment::{
    Bottleneck, Breakdown, Compared, Comparison, Estimate, Explanation, Monitor, Optima, PeerCauses, PeerExplanation,
    Point, Record, Run, Sender, Simulation, Skipped, Step, Study, Sweep,
};
pub use model::{
    Audience, Bits, Bounds, Cause, CoreLink, Engine, Findings, Node, NodeId, Outcome, PeerOutcome, PeerStatus, Plan,
    Rate, Router, RunStatus, Seconds, Sets, Setup, Status, Summary, Swarm, TimeByCause, Topology, Transport,
    UplinkShares,
};
pub use net::{
    Ack, Congestion, CongestionControl, ConnectionStart, Cubic, DeliveryReport, NewReno, Recovery, Restart, Window,
};
pub use plan::{Planner, State};
pub use protocol::{Arrival, Host, Inbox, Outlet, Payload, Protocol, Protocols, TestHost, Timer};
pub use scenario::{Key, PeerGroup, PerPeer, Scenario, ScenarioBuilder, Setting, Settings};
pub use scheme::{Capabilities, Driver, Registry, Scheme, Sends};
pub use util::random::Random;
