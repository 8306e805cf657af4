//! Tests of one client's rules, against what BEP 3 and libtorrent's source say of them.
//!
//! No engine runs. Each test plays the client's neighbours and sets its clock.

use std::collections::{BTreeSet, VecDeque};
use std::num::NonZeroU32;
use std::ops::Range;
use std::rc::Rc;

use super::messages::{Handshake, Message};
use super::picker::{PickQuery, Picker, UNLIMITED_PIECES};
use super::pipeline::Pipeline;
use super::state::Client;
use crate::model::{Node, NodeId};
use crate::scheme::bittorrent::bitfield::PieceSet;
use crate::scheme::bittorrent::counts::Adjustment;
use crate::scheme::bittorrent::rules::Flavour::{self, Libtorrent, Original};
use crate::scheme::bittorrent::torrent::Torrent;
use crate::util::random::{self, Stream};

const PIECES: u32 = 600;

fn set(pieces: Range<u32>) -> PieceSet {
    PieceSet::of(PIECES, pieces)
}

/// A picker that has the first ten pieces. One of its neighbours has the `rare` pieces, and two have each other piece.
fn picker(flavour: Flavour, rare: &[u32]) -> Picker {
    let mut picker = Picker::new(Rc::new(Torrent::of(flavour, PIECES, 8)), 0..10, 0..PIECES);
    let common = PieceSet::of(PIECES, (0..PIECES).filter(|piece| !rare.contains(piece)));
    picker.copies.adjust_each(&set(0..PIECES), Adjustment::Add);
    picker.copies.adjust_each(&common, Adjustment::Add);
    picker
}

/// Picks blocks, and returns the piece of each.
fn pick(
    picker: &mut Picker,
    offered: Range<u32>,
    blocks: usize,
    whole_pieces: Option<NonZeroU32>,
    rng: &mut Stream,
) -> Vec<u32> {
    let offered = &set(offered);
    let query =
        PickQuery { peer: NodeId::SOURCE, offered, blocks, whole_pieces, most_begun: UNLIMITED_PIECES, neighbours: 9 };
    let mut picked = VecDeque::new();
    picker.pick(query, &mut picked, rng);
    picked.into_iter().map(|block| block / 16).collect()
}

#[test]
fn equally_rare_pieces_are_equally_likely_wherever_they_lie() {
    let rare = [20, 21, 22, 599];
    let mut rng = random::stream(1, "test");
    let picks: Vec<u32> =
        (0..2000).map(|_| pick(&mut picker(Original, &rare), 0..PIECES, 1, None, &mut rng)[0]).collect();
    for piece in rare {
        // The margin is four standard deviations of the binomial distribution.
        assert!(picks.iter().filter(|&&pick| pick == piece).count().abs_diff(500) < 78, "{piece}");
    }
}

#[test]
fn only_the_original_client_finishes_a_piece_before_it_begins_a_rarer_one() {
    for (flavour, expected) in [(Original, 50), (Libtorrent, 70)] {
        let mut picker = picker(flavour, &[70]);
        let mut rng = random::stream(1, "test");
        assert_eq!(pick(&mut picker, 50..51, 3, None, &mut rng), [50; 3]);
        assert_eq!(pick(&mut picker, 0..PIECES, 13, None, &mut rng), [expected; 13]);
    }
}

#[test]
fn a_fast_peer_is_asked_for_the_pieces_next_to_the_rarest() {
    let mut picker = picker(Libtorrent, &[12]);
    let mut rng = random::stream(1, "test");
    let picked = pick(&mut picker, 0..PIECES, 1, NonZeroU32::new(5), &mut rng);
    assert_eq!(picked, (10..15).flat_map(|piece| [piece; 16]).collect::<Vec<_>>());
}

#[test]
fn libtorrents_queue_grows_by_a_block_for_each_and_then_holds_three_seconds() {
    let torrent = Torrent::of(Libtorrent, PIECES, 8);
    let mut pipeline = Pipeline::new(&torrent, 0);
    for second in 0..60 {
        pipeline.advance(second, false, &torrent);
        for _ in 0..10 {
            pipeline.count_block(&torrent);
        }
        assert!(second > 1 || u64::from(pipeline.depth()) == 14 + 10 * second);
    }
    // The rate comes ever closer to ten blocks a second.
    assert_eq!(pipeline.depth(), 29);
    assert_eq!(pipeline.whole_pieces(&torrent), NonZeroU32::new(12));
    pipeline.advance(1000, false, &torrent);
    assert_eq!(pipeline.depth(), 2);
}

/// A client that has the pieces in `holds`. Its neighbours are numbered from 1, and have the pieces in `theirs`.
fn client(torrent: Torrent, holds: Range<u32>, theirs: &[Range<u32>]) -> Client {
    let pieces = torrent.pieces();
    let blocks = torrent.blocks();
    let weight = if holds.is_empty() { 1.0 } else { 0.0 };
    let node = Node { holds: 16 * holds.start..16 * holds.end, ..Node::new(1.0, 1.0, weight, blocks) };
    let mut client = Client::new(&Rc::new(torrent), NodeId::SOURCE, &node).unwrap();
    client.start();
    for (peer, has) in (1..).zip(theirs) {
        let has = PieceSet::of(pieces, has.clone());
        let handshake = Handshake {
            is_answer: false,
            has,
            wants: 0..pieces,
            is_helper: false,
            is_upload_only: false,
            is_smart_seed: false,
        };
        client.on_handshake(NodeId::new(peer), handshake, 0);
    }
    client.outbox.clear();
    client
}

/// The numbers of the peers that hold an upload slot.
fn unchoked(client: &Client) -> BTreeSet<usize> {
    client.upload_slots.iter().map(|&at| client.peers[at].index()).collect()
}

#[test]
fn libtorrents_seed_passes_a_slot_on_after_a_minute_and_twenty_pieces() {
    // With ten blocks a second the quota comes first, and with four the minute. Rounds are at 1 s, 16 s and so on.
    for (blocks_a_second, expected) in [(10, 61.0), (4, 91.0)] {
        let mut seed = client(Torrent::of(Libtorrent, PIECES, 2), 0..PIECES, &[0..0, 0..0, 0..0, 0..0]);
        for peer in 1..=4 {
            seed.on_message(NodeId::new(peer), Message::Interested);
        }
        assert_eq!(unchoked(&seed), [1, 2].into());
        let mut choked_at = None;
        for now in (0..200).map(f64::from) {
            seed.on_timer(now);
            for _ in 0..blocks_a_second {
                seed.on_message(NodeId::new(1), Message::Request(0));
                seed.next_block(|_| true);
            }
            let has_lost_regular_slot = seed.connections[0].up.given_in_slot == 0
                || seed.choker.is_optimistic(1)
                || !unchoked(&seed).contains(&1);
            if has_lost_regular_slot {
                choked_at = Some(now);
                break;
            }
        }
        assert_eq!(choked_at, Some(expected));
    }
}

#[test]
fn those_who_give_most_get_the_regular_slots() {
    for flavour in [Original, Libtorrent] {
        let mut leecher = client(Torrent::of(flavour, PIECES, 3), 0..0, &vec![0..PIECES; 9]);
        for peer in 1..=9 {
            leecher.on_message(NodeId::new(peer), Message::Interested);
        }
        for (block, peer) in (0..).zip([7, 7, 7, 9, 9, 1]) {
            leecher.on_block(NodeId::new(peer), block);
        }
        leecher.on_timer(15.0);
        assert!(unchoked(&leecher).len() == 3 && unchoked(&leecher).is_superset(&[7, 9].into()));
    }
}

#[test]
fn a_generous_peer_that_wants_nothing_is_unchoked_and_displaces_the_worst_when_it_does() {
    let mut leecher = client(Torrent::of(Original, PIECES, 3), 0..0, &vec![0..PIECES; 9]);
    for peer in 1..=8 {
        leecher.on_message(NodeId::new(peer), Message::Interested);
    }
    for (block, peer) in (0..).zip([9, 9, 9, 7, 7, 6]) {
        leecher.on_block(NodeId::new(peer), block);
    }
    leecher.on_timer(15.0);
    assert!(leecher.connections[8].up.is_unchoked && unchoked(&leecher).is_superset(&[6, 7].into()));
    leecher.on_message(NodeId::new(9), Message::Interested);
    assert!(unchoked(&leecher).is_superset(&[7, 9].into()) && !leecher.connections[5].up.is_unchoked);
}

/// Empties the outbox, and returns the blocks that were requested in it.
fn requests(client: &mut Client) -> Vec<u32> {
    let block = |(_, message)| if let Message::Request(block) = message { Some(block) } else { None };
    client.outbox.drain(..).filter_map(block).collect()
}

#[test]
fn libtorrent_asks_twice_only_at_the_end_and_cancels_when_the_block_arrives() {
    let mut leecher = client(Torrent::of(Libtorrent, 1, 8), 0..0, &vec![0..1; 5]);
    let mut asked = Vec::new();
    for peer in 1..=5 {
        leecher.on_message(NodeId::new(peer), Message::Unchoke);
        asked.push(requests(&mut leecher));
    }
    assert_eq!(asked[..4].concat(), (0..16).collect::<Vec<_>>());
    let [block] = asked[4][..] else { panic!("{asked:?}") };
    leecher.on_block(NodeId::new(5), block);
    let first = NodeId::new(1 + block as usize / 4);
    assert!(matches!(leecher.outbox[0], (to, Message::Cancel(cancelled)) if (to, cancelled) == (first, block)));
}

#[test]
fn a_block_in_libtorrents_send_buffer_cannot_be_cancelled_and_goes_before_messages() {
    for (flavour, expected) in [(Original, None), (Libtorrent, Some(160))] {
        let mut seed = client(Torrent::of(flavour, PIECES, 8), 0..PIECES, &[0..0, 0..0]);
        let peer = NodeId::new(1);
        for message in [Message::Interested, Message::Request(160), Message::Request(161)] {
            seed.on_message(peer, message);
        }
        seed.outbox.clear();
        for block in [161, 160] {
            seed.on_message(peer, Message::Cancel(block));
        }
        seed.send(0, Message::Have(0));
        assert_eq!(seed.outbox.is_empty(), expected.is_some());
        assert_eq!(seed.next_block(|_| true).map(|(_, block)| block), expected);
        assert!(seed.outbox.len() == 1 && !seed.has_requests());
    }
}

#[test]
fn a_client_with_nothing_to_do_sets_no_timer() {
    let mut seed = client(Torrent::of(Libtorrent, PIECES, 1), 0..PIECES, &[0..0, 0..0]);
    seed.on_message(NodeId::new(1), Message::Interested);
    assert_eq!(seed.next_timer(), None);
    seed.on_message(NodeId::new(2), Message::Interested);
    assert_eq!(seed.next_timer(), Some(1.0));
}
