//! What a receiver keeps about each of its senders, and what it tells them once it has the file.
//!
//! Any listed node may be silent or gone, so a sender is *doubted* until a chunk comes from it, and again after a round
//! in which it was asked and sent nothing. A doubted sender is still asked, but the receiver does not count on its
//! share.

use super::super::messages::{Header, Host, Message, Speed};
use super::super::pace::{Observation, Path};
use super::Downloader;
use crate::model::{NodeId, Seconds};
use crate::util::log::log_decision;

/// The most lost chunks that one grant names, which keeps the grant within one packet.
const MOST_LOSSES_NAMED: usize = 500;
/// Beyond the round trip, a sender is expected to take as long to answer a grant as to send so many chunks. It is
/// tuned.
const ANSWER_CHUNKS: f64 = 2.0;
/// `Done` is repeated no sooner than a round trip and this part of the feedback delay after it was last said, since
/// earlier chunks were on their way already. It is tuned.
const DONE_REPEAT_DELAYS: f64 = 0.5;

/// How far a receiver counts on a sender.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Trust {
    /// The sender has not delivered yet, or not when it was last asked. It is asked, but not counted on.
    Doubted,
    Trusted,
    /// The sender has said that it is leaving, and is asked no more.
    Gone,
}

/// What a receiver keeps about one of its senders.
pub(super) struct KnownSender {
    pub id: NodeId,
    pub trust: Trust,
    /// Its advertised speed. For a server, only the part that this receiver can expect.
    pub nominal_speed: Speed,
    /// The nominal speed, corrected by what the sender has measured.
    pub speed: Speed,
    pub path: Path,
    /// How many chunks it still meant to send at its last header.
    pub quota: u32,
    /// Whether it could send more at once, as it last said.
    pub has_more: bool,
    /// Whether it was asked for anything in this round.
    pub is_asked: bool,
    /// How many chunks it has delivered in this round.
    pub delivered: u32,
    /// How many of the delivered chunks had to wait for their pace.
    pub paced: u32,
    /// The counts of its chunks that have not come, since the last grant to it.
    pub lost: Vec<u32>,
    /// The part of its share of the pace that is kept for it. What it leaves unused goes to the others.
    pub pace_part: f64,
    /// When it was last told that the file is complete.
    told_done_at: Option<Seconds>,
}

impl KnownSender {
    pub(super) fn is_present(&self) -> bool {
        self.trust != Trust::Gone
    }

    /// Takes in the header of a chunk from this sender, and returns what the chunk shows of the path.
    pub(super) fn on_chunk(&mut self, header: Header, host: &Host<'_, '_>) -> Observation {
        let observation = self.path.observe(header, host.now());
        self.quota = header.quota;
        self.has_more = header.has_more;
        self.speed = self.nominal_speed * header.speed_ratio;
        if self.trust == Trust::Doubted {
            log_decision!(TRACE, host, "trusts {}, which has delivered", self.id);
            self.trust = Trust::Trusted;
        }
        self.delivered += 1;
        self.paced += u32::from(header.was_paced);
        let skipped_counts = self.path.seen - observation.lost_before..self.path.seen;
        self.lost.extend(skipped_counts.take(MOST_LOSSES_NAMED - self.lost.len()));
        observation
    }
}

impl Downloader {
    /// The index of `id` among the senders, to which it is added if it is new. The node itself cannot be a sender, nor
    /// can one that is unable to relay.
    pub(in super::super) fn add_sender(&mut self, id: NodeId, host: &Host<'_, '_>) -> Option<usize> {
        if let Some(&index) = self.indices.get(&id) {
            return Some(index);
        }
        let speed = self.members.of(id).relay_speed();
        if id == host.id() || speed == 0.0 {
            return None;
        }
        self.total_speed += speed;
        self.weighted_delays += speed * host.round_trip(id) + ANSWER_CHUNKS;
        let index = self.senders.len();
        self.indices.insert(id, index);
        self.senders.push(KnownSender {
            id,
            trust: Trust::Doubted,
            nominal_speed: speed,
            speed,
            path: Path::default(),
            quota: 0,
            has_more: false,
            is_asked: false,
            delivered: 0,
            paced: 0,
            lost: Vec::new(),
            pace_part: 1.0,
            told_done_at: None,
        });
        Some(index)
    }

    /// The senders that have not said that they are leaving.
    pub(super) fn present_senders(&self) -> impl Iterator<Item = &KnownSender> {
        self.senders.iter().filter(|sender| sender.is_present())
    }

    /// Notes that `id` has the file, and so can never run out of symbols.
    pub(in super::super) fn note_seed(&mut self, id: NodeId) {
        if let Some(&index) = self.indices.get(&id) {
            self.senders[index].has_more = true;
        }
    }

    pub(in super::super) fn note_gone(&mut self, id: NodeId) {
        if let Some(&index) = self.indices.get(&id) {
            self.senders[index].trust = Trust::Gone;
        }
    }

    /// Stops counting on the senders that were asked in the round that is ending, and delivered nothing.
    pub(super) fn doubt_idle_senders(&mut self, host: &Host<'_, '_>) {
        for sender in &mut self.senders {
            if sender.trust == Trust::Trusted && sender.is_asked && sender.delivered == 0 {
                log_decision!(DEBUG, host, "doubts {}, which delivered nothing in the last round", sender.id);
                sender.trust = Trust::Doubted;
            }
        }
    }

    /// Tells every sender that this peer has the file.
    pub(in super::super) fn say_done(&mut self, host: &mut Host<'_, '_>) {
        log_decision!(DEBUG, host, "tells its senders that it has the file");
        self.tell_senders(|| Message::Done, host);
    }

    /// Tells every sender that this peer is leaving with the file.
    pub(in super::super) fn say_gone(&mut self, host: &mut Host<'_, '_>) {
        log_decision!(DEBUG, host, "tells its senders that it is leaving");
        self.tell_senders(|| Message::Gone, host);
    }

    fn tell_senders(&mut self, message: impl Fn() -> Message, host: &mut Host<'_, '_>) {
        for sender in self.senders.iter_mut().filter(|sender| sender.is_present()) {
            sender.told_done_at = Some(host.now());
            message().send(sender.id, host);
        }
    }

    /// Answers a chunk that has come after the file was complete. If its sender should have heard by now, it is told
    /// again.
    pub(in super::super) fn repeat_done(&mut self, from: NodeId, host: &mut Host<'_, '_>) {
        let Some(index) = self.add_sender(from, host) else { return };
        let now = host.now();
        let wait = host.round_trip(from) + self.feedback_delay(host) * DONE_REPEAT_DELAYS;
        let sender = &mut self.senders[index];
        if sender.told_done_at.is_none_or(|told_at| now > told_at + wait) {
            log_decision!(TRACE, host, "tells {from} again that it has the file");
            sender.told_done_at = Some(now);
            Message::Done.send(from, host);
        }
    }
}
