//! The tracker's lists of who is online.

use rand::RngExt;

use crate::controller::Seat;
use crate::random::Stream;

/// A set from which members are drawn at random without repeats.
#[derive(Default)]
pub(super) struct List {
    members: Vec<Seat>,
    /// By seat, its place in `members`.
    places: Vec<Option<u32>>,
}

impl List {
    pub(super) fn members(&self) -> &[Seat] {
        &self.members
    }

    pub(super) fn contains(&self, seat: Seat) -> bool {
        self.places.get(seat.index()).is_some_and(Option::is_some)
    }

    pub(super) fn insert(&mut self, seat: Seat) {
        if !self.contains(seat) {
            self.places.resize(self.places.len().max(seat.index() + 1), None);
            self.places[seat.index()] = Some(self.members.len() as u32);
            self.members.push(seat);
        }
    }

    pub(super) fn remove(&mut self, seat: Seat) {
        let Some(place) = self.places.get_mut(seat.index()).and_then(Option::take) else { return };
        self.members.swap_remove(place as usize);
        if let Some(moved) = self.members.get(place as usize) {
            self.places[moved.index()] = Some(place);
        }
    }

    /// One of the members that the `drawn` draws before this one have left.
    pub(super) fn draw(&mut self, drawn: usize, rng: &mut Stream) -> Option<Seat> {
        let pick = (drawn < self.members.len()).then(|| rng.random_range(drawn..self.members.len()))?;
        self.members.swap(drawn, pick);
        for place in [drawn, pick] {
            self.places[self.members[place].index()] = Some(place as u32);
        }
        Some(self.members[drawn])
    }
}

#[derive(Default)]
pub(super) struct Tracker {
    pub online: List,
    /// Those that still take pieces. A seed is told only of these.
    pub leechers: List,
    /// Those that started with pieces.
    pub publishers: List,
}

impl Tracker {
    pub(super) fn remove(&mut self, seat: Seat) {
        [&mut self.online, &mut self.leechers, &mut self.publishers].into_iter().for_each(|list| list.remove(seat));
    }
}
