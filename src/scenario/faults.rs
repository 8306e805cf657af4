//! `[faults]`: peers drawn at random that are offline or silent, as a share of their number or of their weight.

use super::keys;
use super::section::Field;
use crate::error::Result;
use crate::model::{NodeId, Swarm};
use crate::util::random::Random;

/// The offline are taken from one end of a random order and the silent from the other, so neither share moves the other.
pub(super) fn apply(field: &Field<'_>, seed: u64, swarm: &mut Swarm) -> Result<()> {
    let section = field.section(keys::FAULTS)?;
    let (offline, silent) = (section.get("offline")?.number(0.0..=1.0)?, section.get("silent")?.number(0.0..=1.0)?);
    if offline + silent > 1.0 + 1e-9 {
        return Err(field.error("`offline` and `silent` are different peers, so together they are at most 1"));
    }
    let is_of_stake = section.get("of")?.one_of(&["count", "stake"])? == 1;
    let size = |peer: NodeId| if is_of_stake { swarm.node(peer).weight } else { 1.0 };
    let mut order: Vec<(NodeId, f64)> = swarm.peers().map(|peer| (peer, size(peer))).collect();
    Random::new(seed, "faults").shuffle(&mut order);
    let total: f64 = order.iter().map(|entry| entry.1).sum();

    for peer in take_up_to(offline * total, &mut order) {
        let node = &mut swarm.nodes[peer.index()];
        (node.leave, node.absences) = (node.join, Box::default());
    }
    order.reverse();
    take_up_to(silent * total, &mut order).into_iter().for_each(|peer| swarm.nodes[peer.index()].forwards = false);
    Ok(())
}

/// Removes from `order` each peer in turn that still fits within `amount`.
fn take_up_to(amount: f64, order: &mut Vec<(NodeId, f64)>) -> Vec<NodeId> {
    let mut room = amount * (1.0 + 1e-9);
    let fits = |entry: &mut (NodeId, f64)| {
        let fits = entry.1 > 0.0 && entry.1 <= room;
        room -= if fits { entry.1 } else { 0.0 };
        fits
    };
    order.extract_if(.., fits).map(|entry| entry.0).collect()
}
