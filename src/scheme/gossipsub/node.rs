//! One node of gossipsub: its heartbeat, and who handles what.

use std::collections::VecDeque;
use std::rc::Rc;

use super::mesh::Mesh;
use super::messages::{Host, Message};
use super::overlay::Overlay;
use super::rules::Rules;
use super::shards::Shards;
use super::spreading::{OWN_TIMER, Spreading};
use super::symbols::Symbols;
use super::whole::Whole;
use crate::code::Coding;
use crate::model::{Findings, Layout, NodeId};
use crate::protocol::{Arrival, Outlet, Protocol};

const HEARTBEAT: u32 = 0;
/// An item is announced at so many heartbeats.
const ANNOUNCEMENTS: u8 = 3;

/// What all nodes know beforehand.
pub(super) struct Topic {
    pub rules: Rules,
    pub overlay: Overlay,
    pub layout: Layout,
    /// Whether no connection has a window to hold it back.
    pub is_warm: bool,
}

pub(super) struct Member {
    topic: Rc<Topic>,
    mesh: Mesh,
    /// Chosen at the first start, when the code is known.
    spreading: Option<Box<dyn Spreading>>,
    /// Items, each with the heartbeats at which it is still to be announced.
    recent: VecDeque<(u32, u8)>,
    /// Where in the period its heartbeats fall. The timer runs only while a heartbeat has work.
    phase: f64,
    is_beating: bool,
    /// Its part of the founders' mean mesh degree.
    degree_share: f64,
}

impl Member {
    pub(super) fn new(topic: Rc<Topic>, node: NodeId) -> Self {
        let degree_share = topic.overlay.meshes[node.index()].len() as f64 / topic.overlay.founders.len().max(1) as f64;
        let mesh = Mesh::default();
        let recent = VecDeque::new();
        Self { topic, mesh, spreading: None, recent, phase: 0.0, is_beating: false, degree_share }
    }

    fn spreading(&mut self) -> (&mut dyn Spreading, &Mesh) {
        (self.spreading.as_deref_mut().expect("a node starts before anything reaches it"), &self.mesh)
    }

    fn remember(&mut self, items: impl IntoIterator<Item = u32>, host: &mut Host<'_, '_>) {
        if self.topic.rules.gossips && host.forwards() {
            self.recent.extend(items.into_iter().map(|item| (item, ANNOUNCEMENTS)));
        }
        self.await_heartbeat(host);
    }

    fn await_heartbeat(&mut self, host: &mut Host<'_, '_>) {
        let rules = &self.topic.rules;
        if !self.is_beating && (!self.recent.is_empty() || self.mesh.can_be_mended(rules)) {
            // The margin keeps a heartbeat that the clock has rounded down from falling due again.
            let beats = host.now() / rules.heartbeat - self.phase;
            host.set_timer(((beats + 1e-5).floor() + 1.0 - beats) * rules.heartbeat, HEARTBEAT);
            self.is_beating = true;
        }
    }

    fn heartbeat(&mut self, host: &mut Host<'_, '_>) {
        self.mesh.mend(&self.topic.rules, host);
        if !self.recent.is_empty() {
            self.mesh.announce(self.recent.iter().map(|entry| entry.0).collect(), host);
        }
        for entry in &mut self.recent {
            entry.1 -= 1;
        }
        self.recent.retain(|entry| entry.1 > 0);
        self.is_beating = false;
        self.await_heartbeat(host);
    }
}

impl Protocol for Member {
    type Message = Message;

    fn start(&mut self, host: &mut Host<'_, '_>) {
        let Topic { rules, ref overlay, layout, is_warm } = *self.topic;
        self.mesh = if self.spreading.is_none() && host.is_founder(host.id()) {
            Mesh::of_founder(overlay, host)
        } else {
            Mesh::of_newcomer(overlay, &rules, host)
        };
        let spreading = self.spreading.get_or_insert_with(|| match host.coding() {
            Coding::Pieces => Box::new(Whole::new(rules, is_warm)),
            Coding::Sets => Box::new(Shards::new(rules, layout)),
            _ => Box::new(Symbols::new(rules)),
        });
        spreading.restart();
        self.phase = host.random().fraction();
        self.is_beating = false;
        self.recent.clear();
        if host.id() == NodeId::SOURCE {
            let items = spreading.publish(if rules.floods { &self.mesh.peers } else { &self.mesh.members }, host);
            self.remember(items, host);
        }
    }

    fn noticed(&mut self, arrival: &Arrival, host: &mut Host<'_, '_>) {
        let (spreading, mesh) = self.spreading();
        spreading.noticed(arrival, &mesh.members, host);
    }

    fn chunk(&mut self, arrival: Arrival, host: &mut Host<'_, '_>) {
        let (spreading, mesh) = self.spreading();
        if let Some(item) = spreading.validated(arrival, &mesh.members, host) {
            self.remember([item], host);
        }
    }

    fn message(&mut self, from: NodeId, message: Message, host: &mut Host<'_, '_>) {
        match message {
            Message::Subscribe => {
                self.mesh.add_peer(from);
                Message::Subscribed.send(from, host);
            }
            Message::Subscribed => self.mesh.add_peer(from),
            Message::Graft => self.mesh.grafted(from, &self.topic.rules, host),
            Message::Prune => self.mesh.pruned(from),
            _ => return self.spreading().0.message(from, message, host),
        }
        self.await_heartbeat(host);
    }

    fn timer(&mut self, token: u32, host: &mut Host<'_, '_>) {
        if token == OWN_TIMER { self.spreading().0.timer(host) } else { self.heartbeat(host) }
    }

    fn ready(&mut self, outlet: Outlet, host: &mut Host<'_, '_>) {
        if let Outlet::Connection(peer) = outlet {
            self.spreading().0.ready(peer, host);
        }
    }

    fn closed(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        self.mesh.remove_peer(peer);
        self.spreading().0.forget(peer);
        self.await_heartbeat(host);
    }

    fn report(&mut self, findings: &mut Findings) {
        findings.add("mesh_degree", self.degree_share);
    }
}
