//! Bits and seconds for a scenario without units. Packets need them, since a header has a size of its own.

use std::borrow::Cow;
use std::sync::Arc;

use super::kinds::Engine;
use super::node::{Interval, Node, RateStep};
use super::packets::QueueLimit;
use super::setup::Setup;
use super::units::{Bits, Rate, Seconds, Units};

type Steps = Arc<[RateStep]>;

/// What a size of 1 and a rate of 1 stand for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Scale {
    pub size: Bits,
    pub rate: Rate,
}

impl Scale {
    /// The scale of a scenario that is run in its own units.
    pub(crate) const ONE: Self = Self { size: 1.0, rate: 1.0 };

    /// What a time of 1 stands for.
    pub(crate) fn time(self) -> Seconds {
        self.size / self.rate
    }

    fn apply_to_steps(self, steps: &[RateStep]) -> Steps {
        steps.iter().map(|step| RateStep { start: step.start * self.time(), rate: step.rate * self.rate }).collect()
    }

    fn apply_to_nodes(self, nodes: &mut [Node]) {
        // The peers of a group share their traces, and go on doing so.
        let mut latest: [Option<(Steps, Steps)>; 2] = [None, None];
        for node in nodes {
            node.uplink *= self.rate;
            node.downlink *= self.rate;
            for time in [&mut node.join, &mut node.leave, &mut node.linger, &mut node.processing] {
                *time *= self.time();
            }
            for absence in &mut node.absences {
                *absence = Interval { start: absence.start * self.time(), end: absence.end * self.time() };
            }
            for (steps, latest) in [&mut node.uplink_steps, &mut node.downlink_steps].into_iter().zip(&mut latest) {
                let Some(steps) = steps else { continue };
                latest.take_if(|(written, _)| !Arc::ptr_eq(written, steps));
                let (_, scaled) = latest.get_or_insert_with(|| (Arc::clone(steps), self.apply_to_steps(steps)));
                *steps = Arc::clone(scaled);
            }
        }
    }
}

impl Setup {
    /// Whether its engine needs units, and it has none.
    pub(crate) fn needs_scaling(&self) -> bool {
        self.engine == Engine::Packet && self.swarm.units == Units::Normalised
    }

    /// The setup that its engine runs.
    pub(crate) fn as_run(&self) -> Cow<'_, Self> {
        if self.needs_scaling() { Cow::Owned(self.scaled()) } else { Cow::Borrowed(self) }
    }

    /// The same setup, which has no units, in bits and seconds.
    pub(crate) fn scaled(&self) -> Self {
        let (scale, time) = (self.scale, self.scale.time());
        let mut setup = self.clone();
        setup.is_scaled = true;
        setup.swarm.units = Units::Physical;
        setup.swarm.size *= scale.size;
        setup.header *= scale.size;
        setup.latency = self.latency.times(time);
        setup.deadline = self.deadline.map(|deadline| deadline * time);
        for span in [&mut setup.stop_time, &mut setup.warmup, &mut setup.replan_delay, &mut setup.packets.jitter] {
            *span *= time;
        }
        if let QueueLimit::Time(limit) = &mut setup.packets.buffer {
            *limit *= time;
        }
        scale.apply_to_nodes(&mut setup.swarm.nodes);
        for link in setup.swarm.topology.iter_mut().flat_map(|topology| &mut topology.links) {
            link.capacity *= scale.rate;
            link.latency *= time;
        }
        setup
    }

    /// What its engine's quantities must be divided by to be in the scenario's own units.
    pub(crate) fn applied_scale(&self) -> Scale {
        if self.is_scaled || self.needs_scaling() { self.scale } else { Scale::ONE }
    }
}
