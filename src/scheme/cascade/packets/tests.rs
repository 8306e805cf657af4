//! The protocol beside a TCP flow, which only a wrapper around its nodes can start.

use std::cell::Cell;

use super::super::objective::Objective;
use super::messages::{HEADER_BYTES, Host, Message};
use super::node::{Instance, instances};
use crate::model::{NodeId, Seconds, Transport};
use crate::protocol::{Arrival, Outlet, Protocol, Protocols};
use crate::{Scenario, Simulation};

/// Packets are counted from this time on.
const WARM: Seconds = 4.0;
const RECEIVER: NodeId = NodeId::new(1);
/// It takes no part in the swarm, and sends the receiver as much as TCP allows.
const STRANGER: NodeId = NodeId::new(2);

struct Beside<'a> {
    cascade: Instance,
    /// The full packets that have reached the receiver, from `cascade` and over TCP.
    counts: &'a [Cell<f64>; 2],
}

impl Beside<'_> {
    fn count(&self, flow: usize, host: &Host<'_, '_>) {
        if host.id() == RECEIVER && host.now() > WARM {
            self.counts[flow].set(self.counts[flow].get() + 1.0);
        }
    }
}

impl Protocol for Beside<'_> {
    type Message = Message;

    fn start(&mut self, host: &mut Host<'_, '_>) {
        if host.id() == STRANGER { host.when_ready(Outlet::Connection(RECEIVER)) } else { self.cascade.start(host) }
    }

    fn ready(&mut self, outlet: Outlet, host: &mut Host<'_, '_>) {
        if host.id() != STRANGER {
            return self.cascade.ready(outlet, host);
        }
        host.send(Transport::Tcp, RECEIVER, 1448, Message::Hello);
        host.when_ready(outlet);
    }

    fn message(&mut self, from: NodeId, message: Message, host: &mut Host<'_, '_>) {
        if from == STRANGER { self.count(1, host) } else { self.cascade.message(from, message, host) }
    }

    fn noticed(&mut self, arrival: &Arrival, host: &mut Host<'_, '_>) {
        self.count(0, host);
        self.cascade.noticed(arrival, host);
    }

    fn chunk(&mut self, arrival: Arrival, host: &mut Host<'_, '_>) {
        self.cascade.chunk(arrival, host);
    }

    fn timer(&mut self, token: u32, host: &mut Host<'_, '_>) {
        self.cascade.timer(token, host);
    }
}

/// The parts of a bottleneck of 10 Mbit/s that `cascade` and TCP get, over 30 s.
fn shares(text: &str) -> [f64; 2] {
    let text =
        format!("engine = 'packet'\nstop_time = '34 s'\nfile.size = '100 MB'\ncontroller.kind = 'cascade'\n{text}");
    let (simulation, counts) = (Simulation::new(&Scenario::parse(&text).unwrap()).unwrap(), Default::default());
    let mut make = instances(Objective::Mean);
    let protocols = Protocols::new(|id| Beside { cascade: make(id), counts: &counts }).with_header(HEADER_BYTES);
    simulation.custom().protocol("beside-tcp", protocols).run().unwrap();
    counts.map(|count| count.get() * 12e3 / (30.0 * 10e6))
}

#[test]
fn beside_a_tcp_flow_neither_gets_under_a_quarter() {
    let stranger = "{count=1,uplink='100 Mbit/s',weight=0,join='1 ms'}";
    let alone = format!("peers = [{{count=1,uplink='5 Mbit/s',downlink='10 Mbit/s'}}, {stranger}]");
    let from_relays = alone.replace(']', ", {count=8,uplink='10 Mbit/s',weight=0}]");
    let in_the_core = format!(
        "source.node = 'isp1'\npeers = [{{count=1,uplink='5 Mbit/s',node='isp2'}}, {}]
        topology = {{generate='cross-isp',isps=2,default_capacity='10 Mbit/s'}}",
        stranger.replace('}', ",node='isp1'}")
    );
    let paths = [(5, "cubic"), (25, "newreno"), (25, "cubic"), (75, "cubic")];
    // In the core, TCP gets less than a quarter on the longest path, as the manual says.
    for (bottleneck, paths) in [(alone, &paths[..]), (from_relays, &paths[..]), (in_the_core, &paths[..3])] {
        for (latency, congestion) in paths {
            let text = format!(
                "source.uplink = '30 Mbit/s'\nnetwork.latency = '{latency} ms'\ntransport.congestion = '{congestion}'\n{bottleneck}"
            );
            let shares = shares(&text);
            assert!(shares[0] > 0.25 && shares[1] > 0.25 && shares[0] + shares[1] > 0.85, "{shares:?} in\n{text}");
        }
    }
}
