//! Peeling a fixed set of equations, with inactivation (Shokrollahi and Luby, Raptor Codes, 2011).
//!
//! An equation keeps only the count and the sum of its unknown pieces: when the count reaches one,
//! the sum names the piece.

use super::equations::Equations;

/// How a piece became known.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub piece: u32,
    /// The equation that gave it, or none if it was inactivated.
    pub equation: Option<u32>,
}

/// One unknown piece in an equation's state: its number above a count of one.
fn term(piece: u32) -> u64 {
    u64::from(piece) << 32 | 1
}

fn unknowns(state: u64) -> u32 {
    state as u32
}

/// So many equations with two unknown pieces are compared before one piece is inactivated.
const CANDIDATES: usize = 8;

pub(super) struct Peeler<'a> {
    equations: &'a Equations,
    /// By equation, the wrapping sum of the terms of its unknown pieces.
    states: Vec<u64>,
    /// The equations' numbers, grouped by piece.
    appearances: Vec<u32>,
    /// By piece, where its appearances start; one more entry ends the last.
    starts: Vec<u32>,
    known: Vec<bool>,
    /// Room for every equation. Those in `head..tail` have had exactly one unknown piece, and wait for their turn.
    ripple: Vec<u32>,
    head: usize,
    tail: usize,
    steps: Vec<Step>,
}

impl<'a> Peeler<'a> {
    /// Peels as far as `equations` allow.
    pub(super) fn new(pieces: u32, equations: &'a Equations) -> Self {
        let pieces = pieces as usize;
        // Counting sort: each piece's run is filled from its end, which leaves `starts` at its start.
        let mut starts = vec![0u32; pieces + 1];
        equations.terms().iter().for_each(|&piece| starts[piece as usize] += 1);
        starts.iter_mut().fold(0, |total, count| {
            *count += total;
            *count
        });
        let mut appearances = vec![0; equations.terms().len()];
        let (mut ripple, mut tail) = (vec![0; equations.len() + 1], 0);
        let mut states = vec![0u64; equations.len()];
        for (equation, state) in states.iter_mut().enumerate() {
            for &piece in equations.get(equation) {
                let start = &mut starts[piece as usize];
                *start -= 1;
                appearances[*start as usize] = equation as u32;
                *state = state.wrapping_add(term(piece));
            }
            ripple[tail] = equation as u32;
            tail += usize::from(unknowns(*state) == 1);
        }
        let (known, steps) = (vec![false; pieces], Vec::with_capacity(pieces));
        let mut peeler = Self { equations, states, appearances, starts, known, ripple, head: 0, tail, steps };
        peeler.peel();
        peeler
    }

    pub(super) fn is_done(&self) -> bool {
        self.steps.len() == self.known.len()
    }

    /// The pieces in the order solved.
    pub(super) fn steps(&self) -> &[Step] {
        &self.steps
    }

    /// The equations that gave no piece.
    pub(super) fn spare_equations(&self) -> Vec<usize> {
        let mut used = vec![false; self.states.len()];
        self.steps.iter().filter_map(|step| step.equation).for_each(|equation| used[equation as usize] = true);
        (0..used.len()).filter(|&equation| !used[equation]).collect()
    }

    /// Treats unknown pieces as variables until peeling has dealt with the rest.
    pub(super) fn inactivate_rest(&mut self) {
        let mut open: Vec<u32> = (0..self.states.len() as u32).collect();
        let mut cursor = 0;
        while let Some(piece) = self.best_to_inactivate(&mut open, &mut cursor) {
            self.solve(Step { piece, equation: None });
            self.peel();
        }
        let uncovered = (0..)
            .zip(&mut self.known)
            .filter_map(|(piece, known)| (!std::mem::replace(known, true)).then_some(Step { piece, equation: None }));
        self.steps.extend(uncovered);
    }

    /// Goes on round the equations in `open`, and drops those without unknown pieces. Of the pieces in the shortest
    /// that it meets, the best frees the most others at once. Any choice gives the same rank.
    fn best_to_inactivate(&self, open: &mut Vec<u32>, cursor: &mut usize) -> Option<u32> {
        let (mut best, mut fewest, mut pairs) = (None, u32::MAX, 0);
        for _ in 0..open.len() {
            if *cursor >= open.len() {
                *cursor = 0;
            }
            let equation = open[*cursor] as usize;
            let count = unknowns(self.states[equation]);
            if count == 0 {
                open.swap_remove(*cursor);
                continue;
            }
            *cursor += 1;
            if count < fewest || count == 2 {
                let unknown = self.equations.get(equation).iter().filter(|&&piece| !self.known[piece as usize]);
                let ranked = unknown.map(|&piece| (self.pairs_with(piece), piece));
                best = ranked.chain(best.filter(|_| count == fewest)).max();
                fewest = count;
                pairs += usize::from(count == 2);
                if pairs == CANDIDATES {
                    break;
                }
            }
        }
        best.map(|(_, piece)| piece)
    }

    fn run_of(&self, piece: u32) -> std::ops::Range<usize> {
        self.starts[piece as usize] as usize..self.starts[piece as usize + 1] as usize
    }

    /// How many equations have `piece` and one other unknown piece.
    fn pairs_with(&self, piece: u32) -> usize {
        let equations = self.appearances[self.run_of(piece)].iter();
        equations.filter(|&&equation| unknowns(self.states[equation as usize]) == 2).count()
    }

    fn peel(&mut self) {
        while self.head < self.tail {
            let equation = self.ripple[self.head];
            self.head += 1;
            let state = self.states[equation as usize];
            if unknowns(state) == 1 {
                self.solve(Step { piece: (state >> 32) as u32, equation: Some(equation) });
            }
        }
    }

    #[inline(always)]
    fn solve(&mut self, step: Step) {
        self.known[step.piece as usize] = true;
        self.steps.push(step);
        let run = self.run_of(step.piece);
        let (states, ripple, mut tail) = (&mut self.states[..], &mut self.ripple[..], self.tail);
        for &equation in &self.appearances[run] {
            let state = &mut states[equation as usize];
            *state = state.wrapping_sub(term(step.piece));
            // Writing in any case spares a branch that cannot be predicted.
            ripple[tail] = equation;
            tail += usize::from(unknowns(*state) == 1);
        }
        self.tail = tail;
    }
}
