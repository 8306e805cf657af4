//! The protocol as the packet engine sees it: one [`Instance`] for each node.
//!
//! A [`CascadeNode`] needs its host to be made, so an instance makes it when the node first comes online, and then
//! passes every call on. All instances share what every node would work out alike, which saves memory and time but
//! gives no node knowledge that it could not have.

use std::cell::OnceCell;
use std::rc::Rc;

use super::super::objective::Objective;
use super::messages::{HEADER_BYTES, Host, Message};
use super::node::{CascadeNode, Common, NodeTimer};
use crate::model::{Findings, NodeId};
use crate::protocol::{Arrival, Outlet, Protocol, Protocols};

/// What the engine runs for the variant `cells`.
pub(in super::super) fn protocols(objective: Objective) -> Protocols<'static> {
    Protocols::new(instances(objective)).with_header(HEADER_BYTES)
}

/// A function that makes the instances of one run.
pub(super) fn instances(objective: Objective) -> impl FnMut(NodeId) -> Instance {
    let common = Rc::new(Common { objective, members: OnceCell::new(), plan: OnceCell::new() });
    move |_| Instance { common: Rc::clone(&common), node: None }
}

/// One node's protocol, which is empty until the node first comes online.
pub(super) struct Instance {
    common: Rc<Common>,
    node: Option<CascadeNode>,
}

impl Protocol for Instance {
    type Message = Message;

    fn start(&mut self, host: &mut Host<'_, '_>) {
        let node = self.node.get_or_insert_with(|| CascadeNode::new(&self.common, host));
        node.start(host);
    }

    fn noticed(&mut self, arrival: &Arrival, host: &mut Host<'_, '_>) {
        if let Some(node) = &mut self.node {
            node.on_arrival(arrival, &self.common, host);
        }
    }

    fn chunk(&mut self, arrival: Arrival, host: &mut Host<'_, '_>) {
        if let Some(node) = &mut self.node {
            node.take_stock(arrival, host);
        }
    }

    fn message(&mut self, from: NodeId, message: Message, host: &mut Host<'_, '_>) {
        if let Some(node) = &mut self.node {
            node.on_message(from, message, host);
        }
    }

    fn timer(&mut self, token: u32, host: &mut Host<'_, '_>) {
        if let Some(node) = &mut self.node {
            node.on_timer(NodeTimer::of(token), host);
        }
    }

    fn ready(&mut self, _outlet: Outlet, host: &mut Host<'_, '_>) {
        if let Some(node) = &mut self.node {
            node.on_free_uplink(host);
        }
    }

    fn farewell(&mut self, host: &mut Host<'_, '_>) {
        if let Some(node) = &mut self.node {
            node.leave(host);
        }
    }

    fn report(&mut self, findings: &mut Findings) {
        if let Some(node) = &self.node {
            node.report(findings);
        }
    }
}
