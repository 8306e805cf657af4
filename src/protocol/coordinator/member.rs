//! One node under a coordinator: it reports, and does as it is told.

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;

use super::messages::{BEAT, Host, Message, Purpose, REPLAN, Report, SLOT_DUE};
use super::planning::Coordinator;
use super::pulling::Puller;
use super::sender::Sender;
use super::timing::Timing;
use crate::code::{Coding, Reception};
use crate::controller::Planner;
use crate::model::{Findings, NodeId, Seconds, Setup, Status, Transport};
use crate::protocol::{Arrival, Outlet, Protocol, Protocols};

/// The bytes that say which chunk a packet holds, and where it is to go.
pub(crate) const HEADER: u32 = 12;

/// Has the source run `planner`, whose plans follow what it hears after `delay`.
pub(crate) fn coordinate<'a>(planner: Box<dyn Planner + 'a>, delay: Seconds, setup: &Setup) -> Protocols<'a> {
    let timing = Timing::new(setup);
    let is_static = planner.is_static();
    let mut coordinator = Some(Box::new(Coordinator::new(planner, timing, delay)));
    let member = move |id: NodeId| Member {
        coordinator: coordinator.take_if(|_| id == NodeId::SOURCE),
        timing,
        sender: Sender::default(),
        puller: Puller::default(),
        version: 0,
        is_dealt: false,
        heard_as: Status::Offline,
        is_beating: false,
        gains: 0,
        gains_at_last_beat: 0,
        last_gain: 0.0,
        senders: is_static.then(FixedBitSet::new),
        told_done: FxHashMap::default(),
    };
    Protocols::new(member).with_header(HEADER)
}

/// What every packet touches comes first, where the engine prefetches.
#[repr(C, align(64))]
struct Member<'a> {
    /// At the source.
    coordinator: Option<Box<Coordinator<'a>>>,
    /// Under a static plan, who has sent it chunks: they get no new orders when it finishes, so it tells them itself.
    senders: Option<FixedBitSet>,
    last_gain: Seconds,
    gains: u32,
    gains_at_last_beat: u32,
    sender: Sender,
    timing: Timing,
    puller: Puller,
    /// The version of its orders, and whether they say that no more pieces will be pushed to it.
    version: u32,
    is_dealt: bool,
    /// The status that the coordinator has confirmed.
    heard_as: Status,
    is_beating: bool,
    /// When it last told each sender that it has the file.
    told_done: FxHashMap<NodeId, Seconds>,
}

fn status(host: &Host<'_, '_>) -> Status {
    match host.swarm().first_status(host.id()) {
        Status::Downloading if host.has_file() => Status::Seeding,
        status => status,
    }
}

impl Member<'_> {
    fn send_report(&mut self, status: Status, host: &mut Host<'_, '_>) {
        Message::Report(Report { status, missing: host.missing(), gains: self.gains, version: self.version })
            .send(NodeId::SOURCE, host);
        self.keep_beating(host);
    }

    fn keep_beating(&mut self, host: &mut Host<'_, '_>) {
        if !std::mem::replace(&mut self.is_beating, true) {
            let beat = if self.coordinator.is_some() { self.timing.beat } else { self.timing.beat_of(host.id(), host) };
            host.set_timer(beat, BEAT);
        }
    }

    fn beat(&mut self, host: &mut Host<'_, '_>) {
        self.is_beating = false;
        if let Some(coordinator) = &mut self.coordinator {
            coordinator.watch(host);
            if let Some(orders) = coordinator.rescue(self.sender.last_sent, host) {
                self.sender.follow(orders, host);
            }
            if coordinator.has_downloaders() {
                self.keep_beating(host);
            }
            return;
        }
        let status = status(host);
        if status == Status::Downloading || status != self.heard_as || self.sender.has_lanes_or_audiences() {
            self.send_report(status, host);
        }
        if status == Status::Downloading && host.coding() == Coding::Pieces {
            self.look_for_missing_pieces(host);
        }
    }

    /// Turns to the source once nobody else has more to be asked for, and pieces come at under half their earlier pace.
    fn look_for_missing_pieces(&mut self, host: &mut Host<'_, '_>) {
        let (now, patience) = (host.now(), self.timing.answer_time(host.id(), host));
        let recent = self.gains - std::mem::replace(&mut self.gains_at_last_beat, self.gains);
        let usual =
            f64::from(self.gains) * self.timing.beat_of(host.id(), host) / (now - host.swarm().node(host.id()).join);
        let is_starved = now - self.last_gain > 2.0 * patience;
        if is_starved && host.transport() == Transport::Udp {
            self.puller.ask_again(host);
        }
        if (self.is_dealt && f64::from(recent) <= usual / 2.0) || (is_starved && self.puller.has_asked_for_all(host)) {
            self.puller.repair(host);
        }
        self.last_gain = if is_starved { now } else { self.last_gain };
    }

    #[cold]
    fn announce_finish(&mut self, host: &mut Host<'_, '_>) {
        self.puller = Puller::default();
        self.send_report(status(host), host);
        let senders = self.senders.take().unwrap_or_default();
        self.told_done.reserve(senders.count_ones(..));
        for sender in senders.ones().map(NodeId::new).filter(|&id| id != NodeId::SOURCE) {
            self.told_done.insert(sender, host.now() + host.backlog());
            Message::Done.send(sender, host);
        }
    }

    /// The source tells the peers that it has dealt their last piece.
    #[inline]
    fn announce_dealt(&mut self, host: &mut Host<'_, '_>) {
        while let Some(coordinator) = &mut self.coordinator
            && let Some(peer) = self.sender.dealer.served.pop()
        {
            coordinator.note_dealt(peer, host);
        }
    }
}

impl Protocol for Member<'_> {
    type Message = Message;

    fn start(&mut self, host: &mut Host<'_, '_>) {
        self.sender.restart(host);
        (self.puller, self.version, self.heard_as) = (Puller::default(), 0, Status::Offline);
        (self.is_beating, self.last_gain) = (false, host.now());
        match &mut self.coordinator {
            Some(coordinator) => {
                self.sender.follow(coordinator.start(host), host);
                self.announce_dealt(host);
                self.keep_beating(host);
            }
            None => self.send_report(status(host), host),
        }
    }

    #[inline]
    fn noticed(&mut self, arrival: &Arrival, host: &mut Host<'_, '_>) {
        if let Some(senders) = &mut self.senders {
            senders.grow_and_insert(arrival.from.index());
        }
        if arrival.reception != Reception::Redundant {
            (self.gains, self.last_gain) = (self.gains + 1, host.now());
        }
        if arrival.reception == Reception::Decoded {
            self.announce_finish(host);
        } else if host.has_file() && !matches!(Purpose::of(arrival.tag), Purpose::Relay { .. }) {
            // The word may be lost, so it is repeated while chunks keep coming.
            let told = self.told_done.entry(arrival.from).or_insert(f64::NEG_INFINITY);
            if host.now() - *told > host.round_trip(arrival.from) + self.timing.beat {
                *told = host.now();
                Message::Done.send(arrival.from, host);
            }
        } else if let Some(piece) = arrival.payload.index() {
            self.puller.note_arrival(arrival.from, piece, host);
        }
    }

    #[inline]
    fn chunk(&mut self, arrival: Arrival, host: &mut Host<'_, '_>) {
        self.sender.note_arrival(arrival.payload, Purpose::of(arrival.tag), arrival.is_new, host);
    }

    fn message(&mut self, from: NodeId, message: Message, host: &mut Host<'_, '_>) {
        match message {
            Message::Report(report) => {
                let Some(coordinator) = &mut self.coordinator else { return };
                coordinator.hear(from, report, host);
                if report.missing == 0 {
                    self.sender.note_done(from, host);
                }
                self.keep_beating(host);
            }
            Message::Heard(status) => self.heard_as = status,
            Message::Orders { orders, version, is_dealt } => {
                if std::mem::replace(&mut self.version, version) != version {
                    self.is_dealt |= is_dealt;
                    self.sender.follow(orders, host);
                }
                self.send_report(status(host), host);
            }
            Message::Done => self.sender.note_done(from, host),
            Message::Offer { .. } if host.has_file() => Message::Done.send(from, host),
            Message::Offer { pieces, window } => self.puller.note_offer(from, pieces, window, host),
            Message::Withdraw => self.puller.note_withdrawal(from),
            Message::Request(pieces) => self.sender.note_request(from, pieces, host),
        }
        self.announce_dealt(host);
    }

    fn timer(&mut self, token: u32, host: &mut Host<'_, '_>) {
        match (token, &mut self.coordinator) {
            (BEAT, _) => self.beat(host),
            (REPLAN, Some(coordinator)) => self.sender.follow(coordinator.replan(host), host),
            (SLOT_DUE, _) => self.sender.note_due_slot(host),
            _ => self.sender.note_free_uplink(host),
        }
        self.announce_dealt(host);
    }

    #[inline]
    fn ready(&mut self, _outlet: Outlet, host: &mut Host<'_, '_>) {
        self.sender.note_free_uplink(host);
        self.announce_dealt(host);
    }

    fn closed(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        self.puller.note_closing(peer);
        self.puller.ask_all(host);
        self.sender.note_closing(peer, host);
    }

    fn farewell(&mut self, host: &mut Host<'_, '_>) {
        self.send_report(Status::Offline, host);
    }

    fn report(&mut self, findings: &mut Findings) {
        self.coordinator.iter_mut().for_each(|coordinator| coordinator.planner.report(findings));
    }
}
