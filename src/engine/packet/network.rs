//! The network that a scenario describes.

use crate::model::{CongestionKind, Node, NodeId, QueueLimit, Rate, RateStep, Setup};
use crate::net::{Access, Buffer, Capacity, Config, CongestionControl, Cubic, InitialWindow, NewReno, ticks};

/// Makes the congestion control of one end of a connection.
pub(crate) type Congestion<'a> = Box<dyn Fn() -> Box<dyn CongestionControl> + 'a>;

/// `own` takes the place of the scenario's congestion control.
pub(super) fn config<'a>(setup: &'a Setup, own: Option<Congestion<'a>>) -> Config<'a> {
    let packets = &setup.packets;
    // Rounding a latency anew for each packet takes a tenth of a TCP run.
    let uniform = setup.latency.is_uniform().then(|| ticks(setup.latency.between(NodeId::SOURCE, NodeId::new(1))));
    Config {
        hosts: setup.swarm.nodes.iter().map(access).collect(),
        latency: Box::new(move |from, to| uniform.unwrap_or_else(|| ticks(setup.latency.between(from, to)))),
        topology: setup.swarm.topology.as_ref(),
        jitter: ticks(packets.jitter),
        loss: setup.loss,
        buffer: match packets.buffer {
            QueueLimit::Packets(count) => Buffer::Packets(count),
            QueueLimit::Time(time) => Buffer::Time(ticks(time)),
            QueueLimit::Unlimited => Buffer::Unlimited,
        },
        mtu: packets.mtu,
        congestion: own.unwrap_or_else(|| match packets.congestion {
            CongestionKind::NewReno => Box::new(|| Box::new(NewReno::default())),
            CongestionKind::Cubic => Box::new(|| Box::new(Cubic::default())),
        }),
        initial_window: packets.initial_window.map_or(InitialWindow::Unlimited, InitialWindow::Segments),
        reports_missed: true,
        seed: setup.seed,
    }
}

/// An uplink of zero says that the node passes no data on. It must still be able to acknowledge.
fn access(node: &Node) -> Access {
    let uplink =
        if node.uplink > 0.0 { capacity(node.uplink, node.uplink_steps.as_deref()) } else { f64::INFINITY.into() };
    Access { uplink, downlink: capacity(node.downlink, node.downlink_steps.as_deref()) }
}

fn capacity(fixed: Rate, steps: Option<&[RateStep]>) -> Capacity {
    let Some([first, later @ ..]) = steps else { return fixed.into() };
    Capacity { initial: first.rate, steps: later.iter().map(|step| (ticks(step.start), step.rate)).collect() }
}
