//! A node's side of its talk with the coordinator: what it reports and when, and what it does when no answer comes.
//!
//! While chunks arrive, reports need no answer. A node that has heard nothing for a while turns its reports into questions, which the
//! coordinator must answer. After several questions in vain the node has lost the coordinator, and seeks another among the members.

use super::messages::{Host, Message, Report};
use super::term::Term;
use super::timing::{MISSED_MESSAGES, Timing};
use crate::model::{NodeId, Rate, Seconds, Status};

/// How many members a node that has lost the coordinator tries in each heartbeat.
const SEEKS_PER_HEARTBEAT: usize = 3;

/// A downlink that is busier than this may be dropping the coordinator's answers.
const BUSY: f64 = 0.5;
/// Between two heartbeats, a node looks at its downlink at most so many times.
const POLLS_PER_HEARTBEAT: f64 = 16.0;
/// A downlink that has become so many times as fast is reported at once, without waiting for the heartbeat.
const URGENT_RISE: f64 = 2.0;

/// What a node has measured of its links. One that advertised only a part of them goes on offering that part.
#[derive(Default)]
struct Gauge {
    downlink: Option<Rate>,
    bytes_seen: u64,
    /// When it last looked at its downlink, and whether that had been busy since the look before.
    polled_at: Seconds,
    is_busy: bool,
}

impl Gauge {
    fn uplink(has_proved_silent: bool, host: &Host<'_, '_>) -> Rate {
        let has_uplink = host.swarm().node(host.id()).uplink > 0.0 && !has_proved_silent;
        if has_uplink { host.offered(host.uplink_rate()) } else { 0.0 }
    }

    fn downlink(&mut self, host: &Host<'_, '_>) -> Rate {
        let before = self.bytes_seen;
        let elapsed = host.now() - self.polled_at;
        let rate = host.time_downlink(&mut self.bytes_seen);
        if elapsed > 0.0 {
            let carried = 8.0 * (self.bytes_seen - before) as f64;
            self.is_busy = rate.is_some_and(|rate| carried > BUSY * rate * elapsed);
        }
        self.polled_at = host.now();
        self.downlink = rate.map(|rate| host.offered(rate)).or(self.downlink);
        self.downlink.unwrap_or(host.swarm().node(host.id()).downlink)
    }
}

/// A node's state in its talk with the coordinator. What every chunk touches comes first, where the engine prefetches.
#[repr(C)]
pub(super) struct Reporter {
    pub useful_chunks: u32,
    /// How many reports in a row have asked for an answer.
    questions: u32,
    pub last_useful_chunk: Seconds,
    /// When a chunk is next a reason to look at the downlink.
    next_poll: Seconds,
    timing: Timing,
    pub term: Term,
    /// The version of its assignment.
    pub version: u32,
    /// The status that the coordinator has confirmed, if it has spoken since the node came online.
    confirmed: Option<Status>,
    last_message: Seconds,
    /// When its assignment or its status last changed.
    last_change: Seconds,
    /// When the present run of questions began.
    first_question: Seconds,
    /// Multiplies its waits for an answer. It doubles each time that it has given the coordinator up too soon.
    slack: u32,
    /// Whether another node has said that it has lost the coordinator, so that this node must find out whether it has too.
    pub is_checking: bool,
    /// Whether a connection to the coordinator has ended since it last spoke, as it does when a host leaves.
    pub is_reset: bool,
    /// How many members it has tried in search of a coordinator.
    sought: usize,
    last_report: Seconds,
    reported_downlink: Option<Rate>,
    serial: u32,
    session: u32,
    gauge: Gauge,
}

/// The status that the node would report now.
pub(super) fn status(host: &Host<'_, '_>) -> Status {
    match host.swarm().first_status(host.id()) {
        Status::Downloading if host.has_file() => Status::Seeding,
        status => status,
    }
}

impl Reporter {
    pub(super) fn new(timing: Timing) -> Self {
        Self {
            useful_chunks: 0,
            questions: 0,
            last_useful_chunk: 0.0,
            next_poll: 0.0,
            reported_downlink: None,
            timing,
            term: Term::FIRST,
            version: 0,
            confirmed: None,
            last_message: 0.0,
            last_change: 0.0,
            first_question: 0.0,
            slack: 1,
            is_checking: false,
            is_reset: false,
            sought: 0,
            last_report: f64::NEG_INFINITY,
            serial: 0,
            session: 0,
            gauge: Gauge::default(),
        }
    }

    /// The node has come online. Says whether the coordinator knows that already.
    pub(super) fn restart(&mut self, host: &Host<'_, '_>) -> bool {
        let is_known = self.session == 0 && host.is_founder(host.id());
        self.session += 1;
        self.begin_term(self.term, host);
        self.confirmed = is_known.then(|| status(host));
        self.last_useful_chunk = host.now();
        is_known
    }

    pub(super) fn begin_term(&mut self, term: Term, host: &Host<'_, '_>) {
        self.term = term;
        self.confirmed = None;
        self.is_checking = false;
        self.is_reset = false;
        self.version = 0;
        self.questions = 0;
        self.sought = 0;
        self.last_message = host.now();
        self.last_change = host.now();
    }

    /// Says whether the chunk has shown that the downlink is far faster than the coordinator believes. The heartbeat was set
    /// for the slower rate, and may be too long to wait for.
    #[inline]
    pub(super) fn note_useful_chunk(&mut self, host: &Host<'_, '_>) -> bool {
        self.useful_chunks += 1;
        self.last_useful_chunk = host.now();
        self.last_useful_chunk >= self.next_poll && self.has_downlink_risen(host)
    }

    #[cold]
    fn has_downlink_risen(&mut self, host: &Host<'_, '_>) -> bool {
        self.next_poll = host.now() + self.timing.heartbeat / POLLS_PER_HEARTBEAT;
        let believed = self.reported_downlink.unwrap_or(host.swarm().node(host.id()).downlink);
        host.time_downlink(&mut 0).is_some_and(|rate| host.offered(rate) > URGENT_RISE * believed)
    }

    pub(super) fn note_change(&mut self, host: &Host<'_, '_>) {
        self.last_change = host.now();
    }

    /// The coordinator has spoken, and may have confirmed a status. Says whether it had been given up.
    pub(super) fn note_message(&mut self, confirmed: Option<Status>, host: &Host<'_, '_>) -> bool {
        let was_lost = self.has_lost_coordinator(host);
        if was_lost {
            self.slack = self.slack.saturating_mul(2);
        }
        self.confirmed = confirmed.or(self.confirmed);
        self.questions = 0;
        self.last_message = host.now();
        self.is_checking = false;
        self.is_reset = false;
        was_lost
    }

    /// Whether the coordinator counts on its reports, or has yet to answer one. A mirror reports so as to notice its loss.
    pub(super) fn must_report(&self, has_a_part: bool, host: &Host<'_, '_>) -> bool {
        let is_mirror = host.swarm().has_file(host.id());
        has_a_part
            || is_mirror
            || self.is_checking
            || status(host) == Status::Downloading
            || self.confirmed != Some(status(host))
    }

    /// The time to its next heartbeat.
    pub(super) fn heartbeat(&self, host: &Host<'_, '_>) -> Seconds {
        self.timing.heartbeat_after(host.now() - self.last_useful_chunk.max(self.last_change))
    }

    /// Whether its uplink has room for a regular report.
    pub(super) fn is_report_due(&self, host: &Host<'_, '_>) -> bool {
        host.uplink_rate() > 0.0 && host.now() - self.last_report >= Timing::report_spacing(host.uplink_rate())
    }

    /// Its links as it would report them.
    pub(super) fn measure(&mut self, has_proved_silent: bool, host: &Host<'_, '_>) -> [Rate; 2] {
        [Gauge::uplink(has_proved_silent, host), self.gauge.downlink(host)]
    }

    pub(super) fn report(&mut self, status: Status, has_proved_silent: bool, host: &mut Host<'_, '_>) {
        let now = host.now();
        let is_quiet = now - self.last_useful_chunk.max(self.last_message)
            > self.timing.longest_quiet(self.term.coordinator, host);
        let has_unconfirmed_status =
            self.confirmed.is_none() || (status != Status::Downloading && self.confirmed != Some(status));
        self.questions = if is_quiet || has_unconfirmed_status || self.is_checking || self.is_reset {
            self.questions + 1
        } else {
            0
        };
        let [uplink, downlink] = self.measure(has_proved_silent, host);
        // Questions whose answers its own queue may have dropped say nothing about the coordinator.
        if self.gauge.is_busy {
            self.questions = self.questions.min(1);
        }
        if self.questions == 1 {
            self.first_question = now;
        }
        self.serial += 1;
        self.last_report = now;
        self.reported_downlink = Some(downlink);
        let Self { serial, session, useful_chunks, version, questions, .. } = *self;
        let missing = host.missing();
        let interval = self.heartbeat(host) + Timing::report_spacing(host.uplink_rate());
        let report =
            Report { serial, session, status, missing, useful_chunks, version, uplink, downlink, interval, questions };
        Message::Report(report).send(self.term.coordinator, host);
    }

    pub(super) fn has_lost_coordinator(&self, host: &Host<'_, '_>) -> bool {
        self.has_asked_in_vain(1, host)
    }

    /// Whether it has asked for `times` as long as it takes to give the coordinator up.
    pub(super) fn has_asked_in_vain(&self, times: u32, host: &Host<'_, '_>) -> bool {
        let slack = self.slack.saturating_mul(times);
        // A reset is good evidence by itself, so the node does not wait out the queues that TCP may have filled.
        let exchange = || {
            if self.is_reset {
                self.timing.heartbeat
            } else {
                self.timing.exchange(host.id(), self.term.coordinator, host)
            }
        };
        self.questions > MISSED_MESSAGES.saturating_mul(slack)
            && host.now() - self.first_question > f64::from(slack) * exchange()
    }

    /// Tries a mirror, and the next members by distance in the list. Those are the likeliest to be online, since a list
    /// tends to be in the order of arrival.
    pub(super) fn seek(&mut self, mirrors: &[NodeId], host: &mut Host<'_, '_>) {
        let own = host.id().index();
        let nodes = host.swarm().nodes.len();
        let mirror = mirrors.get(self.sought / SEEKS_PER_HEARTBEAT % mirrors.len().max(1)).copied();
        let neighbour = |attempt: usize| {
            let distance = (attempt / 2 + 1) % nodes;
            NodeId::new(if attempt.is_multiple_of(2) { own + nodes - distance } else { own + distance } % nodes)
        };
        for member in (self.sought..self.sought + SEEKS_PER_HEARTBEAT).map(neighbour).chain(mirror) {
            if member.index() != own && member != self.term.coordinator {
                Message::Seek(self.term).send(member, host);
            }
        }
        self.sought += SEEKS_PER_HEARTBEAT;
    }
}
