//! The chunks of a fixed code over the mesh, after ethp2p's Reed-Solomon broadcast (its specification 003).

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Range;

use fixedbitset::FixedBitSet;

use super::messages::{Host, Message};
use super::rules::Rules;
use super::spreading::Spreading;
use crate::code::Reception;
use crate::model::{Layout, NodeId, Transport};
use crate::protocol::{Arrival, Outlet, Payload};
use crate::util::random::mix;

/// What a node knows of one peer.
struct Link {
    /// The shards that either has sent the other.
    shared: FixedBitSet,
    /// By set, the most shards that the peer can still need.
    lacking: Vec<u16>,
    /// The sets in which there may be something to send it, and the shards that it has asked for.
    open_sets: BTreeSet<u32>,
    requested: VecDeque<u32>,
}

pub(super) struct Shards {
    rules: Rules,
    layout: Layout,
    links: BTreeMap<NodeId, Link>,
    /// The shards that it relays, and how often it has sent each.
    validated: FixedBitSet,
    sends: Vec<u32>,
    /// By set, the shards that it needs: to arrive, and to be validated.
    lacking: Vec<u16>,
    unvalidated: Vec<u16>,
    /// Breaks ties in its own way, so that neighbours begin with different shards.
    salt: u64,
}

fn needs(layout: Layout) -> Vec<u16> {
    (0..layout.sets()).map(|set| layout.needed(set) as u16).collect()
}

impl Link {
    fn share(&mut self, shard: u32, layout: Layout) {
        let lacking = &mut self.lacking[layout.set_of(shard) as usize];
        *lacking = lacking.saturating_sub((!self.shared.put(shard as usize)).into());
    }
}

impl Shards {
    pub(super) fn new(rules: Rules, layout: Layout) -> Self {
        let count = layout.chunks() as usize;
        let validated = FixedBitSet::with_capacity(count);
        let sends = vec![0; count];
        let lacking = needs(layout);
        let unvalidated = needs(layout);
        Self { rules, layout, links: BTreeMap::new(), validated, sends, lacking, unvalidated, salt: 0 }
    }

    fn link(&mut self, peer: NodeId) -> &mut Link {
        self.links.entry(peer).or_insert_with(|| Link {
            shared: FixedBitSet::with_capacity(self.layout.chunks() as usize),
            lacking: if peer == NodeId::SOURCE { vec![0; self.lacking.len()] } else { needs(self.layout) },
            open_sets: BTreeSet::new(),
            requested: VecDeque::new(),
        })
    }

    fn offer(&mut self, sets: Range<u32>, audience: &[NodeId], host: &mut Host<'_, '_>) {
        self.salt = mix(host.id().index() as u64);
        for &peer in audience {
            self.link(peer).open_sets.extend(sets.clone());
            host.when_ready(Outlet::Connection(peer));
        }
    }

    /// What `peer` has asked for, or else the least sent shard of the first set in which it could use one.
    fn choose(&mut self, peer: NodeId, most_sends: u32) -> Option<u32> {
        let link = self.links.get_mut(&peer)?;
        let is_of_use = |link: &Link, shard: u32| {
            link.lacking[self.layout.set_of(shard) as usize] > 0 && !link.shared[shard as usize]
        };
        while let Some(shard) = link.requested.pop_front() {
            if is_of_use(link, shard) {
                return Some(shard);
            }
        }
        loop {
            let sends = |shard: u32| self.sends[shard as usize];
            let shards = self.layout.chunks_of(*link.open_sets.first()?);
            let best = shards
                .filter(|&shard| self.validated[shard as usize] && sends(shard) < most_sends && is_of_use(link, shard))
                .min_by_key(|&shard| (sends(shard), mix(self.salt ^ u64::from(shard))));
            if best.is_some() {
                return best;
            }
            link.open_sets.pop_first();
        }
    }

    /// As many shards as `sets` lack, at random among those that it does not have.
    fn request(&mut self, sets: Vec<u32>, from: NodeId, host: &mut Host<'_, '_>) {
        let mut wanted = Vec::new();
        for set in sets.into_iter().filter(|&set| self.lacking[set as usize] > 0) {
            let mut absent: Vec<u32> =
                self.layout.chunks_of(set).filter(|&shard| !host.holds(&Payload::numbered(shard))).collect();
            host.random().shuffle(&mut absent);
            wanted.extend(absent.into_iter().take(self.lacking[set as usize].into()));
        }
        if !wanted.is_empty() {
            self.link(from);
            Message::IWant(wanted).send(from, host);
        }
    }
}

impl Spreading for Shards {
    fn publish(&mut self, audience: &[NodeId], host: &mut Host<'_, '_>) -> Range<u32> {
        self.validated.insert_range(..);
        self.lacking.fill(0);
        self.offer(0..self.layout.sets(), audience, host);
        0..self.layout.sets()
    }

    fn noticed(&mut self, arrival: &Arrival, mesh: &[NodeId], host: &mut Host<'_, '_>) {
        let (Some(shard), layout) = (arrival.payload.index(), self.layout) else { return };
        let set = layout.set_of(shard);
        let is_stranger = !self.links.contains_key(&arrival.from);
        self.link(arrival.from).share(shard, layout);
        let is_useful = arrival.reception != Reception::Redundant;
        self.lacking[set as usize] -= u16::from(is_useful);
        if !self.rules.sends_idontwant || self.lacking[set as usize] > 0 {
            return;
        }
        if is_useful {
            for &peer in mesh {
                self.link(peer);
            }
            for &peer in self.links.keys() {
                Message::IDontWant(set).send(peer, host);
            }
        } else if is_stranger {
            Message::IDontWant(set).send(arrival.from, host);
        }
    }

    fn validated(&mut self, arrival: Arrival, mesh: &[NodeId], host: &mut Host<'_, '_>) -> Option<u32> {
        let shard = arrival.payload.index().filter(|_| arrival.is_new)?;
        let set = self.layout.set_of(shard);
        let is_useful = arrival.reception != Reception::Redundant;
        self.validated.insert(shard as usize);
        self.offer(set..set + 1, mesh, host);
        self.unvalidated[set as usize] -= u16::from(is_useful);
        (is_useful && self.unvalidated[set as usize] == 0).then_some(set)
    }

    fn message(&mut self, from: NodeId, message: Message, host: &mut Host<'_, '_>) {
        let layout = self.layout;
        match message {
            Message::IHave(sets) => self.request(sets, from, host),
            Message::IWant(shards) => {
                self.link(from).requested.extend(shards);
                host.when_ready(Outlet::Connection(from));
            }
            Message::IDontWant(set) => {
                self.link(from).lacking[set as usize] = 0;
                host.cancel_chunks(from, |payload, _| payload.index().is_some_and(|shard| layout.set_of(shard) == set));
            }
            _ => {}
        }
    }

    fn ready(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        let most_sends = if host.id() == NodeId::SOURCE { u32::MAX } else { self.rules.sends_per_piece };
        let (Some(shard), layout) = (self.choose(peer, most_sends), self.layout) else { return };
        self.link(peer).share(shard, layout);
        self.sends[shard as usize] += 1;
        host.send_chunk(Transport::Tcp, peer, &Payload::numbered(shard), 0);
        host.when_ready(Outlet::Connection(peer));
    }

    fn forget(&mut self, peer: NodeId) {
        self.links.remove(&peer);
    }

    fn restart(&mut self) {
        self.links.clear();
        self.unvalidated.clone_from(&self.lacking);
    }
}
