//! Refuses a run whose parts do not fit together, before any time is spent on it.

use super::Run;
use crate::code::Coding;
use crate::error::{Error, Result};
use crate::model::Engine;
use crate::scheme::Driver;

/// A rate for each pair of so many peers takes some hundreds of megabytes.
const MOST_PEERS_BY_EDGES: usize = 5000;

impl Run<'_> {
    pub(super) fn check(&self) -> Result<()> {
        let simulation = self.simulation;
        let setup = &simulation.setup;
        if self.driver.is_none() {
            simulation.check_scheme()?;
            let has_edges = setup.engine == Engine::Chunk && simulation.scheme.capabilities().runs_by_edges;
            if has_edges && setup.swarm.peer_count() > MOST_PEERS_BY_EDGES {
                let why =
                    format!("`{}` takes at most {MOST_PEERS_BY_EDGES} peers in the chunk engine", setup.controller);
                return Err(Error::key("peers", why));
            }
        } else if setup.swarm.splits_the_file() && (simulation.code.coding() != Coding::Pieces || self.code.is_some()) {
            return Err(Error::key("code.kind", "`holds` and `wants` need the code `none`"));
        }
        self.check_own_parts()?;
        simulation.check_limits(self.verify)?;
        if self.verify && setup.engine == Engine::Fluid {
            return Err(Error::input("`--verify` needs the chunk or the packet engine: a fluid has no bytes"));
        }
        Ok(())
    }

    /// Only a protocol can send a code's sets, and a built-in one knows them from the scenario.
    fn check_own_parts(&self) -> Result<()> {
        let (simulation, own) = (self.simulation, self.code.as_ref().map(|code| code.1.coding()));
        let is_in_sets = own.unwrap_or(simulation.code.coding()) == Coding::Sets;
        let (name, is_protocol) = (simulation.setup.controller, simulation.scheme.engines() == [Engine::Packet]);
        let why = match (&self.driver, own) {
            (Some((name, Driver::Planner(_) | Driver::Controller(_))), _) if is_in_sets => {
                format!("`{name}` cannot run with a code in sets, whose chunks run out; only a protocol can")
            }
            (None, Some(_)) if is_in_sets || simulation.setup.sets.is_some() => {
                format!("`{name}` takes a code in sets only from the registry, and no other in its place")
            }
            (None, Some(own)) if is_protocol && !simulation.scheme.takes(own) => {
                format!("`{name}` cannot run with a code of this kind")
            }
            _ => return Ok(()),
        };
        Err(Error::key("code.kind", why))
    }
}
