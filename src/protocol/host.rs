//! What a protocol can know of its node, and ask of it.
//!
//! A [`Host`] is made anew for each call of a protocol. It borrows the node's own state and sockets, and the environment that all
//! nodes share. There is no path from it to another node's state or to the true scenario.

use std::marker::PhantomData;

use super::envelope::{AnyMessage, Envelope, TimerKind};
use super::environment::Environment;
use super::node_state::NodeState;
use super::payload::Payload;
use crate::code::Coding;
use crate::error::{Error, ErrorKind};
use crate::model::{NodeId, Rate, Seconds, Setup, Swarm, Transport};
use crate::net::{Class, Sockets, TimerId, seconds, ticks};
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
    state: &'h mut NodeState<'a>,
    sockets: Sockets<'h, 'a, Envelope>,
    environment: &'h mut Environment<'a>,
    message: PhantomData<fn(M)>,
}

impl<'h, 'a, M: 'static> Host<'h, 'a, M> {
    #[inline(always)]
    pub(crate) fn new(
        state: &'h mut NodeState<'a>,
        sockets: Sockets<'h, 'a, Envelope>,
        environment: &'h mut Environment<'a>,
    ) -> Self {
        Self { state, sockets, environment, message: PhantomData }
    }

    /// The same host, for a protocol whose messages are of the type `N`.
    #[inline(always)]
    pub(super) fn with_messages<N: 'static>(self) -> Host<'h, 'a, N> {
        Host::new(self.state, self.sockets, self.environment)
    }

    /// Which node it is.
    pub fn id(&self) -> NodeId {
        self.state.holdings.node
    }

    /// The time.
    pub fn now(&self) -> Seconds {
        seconds(self.sockets.now())
    }

    /// The file, and the list of members with their advertised capacities and weights. It does not say who is online,
    /// or who will leave.
    pub fn swarm(&self) -> &'a Swarm {
        &self.environment.advertised.swarm
    }

    /// The scenario as it is advertised, which is what [`Scheme::build`](crate::Scheme::build) was given.
    pub fn setup(&self) -> &'a Setup {
        self.environment.advertised
    }

    /// Whether `node` was there when the run began, which every node is taken to know.
    pub fn is_founder(&self, node: NodeId) -> bool {
        self.swarm().node(node).join == 0.0
    }

    /// The time to `peer` and back over an idle network, as an earlier ping would have shown.
    pub fn round_trip(&self, peer: NodeId) -> Seconds {
        self.setup().latency(self.id(), peer) + self.setup().latency(peer, self.id())
    }

    /// The transport that the scenario names for chunks, or else the scheme's own.
    pub fn transport(&self) -> Transport {
        self.setup().packets.transport
    }

    /// What the code's chunks are.
    pub fn coding(&self) -> Coding {
        self.environment.codec.coding
    }

    /// The node's own random numbers.
    pub fn random(&mut self) -> &mut Random {
        let seed = mix(self.setup().seed) ^ self.id().index() as u64;
        self.state.random.get_or_insert_with(|| Box::new(Random::new(seed, "protocol")))
    }

    /// Whether it has all that it wants. A helper has once it holds the whole file.
    pub fn has_file(&self) -> bool {
        self.state.holdings.is_complete
    }

    /// The fewest further chunks that it needs.
    pub fn missing(&self) -> u32 {
        self.state.holdings.shortfall.chunks()
    }

    /// Whether it may send `payload`.
    pub fn holds(&self, payload: &Payload) -> bool {
        self.state.holdings.holds(payload, &self.environment.codec, self.swarm())
    }

    /// A new symbol that relays may pass on; `None` unless it has the file and the code is rateless, or the code recodes.
    pub fn encode(&mut self) -> Option<Payload> {
        let swarm = self.swarm();
        self.state.holdings.encode(&mut self.environment.codec, swarm)
    }

    /// Whether it sends chunks at all. If not, they vanish, and [`Protocol::ready`](crate::Protocol::ready) is never called.
    pub fn forwards(&self) -> bool {
        self.state.forwards
    }

    /// Sends a message of `bytes` bytes, without IP and transport headers.
    pub fn send(&mut self, transport: Transport, to: NodeId, bytes: u64, message: M) {
        if !self.check_address(to) {
            return;
        }
        let message = Envelope::Message(AnyMessage::new(message));
        if self.has_instant_messages() {
            self.sockets.send_instantly(to, message);
        } else {
            self.post(transport, to, bytes, Class::Control, message);
        }
    }

    /// Sends a chunk with a `tag` that its receiver gets. Sending one that the node does not hold ends the run with an error.
    #[inline]
    pub fn send_chunk(&mut self, transport: Transport, to: NodeId, payload: &Payload, tag: u64) {
        if !(self.forwards() && self.check_address(to)) {
            return;
        }
        let swarm = self.swarm();
        let copy = match self.state.holdings.copy(payload, to, &mut self.environment.codec, swarm) {
            Ok(Some(copy)) => copy,
            Ok(None) => return self.refuse("a chunk that it does not hold, or that the code does not have"),
            Err(fault) => return self.environment.fail(fault),
        };
        let bytes = match payload.index() {
            Some(index) if self.coding() == Coding::Pieces => self.environment.piece_bytes(index),
            _ => self.environment.longest_chunk_bytes(),
        };
        let sent_at = self.sockets.now();
        self.environment.chunks_in_flight += 1;
        self.environment.last_chunk = sent_at;
        self.sockets.mark_possible_end();
        self.post(transport, to, bytes, Class::Data, Envelope::Chunk { copy, tag, sent_at, transport });
    }

    #[inline(always)]
    fn post(&mut self, transport: Transport, to: NodeId, bytes: u64, class: Class, envelope: Envelope) {
        match transport {
            Transport::Udp => self.sockets.send_datagram(to, bytes, class, envelope),
            Transport::Tcp => self.sockets.send_message(to, bytes, class, envelope),
            Transport::QuicDatagram => self.sockets.send_quic_datagram(to, bytes, class, envelope),
        }
    }

    /// Asks for one call of [`Protocol::ready`](crate::Protocol::ready), so as to choose what to send as late as possible.
    #[inline]
    pub fn when_ready(&mut self, outlet: Outlet) {
        if !self.forwards() {
            return;
        }
        match outlet {
            Outlet::Uplink => self.sockets.notify_when_ready(),
            Outlet::Connection(peer) => {
                if self.check_address(peer) {
                    self.sockets.notify_when_writable(peer);
                }
            }
        }
    }

    /// Takes back the chunks for `peer` that TCP or QUIC has not begun to send, and whose payload and tag `is_needless`.
    pub fn cancel_chunks(&mut self, peer: NodeId, mut is_needless: impl FnMut(&Payload, u64) -> bool) {
        self.sockets.retain_unsent(peer, |envelope| match envelope {
            Envelope::Chunk { copy, tag, .. } if is_needless(&copy.payload, *tag) => {
                self.state.holdings.discard(peer, copy, &mut self.environment.codec);
                self.environment.chunks_in_flight -= 1;
                self.state.holdings.sent -= 1;
                false
            }
            _ => true,
        });
    }

    /// The bytes for `peer` that TCP or QUIC has yet to send for the first time.
    pub fn unsent_bytes(&self, peer: NodeId) -> u64 {
        self.sockets.unsent_bytes(peer)
    }

    /// How long its uplink needs for what is waiting there.
    pub fn backlog(&self) -> Seconds {
        seconds(self.sockets.uplink_backlog())
    }

    /// How long a chunk takes at `rate`, with all its headers.
    pub fn chunk_time(&self, transport: Transport, rate: Rate) -> Seconds {
        self.setup().packets.on_the_wire(transport, self.environment.longest_chunk_bytes() as f64) / rate
    }

    /// Has its TCP connections hold a short segment back while an earlier one is unacknowledged (Nagle's algorithm), as those of a
    /// program do that does not set `TCP_NODELAY`. Small messages then share packets. The classic stack sends them at once all the same.
    pub fn use_nagle(&mut self) {
        self.sockets.use_nagle();
    }

    /// Opens a TCP connection to `peer`. Sending does that too.
    pub fn connect(&mut self, peer: NodeId) {
        if self.check_address(peer) {
            self.sockets.connect(peer);
        }
    }

    /// At time 0, gives the node a connection to `peer` that is open but has been idle. Later it is [`Host::connect`].
    pub fn connect_beforehand(&mut self, peer: NodeId) {
        if self.sockets.now() == 0 && self.check_address(peer) && self.is_founder(peer) {
            self.sockets.open_established(peer);
        } else {
            self.connect(peer);
        }
    }

    /// Closes the connection to `peer`. What is queued on it still arrives.
    pub fn close(&mut self, peer: NodeId) {
        if self.check_address(peer) {
            self.sockets.close(peer);
        }
    }

    /// Has [`Protocol::timer`](crate::Protocol::timer) called with `token` after `delay`.
    pub fn set_timer(&mut self, delay: Seconds, token: u32) -> Timer {
        let at = self.sockets.now() + ticks(delay);
        Timer(self.sockets.set_timer(at, TimerKind::Protocol(token).token()))
    }

    /// Keeps `timer` from firing. It is harmless after it has fired.
    pub fn cancel_timer(&mut self, timer: Timer) {
        self.sockets.cancel_timer(timer.0);
    }

    /// Whether messages take no time, as in one step of `overhead`.
    pub fn has_instant_messages(&self) -> bool {
        self.setup().packets.has_instant_messages
    }

    /// The rate at which packets come through its downlink, as their spacing shows. That needs packets, so it is `None`
    /// unless more than `bytes_seen` have come by now; and that count is brought up to date.
    pub fn time_downlink(&self, bytes_seen: &mut u64) -> Option<Rate> {
        let bytes = self.sockets.bytes_received();
        let have_packets_come = bytes > *bytes_seen;
        *bytes_seen = bytes;
        let rate = self.sockets.downlink_rate();
        (have_packets_come && rate > 0.0).then_some(rate)
    }

    /// The part of a `measured` capacity of its own that it tells others of: less than all if it advertised less.
    pub fn offered(&self, measured: Rate) -> Rate {
        measured * self.state.offered_share
    }

    /// The rate at which its own packets leave, as a node that is sending can time.
    pub fn uplink_rate(&self) -> Rate {
        self.sockets.uplink_rate()
    }

    /// Counts a new plan in `epochs`. `rates` gives each node's useful rate, and is called only for a trace.
    pub fn begin_epoch(&mut self, rates: impl FnOnce() -> Vec<Rate>) {
        self.environment.epochs += 1;
        if let Some(epochs) = &mut self.environment.untraced_epochs {
            epochs.push(rates());
        }
    }

    /// Says that `time` may rightly pass between two useful chunks, as under a very slow plan. The engine then waits that much longer
    /// before it calls the run stalled. This holds until any node says otherwise, or this one goes offline.
    pub fn expect_quiet(&mut self, time: Seconds) {
        self.environment.expect_quiet(self.id(), ticks(time), self.sockets.now());
    }

    /// Says that the protocol pauses on purpose for `time` from now. The engine's wait for a useful chunk begins only after that.
    /// The pause ends early if this node goes offline, or says what else to expect.
    pub fn expect_pause(&mut self, time: Seconds) {
        self.environment.expect_pause(self.id(), self.sockets.now().saturating_add(ticks(time)));
    }

    /// Says whether `to` is another node of the swarm. If not, the run ends with an error.
    #[inline]
    fn check_address(&mut self, to: NodeId) -> bool {
        let is_valid = to != self.id() && to.index() < self.swarm().nodes.len();
        if !is_valid {
            self.refuse(&format!("to {to}, which is not another node of the swarm"));
        }
        is_valid
    }

    #[cold]
    fn refuse(&mut self, what: &str) {
        let message =
            format!("at {} the protocol told {} to send {what}", self.swarm().units.time(self.now()), self.id());
        self.environment.fail(Error::new(ErrorKind::Controller, message));
    }
}
