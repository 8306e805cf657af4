//! One node, which hands what reaches it to its parts, runs their timers, and keeps its uplink busy.
//!
//! Every node has an [`Uploader`]. A server also deals stock and introduces peers, and a peer also downloads. A chunk
//! is chosen only when the uplink is free, so no queue of chunks builds there. Copies for the rest of a column go
//! first, then stock that a server deals, then chunks for receivers. A relay requests stock only when its uplink has
//! been free, which never happens at a silent one.

use std::cell::OnceCell;
use std::collections::VecDeque;
use std::rc::Rc;

use super::super::objective::Objective;
use super::dealer::StockDealer;
use super::download::{Downloader, NextPoll};
use super::members::{Members, STOCK_SHARE_OF_DOWNLINK, median};
use super::messages::{ForwardingMode, Grant, Header, Host, Message, Speed, StockRequest};
use super::plan::InitialPlan;
use super::tracker::Tracker;
use super::upload::Uploader;
use crate::code::Reception;
use crate::model::{Findings, NodeId, Seconds, Transport};
use crate::protocol::{Arrival, Outlet, Payload, Timer};
use crate::util::log::log_decision;

/// The measured time of a chunk is a moving mean over about so many. More are steadier, and slower to follow. It is
/// tuned.
const TIMED_CHUNKS: f64 = 32.0;
/// One timing counts as at most so many times the mean, so that a burst of messages on the uplink does not pass for a
/// slow link. It is tuned.
const LONGEST_TIMING: f64 = 3.0;
/// The measured time of a chunk is at least this part of the advertised one, which keeps the measured speed finite.
const LEAST_CHUNK_TIME_PART: f64 = 0.1;
/// A relay's requests for stock are at least so many round trips apart, and the time that it takes to send so many
/// chunks. Frequent requests bring stock sooner, and cost its uplink and the server's downlink. Both are tuned.
const REQUEST_ROUND_TRIPS: f64 = 0.5;
const REQUEST_CHUNKS: f64 = 32.0;

/// What every node would work out alike, kept once.
pub(super) struct Common {
    pub objective: Objective,
    pub members: OnceCell<Rc<Members>>,
    /// The source's plan. A peer reads it only once a chunk has brought the latency that it follows from.
    pub plan: OnceCell<Rc<InitialPlan>>,
}

/// What a node's timer is for.
#[derive(Clone, Copy)]
pub(super) enum NodeTimer {
    /// The pace of some receiver or column allows its next chunk.
    Pace,
    /// The downloader is to be polled.
    Poll,
    /// The relay may request stock again.
    StockRequest,
}

impl NodeTimer {
    /// The timers in the order of their tokens.
    const ALL: [Self; 3] = [Self::Pace, Self::Poll, Self::StockRequest];

    fn token(self) -> u32 {
        self as u32
    }

    pub(super) fn of(token: u32) -> Self {
        Self::ALL[token as usize]
    }
}

/// The parts that only a server has, or only a peer.
enum ServerOrPeer {
    /// The source, or a mirror that was there at the start.
    Server {
        dealer: Box<StockDealer>,
        tracker: Tracker,
    },
    Peer(Box<Downloader>),
}

/// Which poll of its downloader a peer is waiting for.
#[derive(Clone, Copy)]
enum PendingPoll {
    None,
    /// A poll is due after the usual interval. Its timer is never cancelled.
    AfterInterval,
    /// A poll is due at the deadline, unless a chunk comes first and cancels the timer.
    AtDeadline(Timer),
}

impl PendingPoll {
    /// Stops waiting, and cancels the timer of a deadline.
    fn clear(&mut self, host: &mut Host<'_, '_>) {
        if let Self::AtDeadline(timer) = *self {
            host.cancel_timer(timer);
        }
        *self = Self::None;
    }
}

/// How far a relay is on the way to its next request for stock.
#[derive(Clone, Copy, PartialEq)]
enum RequestState {
    /// No grant has shown a shortage since the last request, and the next may not go before this time.
    NotBefore(Seconds),
    /// There is a shortage, and the timer is running.
    Waiting,
    /// The request goes out when the uplink is next free.
    Due,
}

/// The running timer for the first receiver or column that waits for its pace.
#[derive(Clone, Copy)]
struct PaceTimer {
    due: Seconds,
    timer: Timer,
}

/// A symbol that a head still has to send to another relay of its column.
struct ColumnCopy {
    to: NodeId,
    symbol: Payload,
    tag: u64,
}

/// A node's measurement of its own uplink, which may differ from what it advertised.
struct UplinkMeter {
    /// When the chunk that is on the uplink was sent.
    sending_since: Option<Seconds>,
    /// The mean time that a chunk takes.
    chunk_time: Seconds,
    /// How many timings the mean rests on, up to [`TIMED_CHUNKS`].
    timings: f64,
}

impl UplinkMeter {
    /// Times the chunk that has just left, if there was one.
    fn on_free_uplink(&mut self, advertised: Speed, now: Seconds) {
        let Some(since) = self.sending_since.take() else { return };
        let timing = (now - since).min(LONGEST_TIMING * self.chunk_time);
        self.timings = (self.timings + 1.0).min(TIMED_CHUNKS);
        self.chunk_time += (timing - self.chunk_time) / self.timings;
        self.chunk_time = self.chunk_time.max(LEAST_CHUNK_TIME_PART / advertised);
    }
}

/// All the state of one node.
pub(super) struct CascadeNode {
    members: Rc<Members>,
    /// The initial plan, which a server has from the start and a peer from its first chunk.
    plan: Option<Rc<InitialPlan>>,
    role: ServerOrPeer,
    uploader: Uploader,
    /// Whether it has begun to send the peers of its cell their initial windows.
    has_started_windows: bool,
    column_copies: VecDeque<ColumnCopy>,
    poll: PendingPoll,
    stock_request: RequestState,
    pace_timer: Option<PaceTimer>,
    meter: UplinkMeter,
}

impl CascadeNode {
    pub(super) fn new(common: &Common, host: &mut Host<'_, '_>) -> Self {
        let members = Rc::clone(common.members.get_or_init(|| Rc::new(Members::new(common.objective, host))));
        let mut uploader = Uploader::new(Rc::clone(&members));
        let mut own_plan = None;
        let role = if members.servers.contains(&host.id()) {
            let latency = median(members.founders.iter().map(|&id| host.round_trip(id) / 2.0).collect());
            let plan = common.plan.get_or_init(|| Rc::new(InitialPlan::new(&members, latency.unwrap_or(0.0))));
            log_decision!(
                DEBUG,
                host,
                "plans {} cells over {} hops, with an initial window of {:.0} chunks",
                plan.layout.cells.len(),
                plan.hops(),
                plan.initial_window
            );
            own_plan = Some(Rc::clone(plan));
            uploader.start_direct_windows(plan, host);
            let dealer = Box::new(StockDealer::new(&members, plan, host));
            ServerOrPeer::Server { dealer, tracker: Tracker::new(&plan.layout) }
        } else {
            ServerOrPeer::Peer(Box::new(Downloader::new(Rc::clone(&members), host)))
        };
        let meter = UplinkMeter { sending_since: None, chunk_time: 1.0 / members.of(host.id()).uplink, timings: 0.0 };
        Self {
            members,
            plan: own_plan,
            role,
            uploader,
            has_started_windows: false,
            column_copies: VecDeque::new(),
            poll: PendingPoll::None,
            stock_request: RequestState::NotBefore(0.0),
            pace_timer: None,
            meter,
        }
    }

    fn is_downloading(&self, host: &Host<'_, '_>) -> bool {
        !host.has_file() && self.members.of(host.id()).wants_file()
    }

    /// The node has come online, for the first time or again. Any timers that it had are gone.
    pub(super) fn start(&mut self, host: &mut Host<'_, '_>) {
        self.poll = PendingPoll::None;
        self.stock_request = RequestState::NotBefore(0.0);
        self.pace_timer = None;
        self.meter.sending_since = None;
        let is_downloading = self.is_downloading(host);
        if let ServerOrPeer::Peer(downloader) = &mut self.role {
            // The plan provides only for the peers that are there at time 0, so a later one must speak up.
            if host.now() > 0.0 {
                if host.has_file() {
                    Message::Done.send(NodeId::SOURCE, host);
                } else {
                    log_decision!(DEBUG, host, "calls the source for peers, having just come");
                    Message::Hello.send(NodeId::SOURCE, host);
                }
                if is_downloading {
                    downloader.restart(host);
                }
            }
            self.await_deadline(host);
        }
        host.when_ready(Outlet::Uplink);
    }

    /// Has a downloading peer polled next at its deadline.
    fn await_deadline(&mut self, host: &mut Host<'_, '_>) {
        self.poll.clear(host);
        if let ServerOrPeer::Peer(downloader) = &self.role
            && self.is_downloading(host)
        {
            let wait = (downloader.deadline(host) - host.now()).max(downloader.poll_interval(host));
            if wait.is_finite() {
                let timer = host.set_timer(wait, NodeTimer::Poll.token());
                self.poll = PendingPoll::AtDeadline(timer);
            }
        }
    }

    /// Reads the header of a chunk that has just arrived. The chunk can be passed on only after it has been processed.
    pub(super) fn on_arrival(&mut self, arrival: &Arrival, common: &Common, host: &mut Host<'_, '_>) {
        let header = Header::of(arrival.tag);
        let is_downloading = self.is_downloading(host);
        let ServerOrPeer::Peer(downloader) = &mut self.role else { return };
        if self.plan.is_none() {
            self.plan = common.plan.get().cloned();
            if let Some(plan) = &self.plan {
                downloader.adopt(plan, host);
            }
        }
        if !host.has_file() {
            downloader.on_chunk(arrival.from, header, host);
            if is_downloading {
                let has_sped_up = downloader.follow_downlink(host);
                // The poll that is due was timed for the slower link, so an earlier one is set below.
                if has_sped_up && matches!(self.poll, PendingPoll::AfterInterval) {
                    self.poll = PendingPoll::None;
                }
            }
        } else if arrival.reception == Reception::Decoded {
            downloader.say_done(host);
            self.uploader.become_seed(header.mode.is_dealt(), host);
            host.when_ready(Outlet::Uplink);
        } else if header.mode != ForwardingMode::Stock {
            // A copy from the column's head is not answered, since the head sends those whatever it is told.
            downloader.repeat_done(arrival.from, host);
        }
        if !matches!(self.poll, PendingPoll::AfterInterval) {
            self.poll.clear(host);
            if is_downloading {
                host.set_timer(downloader.poll_interval(host), NodeTimer::Poll.token());
                self.poll = PendingPoll::AfterInterval;
            }
        }
    }

    /// Adds a processed chunk to the stock, if its forwarding mode allows that.
    pub(super) fn take_stock(&mut self, arrival: Arrival, host: &mut Host<'_, '_>) {
        let header = Header::of(arrival.tag);
        let Some(plan) = &self.plan else { return };
        if header.mode == ForwardingMode::Keep {
            return;
        }
        if header.mode == ForwardingMode::Spread {
            let own = host.id();
            let tag = Header { mode: ForwardingMode::Stock, ..header }.tag();
            // Each head begins with the relay after itself, so that no cell is always the last.
            let mut column = plan.layout.column(own);
            let own_position = column.iter().position(|&id| id == own).unwrap_or(0);
            column.rotate_left(own_position);
            let copies = column[1..].iter().map(|&to| ColumnCopy { to, symbol: arrival.payload.clone(), tag });
            self.column_copies.extend(copies);
        }
        if header.mode.is_dealt() && !self.has_started_windows {
            self.has_started_windows = true;
            self.uploader.start_cell_windows(header.quota, plan, host);
        }
        self.uploader.add_stock(arrival.payload, host);
        host.when_ready(Outlet::Uplink);
    }

    pub(super) fn on_message(&mut self, from: NodeId, message: Message, host: &mut Host<'_, '_>) {
        let is_downloading = self.is_downloading(host);
        match (message, &mut self.role) {
            (Message::Grant(grant), _) => self.on_grant(from, grant, host),
            (Message::Done, ServerOrPeer::Peer(downloader)) => {
                self.uploader.close(from);
                downloader.note_seed(from);
            }
            (Message::Gone, ServerOrPeer::Peer(downloader)) => {
                self.uploader.close(from);
                downloader.note_gone(from);
            }
            (Message::Done, ServerOrPeer::Server { dealer, tracker }) => {
                self.uploader.close(from);
                dealer.drop_head(from);
                tracker.note_seed(from);
            }
            (Message::Gone, ServerOrPeer::Server { dealer, tracker }) => {
                self.uploader.close(from);
                dealer.drop_head(from);
                tracker.note_gone(from);
            }
            (Message::StockRequest(request), ServerOrPeer::Server { dealer, .. }) => {
                dealer.on_request(from, request, host);
                host.when_ready(Outlet::Uplink);
            }
            (Message::Hello, ServerOrPeer::Server { tracker, .. }) => {
                let peers = match &self.plan {
                    Some(plan) => tracker.peer_list(from, &plan.layout, host),
                    None => Vec::new(),
                };
                log_decision!(DEBUG, host, "answers the call of {from} with a list of {} peers", peers.len());
                Message::PeerList(peers).send(from, host);
            }
            (Message::Hello, ServerOrPeer::Peer(downloader)) => downloader.answer_call(from, host),
            (Message::PeerList(peers), ServerOrPeer::Peer(downloader)) if is_downloading => {
                downloader.on_peer_list(&peers, host);
            }
            (Message::StockRequest(_) | Message::PeerList(_), _) => {}
        }
    }

    /// Passes a grant to the uploader, and prepares a request for stock if the grant calls for more than there is.
    fn on_grant(&mut self, from: NodeId, grant: Grant, host: &mut Host<'_, '_>) {
        // A peer that asks this one for chunks may have some to give too.
        if let ServerOrPeer::Peer(downloader) = &mut self.role {
            downloader.add_sender(from, host);
        }
        self.uploader.on_grant(from, grant, host);
        if let RequestState::NotBefore(time) = self.stock_request
            && self.uploader.shortage(host) > 0
        {
            host.set_timer((time - host.now()).max(0.0), NodeTimer::StockRequest.token());
            self.stock_request = RequestState::Waiting;
        }
        host.when_ready(Outlet::Uplink);
    }

    pub(super) fn on_timer(&mut self, timer: NodeTimer, host: &mut Host<'_, '_>) {
        match timer {
            NodeTimer::Pace => {
                self.pace_timer = None;
                host.when_ready(Outlet::Uplink);
            }
            NodeTimer::StockRequest => {
                self.stock_request = RequestState::Due;
                host.when_ready(Outlet::Uplink);
            }
            NodeTimer::Poll => self.poll_downloader(host),
        }
    }

    /// Polls the downloader, and sets the timer for the next poll.
    fn poll_downloader(&mut self, host: &mut Host<'_, '_>) {
        self.poll = PendingPoll::None;
        if !self.is_downloading(host) {
            return;
        }
        let ServerOrPeer::Peer(downloader) = &mut self.role else { return };
        let wants_stock = self.uploader.shortage(host) > 0;
        let next_poll = downloader.poll(wants_stock, host);
        match next_poll {
            NextPoll::AfterInterval => {
                host.set_timer(downloader.poll_interval(host), NodeTimer::Poll.token());
                self.poll = PendingPoll::AfterInterval;
            }
            NextPoll::AtDeadline => self.await_deadline(host),
        }
    }

    /// Sends the next chunk and any request for stock that is due, and arranges to be called again.
    pub(super) fn on_free_uplink(&mut self, host: &mut Host<'_, '_>) {
        let now = host.now();
        let own = *self.members.of(host.id());
        self.meter.on_free_uplink(own.uplink, now);
        let measured = 1.0 / self.meter.chunk_time;
        let speed = if host.has_file() { measured } else { own.most_relayed.min(measured) };
        let has_sent = self.send_chunk(speed / own.relay_speed(), host);
        if self.stock_request == RequestState::Due {
            self.request_stock(speed, host);
        }
        if has_sent {
            self.meter.sending_since = Some(now);
            host.when_ready(Outlet::Uplink);
        } else {
            self.await_pace(host);
        }
    }

    /// Sends the most urgent chunk that may go now, and says whether there was one.
    fn send_chunk(&mut self, speed_ratio: f64, host: &mut Host<'_, '_>) -> bool {
        if let Some(ColumnCopy { to, symbol, tag }) = self.column_copies.pop_front() {
            host.send_chunk(Transport::Udp, to, &symbol, tag);
            return true;
        }
        if let ServerOrPeer::Server { dealer, .. } = &mut self.role {
            let has_dealt = dealer.send(host);
            if has_dealt {
                return true;
            }
        }
        self.uploader.send(speed_ratio, host)
    }

    /// Requests from its server the stock that a relay of this measured `speed` is still short of.
    fn request_stock(&mut self, speed: Speed, host: &mut Host<'_, '_>) {
        let ServerOrPeer::Peer(downloader) = &self.role else { return };
        let server = match &self.plan {
            Some(plan) => plan.layout.server_of(host.id(), &self.members),
            None => NodeId::SOURCE,
        };
        let more = self.uploader.shortage(host);
        if more > 0 {
            let seen = downloader.stock_path.seen;
            let pace = downloader.pace.target * STOCK_SHARE_OF_DOWNLINK;
            log_decision!(DEBUG, host, "requests {more} symbols of stock from {server}, at {pace:.1} chunks/s");
            Message::StockRequest(StockRequest { seen, more, pace, speed }).send(server, host);
        }
        let pause = (host.round_trip(server) * REQUEST_ROUND_TRIPS).max(REQUEST_CHUNKS * self.meter.chunk_time);
        self.stock_request = RequestState::NotBefore(host.now() + pause);
    }

    /// Makes sure that a timer fires by the time that a pace allows the next chunk.
    fn await_pace(&mut self, host: &mut Host<'_, '_>) {
        let stock_due = match &mut self.role {
            ServerOrPeer::Server { dealer, .. } => dealer.next_due(),
            ServerOrPeer::Peer(_) => None,
        };
        let chunk_due = self.uploader.next_due();
        let due = stock_due.into_iter().chain(chunk_due).fold(f64::INFINITY, f64::min);
        if due < self.pace_timer.map_or(f64::INFINITY, |running| running.due) {
            if let Some(running) = self.pace_timer {
                host.cancel_timer(running.timer);
            }
            let timer = host.set_timer(due - host.now(), NodeTimer::Pace.token());
            self.pace_timer = Some(PaceTimer { due, timer });
        }
    }

    /// The node is leaving with the file.
    pub(super) fn leave(&mut self, host: &mut Host<'_, '_>) {
        if let ServerOrPeer::Peer(downloader) = &mut self.role {
            downloader.say_gone(host);
        }
    }

    /// Adds a server's plan to the result fields.
    pub(super) fn report(&self, findings: &mut Findings) {
        if let ServerOrPeer::Server { .. } = self.role
            && let Some(plan) = &self.plan
        {
            findings.set("cells", plan.layout.cells.len() as f64);
            findings.set("planned_hops", plan.hops());
        }
    }
}
