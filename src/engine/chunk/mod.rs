//! The chunk engine: an event loop over uplink and downlink queues. `docs/model.md` states its rules.
//!
//! Whenever an uplink is free, the engine asks the controller what it sends. The chunk then takes this way:
//!
//! ```text
//! sender's uplink -> random loss -> links of the core -> latency -> receiver's downlink -> decoder
//! ```
//!
//! Time is a whole number of ticks, and events at one tick have a fixed order, so a run is repeatable. This is the
//! hottest code in the project. In the common case a chunk costs one event, at its sender's uplink. That case is
//! inlined into the loop, and the rarer ones are kept out of line.
//!
//! | module | its job |
//! | --- | --- |
//! | `state` | holds all that is kept during a run |
//! | `run` | is the loop, and decides when the run ends |
//! | `events` | defines the events and their order |
//! | `sending` | takes a chunk from the controller to its receiver's downlink |
//! | `receiving` | works out what a chunk does for its receiver |
//! | `uplink`, `downlink`, `core` | model the three kinds of link |
//! | `loss` | decides which chunks the network loses |
//! | `surplus` | counts the chunks that queue for peers which no longer need any |
//! | `timing` | chooses the length of a tick |
//! | `finalising` | takes the timeline's samples and makes the run's statistics |

mod core;
mod downlink;
mod events;
mod finalising;
mod inquiring;
mod loss;
mod receiving;
mod run;
mod sending;
mod state;
mod surplus;
mod timing;
mod uplink;

pub(crate) use run::run;
pub(crate) use state::Parts;
pub(crate) use timing::clock_for;
