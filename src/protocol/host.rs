//! What a protocol can know of its node, and ask of it.

use std::marker::PhantomData;

use super::payload::Payload;
use super::wire::{Envelope, Parcel, Reminder, Wire};
use crate::code::Coding;
use crate::error::{Error, ErrorKind};
use crate::model::{NodeId, Rate, Seconds, Setup, Swarm, Transport};
use crate::net::{Class, Event, TimerId, seconds, ticks};
use crate::util::random::{Random, mix};

/// A way out of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outlet {
    /// Its uplink, which is ready when a datagram would leave at once.
    Uplink,
    /// Its TCP connection to this node, which is ready when all is sent and the window has room.
    Connection(NodeId),
}

/// A timer that has been set, for [`Host::cancel_timer`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timer(TimerId);

/// The node that a [`Protocol`](crate::Protocol) runs on. `M` is the protocol's message.
pub struct Host<'h, 'a, M> {
    wire: &'h mut Wire<'a>,
    node: NodeId,
    message: PhantomData<fn(M)>,
}

impl<'h, 'a, M: 'static> Host<'h, 'a, M> {
    pub(super) fn new(wire: &'h mut Wire<'a>, node: NodeId) -> Self {
        Self { wire, node, message: PhantomData }
    }

    /// Which node it is.
    pub fn id(&self) -> NodeId {
        self.node
    }

    /// The time.
    pub fn now(&self) -> Seconds {
        seconds(self.wire.network.now())
    }

    /// The file, and the list of members with their advertised capacities and weights. It does not say who is online,
    /// or who will leave.
    pub fn swarm(&self) -> &'a Swarm {
        self.wire.advertised
    }

    /// The scenario as it is advertised, which is what [`Scheme::build`](crate::Scheme::build) was given.
    pub fn setup(&self) -> &'a Setup {
        self.wire.setup
    }

    /// Whether `node` was there when the run began, which every node is taken to know.
    pub fn is_founder(&self, node: NodeId) -> bool {
        self.swarm().node(node).join == 0.0
    }

    /// To `peer` and back over an idle network, as an earlier ping would have shown.
    pub fn round_trip(&self, peer: NodeId) -> Seconds {
        self.wire.setup.latency(self.node, peer) + self.wire.setup.latency(peer, self.node)
    }

    /// The transport that the scenario names for chunks, or else the scheme's own.
    pub fn transport(&self) -> Transport {
        self.wire.setup.packets.transport
    }

    /// What the code's chunks are.
    pub fn coding(&self) -> Coding {
        self.wire.holdings.coding
    }

    /// The node's own random numbers.
    pub fn random(&mut self) -> &mut Random {
        let seed = mix(self.wire.setup.seed) ^ self.node.index() as u64;
        self.wire.random[self.node.index()].get_or_insert_with(|| Box::new(Random::new(seed, "protocol")))
    }

    /// Whether it has all that it wants. A helper has once it holds the whole file.
    pub fn has_file(&self) -> bool {
        self.wire.holdings.nodes[self.node.index()].is_complete
    }

    /// The fewest further chunks that it needs.
    pub fn missing(&self) -> u32 {
        self.wire.holdings.nodes[self.node.index()].missing
    }

    /// Whether it may send `payload`.
    pub fn holds(&self, payload: &Payload) -> bool {
        self.wire.holdings.holds(self.node, payload)
    }

    /// A new symbol that relays may pass on; `None` unless it has the file and the code is rateless, or the code recodes.
    pub fn encode(&mut self) -> Option<Payload> {
        self.wire.holdings.encode(self.node)
    }

    /// Whether it sends chunks at all. If not, they vanish, and [`Protocol::ready`](crate::Protocol::ready) is never called.
    pub fn forwards(&self) -> bool {
        self.wire.forwards[self.node.index()]
    }

    /// Sends a message of `bytes` bytes, without IP and transport headers.
    pub fn send(&mut self, transport: Transport, to: NodeId, bytes: u64, message: M) {
        let message = Envelope::Message(Parcel(Box::new(message)));
        if self.check_address(to) && self.wire.setup.packets.has_instant_messages {
            self.wire.instant.push_back(Event::Received { from: self.node, to, message });
        } else if self.wire.fault.is_none() {
            self.post(transport, to, bytes, Class::Control, message);
        }
    }

    /// Sends a chunk with a `tag` that its receiver gets. Sending one that the node does not hold ends the run with an error.
    #[inline]
    pub fn send_chunk(&mut self, transport: Transport, to: NodeId, payload: &Payload, tag: u64) {
        if !(self.forwards() && self.check_address(to)) {
            return;
        }
        match self.wire.holdings.copy(self.node, to, payload) {
            Ok(Some(copy)) => {
                let bytes = self.wire.chunk_bytes(payload.index().filter(|_| self.coding() == Coding::Pieces));
                self.wire.chunks_in_flight += 1;
                self.wire.note_chunk();
                let envelope = Envelope::Chunk { copy, tag, sent_at: self.wire.network.now(), transport };
                self.post(transport, to, bytes, Class::Data, envelope);
            }
            Ok(None) => self.refuse("a chunk that it does not hold, or that the code does not have"),
            Err(fault) => self.wire.fail(fault),
        }
    }

    #[inline(always)]
    fn post(&mut self, transport: Transport, to: NodeId, bytes: u64, class: Class, envelope: Envelope) {
        match transport {
            Transport::Udp => self.wire.network.send_datagram(self.node, to, bytes, class, envelope),
            Transport::Tcp => self.wire.network.send_message(self.node, to, bytes, class, envelope),
        }
    }

    /// Asks for one call of [`Protocol::ready`](crate::Protocol::ready), so as to choose what to send as late as possible.
    #[inline]
    pub fn when_ready(&mut self, outlet: Outlet) {
        match outlet {
            _ if !self.forwards() => {}
            Outlet::Uplink => self.wire.network.notify_when_ready(self.node),
            Outlet::Connection(peer) if self.check_address(peer) => {
                self.wire.network.notify_when_writable(self.node, peer)
            }
            Outlet::Connection(_) => {}
        }
    }

    /// Takes back the chunks for `peer` that TCP has not begun to send, and whose payload and tag `is_needless`.
    pub fn cancel_chunks(&mut self, peer: NodeId, mut is_needless: impl FnMut(&Payload, u64) -> bool) {
        let Wire { network, holdings, chunks_in_flight, .. } = &mut *self.wire;
        let node = self.node;
        network.retain_unsent(node, peer, |envelope| match envelope {
            Envelope::Chunk { copy, tag, .. } if is_needless(&copy.payload, *tag) => {
                holdings.discard(node, peer, copy);
                holdings.nodes[node.index()].sent -= 1;
                *chunks_in_flight -= 1;
                false
            }
            _ => true,
        });
    }

    /// The bytes for `peer` that TCP has yet to send for the first time.
    pub fn unsent_bytes(&self, peer: NodeId) -> u64 {
        self.wire.network.unsent_bytes(self.node, peer)
    }

    /// How long its uplink needs for what is waiting there.
    pub fn backlog(&self) -> Seconds {
        seconds(self.wire.network.uplink_backlog(self.node))
    }

    /// How long a chunk takes at `rate`, with all its headers.
    pub fn chunk_time(&self, transport: Transport, rate: Rate) -> Seconds {
        self.wire.setup.packets.on_the_wire(transport, self.wire.chunk_bytes(None) as f64) / rate
    }

    /// Opens a TCP connection to `peer`. Sending does that too.
    pub fn connect(&mut self, peer: NodeId) {
        if self.check_address(peer) {
            self.wire.network.connect(self.node, peer);
        }
    }

    /// At time 0, gives the node a connection to `peer` that is open but has been idle. Later it is [`Host::connect`].
    pub fn connect_beforehand(&mut self, peer: NodeId) {
        if self.wire.network.now() == 0 && self.check_address(peer) && self.is_founder(peer) {
            self.wire.network.open_established(self.node, peer);
        } else {
            self.connect(peer);
        }
    }

    /// Closes the connection to `peer`. What is queued on it still arrives.
    pub fn close(&mut self, peer: NodeId) {
        if self.check_address(peer) {
            self.wire.network.close(self.node, peer);
        }
    }

    /// Has [`Protocol::timer`](crate::Protocol::timer) called with `token` after `delay`.
    pub fn set_timer(&mut self, delay: Seconds, token: u32) -> Timer {
        let at = self.wire.network.now() + ticks(delay);
        Timer(self.wire.network.set_timer(self.node, at, Reminder::Protocol(token).token()))
    }

    /// Keeps `timer` from firing. It is harmless after it has fired.
    pub fn cancel_timer(&mut self, timer: Timer) {
        self.wire.network.cancel_timer(timer.0);
    }

    /// Whether messages take no time, as in one step of `overhead`.
    pub fn has_instant_messages(&self) -> bool {
        self.wire.setup.packets.has_instant_messages
    }

    /// The rate at which packets come through its downlink, as their spacing shows. That needs packets, so it is `None`
    /// unless more than `bytes_seen` have come by now; and that count is brought up to date.
    pub fn time_downlink(&self, bytes_seen: &mut u64) -> Option<Rate> {
        let (bytes, rate) = self.wire.network.downlink_state(self.node);
        let has_news = std::mem::replace(bytes_seen, bytes) < bytes;
        (has_news && rate > 0.0).then_some(rate)
    }

    /// The part of a `measured` capacity of its own that it tells others of: less than all if it advertised less.
    pub fn offered(&self, measured: Rate) -> Rate {
        measured * self.wire.setup.swarm.node(self.node).advertised.min(1.0)
    }

    /// The rate at which its own packets leave, as a node that is sending can time.
    pub fn uplink_rate(&self) -> Rate {
        self.wire.network.uplink_rate(self.node)
    }

    /// Counts a new plan; `rates` is called only for the trace.
    pub fn begin_epoch(&mut self, rates: impl FnOnce() -> Vec<Rate>) {
        self.wire.epochs += 1;
        if let Some(epochs) = &mut self.wire.untraced_epochs {
            epochs.push(rates());
        }
    }

    #[inline]
    fn check_address(&mut self, to: NodeId) -> bool {
        let is_valid = to != self.node && to.index() < self.wire.holdings.nodes.len();
        if !is_valid {
            self.refuse(&format!("to {to}, which is not another node of the swarm"));
        }
        is_valid
    }

    #[cold]
    fn refuse(&mut self, what: &str) {
        let message =
            format!("at {} the protocol told {} to send {what}", self.swarm().units.time(self.now()), self.node);
        self.wire.fail(Error::new(ErrorKind::Controller, message));
    }
}
