//! The order in which a relay passes one chunk round its audience.
//!
//! The relay goes once round a stretch of the audience, as round a ring. Each round begins at another place, or equal relays would
//! all turn to the same downlink at the same time. How that place is drawn is up to the caller.

use std::ops::Range;

/// The positions in an audience that are still to be served, in order.
#[derive(Clone, Debug, Default)]
pub(crate) struct Rotation {
    ring: Range<u32>,
    next: u32,
    left: u32,
}

impl Rotation {
    /// Once round `positions`, beginning so many places after their start.
    pub(crate) fn new(positions: Range<usize>, offset: usize) -> Self {
        let left = positions.len() as u32;
        let ring = positions.start as u32..positions.end as u32;
        Self { next: ring.start + offset as u32, ring, left }
    }

    #[inline(always)]
    pub(crate) fn is_over(&self) -> bool {
        self.left == 0
    }

    /// The position that comes next, unless the round is over.
    pub(crate) fn upcoming(&self) -> usize {
        self.next as usize
    }

    /// Passes over up to so many positions, but not beyond the end of the stretch.
    pub(crate) fn pass_over(&mut self, positions: u32) {
        self.advance(positions.min(self.left).min(self.ring.end - self.next));
    }

    #[inline(always)]
    fn advance(&mut self, steps: u32) {
        self.left -= steps;
        self.next = if self.next + steps == self.ring.end { self.ring.start } else { self.next + steps };
    }

    /// What is left of the round, as the run up to the end of the stretch and the run from its start.
    pub(crate) fn runs(&self) -> [Range<usize>; 2] {
        let first = self.left.min(self.ring.end - self.next);
        let run = |start: u32, length: u32| start as usize..(start + length) as usize;
        [run(self.next, first), run(self.ring.start, self.left - first)]
    }
}

impl Iterator for Rotation {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        if self.is_over() {
            return None;
        }
        let position = self.upcoming();
        self.advance(1);
        Some(position)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_round_goes_once_round_its_stretch() {
        let mut rotation = Rotation::new(2..7, 3);
        assert_eq!((Vec::from_iter(rotation.clone()), rotation.runs()), (vec![5, 6, 2, 3, 4], [5..7, 2..5]));
        rotation.pass_over(9);
        assert_eq!(Vec::from_iter(rotation), [2, 3, 4]);
    }
}
