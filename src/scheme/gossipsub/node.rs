//! One node of gossipsub: its heartbeat, and which part handles each event.
//!
//! Messages about the mesh go to its [`Mesh`], and everything about data goes to its [`Spreading`]. At a heartbeat the
//! node refills its mesh and announces the items that it has lately completed. Heartbeats fall at fixed times, but the
//! timer is set only while the next one has work, so an idle node costs no events.

use std::collections::VecDeque;
use std::rc::Rc;

use super::mesh::Mesh;
use super::messages::{Host, Message};
use super::overlay::InitialOverlay;
use super::rules::GossipRules;
use super::shards::Shards;
use super::spreading::{GossipTimer, Spreading};
use super::symbols::Symbols;
use super::whole::WholeMessages;
use crate::code::Coding;
use crate::model::{Findings, Layout, NodeId};
use crate::protocol::{Arrival, Outlet, Protocol};
use crate::util::log::log_decision;

/// An item is announced at so many heartbeats.
const ANNOUNCEMENTS: u8 = 3;
/// A part of the heartbeat's period. It keeps a heartbeat that the clock has rounded down from falling due again.
const ROUNDING_MARGIN: f64 = 1e-5;

/// What all nodes know beforehand.
pub(super) struct Topic {
    pub rules: GossipRules,
    pub overlay: InitialOverlay,
    pub layout: Layout,
    /// Whether connections are warm: they have no initial window, so slow start does not hold them back.
    pub is_warm: bool,
}

/// An item that the node still gossips about.
struct RecentItem {
    item: u32,
    /// The number of heartbeats at which it is still to be announced.
    announcements_left: u8,
}

pub(super) struct GossipNode {
    topic: Rc<Topic>,
    mesh: Mesh,
    /// How the node moves data. It is `None` until the first start, when the code is known.
    spreading: Option<Box<dyn Spreading>>,
    recent: VecDeque<RecentItem>,
    /// Where in the period the node's heartbeats fall, from 0 to 1.
    phase: f64,
    is_heartbeat_set: bool,
    /// The node's part of the founders' mean mesh degree. The parts of all nodes add up to the result `mesh_degree`.
    degree_share: f64,
}

impl GossipNode {
    pub(super) fn new(topic: Rc<Topic>, node: NodeId) -> Self {
        let degree = topic.overlay.meshes[node.index()].len();
        let degree_share = degree as f64 / topic.overlay.founders.len().max(1) as f64;
        Self {
            topic,
            mesh: Mesh::default(),
            spreading: None,
            recent: VecDeque::new(),
            phase: 0.0,
            is_heartbeat_set: false,
            degree_share,
        }
    }

    /// Borrows both parts at once, for the calls in which the spreading reads the mesh.
    fn spreading_and_mesh(&mut self) -> (&mut dyn Spreading, &Mesh) {
        (self.spreading.as_deref_mut().expect("a node starts before anything reaches it"), &self.mesh)
    }

    fn spreading(&mut self) -> &mut dyn Spreading {
        let (spreading, _) = self.spreading_and_mesh();
        spreading
    }

    /// Has `items` announced at the next few heartbeats, if the node gossips and would send them when asked.
    fn gossip_about(&mut self, items: impl IntoIterator<Item = u32>, host: &mut Host<'_, '_>) {
        if self.topic.rules.gossips && host.forwards() {
            self.recent.extend(items.into_iter().map(|item| RecentItem { item, announcements_left: ANNOUNCEMENTS }));
        }
        self.schedule_heartbeat(host);
    }

    /// Sets the timer for the next heartbeat, if that has work and the timer is not yet set.
    fn schedule_heartbeat(&mut self, host: &mut Host<'_, '_>) {
        let rules = &self.topic.rules;
        if self.is_heartbeat_set {
            return;
        }
        let has_work = !self.recent.is_empty() || self.mesh.should_graft(rules);
        if has_work {
            // Counted in periods from the node's phase, heartbeats fall on the whole numbers.
            let periods_now = host.now() / rules.heartbeat - self.phase;
            let periods_next = (periods_now + ROUNDING_MARGIN).floor() + 1.0;
            host.set_timer((periods_next - periods_now) * rules.heartbeat, GossipTimer::Heartbeat.token());
            self.is_heartbeat_set = true;
        }
    }

    fn heartbeat(&mut self, host: &mut Host<'_, '_>) {
        self.mesh.graft_if_needed(&self.topic.rules, host);
        if !self.recent.is_empty() {
            let items: Vec<u32> = self.recent.iter().map(|recent| recent.item).collect();
            self.mesh.announce(&items, host);
        }
        for recent in &mut self.recent {
            recent.announcements_left -= 1;
        }
        self.recent.retain(|recent| recent.announcements_left > 0);
        self.is_heartbeat_set = false;
        self.schedule_heartbeat(host);
    }
}

impl Protocol for GossipNode {
    type Message = Message;

    fn start(&mut self, host: &mut Host<'_, '_>) {
        let Topic { rules, ref overlay, layout, is_warm } = *self.topic;
        let is_first_start = self.spreading.is_none();
        self.mesh = if is_first_start && host.is_founder(host.id()) {
            Mesh::of_founder(overlay, host)
        } else {
            Mesh::of_newcomer(overlay, &rules, host)
        };
        let spreading = self.spreading.get_or_insert_with(|| match host.coding() {
            Coding::Pieces => Box::new(WholeMessages::new(rules, is_warm)),
            Coding::Sets => Box::new(Shards::new(rules, layout)),
            _ => Box::new(Symbols::new(rules)),
        });
        spreading.restart();
        self.phase = host.random().fraction();
        self.is_heartbeat_set = false;
        self.recent.clear();
        if host.id() == NodeId::SOURCE {
            let audience = if rules.floods { &self.mesh.peers } else { &self.mesh.members };
            log_decision!(DEBUG, host, "publishes to {} peers", audience.len());
            let items = spreading.publish(audience, host);
            self.gossip_about(items, host);
        }
    }

    fn noticed(&mut self, arrival: &Arrival, host: &mut Host<'_, '_>) {
        let (spreading, mesh) = self.spreading_and_mesh();
        spreading.noticed(arrival, &mesh.members, host);
    }

    fn chunk(&mut self, arrival: Arrival, host: &mut Host<'_, '_>) {
        let (spreading, mesh) = self.spreading_and_mesh();
        if let Some(item) = spreading.validated(arrival, &mesh.members, host) {
            self.gossip_about([item], host);
        }
    }

    fn message(&mut self, from: NodeId, message: Message, host: &mut Host<'_, '_>) {
        match message {
            Message::Subscribe => {
                self.mesh.add_peer(from);
                Message::Subscribed.send(from, host);
            }
            Message::Subscribed => self.mesh.add_peer(from),
            Message::Graft => self.mesh.on_graft(from, &self.topic.rules, host),
            Message::Prune => self.mesh.on_prune(from, host),
            Message::IHave(_) | Message::IWant(_) | Message::IDontWant(_) | Message::Needs { .. } => {
                self.spreading().message(from, message, host);
                return;
            }
        }
        // The peers or the mesh have changed, so the next heartbeat may have to graft.
        self.schedule_heartbeat(host);
    }

    fn timer(&mut self, token: u32, host: &mut Host<'_, '_>) {
        match GossipTimer::of(token) {
            GossipTimer::Heartbeat => self.heartbeat(host),
            GossipTimer::Spreading => self.spreading().timer(host),
        }
    }

    fn ready(&mut self, outlet: Outlet, host: &mut Host<'_, '_>) {
        if let Outlet::Connection(peer) = outlet {
            self.spreading().ready(peer, host);
        }
    }

    fn closed(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        self.mesh.remove_peer(peer);
        self.spreading().forget(peer);
        self.schedule_heartbeat(host);
    }

    fn report(&mut self, findings: &mut Findings) {
        findings.add("mesh_degree", self.degree_share);
        if let Some(spreading) = &self.spreading {
            spreading.report(findings);
        }
    }
}
