//! A protocol written in Python. Its host notes what it asks for, and that is done when its method returns.

use fountainsim::{Arrival, Findings, NodeId, Outlet, Payload, Protocol, Reception, Transport};
use pyo3::prelude::*;

use crate::callbacks::Callbacks;

type Host<'h, 'a> = fountainsim::Host<'h, 'a, Py<PyAny>>;

/// What `_adapters.ProtocolAdapter` returns for each request: its name, a node or token, a number, a transport and an object.
type Request = (u8, u32, f64, Option<usize>, Py<PyAny>);

/// A chunk as Python names it: a piece's number, or else the place of a symbol in the node's table.
type Named = (Option<u32>, Option<usize>, u64);

pub(crate) struct PythonProtocol {
    /// `None` if making it raised an exception.
    pub adapter: Option<Py<PyAny>>,
    pub callbacks: Callbacks,
    /// The coded symbols that the node has received or made.
    pub symbols: Vec<Payload>,
}

impl PythonProtocol {
    fn call<A>(&mut self, method: &str, arguments: A, host: &mut Host<'_, '_>)
    where
        A: for<'py> IntoPyObject<'py>,
    {
        let Self { adapter: Some(adapter), callbacks, symbols } = self else { return };
        callbacks.call(|py| {
            let state = (host.now(), host.missing(), symbols.len());
            let requests: Vec<Request> =
                adapter.bind(py).call_method1("handle", (method, state, arguments))?.extract()?;
            requests.into_iter().try_for_each(|request| carry_out(py, request, symbols, host))
        });
    }
}

/// In the order in which `_host` numbers them.
const TRANSPORTS: [Transport; 3] = [Transport::Udp, Transport::Tcp, Transport::QuicDatagram];

/// The names are numbered as `_host.Action` numbers them.
fn carry_out(py: Python<'_>, request: Request, symbols: &mut Vec<Payload>, host: &mut Host<'_, '_>) -> PyResult<()> {
    let (action, whole, number, transport, object) = request;
    let node = NodeId::new(whole as usize);
    let transport = transport.map_or(host.transport(), |place| TRANSPORTS[place]);
    match action {
        0 => host.send(transport, node, number as u64, object),
        1 => {
            let (piece, symbol, tag): Named = object.extract(py)?;
            let payload =
                piece.map(Payload::numbered).or_else(|| symbols.get(symbol?).cloned()).unwrap_or(Payload::FRESH);
            host.send_chunk(transport, node, &payload, tag);
        }
        2 => symbols.push(host.encode().unwrap_or(Payload::FRESH)),
        3 => _ = host.set_timer(number, whole),
        4 => host.when_ready(Outlet::Uplink),
        5 => host.when_ready(Outlet::Connection(node)),
        _ => host.close(node),
    }
    Ok(())
}

impl Protocol for PythonProtocol {
    type Message = Py<PyAny>;

    fn start(&mut self, host: &mut Host<'_, '_>) {
        self.call("start", (), host);
    }

    fn chunk(&mut self, arrival: Arrival, host: &mut Host<'_, '_>) {
        let piece = arrival.payload.index();
        let symbol = piece.is_none().then(|| {
            self.symbols.push(arrival.payload.clone());
            self.symbols.len() - 1
        });
        let is_useful = arrival.reception != Reception::Redundant;
        self.call("chunk", (arrival.from.index(), piece, symbol, arrival.tag, arrival.is_new, is_useful), host);
    }

    fn message(&mut self, from: NodeId, message: Py<PyAny>, host: &mut Host<'_, '_>) {
        self.call("message", (from.index(), message), host);
    }

    fn timer(&mut self, token: u32, host: &mut Host<'_, '_>) {
        self.call("timer", (token,), host);
    }

    fn ready(&mut self, outlet: Outlet, host: &mut Host<'_, '_>) {
        self.call("ready", (if let Outlet::Connection(peer) = outlet { Some(peer.index()) } else { None },), host);
    }

    fn closed(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        self.call("closed", (peer.index(),), host);
    }

    fn report(&mut self, findings: &mut Findings) {
        self.adapter.iter().for_each(|adapter| self.callbacks.report(adapter, findings));
    }
}
