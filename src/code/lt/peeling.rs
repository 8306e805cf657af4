//! An incremental peeling decoder.
//!
//! An equation keeps only the count and the sum of its unknown pieces: when the count reaches one,
//! the sum names the piece. A few long equations hold most of all terms and matter only near the
//! end, so those count just two of their unknown pieces at a time, as a SAT solver watches two literals.

use std::sync::Arc;

use crate::cache::{prefetch, warm};

/// Lists of pieces, end to end.
#[derive(Default)]
pub(super) struct Equations {
    pieces: Vec<u32>,
    ends: Vec<usize>,
}

impl Equations {
    pub(super) fn len(&self) -> usize {
        self.ends.len()
    }

    pub(super) fn clear(&mut self) {
        self.pieces.clear();
        self.ends.clear();
    }

    /// Adds the equation whose pieces `fill` appends.
    pub(super) fn push(&mut self, fill: impl FnOnce(&mut Vec<u32>)) {
        fill(&mut self.pieces);
        self.ends.push(self.pieces.len());
    }

    /// The same, unless it has more than `longest` pieces: then it is returned instead.
    pub(super) fn push_short(&mut self, longest: usize, fill: impl FnOnce(&mut Vec<u32>)) -> Option<Arc<[u32]>> {
        let start = self.pieces.len();
        fill(&mut self.pieces);
        if self.pieces.len() - start <= longest {
            self.ends.push(self.pieces.len());
            return None;
        }
        let long = self.pieces[start..].into();
        self.pieces.truncate(start);
        Some(long)
    }

    pub(super) fn get(&self, equation: usize) -> &[u32] {
        &self.pieces[equation.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[equation]]
    }
}

/// The first equations' numbers, grouped by piece. This is most of a decoder's memory, so it is
/// kept in 16 bits where they suffice.
enum Appearances {
    Narrow(Vec<u16>),
    Wide(Vec<u32>),
}

const NONE: u32 = u32::MAX;

/// One unknown piece in an equation's state: its number above a count of one.
fn term(piece: u32) -> u64 {
    u64::from(piece) << 32 | 1
}

/// Where a piece's appearances start, and its latest among the watched equations.
#[derive(Clone, Copy)]
struct Heads {
    start: u32,
    latest: u32,
}

/// An equation whose state covers only its pieces before `next`.
struct Watched {
    pieces: Arc<[u32]>,
    next: usize,
}

/// A queue with room made beforehand for every time that an equation can enter it.
struct Ripple {
    equations: Vec<u32>,
    head: usize,
    tail: usize,
}

impl Ripple {
    /// Writes `equation` in any case and keeps it if `wanted`, which spares a branch that cannot be predicted.
    #[inline(always)]
    fn push_if(&mut self, equation: u32, wanted: bool) {
        self.equations[self.tail] = equation;
        self.tail += usize::from(wanted);
    }
}

/// A symbol that frees this many pieces has set off an avalanche, which will touch the whole decoder.
const AVALANCHE: usize = 64;

pub(super) struct Peeler {
    /// By equation, the wrapping sum of the terms of its unknown pieces.
    states: Vec<u64>,
    appearances: Appearances,
    /// By piece; one more entry ends the last one's appearances.
    heads: Vec<Heads>,
    /// The equations added later, which follow the first ones in `states`.
    watched: Vec<Watched>,
    /// Appearances in those, as linked lists of (equation, previous).
    later: Vec<(u32, u32)>,
    known: Vec<bool>,
    /// Equations that have had exactly one unknown piece.
    ripple: Ripple,
    /// The same for watched equations, which wait until the ripple is dry: by then they can skip further.
    stirred: Vec<u32>,
    /// Pieces as they became known, each with the equation that gave it, or none if inactivated.
    solved: Vec<(u32, u32)>,
}

/// Counting sort: fills each piece's run from its end, which leaves `ends` at the runs' starts.
fn group_by_piece<T: Copy + Default>(
    equations: &Equations,
    ends: &mut [u32],
    narrow: impl Fn(usize) -> T,
) -> (Vec<T>, Vec<u64>) {
    let mut grouped = vec![T::default(); equations.pieces.len()];
    let mut states = Vec::with_capacity(equations.len() + equations.len() / 8);
    let slots = &mut grouped[..];
    for equation in 0..equations.len() {
        let (pieces, number) = (equations.get(equation), narrow(equation));
        let mut sum = 0u32;
        for &piece in pieces {
            let end = &mut ends[piece as usize];
            *end -= 1;
            slots[*end as usize] = number;
            sum = sum.wrapping_add(piece);
        }
        states.push(u64::from(sum) << 32 | pieces.len() as u64);
    }
    (grouped, states)
}

impl Peeler {
    /// Peels as far as `equations`, none of them empty, allow.
    pub(super) fn new(chunks: u32, equations: &Equations) -> Self {
        let chunks = chunks as usize;
        let mut starts = vec![0; chunks + 1];
        equations.pieces.iter().for_each(|&piece| starts[piece as usize] += 1);
        starts.iter_mut().fold(0, |total, count| {
            *count += total;
            *count
        });
        let (appearances, states) = if equations.len() <= 1 << 16 {
            let (grouped, states) = group_by_piece(equations, &mut starts, |number| number as u16);
            (Appearances::Narrow(grouped), states)
        } else {
            let (grouped, states) = group_by_piece(equations, &mut starts, |number| number as u32);
            (Appearances::Wide(grouped), states)
        };
        let mut ripple = Ripple { equations: vec![0; states.len() + 1], head: 0, tail: 0 };
        (0..).zip(&states).for_each(|(equation, &state)| ripple.push_if(equation, state as u32 == 1));
        let mut peeler = Self {
            states,
            appearances,
            heads: starts.into_iter().map(|start| Heads { start, latest: NONE }).collect(),
            watched: Vec::new(),
            later: Vec::new(),
            known: vec![false; chunks],
            ripple,
            stirred: Vec::new(),
            solved: Vec::with_capacity(chunks),
        };
        peeler.peel();
        peeler
    }

    pub(super) fn is_done(&self) -> bool {
        self.solved.len() == self.known.len()
    }

    /// Each piece in the order solved, with the equation that gave it unless it was inactivated.
    pub(super) fn solution_order(&self) -> impl Iterator<Item = (usize, Option<usize>)> + Clone {
        self.solved.iter().map(|&(piece, equation)| (piece as usize, (equation != NONE).then_some(equation as usize)))
    }

    /// Adds an equation and peels all that it allows.
    pub(super) fn add(&mut self, pieces: Arc<[u32]>) {
        self.watched.push(Watched { pieces, next: 0 });
        self.ripple.equations.push(0);
        self.stirred.push(self.states.len() as u32);
        self.states.push(0);
        self.peel();
    }

    /// Reads on in a watched equation until two of its pieces are unknown, or it ends.
    fn watch(&mut self, equation: u32) {
        let first = self.states.len() - self.watched.len();
        let (watched, state) = (&mut self.watched[equation as usize - first], &mut self.states[equation as usize]);
        while (*state as u32) < 2 {
            let known = &self.known[..];
            let Some(skipped) = watched.pieces[watched.next..].iter().position(|&piece| !known[piece as usize]) else {
                watched.next = watched.pieces.len();
                return self.ripple.push_if(equation, *state as u32 == 1);
            };
            let piece = watched.pieces[watched.next + skipped];
            watched.next += skipped + 1;
            *state = state.wrapping_add(term(piece));
            let previous = std::mem::replace(&mut self.heads[piece as usize].latest, self.later.len() as u32);
            self.later.push((equation, previous));
        }
    }

    /// Treats unknown pieces as variables, the most connected first, until peeling has dealt with the rest.
    pub(super) fn inactivate_rest(&mut self) {
        let mut unknown: Vec<usize> = (0..self.known.len()).filter(|&piece| !self.known[piece]).collect();
        unknown.sort_by_key(|&piece| std::cmp::Reverse(self.heads[piece + 1].start - self.heads[piece].start));
        for piece in unknown {
            if !self.known[piece] {
                self.solve(piece as u32, NONE);
                self.peel();
            }
        }
    }

    fn peel(&mut self) {
        let avalanche = self.solved.len() + AVALANCHE;
        while !self.is_done() {
            if self.ripple.head < self.ripple.tail {
                self.fetch_ahead();
                let equation = self.ripple.equations[self.ripple.head];
                self.ripple.head += 1;
                let state = self.states[equation as usize];
                if state as u32 == 1 {
                    self.solve((state >> 32) as u32, equation);
                    if self.solved.len() == avalanche && !self.watched.is_empty() {
                        self.warm();
                    }
                }
            } else if let Some(equation) = self.stirred.pop() {
                self.watch(equation);
            } else {
                return;
            }
        }
    }

    #[inline(never)]
    fn warm(&self) {
        warm(&self.states);
        warm(&self.heads);
        warm(&self.later);
        warm(&self.watched);
        match &self.appearances {
            Appearances::Narrow(all) => warm(all),
            Appearances::Wide(all) => warm(all),
        }
    }

    /// For pieces that equations further on in the ripple will give, fetches first the heads and then the appearances.
    fn fetch_ahead(&self) {
        let piece = |ahead: usize| {
            let equation = self.ripple.equations[(self.ripple.head + ahead).min(self.ripple.tail - 1)];
            (self.states[equation as usize] >> 32) as usize
        };
        prefetch(self.heads.get(piece(6)));
        let Some(&Heads { start, .. }) = self.heads.get(piece(3)) else { return };
        match &self.appearances {
            Appearances::Narrow(all) => prefetch(all.get(start as usize)),
            Appearances::Wide(all) => prefetch(all.get(start as usize)),
        }
    }

    fn solve(&mut self, piece: u32, by_equation: u32) {
        self.known[piece as usize] = true;
        self.solved.push((piece, by_equation));
        let Heads { start, latest: mut link } = self.heads[piece as usize];
        let run = start as usize..self.heads[piece as usize + 1].start as usize;
        match &self.appearances {
            Appearances::Narrow(all) => eliminate(piece, &all[run], &mut self.states, &mut self.ripple),
            Appearances::Wide(all) => eliminate(piece, &all[run], &mut self.states, &mut self.ripple),
        }
        while let Some(&(equation, previous)) = self.later.get(link as usize) {
            let state = &mut self.states[equation as usize];
            *state = state.wrapping_sub(term(piece));
            if *state as u32 == 1 {
                self.stirred.push(equation);
            }
            link = previous;
        }
    }
}

/// Takes `piece` out of `equations`.
#[inline(always)]
fn eliminate<T: Copy + Into<u32>>(piece: u32, equations: &[T], states: &mut [u64], ripple: &mut Ripple) {
    // A local copy of the tail stays in a register.
    let (queue, mut tail) = (&mut ripple.equations[..], ripple.tail);
    for equation in equations.iter().map(|&equation| equation.into()) {
        let state = &mut states[equation as usize];
        *state = state.wrapping_sub(term(piece));
        queue[tail] = equation;
        tail += usize::from(*state as u32 == 1);
    }
    ripple.tail = tail;
}
