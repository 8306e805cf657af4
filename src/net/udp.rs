//! One host's UDP socket.
//!
//! The socket blocks: it hands the uplink one packet at a time, so datagrams are never dropped at their sender and leave in order.
//! Only a modem that other people send through drops them, since the socket then keeps to the link's rate whatever is queued.
//! An application can ask to be told when a new datagram would leave at once.

use std::collections::VecDeque;

use super::config::UDP_HEADER;
use super::event::{Class, Miss, Notice};
use super::event_queue::{EventKind, LazyTimer, Scheduled};
use super::interface::Interface;
use super::packet::{Admission, Packet, PayloadHandle};
use crate::model::{NEVER, NodeId, Tick};
use crate::util::prefetch::prefetch;

/// While TCP keeps a queue at the uplink, the socket sends once in the time of so many packets. So neither starves the other.
const PACKET_TIMES_BESIDE_TCP: Tick = 2;

/// What is left to send of a datagram.
struct Remainder {
    /// The datagram's slot in the fabric.
    datagram: u32,
    to: NodeId,
    bytes: u64,
    class: Class,
}

/// A datagram that need not wait touches only the first cache line.
#[derive(Default)]
#[repr(C, align(64))]
pub(super) struct UdpSocket {
    /// The bytes in `waiting`, with the headers that they will get. So it is 0 only if nothing waits.
    waiting_bytes: u64,
    /// When the uplink gets the next packet.
    opens_at: Tick,
    wants_notice: bool,
    timer: LazyTimer,
    waiting: VecDeque<Remainder>,
}

impl UdpSocket {
    #[inline(always)]
    pub(super) fn send<M>(
        &mut self,
        interface: &mut Interface<'_, '_, M>,
        to: NodeId,
        bytes: u64,
        class: Class,
        message: M,
    ) {
        let datagram = interface.fabric.datagrams.insert(message);
        let remainder = Remainder { datagram, to, bytes, class };
        let room = room_in_a_packet(interface);
        if bytes <= room && self.waiting_bytes == 0 && self.opens_at <= interface.now() {
            self.opens_at = emit(interface, &remainder, bytes as u16);
            if !self.wants_notice {
                return;
            }
        } else {
            let packets = bytes.div_ceil(room).max(1);
            self.waiting_bytes += bytes + packets * u64::from(UDP_HEADER);
            self.waiting.push_back(remainder);
            self.drain(interface);
        }
        self.set_timer(interface);
    }

    /// Sends waiting packets for as long as the socket is open.
    #[inline(never)]
    fn drain<M>(&mut self, interface: &mut Interface<'_, '_, M>) {
        while self.opens_at <= interface.now()
            && let Some(first) = self.waiting.front_mut()
        {
            let payload = first.bytes.min(room_in_a_packet(interface));
            first.bytes -= payload;
            if first.bytes > 0 {
                interface.fabric.datagrams.add_packet(first.datagram);
            }
            self.opens_at = emit(interface, first, payload as u16);
            self.waiting_bytes -= payload + u64::from(UDP_HEADER);
            if first.bytes == 0 {
                self.waiting.pop_front();
                prefetch(self.waiting.get(2));
            }
        }
    }

    #[inline(always)]
    fn set_timer<M>(&mut self, interface: &mut Interface<'_, '_, M>) {
        let due = if self.wants_notice || self.waiting_bytes > 0 { self.opens_at } else { NEVER };
        interface.set(&mut self.timer, due, EventKind::Socket, 0);
    }

    #[inline]
    pub(super) fn notify_when_ready<M>(&mut self, interface: &mut Interface<'_, '_, M>) {
        self.wants_notice = true;
        self.set_timer(interface);
    }

    /// Sends what has waited. Returns the notice that the application has asked for, if nothing is left.
    #[inline(always)]
    pub(super) fn on_timer<M>(&mut self, interface: &mut Interface<'_, '_, M>, event: Scheduled) -> Option<Notice> {
        if !interface.fire(&mut self.timer, event) {
            return None;
        }
        if self.waiting_bytes > 0 {
            self.drain(interface);
        }
        if self.opens_at > interface.now() {
            self.set_timer(interface);
            return None;
        }
        let wanted_notice = std::mem::take(&mut self.wants_notice);
        wanted_notice.then_some(Notice::UplinkReady { node: interface.host() })
    }

    /// The bytes in the socket, with the headers that they will get.
    pub(super) fn waiting_bytes(&self) -> u64 {
        self.waiting_bytes
    }

    /// The slot and the receiver of each datagram that waits here.
    pub(super) fn waiting_datagrams(&self) -> impl Iterator<Item = (u32, NodeId)> {
        self.waiting.iter().map(|remainder| (remainder.datagram, remainder.to))
    }

    pub(super) fn go_offline<M>(&mut self, interface: &mut Interface<'_, '_, M>) {
        self.opens_at = 0;
        self.waiting_bytes = 0;
        self.wants_notice = false;
        for Remainder { datagram, to, .. } in std::mem::take(&mut self.waiting) {
            interface.fabric.settle_datagram(datagram, interface.port.id, to, Err(Miss::Unsent));
        }
        self.set_timer(interface);
    }
}

/// Hands all of a datagram to the uplink of a host that has just gone offline, and so has no socket.
pub(super) fn send_farewell<M>(interface: &mut Interface<'_, '_, M>, to: NodeId, bytes: u64, message: M) {
    let datagram = interface.fabric.datagrams.insert(message);
    let mut remainder = Remainder { datagram, to, bytes, class: Class::Control };
    loop {
        let payload = remainder.bytes.min(room_in_a_packet(interface));
        remainder.bytes -= payload;
        if remainder.bytes > 0 {
            interface.fabric.datagrams.add_packet(datagram);
        }
        emit(interface, &remainder, payload as u16);
        if remainder.bytes == 0 {
            return;
        }
    }
}

#[inline(always)]
fn room_in_a_packet<M>(interface: &Interface<'_, '_, M>) -> u64 {
    u64::from(interface.fabric.mtu - UDP_HEADER)
}

/// Sends one packet with `payload` bytes of `datagram`, and returns when the next may follow.
#[inline]
fn emit<M>(interface: &mut Interface<'_, '_, M>, datagram: &Remainder, payload: u16) -> Tick {
    let packet = Packet {
        from: interface.host(),
        to: datagram.to,
        payload: PayloadHandle::Datagram(datagram.datagram),
        bytes: payload + UDP_HEADER,
        class: datagram.class,
        is_resent: false,
    };
    if interface.port.shares_its_modem {
        return emit_into_shared_modem(interface, packet);
    }
    let departure = interface.send(packet, Admission::Always).unwrap_or(NEVER);
    let uplink = &interface.port.uplink;
    if uplink.depth() == 0 {
        return departure;
    }
    departure.min(interface.now() + PACKET_TIMES_BESIDE_TCP * uplink.sending_time(packet.bytes))
}

#[cold]
fn emit_into_shared_modem<M>(interface: &mut Interface<'_, '_, M>, packet: Packet) -> Tick {
    if interface.send(packet, Admission::DropTail).is_none() {
        interface.fabric.discard(&packet, Miss::QueueFull);
    }
    interface.port.uplink.time_after_sending(interface.now(), packet.bytes)
}
