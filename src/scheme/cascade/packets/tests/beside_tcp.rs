//! Tests that the protocol shares a bottleneck with a TCP flow.
//!
//! No scenario can start such a flow, so a wrapper around the nodes does. It turns one peer into a stranger that sends
//! to the receiver over TCP, and counts the packets of either kind that get there.

use std::cell::Cell;

use super::super::super::objective::Objective;
use super::super::instance::{Instance, instances};
use super::super::messages::{HEADER_BYTES, Host, Message};
use crate::model::{NodeId, Seconds, Transport};
use crate::protocol::{Arrival, Outlet, Protocol, Protocols};
use crate::{Scenario, Simulation};

/// Packets are counted from this time on, when both flows have got going.
const WARM_UP: Seconds = 4.0;
/// Packets are counted for this long.
const MEASURED: Seconds = 30.0;
const BOTTLENECK_BITS_PER_SECOND: f64 = 10e6;
const FULL_PACKET_BITS: f64 = 12e3;
/// The payload that fills a TCP packet.
const SEGMENT_BYTES: u64 = 1448;
const RECEIVER: NodeId = NodeId::new(1);
/// The peer that takes no part in the swarm, and sends the receiver as much as TCP allows.
const STRANGER: NodeId = NodeId::new(2);

/// The full packets of each flow that have reached the receiver.
#[derive(Default)]
struct PacketCounts {
    cascade: Cell<f64>,
    tcp: Cell<f64>,
}

/// A node that runs `cascade`, unless it is the stranger.
struct Beside<'a> {
    cascade: Instance,
    counts: &'a PacketCounts,
}

fn count_packet(count: &Cell<f64>, host: &Host<'_, '_>) {
    if host.id() == RECEIVER && host.now() > WARM_UP {
        count.set(count.get() + 1.0);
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
        host.send(Transport::Tcp, RECEIVER, SEGMENT_BYTES, Message::Hello);
        host.when_ready(outlet);
    }

    fn message(&mut self, from: NodeId, message: Message, host: &mut Host<'_, '_>) {
        if from == STRANGER { count_packet(&self.counts.tcp, host) } else { self.cascade.message(from, message, host) }
    }

    fn noticed(&mut self, arrival: &Arrival, host: &mut Host<'_, '_>) {
        count_packet(&self.counts.cascade, host);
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
    let simulation = Simulation::new(&Scenario::parse(&text).unwrap()).unwrap();
    let counts = PacketCounts::default();
    let mut make = instances(Objective::Mean);
    let protocols = Protocols::new(|id| Beside { cascade: make(id), counts: &counts }).with_header(HEADER_BYTES);
    simulation.custom().protocol("beside-tcp", protocols).run().unwrap();
    [counts.cascade, counts.tcp].map(|count| count.get() * FULL_PACKET_BITS / (MEASURED * BOTTLENECK_BITS_PER_SECOND))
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
                "source.uplink = '30 Mbit/s'\nnetwork.latency = '{latency} ms'\n\
                 transport.congestion = '{congestion}'\n{bottleneck}"
            );
            let [cascade, tcp] = shares(&text);
            assert!(cascade > 0.25 && tcp > 0.25 && cascade + tcp > 0.85, "{cascade} and {tcp} in\n{text}");
        }
    }
}
