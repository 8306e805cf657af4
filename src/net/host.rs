//! All the network state that one host owns.

use super::event::{Event, Miss};
use super::event_queue::Scheduled;
use super::fabric::Fabric;
use super::interface::Interface;
use super::port::Port;
use super::quic::QuicStack;
use super::tcp::{BackgroundEnds, TcpStack};
use super::timers::Timers;
use super::turns::Waiter;
use super::udp::UdpSocket;

#[repr(C)]
pub(super) struct HostState<M> {
    pub port: Port,
    pub udp: UdpSocket,
    pub tcp: TcpStack<M>,
    pub timers: Timers,
    pub quic: QuicStack,
    pub background: BackgroundEnds,
}

impl<M> HostState<M> {
    pub(super) fn new(port: Port) -> Self {
        Self {
            port,
            udp: UdpSocket::default(),
            tcp: TcpStack::default(),
            timers: Timers::default(),
            quic: QuicStack::default(),
            background: BackgroundEnds::default(),
        }
    }

    /// The uplink is free for the next of the connections that take turns.
    pub(super) fn on_turn(&mut self, fabric: &mut Fabric<'_, M>, event: Scheduled) {
        let interface = &mut Interface { port: &mut self.port, fabric };
        if !interface.fire_turn(event) {
            return;
        }
        while let Some(waiter) = interface.next_waiter() {
            match waiter {
                Waiter::Tcp(connection) => self.tcp.on_turn(interface, connection),
                Waiter::Quic(peer) => self.quic.on_turn(interface, peer),
                Waiter::Background(place) => self.background.on_turn(interface, place),
            }
        }
        interface.schedule_turn();
    }

    /// The host loses its queues, timers and connections, and sends each peer a reset. Background flows go on, but they too
    /// lose what they had in its queues.
    pub(super) fn go_offline(&mut self, fabric: &mut Fabric<'_, M>) {
        let host = self.port.id;
        fabric.withhold_events(Miss::Offline, |event: &Event<M>| event.host() == Some(host));
        self.port.is_online = false;
        self.port.session += 1;
        self.port.turns.waiting.retain(Waiter::is_background);
        self.port.turns.next_at = 0;
        self.timers.cancel_all(fabric);
        fabric.empty_queues(&mut self.port);
        let mut interface = Interface { port: &mut self.port, fabric };
        interface.schedule_turn();
        self.udp.go_offline(&mut interface);
        self.tcp.go_offline(&mut interface);
        self.quic.go_offline(&mut interface);
    }
}
