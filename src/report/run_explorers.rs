//! The parts of a run's page that scripts fill in: one peer at a time, and the replay.
//!
//! Their data is written as lists without names, since the page holds it for ten thousand peers.

use serde_json::json;

use super::page::Page;
use crate::model::{Cause, Outcome, PeerStatus, Units, significant};

/// The page has room for so many peers, each with a name of so many bytes, within 3 MB.
const MOST_PEERS: usize = 10_000;
const LONGEST_NAME: usize = 72;
const STATUSES: [PeerStatus; 4] = [PeerStatus::Finished, PeerStatus::Left, PeerStatus::Unfinished, PeerStatus::Helper];

fn time_unit(outcome: &Outcome) -> &'static str {
    if outcome.summary.units == Units::Physical { "s" } else { "" }
}

/// `name`, cut by the room that it takes in the page, where a letter may need six bytes.
fn short_name(name: &str) -> String {
    let mut room = LONGEST_NAME;
    let fits = |letter: &char| {
        let is_escaped = letter.is_control() || "<\"\\".contains(*letter);
        room = room.saturating_sub(if is_escaped { "\\u0000".len() } else { letter.len_utf8() });
        room > 0
    };
    let kept: String = name.chars().take_while(fits).collect();
    if kept.len() < name.len() { kept + "…" } else { kept }
}

pub(super) fn add_peers(page: &mut Page, outcome: &Outcome) {
    let Some(details) = &outcome.details else { return };
    let wait = |index: usize| outcome.peers[index].wait(outcome.summary.end_time);
    let mut shown: Vec<usize> = (0..outcome.peers.len()).collect();
    let mut about =
        "Type a peer's number or name, or click its row above. The command explain also names the link at fault."
            .to_owned();
    if shown.len() > MOST_PEERS {
        shown.sort_by(|&a, &b| wait(b).total_cmp(&wait(a)));
        shown.truncate(MOST_PEERS);
        about += &format!(" The page has the {MOST_PEERS} slowest.");
    }
    let row = |index: usize| {
        let peer = &outcome.peers[index];
        let status = STATUSES.iter().position(|&status| status == peer.status);
        let wait: f64 = significant(wait(index), 6).parse().unwrap_or_default();
        let own = &details.peers[index];
        (peer.peer, short_name(&peer.name), status, wait, own.causes, &own.progress, &own.senders)
    };
    let senders: Vec<String> = details.senders.iter().map(|name| short_name(name)).collect();
    let legend = json!({
        "unit": time_unit(outcome),
        "statuses": STATUSES,
        "causes": Cause::ALL.map(|cause| (cause, cause.in_words())),
        "senders": senders,
    });
    let rows: Vec<_> = shown.into_iter().map(row).collect();
    page.explorer("peers", "One peer", &about, &(legend, rows));
}

pub(super) fn add_replay(page: &mut Page, outcome: &Outcome) {
    let Some(details) = &outcome.details else { return };
    let summary = &outcome.summary;
    let replay = &details.replay;
    let pooling = if replay.by == "node" {
        String::new()
    } else {
        format!(" Peers are pooled by {}, with their number in brackets.", replay.by)
    };
    let about =
        format!("The chunks that arrived in each stretch of time, useful or not. A wider line carried more.{pooling}");
    let chunk = summary.units.size(summary.file_size / f64::from(summary.chunks));
    let data = json!({ "replay": replay, "unit": time_unit(outcome), "end": summary.end_time, "chunk": chunk });
    page.explorer("replay", "Who sends to whom", &about, &data);
}
