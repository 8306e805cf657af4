//! Choosing the length of a run's tick.
//!
//! Time is a whole number of ticks, and a clock can count only so many. A short tick times chunks accurately, and a
//! long one reaches the end of a slow run. So the tick is chosen for each run, from a generous guess at its length. A
//! scenario for which no tick does both is refused.

use crate::error::{Error, Result};
use crate::model::{Bits, Clock, NEVER, Rate, Seconds, Setup, Swarm};

/// The fastest possible download must be timed to about this fraction of its length.
const RESOLUTION: f64 = 1e-5;
/// The guess at a run's length allows for one delay for each peer, and for this many more. Like the two margins below,
/// the number is a rule of thumb: a larger one makes an overflow of the clock less likely, and the tick coarser.
const EXTRA_DELAYS: f64 = 100.0;
/// The clock counts this many times as far as the guess at the transfer's length.
const TRANSFER_MARGIN: f64 = 64.0;
/// The clock counts this many times as far as a time that the scenario states: its last join, or `stop_time`.
const SCHEDULE_MARGIN: f64 = 2.0;

/// A clock that counts far beyond the slowest sensible run, and still resolves the fastest chunk.
pub(crate) fn clock_for(setup: &Setup, wire_size: Bits) -> Result<Clock> {
    let swarm = &setup.swarm;
    let source_uplink = slowest_source(swarm);
    let transfer = slowest_transfer(setup, wire_size, source_uplink);
    let last_join = last_join(swarm);
    let horizon = (SCHEDULE_MARGIN * last_join + TRANSFER_MARGIN * transfer).min(SCHEDULE_MARGIN * setup.stop_time);

    let fastest_uplink = swarm.nodes.iter().map(|node| node.uplink).fold(0.0, f64::max);
    let fastest_chunk = wire_size / fastest_uplink;
    let step = if is_usable(fastest_chunk) { fastest_chunk } else { 1.0 };
    let clock = Clock::new(step, horizon.max(step));

    // Rounding up slows a link by up to a tick a chunk. That matters for the source, which sets everybody's pace.
    let source_chunk = wire_size / source_uplink;
    let source_ticks = clock.ticks(source_chunk);
    let rounding = (clock.seconds(source_ticks) - source_chunk) / source_chunk;
    if rounding > RESOLUTION && source_ticks < NEVER {
        let chunk = swarm.units.time(source_chunk);
        let span = swarm.units.time(last_join + transfer);
        let message = format!(
            "the source sends a chunk in {chunk} and the run may last {span}, which is more than one clock can time \
             accurately; lower this, set `stop_time`, or use `--engine fluid`"
        );
        return Err(Error::key("file.chunks", message));
    }
    Ok(clock)
}

/// The slowest working uplink among the nodes that start with some of the file. It is infinite if there is none.
fn slowest_source(swarm: &Swarm) -> Rate {
    let holders = swarm.nodes.iter().filter(|node| !node.holds.is_empty());
    let uplinks = holders.map(|node| node.uplink).filter(|&uplink| uplink > 0.0);
    uplinks.fold(f64::INFINITY, f64::min)
}

/// How long the slowest sensible transfer takes: the source serves everybody itself, over the narrowest link.
fn slowest_transfer(setup: &Setup, wire_size: Bits, source_uplink: Rate) -> Seconds {
    let swarm = &setup.swarm;
    let file = wire_size * f64::from(swarm.chunks);
    let peers = swarm.peer_count() as f64;
    let core_links = || swarm.topology.iter().flat_map(|topology| &topology.links);

    let narrowest = core_links().map(|link| link.capacity).fold(source_uplink, f64::min);
    let serving_everybody = file * peers / narrowest;
    let downloads = swarm.receivers().map(|id| file / swarm.node(id).downlink);
    let sending = downloads.chain([serving_everybody]).filter(|&time| is_usable(time)).fold(0.0, f64::max);

    let core_latency: Seconds = core_links().map(|link| link.latency).sum();
    let delay = setup.latency.longest() + core_latency + setup.replan_delay;
    let delays = delay * (peers + EXTRA_DELAYS);
    (sending + delays) / (1.0 - setup.loss.mean()).powi(2)
}

/// The last time at which a node joins or comes back.
fn last_join(swarm: &Swarm) -> Seconds {
    let mut last: Seconds = 0.0;
    for node in &swarm.nodes {
        let last_return = node.absences.last().map_or(0.0, |absence| absence.end);
        last = last.max(node.join).max(last_return);
    }
    last
}

/// Whether `time` says anything about the run. A link of zero or unlimited capacity gives a time that does not.
fn is_usable(time: Seconds) -> bool {
    time.is_finite() && time > 0.0
}
