//! Who sends to whom, and how each peer gets on, for a run's page.
//!
//! A table of all pairs grows as the square of the swarm, so a large swarm is counted by parties: the source, and the peers of
//! each router, region or group. Time is cut into frames, which are merged in pairs whenever the run outgrows them.

use std::collections::BTreeMap;

use crate::model::{NodeId, Replay, Seconds, Swarm, Tick, permille};

/// The most parties that a picture can keep apart.
const MOST_PARTIES: usize = 32;
/// Up to so many nodes, each peer's senders are counted one by one.
const MOST_SINGLE_SENDERS: usize = 256;
/// The senders that the page lists for a peer.
const MAIN_SENDERS: usize = 4;
const FRAMES: usize = 64;
/// A peer's progress is noted at its first chunk, and then in so many equal steps.
const STEPS: u32 = 10;

/// A division of the nodes. The source is the first party, and alone in it.
struct Parties {
    by: &'static str,
    names: Vec<String>,
    /// By node.
    party: Vec<u16>,
}

impl Parties {
    /// Each node alone if there are at most so many, and otherwise by the first of router, region and group that divides them.
    fn new(swarm: &Swarm, most_single: usize) -> Self {
        if swarm.nodes.len() <= most_single {
            let names = ["source".into()].into_iter().chain(swarm.peers().map(|id| swarm.peer_name(id))).collect();
            return Self { by: "node", names, party: (0..swarm.nodes.len() as u16).collect() };
        }
        let by_router = Self::by("router", swarm, |id| swarm.router_name(id).unwrap_or_default());
        let by_region = Self::by("region", swarm, |id| swarm.node(id).region().unwrap_or("no region"));
        let dividing = [by_router, by_region].into_iter().find(|parties| parties.names.len() > 2);
        dividing.unwrap_or_else(|| Self::by("group", swarm, |id| swarm.group_name(id)))
    }

    /// The peers by their `name`. If there are too many names, the rarest share one party.
    fn by<'a>(by: &'static str, swarm: &Swarm, name: impl Fn(NodeId) -> &'a str) -> Self {
        let mut sizes: BTreeMap<&str, usize> = BTreeMap::new();
        for id in swarm.peers() {
            *sizes.entry(name(id)).or_default() += 1;
        }
        let mut ranked: Vec<(&str, usize)> = sizes.into_iter().collect();
        ranked.sort_by_key(|&(_, size)| std::cmp::Reverse(size));
        let has_rest = ranked.len() >= MOST_PARTIES;
        if has_rest {
            ranked.truncate(MOST_PARTIES - 2);
        }
        let places: BTreeMap<&str, u16> = ranked.iter().map(|&(name, _)| name).zip(1..).collect();
        let rest = places.len() as u16 + 1;
        let party_of = |id: NodeId| places.get(name(id)).copied().unwrap_or(rest);
        let mut names = vec!["source".to_owned()];
        names.extend(ranked.iter().map(|(name, size)| format!("{name} ({size})")));
        names.extend(has_rest.then(|| "all others".into()));
        Self { by, names, party: [0].into_iter().chain(swarm.peers().map(party_of)).collect() }
    }

    #[inline]
    fn of(&self, node: NodeId) -> usize {
        self.party[node.index()].into()
    }
}

/// How far one peer has got.
#[derive(Clone, Copy, Default)]
struct Progress {
    useful: u32,
    needed: u32,
    milestones_passed: u32,
    /// The number of useful chunks with which it passes the next milestone.
    next_milestone: u32,
}

pub(super) struct Exchange {
    senders: Parties,
    /// The useful chunks that each of `senders` sent, in a row for each node.
    sent_to: Vec<u32>,
    progress: Vec<Progress>,
    /// When each milestone was passed, in a row for each node.
    milestones: Vec<Tick>,
    parties: Parties,
    /// For each frame, the chunks between each two of `parties`.
    frames: Vec<Vec<u64>>,
    /// A frame lasts two to the power of this many ticks.
    frame_bits: u32,
}

const MILESTONES: usize = STEPS as usize + 1;

impl Exchange {
    pub(super) fn new(swarm: &Swarm) -> Self {
        let nodes = swarm.nodes.len();
        let senders = Parties::new(swarm, MOST_SINGLE_SENDERS);
        let parties = Parties::new(swarm, MOST_PARTIES);
        let at_the_start = |id: NodeId| Progress { needed: swarm.node(id).chunks_needed(), ..Progress::default() };
        Self {
            sent_to: vec![0; nodes * senders.names.len()],
            progress: swarm.ids().map(at_the_start).collect(),
            milestones: vec![0; nodes * MILESTONES],
            frames: vec![vec![0; parties.names.len().pow(2)]; FRAMES],
            frame_bits: 0,
            senders,
            parties,
        }
    }

    /// Counts a chunk that has arrived at `time`, and that `is_wanted` if it brings a download nearer to its end.
    #[inline]
    pub(super) fn count(&mut self, from: NodeId, to: NodeId, time: Tick, is_wanted: bool) {
        while time >> self.frame_bits >= FRAMES as Tick {
            self.merge_frames();
        }
        let pair = self.parties.of(from) * self.parties.names.len() + self.parties.of(to);
        self.frames[(time >> self.frame_bits) as usize][pair] += 1;
        if !is_wanted {
            return;
        }
        let peer = to.index();
        self.sent_to[peer * self.senders.names.len() + self.senders.of(from)] += 1;
        let progress = &mut self.progress[peer];
        progress.useful += 1;
        while progress.useful >= progress.next_milestone && progress.milestones_passed <= STEPS {
            self.milestones[peer * MILESTONES + progress.milestones_passed as usize] = time;
            progress.milestones_passed += 1;
            progress.next_milestone = (progress.needed * progress.milestones_passed).div_ceil(STEPS);
        }
    }

    #[cold]
    fn merge_frames(&mut self) {
        let sum = |pair: &[Vec<u64>]| pair[0].iter().zip(&pair[1]).map(|(first, second)| first + second).collect();
        self.frames = self.frames.chunks(2).map(sum).collect();
        self.frames.resize(FRAMES, vec![0; self.parties.names.len().pow(2)]);
        self.frame_bits += 1;
    }

    /// When `peer` had its first chunk, and each further tenth of those that it needs.
    pub(super) fn milestones(&self, peer: NodeId) -> impl Iterator<Item = Tick> {
        let passed = self.progress[peer.index()].milestones_passed as usize;
        self.milestones[peer.index() * MILESTONES..][..passed].iter().copied()
    }

    pub(super) fn sender_names(&self) -> Vec<String> {
        self.senders.names.clone()
    }

    /// Those that sent `peer` most, each with its share in thousandths.
    pub(super) fn main_senders(&self, peer: NodeId) -> Vec<(u32, u16)> {
        let count = self.senders.names.len();
        let row = &self.sent_to[peer.index() * count..][..count];
        let mut ranked: Vec<(u32, u32)> = (0..).zip(row.iter().copied()).filter(|&(_, chunks)| chunks > 0).collect();
        ranked.sort_by_key(|&(_, chunks)| std::cmp::Reverse(chunks));
        let all = f64::from(self.progress[peer.index()].useful);
        ranked.iter().take(MAIN_SENDERS).map(|&(sender, chunks)| (sender, permille(f64::from(chunks) / all))).collect()
    }

    /// The frames up to `end`, in a run whose ticks last `tick`.
    pub(super) fn replay(&self, end: Tick, tick: Seconds) -> Replay {
        let count = self.parties.names.len() as u32;
        let flows = |frame: &Vec<u64>| {
            let pairs = (0u32..).zip(frame).filter(|&(_, &chunks)| chunks > 0);
            pairs.map(|(pair, &chunks)| (pair / count, pair % count, chunks)).collect()
        };
        Replay {
            by: self.parties.by.into(),
            parties: self.parties.names.clone(),
            frame_length: (1u64 << self.frame_bits) as f64 * tick,
            frames: self.frames.iter().take((end >> self.frame_bits) as usize + 1).map(flows).collect(),
        }
    }
}
