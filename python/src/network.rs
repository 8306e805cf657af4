//! The delays and routes between nodes, for schemes written in Python. A table of all pairs would be too large to copy.

use fountainsim::{NodeId, Setup, Topology};
use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;

/// A link's two routers, its capacity and its latency.
type Link = (usize, usize, f64, f64);
/// The routers' names and ISPs, the links, and each node's router.
type Graph = (Vec<(String, Option<String>)>, Vec<Link>, Vec<usize>);

#[pyclass(frozen)]
pub(crate) struct Network(pub Setup);

impl Network {
    fn nodes(&self) -> impl Iterator<Item = NodeId> {
        (0..=self.0.swarm().peer_count()).map(NodeId::new)
    }

    fn node(&self, number: usize) -> PyResult<NodeId> {
        let last = self.0.swarm().peer_count();
        if number > last {
            return Err(PyIndexError::new_err(format!("there is no node {number}; the last is {last}")));
        }
        Ok(NodeId::new(number))
    }
}

#[pymethods]
impl Network {
    fn latency(&self, sender: usize, receiver: usize) -> PyResult<f64> {
        Ok(self.0.latency(self.node(sender)?, self.node(receiver)?))
    }

    fn path(&self, sender: usize, receiver: usize) -> PyResult<Vec<usize>> {
        let sender = self.node(sender)?;
        let receiver = self.node(receiver)?;
        Ok(self.0.swarm().topology().map_or(Vec::new(), |topology| topology.path(sender, receiver).collect()))
    }

    fn regions(&self) -> Vec<Option<&str>> {
        self.nodes().map(|id| self.0.swarm().node(id).region()).collect()
    }

    fn graph(&self) -> Option<Graph> {
        let topology: &Topology = self.0.swarm().topology()?;
        let routers = topology.routers().iter().map(|router| (router.name.clone(), router.isp.clone()));
        let links = topology.links().iter().map(|link| (link.from, link.to, link.capacity, link.latency));
        Some((routers.collect(), links.collect(), self.nodes().map(|id| topology.router(id)).collect()))
    }
}
