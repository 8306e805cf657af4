//! The fluid engine: data is infinitely divisible, and rates are constant between events.
//!
//! An event is a join, a departure, a finish, the end of a plan, or the moment at which the planner learns of a change.
//! The engine works out the rates that hold now, jumps to the next event, and repeats. Latency, loss and headers play
//! no part. `docs/model.md` states the rules.
//!
//! | module | its job |
//! | --- | --- |
//! | `state` | holds all that is kept during a run |
//! | `run` | is the loop |
//! | `planning` | asks the planner, checks its plan and turns that into rates |
//! | `stepping` | finds the next event and moves the data that flows until then |
//! | `finalising` | makes the run's statistics |

mod finalising;
mod planning;
mod run;
mod state;
mod stepping;

pub(crate) use run::run;
