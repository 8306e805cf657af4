//! What the coordinator believes of each node, and the assignments that it has sent.
//!
//! The table starts from the list of members, and reports keep it up to date. A node whose reports stop is taken for gone. A report may
//! be a question, which asks the coordinator for an answer to show that it is there. A node that keeps asking after several answers is
//! deaf: its messages arrive, but the coordinator's do not. It counts as offline too.
//!
//! Assignments travel over UDP, so the table repeats each until a report acknowledges its version.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::assignment::Assignment;
use super::messages::{Host, Message, Report, on_the_wire};
use super::term::Term;
use super::timing::{MISSED_MESSAGES, Timing};
use crate::model::{Bits, NodeId, Rate, Seconds, Status, Swarm};
use crate::util::log::log_decision;

/// A capacity that has changed by less than this part is not worth a new plan.
const NOTABLE_CHANGE: f64 = 0.1;

/// A time from which every timeout has run out.
const LONG_AGO: Seconds = f64::NEG_INFINITY;

/// A peer whose reports are coming.
#[derive(Default)]
struct Contact {
    assignment: Rc<Assignment>,
    /// Whether the coordinator has pushed the peer its last piece.
    is_dealt: bool,
    /// When the latest assignment leaves the uplink's queue, which may be in the future. It is `None` once that is acknowledged.
    unacknowledged: Option<Seconds>,
    /// When the wait for the peer's next report began: at its last report, or when an assignment that makes it report leaves.
    heard_at: Seconds,
    /// The time that the peer then needed for its next report.
    interval: Seconds,
    /// Answers that have not stopped its questions: how many, and when the first was sent.
    unheard_answers: u32,
    first_answer: Seconds,
}

/// What is kept of a node even while it is away.
#[derive(Clone, Copy, Default)]
struct History {
    /// The number of the node's latest assignment.
    version: u32,
    /// This and the next two are as in the node's latest report.
    serial: u32,
    session: u32,
    useful_chunks: u32,
    /// Whether it has been taken for gone or for deaf, and how often that has proved wrong.
    is_given_up: bool,
    false_alarms: u32,
}

impl History {
    /// The wait for it doubles with each false alarm, so that a lossy or congested path causes only a few.
    fn timeout_factor(self) -> f64 {
        f64::from(self.false_alarms).exp2()
    }
}

/// What a report has changed.
#[derive(Default)]
pub(super) struct ReportEffect {
    /// The useful chunks that it has had since its last report.
    pub useful_chunks: u32,
    pub has_new_status: bool,
    pub has_new_links: bool,
}

pub(super) struct MemberTable {
    term: Term,
    timing: Timing,
    /// By node. One that cannot be reached counts as offline.
    pub status: Vec<Status>,
    /// By node, what it still lacked at its last report.
    pub remaining: Vec<Bits>,
    /// The swarm with the capacities that nodes have measured, once any differs from the advertised one.
    measured: Option<Swarm>,
    histories: Vec<History>,
    contacts: BTreeMap<NodeId, Contact>,
}

impl MemberTable {
    /// The first coordinator knows who is there at the start. A later one knows only itself.
    pub(super) fn new(term: Term, timing: Timing, host: &Host<'_, '_>) -> Self {
        let swarm = host.swarm();
        let is_there = |id: NodeId| term == Term::FIRST && host.is_founder(id);
        let contact = |id: NodeId| {
            let interval = timing.heartbeat + Timing::report_spacing(swarm.node(id).uplink);
            (id, Contact { heard_at: host.now(), interval, ..Contact::default() })
        };
        let mut members = Self {
            term,
            timing,
            status: swarm.ids().map(|id| if is_there(id) { swarm.first_status(id) } else { Status::Offline }).collect(),
            remaining: swarm.nodes.iter().map(|node| f64::from(node.chunks_needed()) * swarm.chunk_size()).collect(),
            measured: None,
            histories: vec![History::default(); swarm.nodes.len()],
            contacts: swarm.peers().filter(|&id| is_there(id)).map(contact).collect(),
        };
        members.status[host.id().index()] = Status::Seeding;
        members.remaining[host.id().index()] = 0.0;
        members
    }

    pub(super) fn measured<'s>(&'s self, advertised: &'s Swarm) -> &'s Swarm {
        self.measured.as_ref().unwrap_or(advertised)
    }

    pub(super) fn is_in_contact(&self, node: NodeId) -> bool {
        self.contacts.contains_key(&node)
    }

    pub(super) fn waiting(&self) -> impl Iterator<Item = NodeId> {
        self.contacts.keys().copied().filter(|id| self.status[id.index()] == Status::Downloading)
    }

    /// Whether anybody in contact lacks the file, even one that cannot be reached at present.
    pub(super) fn has_work(&self) -> bool {
        self.contacts.keys().any(|id| self.remaining[id.index()] > 0.0)
    }

    /// The longest that it would wait for any report.
    pub(super) fn longest_timeout(&self, host: &Host<'_, '_>) -> Seconds {
        let timeouts = self.waiting().map(|id| self.timeout(id, &self.contacts[&id], host));
        timeouts.fold(0.0, f64::max)
    }

    fn timeout(&self, node: NodeId, contact: &Contact, host: &Host<'_, '_>) -> Seconds {
        f64::from(MISSED_MESSAGES) * contact.interval + self.timing.exchange(node, host.id(), host)
    }

    /// Takes down a node's links. Says whether they have changed enough to matter.
    pub(super) fn note_links(&mut self, id: NodeId, [uplink, downlink]: [Rate; 2], advertised: &Swarm) -> bool {
        let differs = |new: Rate, old: Rate| new.min(old) < (1.0 - NOTABLE_CHANGE) * new.max(old);
        let node = self.measured(advertised).node(id);
        let has_changed = differs(uplink, node.uplink) || differs(downlink, node.downlink);
        if has_changed {
            let node = &mut self.measured.get_or_insert_with(|| advertised.clone()).nodes[id.index()];
            node.uplink = uplink;
            node.downlink = downlink;
        }
        has_changed
    }

    /// Takes down a report, and answers it if it asks for that. One that a later report has overtaken changes nothing.
    pub(super) fn hear(&mut self, from: NodeId, report: Report, host: &mut Host<'_, '_>) -> ReportEffect {
        let before = self.histories[from.index()];
        if report.serial <= before.serial {
            return ReportEffect::default();
        }
        if host.swarm().node(from).is_receiver() {
            self.remaining[from.index()] = f64::from(report.missing) * host.swarm().chunk_size();
        }
        if report.status == Status::Offline {
            self.drop_contact(from);
        } else {
            self.keep_contact(from, report, host);
        }
        let is_reachable = self.is_in_contact(from) && !self.is_deaf(from, host);
        if !is_reachable && self.is_in_contact(from) && !before.is_given_up {
            log_decision!(DEBUG, host, "takes {from} for deaf, since it goes on asking for an answer");
        }
        self.answer(from, report, host);
        // The node is reachable and has not restarted, so giving it up was a mistake.
        let was_false_alarm = before.is_given_up && is_reachable && report.session == before.session;
        self.histories[from.index()] = History {
            serial: report.serial,
            session: report.session,
            useful_chunks: report.useful_chunks,
            is_given_up: !is_reachable,
            false_alarms: before.false_alarms + u32::from(was_false_alarm),
            ..self.histories[from.index()]
        };
        let status = if is_reachable { report.status } else { Status::Offline };
        let has_new_status = self.status[from.index()] != status;
        self.status[from.index()] = status;
        ReportEffect {
            useful_chunks: report.useful_chunks - before.useful_chunks,
            has_new_status,
            has_new_links: self.note_links(from, [report.uplink, report.downlink], host.swarm()),
        }
    }

    fn keep_contact(&mut self, from: NodeId, report: Report, host: &Host<'_, '_>) {
        let version = self.histories[from.index()].version;
        let contact = self.contacts.entry(from).or_default();
        contact.heard_at = host.now();
        contact.interval = report.interval;
        // An assignment that a node held and has lost, by going offline, is overdue at once.
        contact.unacknowledged = (report.version != version).then(|| contact.unacknowledged.unwrap_or(LONG_AGO));
        // `questions` counts the reports since the node last heard an answer, with this one. It has missed at most the others' answers.
        contact.unheard_answers = contact.unheard_answers.min(report.questions.saturating_sub(1));
    }

    /// Whether `node` goes on asking, though it has long been answered.
    fn is_deaf(&self, node: NodeId, host: &Host<'_, '_>) -> bool {
        let contact = &self.contacts[&node];
        let timeout_factor = self.histories[node.index()].timeout_factor();
        f64::from(contact.unheard_answers) >= timeout_factor * f64::from(MISSED_MESSAGES)
            && host.now() - contact.first_answer > timeout_factor * self.timing.exchange(node, host.id(), host)
    }

    fn answer(&mut self, to: NodeId, report: Report, host: &mut Host<'_, '_>) {
        let is_due = report.questions > 0 && self.can_speak(host);
        let Some(contact) = self.contacts.get_mut(&to).filter(|_| is_due) else { return };
        if contact.unheard_answers == 0 {
            contact.first_answer = host.now();
        }
        contact.unheard_answers += 1;
        Message::Answer(report.status).send(to, host);
    }

    /// Messages that are repeated must not pile up behind an uplink that has slowed or stopped.
    pub(super) fn can_speak(&self, host: &Host<'_, '_>) -> bool {
        let usual_wait = Timing::queueing(host.swarm().node(host.id()).uplink, host);
        host.uplink_rate() > 0.0 && host.backlog() <= self.timing.heartbeat + usual_wait
    }

    fn drop_contact(&mut self, node: NodeId) {
        // If the node is still there, its next report will show that its assignment is void.
        let had_assignment = self.contacts.remove(&node).is_some_and(|contact| contact.assignment.is_active());
        self.histories[node.index()].version += u32::from(had_assignment);
    }

    /// Takes the nodes whose reports have stopped for gone. Says whether there were any.
    pub(super) fn give_up_on_the_silent(&mut self, host: &Host<'_, '_>) -> bool {
        let is_overdue = |&(&id, contact): &(&NodeId, &Contact)| {
            let wait = self.histories[id.index()].timeout_factor() * self.timeout(id, contact, host);
            self.must_report(id, contact) && host.now() - contact.heard_at > wait
        };
        let gone: Vec<NodeId> = self.contacts.iter().filter(is_overdue).map(|entry| *entry.0).collect();
        for &id in &gone {
            log_decision!(DEBUG, host, "takes {id} for gone, since its reports have stopped");
            self.drop_contact(id);
            self.histories[id.index()].is_given_up = true;
            self.status[id.index()] = Status::Offline;
        }
        !gone.is_empty()
    }

    fn must_report(&self, node: NodeId, contact: &Contact) -> bool {
        self.remaining[node.index()] > 0.0 || contact.assignment.is_active() || contact.unacknowledged.is_some()
    }

    pub(super) fn repeat_overdue_assignments(&mut self, host: &mut Host<'_, '_>) {
        let is_overdue = |&(&id, contact): &(&NodeId, &Contact)| {
            contact.unacknowledged.is_some_and(|sent| host.now() - sent > self.timing.exchange(id, host.id(), host))
        };
        let overdue: Vec<NodeId> = self.contacts.iter().filter(is_overdue).map(|entry| *entry.0).collect();
        for id in overdue {
            log_decision!(DEBUG, host, "repeats the assignment of {id}, which has not been acknowledged");
            self.send_assignment(id, host);
        }
    }

    /// Tells `peer` that the coordinator will push it no more pieces.
    pub(super) fn note_dealt(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        if let Some(contact) = self.contacts.get_mut(&peer).filter(|contact| !contact.is_dealt) {
            contact.is_dealt = true;
            self.histories[peer.index()].version += 1;
            self.send_assignment(peer, host);
        }
    }

    pub(super) fn note_new_deal(&mut self, peer: NodeId) {
        self.contacts.entry(peer).and_modify(|contact| contact.is_dealt = false);
    }

    /// Sends the assignments that differ from those in force, and returns what they take on the wire.
    pub(super) fn issue(&mut self, mut assignments: BTreeMap<NodeId, Assignment>, host: &mut Host<'_, '_>) -> Bits {
        let changes = self.contacts.iter().filter_map(|(&id, contact)| {
            let new = assignments.remove(&id).unwrap_or_default();
            (!new.is_same_as(&contact.assignment)).then(|| (id, new, self.must_report(id, contact)))
        });
        let mut sent = 0.0;
        for (id, new, was_reporting) in changes.collect::<Vec<_>>() {
            sent += on_the_wire(new.bytes());
            let contact = self.contacts.entry(id).or_default();
            contact.assignment = Rc::new(new);
            if !was_reporting {
                contact.heard_at = host.now() + host.backlog();
            }
            self.histories[id.index()].version += 1;
            self.send_assignment(id, host);
        }
        sent
    }

    fn send_assignment(&mut self, to: NodeId, host: &mut Host<'_, '_>) {
        let Some(contact) = self.contacts.get_mut(&to) else { return };
        let assignment = Rc::clone(&contact.assignment);
        let version = self.histories[to.index()].version;
        Message::Assignment { assignment, term: self.term, version, is_dealt: contact.is_dealt }.send(to, host);
        contact.unacknowledged = Some(host.now() + host.backlog());
    }
}
