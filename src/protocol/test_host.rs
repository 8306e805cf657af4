//! Runs one protocol node, or a few, for a unit test.
//!
//! There is no engine: nobody joins or leaves by itself, nothing is measured, and the clock moves only when the test says so. The
//! links and the transports are the real ones, so a protocol meets the same [`Host`] as in a run.

use std::collections::BTreeMap;

use super::codec::Codec;
use super::envelope::{Envelope, TimerKind};
use super::environment::Environment;
use super::host::{Host, Outlet};
use super::instance::{Call, Instance};
use super::interface::Protocol;
use super::node_state::NodeState;
use super::payload::Arrival;
use crate::code::Code;
use crate::error::Result;
use crate::model::{NodeId, Seconds, Setup};
use crate::net::{Config, Event, Network, seconds, ticks};

/// Drives a [`Protocol`] on the nodes that a test starts, while the test itself plays all the others.
///
/// The test acts for a node through [`TestHost::host`], and finds what has reached that node in [`TestHost::take_inbox`].
/// [`Simulation::test_host`](crate::Simulation::test_host) makes one. Every node is online, and `processing` takes no time.
///
/// ```
/// use fountainsim::{Arrival, Host, NodeId, Protocol, Scenario, Simulation, Transport};
///
/// struct Echo;
///
/// impl Protocol for Echo {
///     type Message = u32;
///
///     fn start(&mut self, _host: &mut Host<'_, '_, u32>) {}
///
///     fn chunk(&mut self, _arrival: Arrival, _host: &mut Host<'_, '_, u32>) {}
///
///     fn message(&mut self, from: NodeId, number: u32, host: &mut Host<'_, '_, u32>) {
///         host.send(Transport::Udp, from, 4, number + 1);
///     }
/// }
///
/// let text = "engine = 'packet'\nfile.size = '1 MB'\nsource.uplink = '1 Gbit/s'\nnetwork.latency = '10 ms'
///     peers = [{ count = 1, uplink = '1 Gbit/s' }]";
/// let simulation = Simulation::new(&Scenario::parse(text)?)?;
/// let peer = NodeId::new(1);
/// let mut test = simulation.test_host(0)?;
/// test.start(peer, Echo);
/// test.host(NodeId::SOURCE).send(Transport::Udp, peer, 4, 41);
/// test.advance_to(0.019)?;
/// assert!(test.take_inbox(NodeId::SOURCE).messages.is_empty());
/// test.advance_to(0.021)?;
/// assert_eq!(test.take_inbox(NodeId::SOURCE).messages[0].2, 42);
/// # Ok::<(), fountainsim::Error>(())
/// ```
pub struct TestHost<'a, P: Protocol> {
    network: Network<'a, Envelope>,
    environment: Environment<'a>,
    states: Vec<NodeState<'a>>,
    protocols: BTreeMap<NodeId, P>,
    inboxes: BTreeMap<NodeId, Inbox<P::Message>>,
}

/// What has reached a node that the test plays, in order.
#[derive(Debug)]
#[non_exhaustive]
pub struct Inbox<M> {
    /// Each message, after its time of arrival and its sender.
    pub messages: Vec<(Seconds, NodeId, M)>,
    /// Each chunk, after its time of arrival.
    pub chunks: Vec<(Seconds, Arrival)>,
    /// The peers whose connections to the node have ended.
    pub closed: Vec<NodeId>,
}

impl<M> Default for Inbox<M> {
    fn default() -> Self {
        Self { messages: Vec::new(), chunks: Vec::new(), closed: Vec::new() }
    }
}

impl<'a, P: Protocol> TestHost<'a, P> {
    /// The network is that of `setup`, and the nodes are told of `advertised`.
    pub(crate) fn new(setup: &'a Setup, advertised: &'a Setup, code: Box<dyn Code>, header_bytes: u32) -> Self {
        Self {
            network: Network::new(Config::of(setup, None)),
            environment: Environment::new(advertised, Codec::new(code.as_ref(), None), 8.0 * f64::from(header_bytes)),
            states: NodeState::all(&setup.swarm, code).collect(),
            protocols: BTreeMap::new(),
            inboxes: BTreeMap::new(),
        }
    }

    /// Has `node` run `protocol` from now on, and calls [`Protocol::start`]. Panics if the swarm has no such node.
    pub fn start(&mut self, node: NodeId, protocol: P) {
        self.protocols.insert(node, protocol);
        self.network.set_online(node, true);
        self.call(node, |protocol, host| protocol.call(Call::Start, host));
        self.network.finish_setting_up();
    }

    /// Takes `node` offline without a word, and returns its protocol if it has one. Its connections are reset.
    pub fn stop(&mut self, node: NodeId) -> Option<P> {
        self.network.set_online(node, false);
        self.protocols.remove(&node)
    }

    /// The protocol that `node` runs, if it has been started.
    pub fn protocol(&self, node: NodeId) -> Option<&P> {
        self.protocols.get(&node)
    }

    /// The host of `node`, through which the test can send as that node, or see what it holds.
    pub fn host(&mut self, node: NodeId) -> Host<'_, 'a, P::Message> {
        Host::new(&mut self.states[node.index()], self.network.sockets(node), &mut self.environment)
    }

    /// Takes what has reached `node` while it ran no protocol.
    pub fn take_inbox(&mut self, node: NodeId) -> Inbox<P::Message> {
        self.inboxes.remove(&node).unwrap_or_default()
    }

    /// Runs all that happens up to and including `time`. Whatever would end a run with an error is an error here.
    pub fn advance_to(&mut self, time: Seconds) -> Result<()> {
        self.network.finish_setting_up();
        let end = ticks(time).max(self.network.now());
        while self.environment.fault.is_none()
            && let Some(event) = self.network.next_event(end + 1)
        {
            self.handle(event)?;
        }
        if let Some(fault) = &self.environment.fault {
            return Err(fault.clone());
        }
        self.network.advance_to(end);
        Ok(())
    }

    fn handle(&mut self, event: Event<Envelope>) -> Result<()> {
        let now = seconds(self.network.now());
        match event {
            Event::Received { from, to, message: Envelope::Chunk { copy, tag, .. } } => {
                let Environment { codec, advertised, .. } = &mut self.environment;
                let arrival = self.states[to.index()].holdings.receive(from, copy, tag, codec, &advertised.swarm)?;
                match self.inbox_of(to) {
                    Some(inbox) => inbox.chunks.push((now, arrival)),
                    None => self.call(to, |protocol, host| _ = protocol.on_arrival(arrival, true, host)),
                }
            }
            Event::Received { from, to, message: Envelope::Message(message) } => match self.inbox_of(to) {
                Some(inbox) => inbox.messages.push((now, from, message.open())),
                None => self.call(to, |protocol, host| protocol.call(Call::Message(from, message), host)),
            },
            Event::Closed { node, peer } => match self.inbox_of(node) {
                Some(inbox) => inbox.closed.push(peer),
                None => self.call(node, |protocol, host| protocol.call(Call::Closed(peer), host)),
            },
            Event::UplinkReady { node } => self.call(node, |protocol, host| protocol.on_ready(Outlet::Uplink, host)),
            Event::Writable { node, peer } => {
                self.call(node, |protocol, host| protocol.on_ready(Outlet::Connection(peer), host));
            }
            Event::Timer { node, token } => {
                if let TimerKind::Protocol(token) = TimerKind::of(token) {
                    self.call(node, |protocol, host| protocol.call(Call::Timer(token), host));
                }
            }
            Event::Missed { from, to, message: Envelope::Chunk { copy, .. }, .. } => {
                self.states[from.index()].holdings.discard(to, &copy, &mut self.environment.codec);
            }
            Event::Missed { .. } => {}
        }
        Ok(())
    }

    /// The inbox of `node`, unless it runs a protocol.
    fn inbox_of(&mut self, node: NodeId) -> Option<&mut Inbox<P::Message>> {
        (!self.protocols.contains_key(&node)).then(|| self.inboxes.entry(node).or_default())
    }

    fn call(&mut self, node: NodeId, call: impl FnOnce(&mut P, Host<'_, '_, ()>)) {
        if let Some(protocol) = self.protocols.get_mut(&node) {
            call(
                protocol,
                Host::new(&mut self.states[node.index()], self.network.sockets(node), &mut self.environment),
            );
        }
    }
}
