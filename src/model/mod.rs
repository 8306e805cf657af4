//! Plain validated types: the swarm, the settings of a run, plans and outcomes.

mod clock;
mod kinds;
mod outcome;
mod plan;
mod setup;
mod swarm;
mod topology;
mod units;

pub use outcome::{Bounds, Outcome, PeerOutcome, PeerStatus, RunStatus, Summary};
pub use plan::{Audience, Plan};
pub use swarm::{Node, NodeId, Status, Swarm};
pub use units::{Bits, Rate, Seconds};

pub(crate) use clock::{Clock, NEVER, Tick};
pub(crate) use kinds::{Bandwidth, CodeKind, ControllerKind, Decoder, Engine, Field, Named, RaptorMode};
pub(crate) use outcome::{FORMAT, Iteration, LinkLoad, PackingReport, Sample};
pub(crate) use plan::{Flow, NodeRates, Relay};
pub(crate) use setup::{BitTorrentSettings, CodeSettings, ControllerSettings, Loss, PackingSettings, Setup};
pub(crate) use swarm::{Interval, Part};
pub(crate) use topology::{GraphCounts, Link, LinkId, Router, RouterId, Topology};
pub(crate) use units::{Units, significant};
