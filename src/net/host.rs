//! All the network state that one host owns.

use super::event::{Event, Miss};
use super::fabric::Fabric;
use super::interface::Interface;
use super::port::Port;
use super::tcp::TcpStack;
use super::timers::Timers;
use super::udp::UdpSocket;

#[repr(C)]
pub(super) struct HostState<M> {
    pub port: Port,
    pub udp: UdpSocket,
    pub tcp: TcpStack<M>,
    pub timers: Timers,
}

impl<M> HostState<M> {
    pub(super) fn new(port: Port) -> Self {
        Self { port, udp: UdpSocket::default(), tcp: TcpStack::default(), timers: Timers::default() }
    }

    /// The host loses its queues, timers and connections, and sends each peer a reset.
    pub(super) fn go_offline(&mut self, fabric: &mut Fabric<'_, M>) {
        let host = self.port.id;
        fabric.withhold_events(Miss::Offline, |event: &Event<M>| event.host() == Some(host));
        self.port.is_online = false;
        self.port.session += 1;
        self.timers.cancel_all(fabric);
        fabric.empty_queues(&mut self.port);
        let mut interface = Interface { port: &mut self.port, fabric };
        self.udp.go_offline(&mut interface);
        self.tcp.go_offline(&mut interface);
    }
}
