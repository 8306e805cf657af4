//! The three engines, which move a file through a swarm at three levels of detail.
//!
//! An engine owns the physics: time, links and who is online. It knows no particular scheme or code. Each one hands
//! over its raw counts as [`RunStatistics`], which are audited and then made into an [`Outcome`](crate::Outcome).
//!
//! | module | its job |
//! | --- | --- |
//! | `fluid` | integrates a planner's rates |
//! | `chunk` | moves whole chunks through the queues of uplinks and downlinks |
//! | `packet` | runs a protocol at each node, over UDP and TCP |
//! | `churn` | says who joins and leaves when |
//! | `stall` | notices a run that is busy but gets nowhere |
//! | `timeline` | samples the swarm's progress |
//! | `regions` | counts the traffic between regions |
//! | `observers` | defines what those who watch a run are told |
//! | `inquiry` | finds what holds each peer back |
//! | `uplink_use` | says where the uplinks' capacity went |
//! | `statistics` | holds what an engine has counted |
//! | `audit` | checks those counts against conservation, capacities and bounds |
//! | `outcome` | makes the public result from them |
//! | `diagnosis` | explains why a run did not complete |

pub(crate) mod audit;
pub(crate) mod chunk;
mod churn;
mod diagnosis;
pub(crate) mod fluid;
pub(crate) mod inquiry;
mod observers;
mod outcome;
pub(crate) mod packet;
mod regions;
mod stall;
mod statistics;
mod timeline;
mod uplink_use;

pub(crate) use observers::{Fate, Journey, Observers, Trace};
pub(crate) use statistics::RunStatistics;
