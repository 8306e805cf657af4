//! Choosing a run's tick.

use crate::error::{Error, Result};
use crate::model::{Bits, Clock, NEVER, Seconds, Setup};

/// The fastest possible download must be timed to about this part of its length.
const RESOLUTION: f64 = 1e-5;

/// A clock that counts far beyond the slowest sensible run, and still resolves the fastest chunk.
pub(crate) fn clock_for(setup: &Setup, wire_size: Bits) -> Result<Clock> {
    let swarm = &setup.swarm;
    let file = wire_size * f64::from(swarm.chunks);
    let usable = |time: &Seconds| time.is_finite() && *time > 0.0;
    let source = swarm
        .nodes
        .iter()
        .filter(|node| !node.holds.is_empty())
        .map(|node| node.uplink)
        .filter(|&uplink| uplink > 0.0)
        .fold(f64::INFINITY, f64::min);
    let links = || swarm.topology.iter().flat_map(|topology| &topology.links);

    // The slowest sensible run: the source serves everybody itself over the narrowest link, after the last join.
    let narrowest = links().map(|link| link.capacity).fold(source, f64::min);
    let downloads = swarm
        .receivers()
        .map(|id| file / swarm.node(id).downlink)
        .chain([file * swarm.peer_count() as f64 / narrowest]);
    let delays = (setup.latency.longest() + links().map(|link| link.latency).sum::<Seconds>() + setup.replan_delay)
        * (swarm.peer_count() as f64 + 100.0);
    let transfer = (downloads.filter(usable).fold(0.0, f64::max) + delays) / (1.0 - setup.loss.mean()).powi(2);
    let changes =
        swarm.nodes.iter().flat_map(|node| [node.join, node.absences.last().map_or(0.0, |absence| absence.end)]);
    let last_change = changes.fold(0.0, f64::max);
    let horizon = (2.0 * last_change + 64.0 * transfer).min(2.0 * setup.stop_time);

    let fastest = swarm.nodes.iter().map(|node| node.uplink).fold(0.0, f64::max);
    let step = Some(wire_size / fastest).filter(usable).unwrap_or(1.0);
    let clock = Clock::new(step, horizon.max(step));
    // Rounding up makes a link slower by up to a tick a chunk. That matters for the source, which sets everybody's pace.
    let source_chunk = wire_size / source;
    let rounding = (clock.seconds(clock.ticks(source_chunk)) - source_chunk) / source_chunk;
    if rounding > RESOLUTION && clock.ticks(source_chunk) < NEVER {
        let chunk = swarm.units.time(source_chunk);
        let span = swarm.units.time(last_change + transfer);
        return Err(Error::key(
            "file.chunks",
            format!(
                "the source sends a chunk in {chunk} and the run may last {span}, which is more than one clock can time accurately; lower this, set `stop_time`, or use `--engine fluid`"
            ),
        ));
    }
    Ok(clock)
}
