//! One host's QUIC connections.
//!
//! A connection carries datagrams one way, from the host that opened it. They wait in its queue until the window lets them go. One
//! that is too large for a packet is cut up as over UDP, and is lost if any part is. No application hears of a connection itself:
//! one that gives up loses its queue, and the next datagram opens another.

use std::collections::{BTreeMap, VecDeque};

use super::header::{Frame, Header};
use super::receiver::Receiver;
use super::sender::{Permit, Sender};
use crate::model::{NEVER, NodeId, Tick};
use crate::net::config::{InitialWindow, QUIC_HEADER};
use crate::net::event::{Class, Miss, Notice};
use crate::net::event_queue::{EventKind, LazyTimer, Scheduled};
use crate::net::flow::CongestionWindow;
use crate::net::interface::Interface;
use crate::net::packet::{Packet, PayloadHandle};
use crate::net::time::seconds;
use crate::net::turns::Waiter;
use crate::util::log::log_at;

/// A datagram of which some bytes have yet to be sent.
struct Unsent {
    /// Its slot in the fabric.
    slot: u32,
    bytes_left: u64,
    class: Class,
    is_begun: bool,
}

/// The connection on which a host sends to one peer.
struct Outbound {
    connection: u32,
    sender: Sender,
    queue: VecDeque<Unsent>,
    unsent_bytes: u64,
}

/// All that a host has to do with one peer.
#[derive(Default)]
struct Pair {
    outbound: Option<Outbound>,
    inbound: Option<Receiver>,
    timer: LazyTimer,
    is_in_line: bool,
}

#[derive(Default)]
pub(in crate::net) struct QuicStack {
    pairs: BTreeMap<NodeId, Box<Pair>>,
    /// How many connections the host has opened.
    opened: u32,
}

/// What the application asks for.
impl QuicStack {
    pub fn send<M>(&mut self, interface: &mut Interface<'_, '_, M>, to: NodeId, bytes: u64, class: Class, message: M) {
        let pair = self.pairs.entry(to).or_default();
        let outbound = pair.outbound.get_or_insert_with(|| {
            self.opened = self.opened.wrapping_add(1);
            Outbound::open(interface, to, self.opened)
        });
        let slot = interface.fabric.datagrams.insert(message);
        outbound.queue.push_back(Unsent { slot, bytes_left: bytes, class, is_begun: false });
        outbound.unsent_bytes += bytes;
        pair.transmit(interface, to, false);
    }

    pub fn unsent_bytes(&self, peer: NodeId) -> u64 {
        self.pairs.get(&peer).and_then(|pair| pair.outbound.as_ref()).map_or(0, |outbound| outbound.unsent_bytes)
    }

    /// Cancels the datagrams for `peer` of which no byte has been sent, and which `keep` refuses.
    pub fn retain_unsent<M>(
        &mut self,
        interface: &mut Interface<'_, '_, M>,
        peer: NodeId,
        mut keep: impl FnMut(&M) -> bool,
    ) {
        let Some(outbound) = self.pairs.get_mut(&peer).and_then(|pair| pair.outbound.as_mut()) else { return };
        let datagrams = &mut interface.fabric.datagrams;
        outbound.queue.retain(|unsent| {
            let is_kept = unsent.is_begun || datagrams.message(unsent.slot).is_some_and(&mut keep);
            if !is_kept {
                datagrams.take(unsent.slot);
                outbound.unsent_bytes -= unsent.bytes_left;
            }
            is_kept
        });
    }

    /// The slot and the receiver of each datagram that waits here.
    pub fn waiting_datagrams(&self) -> impl Iterator<Item = (u32, NodeId)> {
        let outbound = self.pairs.iter().filter_map(|(&to, pair)| Some((to, pair.outbound.as_ref()?)));
        outbound.flat_map(|(to, outbound)| outbound.queue.iter().map(move |unsent| (unsent.slot, to)))
    }

    pub fn go_offline<M>(&mut self, interface: &mut Interface<'_, '_, M>) {
        for (peer, mut pair) in std::mem::take(&mut self.pairs) {
            pair.drop_outbound(interface, peer, Miss::Unsent);
            interface.set(&mut pair.timer, NEVER, EventKind::Quic, peer.index());
        }
    }
}

/// What the network brings.
impl QuicStack {
    /// Takes the packet in the fabric's `slot`, and gives notice of the datagram that it completes.
    pub fn receive<M>(&mut self, interface: &mut Interface<'_, '_, M>, peer: NodeId, slot: u32) -> Option<Notice> {
        let now = interface.now();
        let header @ Header { connection, frame } = interface.fabric.take_quic_header(slot);
        let pair = self.pairs.entry(peer).or_default();
        let outbound = pair.outbound.as_mut().filter(|outbound| outbound.connection == connection);
        match (frame, outbound) {
            (Frame::Hello { sent_at }, _) => {
                emit(interface, peer, Header { connection, frame: Frame::Welcome { echo: sent_at } }, Class::Control);
            }
            (Frame::Datagram { number, .. } | Frame::Ping { number }, _) => {
                pair.inbound.take_if(|receiver| receiver.connection != connection);
                pair.inbound.get_or_insert_with(|| Receiver::new(connection)).on_packet(now, number);
            }
            (Frame::Welcome { echo }, Some(outbound)) => {
                outbound.update(interface, peer, |sender| sender.establish(now, now - echo));
            }
            (Frame::Ack(ack), Some(outbound)) => outbound.update(interface, peer, |sender| sender.on_ack(now, &ack)),
            (Frame::Welcome { .. } | Frame::Ack(_), None) => {}
        }
        pair.transmit(interface, peer, false);
        interface.fabric.settle_datagram(header.datagram()?, peer, interface.port.id, Ok(()))
    }

    pub fn on_timer<M>(&mut self, interface: &mut Interface<'_, '_, M>, event: Scheduled) {
        let peer = NodeId::new(event.id.index());
        let Some(pair) = self.pairs.get_mut(&peer) else { return };
        if !interface.fire(&mut pair.timer, event) {
            return;
        }
        let now = interface.now();
        if let Some(outbound) = &mut pair.outbound {
            outbound.update(interface, peer, |sender| sender.on_timer(now));
            if outbound.sender.has_given_up(now) {
                log_at!(DEBUG, seconds(now), interface.host(), "QUIC gives up on {peer}");
                pair.drop_outbound(interface, peer, Miss::Closed);
            }
        }
        pair.transmit(interface, peer, false);
    }

    pub fn on_turn<M>(&mut self, interface: &mut Interface<'_, '_, M>, peer: NodeId) {
        if let Some(pair) = self.pairs.get_mut(&peer) {
            pair.is_in_line = false;
            pair.transmit(interface, peer, true);
        }
    }
}

impl Pair {
    /// Sends all that may go to `peer`, and sets the timer. A connection that `has_turn` goes before those that wait.
    fn transmit<M>(&mut self, interface: &mut Interface<'_, '_, M>, peer: NodeId, has_turn: bool) {
        let now = interface.now();
        let mut deadline = NEVER;
        if let Some(receiver) = &mut self.inbound {
            if let Some(ack) = receiver.acknowledgement(now) {
                let header = Header { connection: receiver.connection, frame: Frame::Ack(ack) };
                emit(interface, peer, header, Class::Control);
            }
            deadline = receiver.ack_due;
        }
        if let Some(outbound) = &mut self.outbound {
            while let Some(permit) = outbound.sender.permit(now, !outbound.queue.is_empty()) {
                if interface.holds_back(Waiter::Quic(peer), has_turn, &mut self.is_in_line) {
                    break;
                }
                let departure = outbound.send(interface, peer, permit);
                interface.end_turn(departure);
            }
            deadline = deadline.min(outbound.sender.deadline());
        }
        interface.set(&mut self.timer, deadline, EventKind::Quic, peer.index());
    }

    fn drop_outbound<M>(&mut self, interface: &mut Interface<'_, '_, M>, peer: NodeId, why: Miss) {
        for unsent in self.outbound.take().into_iter().flat_map(|outbound| outbound.queue) {
            interface.fabric.settle_datagram(unsent.slot, interface.port.id, peer, Err(why));
        }
    }
}

impl Outbound {
    fn open<M>(interface: &Interface<'_, '_, M>, peer: NodeId, connection: u32) -> Self {
        let now = interface.now();
        log_at!(DEBUG, seconds(now), interface.host(), "QUIC connects to {peer}");
        let fabric = &*interface.fabric;
        let initial_window = fabric.transport.initial_window;
        let control = (fabric.transport.congestion)();
        let mut sender =
            Sender::new(now, CongestionWindow::new(control, initial_window.segments(), fabric.mtu - QUIC_HEADER));
        if initial_window == InitialWindow::Unlimited {
            sender.establish(now, fabric.round_trip(interface.host(), peer));
        }
        Self { connection, sender, queue: VecDeque::new(), unsent_bytes: 0 }
    }

    /// Applies `change` to the sender, and reports what that does to its window.
    fn update<M>(&mut self, interface: &mut Interface<'_, '_, M>, peer: NodeId, change: impl FnOnce(&mut Sender)) {
        let before = interface.are_windows_watched().then(|| self.sender.sample());
        change(&mut self.sender);
        if let Some(before) = before {
            interface.report_window("QUIC", peer, before, self.sender.sample());
        }
    }

    /// Sends the packet that `permit` has just allowed, and returns when it will have left.
    fn send<M>(&mut self, interface: &mut Interface<'_, '_, M>, peer: NodeId, permit: Permit) -> Option<Tick> {
        let now = interface.now();
        let (frame, class) = match permit {
            Permit::Hello => {
                self.sender.send_hello(now);
                (Frame::Hello { sent_at: now }, Class::Control)
            }
            Permit::Ping => (Frame::Ping { number: self.sender.send(now, 0) }, Class::Control),
            Permit::Datagram => self.cut_datagram(interface),
        };
        emit(interface, peer, Header { connection: self.connection, frame }, class)
    }

    /// Takes as much of the first datagram as fits a packet.
    fn cut_datagram<M>(&mut self, interface: &mut Interface<'_, '_, M>) -> (Frame, Class) {
        let first = &mut self.queue[0];
        let Unsent { slot, class, .. } = *first;
        let bytes = first.bytes_left.min((interface.fabric.mtu - QUIC_HEADER).into()) as u16;
        first.bytes_left -= u64::from(bytes);
        first.is_begun = true;
        self.unsent_bytes -= u64::from(bytes);
        if first.bytes_left > 0 {
            interface.fabric.datagrams.add_packet(slot);
        } else {
            self.queue.pop_front();
        }
        (Frame::Datagram { number: self.sender.send(interface.now(), bytes), slot, bytes }, class)
    }
}

/// Puts a packet on the uplink, and returns when it will have left; `None` if the uplink drops it.
fn emit<M>(interface: &mut Interface<'_, '_, M>, to: NodeId, header: Header, class: Class) -> Option<Tick> {
    let payload = PayloadHandle::Quic(interface.fabric.quic_headers.insert(header) as u32);
    let bytes = header.wire_bytes(interface.fabric.mtu);
    let packet = Packet { from: interface.host(), to, payload, bytes, class, is_resent: false };
    let departure = interface.send(packet, interface.admission());
    if departure.is_none() {
        interface.fabric.discard(&packet, Miss::QueueFull);
    }
    departure
}
