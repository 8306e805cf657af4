//! Plain validated types: the swarm, the settings of a run, plans and outcomes.

mod background;
mod clock;
mod core_load;
mod findings;
mod kinds;
mod latency;
mod loss;
mod node;
mod outcome;
mod packets;
mod plan;
mod scale;
mod sets;
mod setup;
mod statistics;
mod survival;
mod swarm;
mod topology;
mod units;

pub use findings::Findings;
pub use kinds::Engine;
pub use node::{Node, NodeId, Status};
pub use outcome::{Bounds, Outcome, PeerOutcome, PeerStatus, RunStatus, Summary};
pub use packets::Transport;
pub use plan::{Audience, Plan};
pub use sets::Sets;
pub use setup::Setup;
pub use swarm::Swarm;
pub use topology::{CoreLink, Router, Topology};
pub use units::{Bits, Rate, Seconds};

pub(crate) use background::{BackgroundFlow, FlowEnd};
pub(crate) use clock::{Clock, NEVER, Tick};
pub(crate) use core_load::Overload;
pub(crate) use kinds::{Named, named};
pub(crate) use latency::{Latency, PairDelays};
pub(crate) use loss::{Loss, LossChain};
pub(crate) use node::{Interval, Part, RateStep};
pub(crate) use outcome::{FORMAT, Iteration, LinkLoad, REVISION, Sample, TimeSeries};
pub(crate) use packets::{CongestionKind, PacketSettings, QueueLimit, Stack, UplinkQueue};
pub(crate) use plan::{Flow, NodeRates, Relay};
pub(crate) use scale::Scale;
pub(crate) use sets::Layout;
pub(crate) use topology::{GraphCounts, LinkId, RouterId};
pub(crate) use units::{Units, significant};
