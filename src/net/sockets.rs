//! The network as one host's application sees it.
//!
//! [`Sockets`] borrows that host's state and the fabric, and nothing of any other host. What an offline host is asked to do has no
//! effect, except that its messages are reported as missed.

use super::event::{Class, Event, Miss};
use super::fabric::Fabric;
use super::host::HostState;
use super::interface::Interface;
use super::time::{SECOND, ticks};
use super::timers::TimerId;
use super::udp;
use crate::model::{NEVER, NodeId, Rate, Tick};

/// A host that leaves does not wait longer than this for its last datagrams to get out.
const LONGEST_FAREWELL: Tick = SECOND;

/// One host's way of sending messages of the type `M`.
pub(crate) struct Sockets<'s, 'a, M> {
    pub(super) host: &'s mut HostState<M>,
    pub(super) fabric: &'s mut Fabric<'a, M>,
}

impl<M> Sockets<'_, '_, M> {
    #[inline(always)]
    pub(crate) fn now(&self) -> Tick {
        self.fabric.queue.now
    }

    /// Sets a timer for `at`. A time in the past means now.
    pub(crate) fn set_timer(&mut self, at: Tick, token: u64) -> TimerId {
        let HostState { port, timers, .. } = self.host;
        if !port.is_online {
            return TimerId::VOID;
        }
        timers.set(&mut Interface { port, fabric: self.fabric }, at, token)
    }

    /// Does nothing if the timer has fired, or has ended with the host's session.
    pub(crate) fn cancel_timer(&mut self, timer: TimerId) {
        self.host.timers.cancel(self.fabric, timer);
    }

    /// Sends `bytes` of payload over UDP, in as many packets as it takes.
    #[inline(always)]
    pub(crate) fn send_datagram(&mut self, to: NodeId, bytes: u64, class: Class, message: M) {
        let HostState { port, udp, .. } = self.host;
        if port.is_online {
            udp.send(&mut Interface { port, fabric: self.fabric }, to, bytes, class, message);
        } else {
            self.send_while_offline(to, bytes, class, message);
        }
    }

    #[cold]
    fn send_while_offline(&mut self, to: NodeId, bytes: u64, class: Class, message: M) {
        let from = self.host.port.id;
        let is_farewell = self.fabric.departing == Some(from) && class == Class::Control;
        if is_farewell && self.uplink_backlog() < LONGEST_FAREWELL {
            udp::send_farewell(&mut Interface { port: &mut self.host.port, fabric: self.fabric }, to, bytes, message);
        } else {
            self.fabric.ready_events.push_back(Event::Missed { from, to, message, why: Miss::Unsent });
        }
    }

    /// Queues `bytes` of payload for `to` as a QUIC datagram, and opens the connection if need be.
    pub(crate) fn send_quic_datagram(&mut self, to: NodeId, bytes: u64, class: Class, message: M) {
        let HostState { port, quic, .. } = self.host;
        if port.is_online {
            quic.send(&mut Interface { port, fabric: self.fabric }, to, bytes, class, message);
        } else {
            self.fabric.ready_events.push_back(Event::Missed { from: port.id, to, message, why: Miss::Unsent });
        }
    }

    /// Hands `message` to `to` at once, without any packet. It serves to show what a scheme would do if its messages cost nothing.
    pub(crate) fn send_instantly(&mut self, to: NodeId, message: M) {
        self.fabric.ready_events.push_back(Event::Received { from: self.host.port.id, to, message });
    }

    /// Asks for one `UplinkReady`, when a new datagram would not wait for an earlier one. An infinite uplink is always ready, so
    /// a sender that never runs out must pace itself there.
    #[inline]
    pub(crate) fn notify_when_ready(&mut self) {
        let HostState { port, udp, .. } = self.host;
        if port.is_online {
            udp.notify_when_ready(&mut Interface { port, fabric: self.fabric });
        }
    }

    /// How long the uplink's queue and the waiting datagrams take at the present rate; at most `NEVER`. The queue of a modem that
    /// others send through is left out, since a sender that waited for it to empty would never send.
    pub(crate) fn uplink_backlog(&self) -> Tick {
        let in_the_socket = match self.host.udp.waiting_bytes() {
            0 => 0,
            bytes => ticks(8.0 * bytes as f64 / self.uplink_rate()),
        };
        let port = &self.host.port;
        let at_the_link = if port.shares_its_modem { 0 } else { port.uplink.backlog(self.now()) };
        (at_the_link + in_the_socket).min(NEVER)
    }

    pub(crate) fn uplink_rate(&self) -> Rate {
        self.host.port.uplink.rate(self.now())
    }

    pub(crate) fn downlink_rate(&self) -> Rate {
        self.host.port.downlink.rate(self.now())
    }

    /// The bytes of this host's packets that have left the uplink, with their headers.
    pub(crate) fn bytes_sent(&self) -> u64 {
        let queued =
            self.host.port.uplink.unsent(self.now()).map(|queued| self.fabric.packets[queued.packet as usize].packet);
        let own_queued: u64 =
            queued.filter(|packet| !packet.is_background()).map(|packet| u64::from(packet.bytes)).sum();
        self.bytes_accepted() - own_queued
    }

    /// The bytes that the uplink has taken from this host, with those that have yet to leave.
    pub(crate) fn bytes_accepted(&self) -> u64 {
        self.host.port.own_bytes()
    }

    /// The bytes that have come through the downlink. An unlimited one counts none.
    pub(crate) fn bytes_received(&self) -> u64 {
        self.host.port.downlink.bytes_carried(self.now())
    }

    /// Has all the host's TCP connections hold a short segment back while an earlier one is unacknowledged.
    pub(crate) fn use_nagle(&mut self) {
        self.host.tcp.use_nagle();
    }

    /// Opens the connection to `peer`, unless the host has it.
    pub(crate) fn connect(&mut self, peer: NodeId) {
        let HostState { port, tcp, .. } = self.host;
        if port.is_online {
            tcp.connect(&mut Interface { port, fabric: self.fabric }, peer);
        }
    }

    /// Gives the host a connection to `peer` whose handshake is long past. It is for setting up, since the peer gets its end at
    /// [`Network::finish_setting_up`](super::Network::finish_setting_up) without any packet.
    pub(crate) fn open_established(&mut self, peer: NodeId) {
        self.open_own_end(peer);
        self.fabric.ends_to_open.push((peer, self.host.port.id));
    }

    pub(super) fn open_own_end(&mut self, peer: NodeId) {
        let HostState { port, tcp, .. } = self.host;
        if port.is_online {
            tcp.open_established(&Interface { port, fabric: self.fabric }, peer);
        }
    }

    /// Queues a message of at least one byte on the connection to `to`, which it opens if need be.
    pub(crate) fn send_message(&mut self, to: NodeId, bytes: u64, class: Class, message: M) {
        let HostState { port, tcp, .. } = self.host;
        if port.is_online {
            tcp.send(&mut Interface { port, fabric: self.fabric }, to, bytes.max(1), class, message);
        } else {
            self.fabric.ready_events.push_back(Event::Missed { from: port.id, to, message, why: Miss::Unsent });
        }
    }

    /// Asks for one `Writable`, when every queued byte has been sent once and the window has room. It opens the connection if
    /// need be, and the request ends with the connection.
    pub(crate) fn notify_when_writable(&mut self, peer: NodeId) {
        let HostState { port, tcp, .. } = self.host;
        if port.is_online {
            tcp.notify_when_writable(&mut Interface { port, fabric: self.fabric }, peer);
        }
    }

    /// The bytes for `peer` that TCP or QUIC has yet to send for the first time.
    pub(crate) fn unsent_bytes(&self, peer: NodeId) -> u64 {
        self.host.tcp.unsent_bytes(peer) + self.host.quic.unsent_bytes(peer)
    }

    /// Cancels the messages for `peer` of which no byte has been sent, and which `keep` refuses.
    pub(crate) fn retain_unsent(&mut self, peer: NodeId, mut keep: impl FnMut(&M) -> bool) {
        let HostState { port, tcp, quic, .. } = self.host;
        let interface = &mut Interface { port, fabric: self.fabric };
        tcp.retain_unsent(interface, peer, &mut keep);
        quic.retain_unsent(interface, peer, keep);
    }

    /// Closes the connection to `peer`. What is queued still arrives, and then the peer gets `Closed`. This host hears no more
    /// of the connection.
    pub(crate) fn close(&mut self, peer: NodeId) {
        let HostState { port, tcp, .. } = self.host;
        let pair = (port.id, peer);
        tcp.close(&mut Interface { port, fabric: self.fabric }, peer);
        self.fabric.withhold_events(Miss::Closed, |event| match *event {
            Event::Writable { node, peer } | Event::Closed { node, peer } => (node, peer) == pair,
            Event::Received { from, to, .. } => (to, from) == pair,
            _ => false,
        });
    }

    /// Marks the present as a moment that may prove to be the end of the run, up to which traffic is counted.
    #[inline]
    pub(crate) fn mark_possible_end(&mut self) {
        self.fabric.log.mark(self.fabric.queue.now);
    }
}
