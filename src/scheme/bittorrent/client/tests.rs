//! One client's rules, against what BEP 3 and libtorrent's source say of them.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;
use std::rc::Rc;

use super::messages::{Greeting, Message};
use super::picker::{Order, Picker};
use super::pipeline::Pipeline;
use super::state::Client;
use crate::model::{Node, NodeId};
use crate::scheme::bittorrent::bitfield::PieceSet;
use crate::scheme::bittorrent::rules::Flavour::{self, Libtorrent, Original};
use crate::scheme::bittorrent::torrent::Torrent;
use crate::util::random::{self, Stream};

const PIECES: u32 = 600;

fn set(pieces: Range<u32>) -> PieceSet {
    PieceSet::of(PIECES, pieces)
}

/// It has the first ten pieces. Those in `rare` have one copy around it, and the others two.
fn picker(flavour: Flavour, rare: &[u32]) -> Picker {
    let mut picker = Picker::new(Rc::new(Torrent::of(flavour, PIECES, 8)), 0..10, 0..PIECES);
    picker.copies.add_each(&set(0..PIECES), true);
    picker.copies.add_each(&PieceSet::of(PIECES, (0..PIECES).filter(|piece| !rare.contains(piece))), true);
    picker
}

/// The piece of each block that is picked.
fn pick(picker: &mut Picker, offered: Range<u32>, blocks: usize, whole_pieces: u32, rng: &mut Stream) -> Vec<u32> {
    let (mut picked, offered) = (VecDeque::new(), &set(offered));
    let order = Order { peer: NodeId::SOURCE, offered, blocks, whole_pieces, most_begun: u32::MAX, neighbours: 9 };
    picker.pick(order, &mut picked, rng);
    picked.into_iter().map(|block| block / 16).collect()
}

#[test]
fn equally_rare_pieces_are_equally_likely_wherever_they_lie() {
    let (rare, mut rng) = ([20, 21, 22, 599], random::stream(1, "test"));
    let picks: Vec<u32> = (0..2000).map(|_| pick(&mut picker(Original, &rare), 0..PIECES, 1, 0, &mut rng)[0]).collect();
    for piece in rare {
        // Four standard deviations of the binomial.
        assert!(picks.iter().filter(|&&pick| pick == piece).count().abs_diff(500) < 78, "{piece}");
    }
}

#[test]
fn only_the_original_client_finishes_a_piece_before_it_begins_a_rarer_one() {
    for (flavour, expected) in [(Original, 50), (Libtorrent, 70)] {
        let (mut picker, mut rng) = (picker(flavour, &[70]), random::stream(1, "test"));
        assert_eq!(pick(&mut picker, 50..51, 3, 0, &mut rng), [50; 3]);
        assert_eq!(pick(&mut picker, 0..PIECES, 13, 0, &mut rng), [expected; 13]);
    }
}

#[test]
fn a_fast_peer_is_asked_for_the_pieces_next_to_the_rarest() {
    let (mut picker, mut rng) = (picker(Libtorrent, &[12]), random::stream(1, "test"));
    let picked = pick(&mut picker, 0..PIECES, 1, 5, &mut rng);
    assert_eq!(picked, (10..15).flat_map(|piece| [piece; 16]).collect::<Vec<_>>());
}

#[test]
fn libtorrents_queue_grows_by_a_block_for_each_and_then_holds_three_seconds() {
    let torrent = Torrent::of(Libtorrent, PIECES, 8);
    let mut pipeline = Pipeline::new(&torrent, 0);
    for second in 0..60 {
        pipeline.advance(second, false, &torrent);
        (0..10).for_each(|_| pipeline.count_block(&torrent));
        assert!(second > 1 || u64::from(pipeline.depth()) == 14 + 10 * second);
    }
    // The rate comes ever closer to ten blocks a second.
    assert_eq!((pipeline.depth(), pipeline.whole_pieces(&torrent)), (29, 12));
    pipeline.advance(1000, false, &torrent);
    assert_eq!(pipeline.depth(), 2);
}

/// A client that holds `holds`, with neighbours from 1 on that have `theirs`.
fn client(torrent: Torrent, holds: Range<u32>, theirs: &[Range<u32>]) -> Client {
    let (pieces, blocks) = (torrent.pieces(), torrent.blocks());
    let weight = if holds.is_empty() { 1.0 } else { 0.0 };
    let node = Node { holds: 16 * holds.start..16 * holds.end, ..Node::new(1.0, 1.0, weight, blocks) };
    let mut client = Client::new(&Rc::new(torrent), NodeId::SOURCE, &node).unwrap();
    client.start();
    for (peer, has) in (1..).zip(theirs) {
        let has = PieceSet::of(pieces, has.clone());
        let greeting = Greeting {
            is_answer: false,
            has,
            wants: 0..pieces,
            is_helper: false,
            is_upload_only: false,
            suggests: false,
        };
        client.greet(NodeId::new(peer), greeting, 0);
    }
    client.outbox.clear();
    client
}

fn unchoked(client: &Client) -> BTreeSet<usize> {
    client.slots.iter().map(|&at| client.peers[at].index()).collect()
}

#[test]
fn libtorrents_seed_passes_a_slot_on_after_a_minute_and_twenty_pieces() {
    // With ten blocks a second the quota comes first, and with four the minute. Rounds are at 1 s, 16 s and so on.
    for (blocks_a_second, expected) in [(10, 61.0), (4, 91.0)] {
        let mut seed = client(Torrent::of(Libtorrent, PIECES, 2), 0..PIECES, &[0..0, 0..0, 0..0, 0..0]);
        (1..=4).for_each(|peer| seed.hear(NodeId::new(peer), Message::Interested));
        assert_eq!(unchoked(&seed), [1, 2].into());
        let choked_at = (0..200).map(f64::from).find(|&now| {
            seed.at(now).ring();
            for _ in 0..blocks_a_second {
                seed.hear(NodeId::new(1), Message::Request(0));
                seed.next_block(|_| true);
            }
            seed.links[0].up.given_in_slot == 0 || seed.choker.optimistic() == Some(1) || !unchoked(&seed).contains(&1)
        });
        assert_eq!(choked_at, Some(expected));
    }
}

#[test]
fn those_who_give_most_get_the_regular_slots() {
    for flavour in [Original, Libtorrent] {
        let mut leecher = client(Torrent::of(flavour, PIECES, 3), 0..0, &vec![0..PIECES; 9]);
        (1..=9).for_each(|peer| leecher.hear(NodeId::new(peer), Message::Interested));
        for (block, peer) in (0..).zip([7, 7, 7, 9, 9, 1]) {
            leecher.receive(NodeId::new(peer), block);
        }
        leecher.at(15.0).ring();
        assert!(unchoked(&leecher).len() == 3 && unchoked(&leecher).is_superset(&[7, 9].into()));
    }
}

#[test]
fn a_generous_peer_that_wants_nothing_is_unchoked_and_displaces_the_worst_when_it_does() {
    let mut leecher = client(Torrent::of(Original, PIECES, 3), 0..0, &vec![0..PIECES; 9]);
    (1..=8).for_each(|peer| leecher.hear(NodeId::new(peer), Message::Interested));
    for (block, peer) in (0..).zip([9, 9, 9, 7, 7, 6]) {
        leecher.receive(NodeId::new(peer), block);
    }
    leecher.at(15.0).ring();
    assert!(leecher.links[8].up.is_unchoked && unchoked(&leecher).is_superset(&[6, 7].into()));
    leecher.hear(NodeId::new(9), Message::Interested);
    assert!(unchoked(&leecher).is_superset(&[7, 9].into()) && !leecher.links[5].up.is_unchoked);
}

fn requests(client: &mut Client) -> Vec<u32> {
    let block = |(_, message)| if let Message::Request(block) = message { Some(block) } else { None };
    client.outbox.drain(..).filter_map(block).collect()
}

#[test]
fn libtorrent_asks_twice_only_at_the_end_and_cancels_when_the_block_arrives() {
    let mut leecher = client(Torrent::of(Libtorrent, 1, 8), 0..0, &vec![0..1; 5]);
    let asked = [1, 2, 3, 4, 5].map(|peer| {
        leecher.hear(NodeId::new(peer), Message::Unchoke);
        requests(&mut leecher)
    });
    assert_eq!(asked[..4].concat(), (0..16).collect::<Vec<_>>());
    let [block] = asked[4][..] else { panic!("{asked:?}") };
    leecher.receive(NodeId::new(5), block);
    let first = NodeId::new(1 + block as usize / 4);
    assert!(matches!(leecher.outbox[0], (to, Message::Cancel(cancelled)) if (to, cancelled) == (first, block)));
}

#[test]
fn a_block_in_libtorrents_send_buffer_cannot_be_cancelled_and_goes_before_messages() {
    for (flavour, expected) in [(Original, None), (Libtorrent, Some(160))] {
        let (mut seed, peer) = (client(Torrent::of(flavour, PIECES, 8), 0..PIECES, &[0..0, 0..0]), NodeId::new(1));
        for message in [Message::Interested, Message::Request(160), Message::Request(161)] {
            seed.hear(peer, message);
        }
        seed.outbox.clear();
        [161, 160].into_iter().for_each(|block| seed.hear(peer, Message::Cancel(block)));
        seed.send(0, Message::Have(0));
        assert_eq!(seed.outbox.is_empty(), expected.is_some());
        assert_eq!(seed.next_block(|_| true).map(|(_, block)| block), expected);
        assert!(seed.outbox.len() == 1 && !seed.has_requests());
    }
}

#[test]
fn a_client_with_nothing_to_do_sets_no_alarm() {
    let mut seed = client(Torrent::of(Libtorrent, PIECES, 1), 0..PIECES, &[0..0, 0..0]);
    seed.hear(NodeId::new(1), Message::Interested);
    assert_eq!(seed.alarm(), None);
    seed.hear(NodeId::new(2), Message::Interested);
    assert_eq!(seed.alarm(), Some(1.0));
}
