//! An incremental peeling decoder.
//!
//! Each symbol watches two unknown neighbours, as clauses do in a SAT solver, and is looked at only
//! when one of those becomes known. Most edges are then read once and never stored by piece.

/// Where a symbol's neighbours lie: in the list shared by all peers, or in the decoder's own.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub start: u32,
    pub end: u32,
    pub shared: bool,
}

struct Equation {
    span: Span,
    /// Neighbours before this are known or watched.
    cursor: u32,
    watched: [u32; 2],
    /// The next watch on the same piece, for each side.
    next: [u32; 2],
}

const NONE: u32 = u32::MAX;

pub(super) struct Peeler {
    /// Neighbours of the symbols that only this peer has.
    pub own: Vec<u32>,
    equations: Vec<Equation>,
    /// By piece, its first watch: twice the equation's number, plus the side.
    first_watch: Vec<u32>,
    known: Vec<bool>,
    /// Pieces as they became known, each with the equation that gave it, or none if inactivated.
    solved: Vec<(u32, u32)>,
    propagated: usize,
}

impl Peeler {
    pub(super) fn new(chunks: u32) -> Self {
        let chunks = chunks as usize;
        Self {
            own: Vec::new(),
            equations: Vec::with_capacity(chunks + chunks / 8),
            first_watch: vec![NONE; chunks],
            known: vec![false; chunks],
            solved: Vec::with_capacity(chunks),
            propagated: 0,
        }
    }

    pub(super) fn is_done(&self) -> bool {
        self.solved.len() == self.known.len()
    }

    pub(super) fn equation_count(&self) -> usize {
        self.equations.len()
    }

    pub(super) fn neighbours<'a>(&'a self, equation: usize, shared: &'a [u32]) -> &'a [u32] {
        let span = self.equations[equation].span;
        &(if span.shared { shared } else { &self.own })[span.start as usize..span.end as usize]
    }

    /// Each piece in the order solved, with the equation that gave it unless it was inactivated.
    pub(super) fn solution_order(&self) -> impl Iterator<Item = (usize, Option<usize>)> + Clone {
        self.solved.iter().map(|&(piece, equation)| (piece as usize, (equation != NONE).then_some(equation as usize)))
    }

    /// Adds a symbol and peels all that it allows.
    pub(super) fn add(&mut self, span: Span, shared: &[u32]) {
        let number = self.equations.len();
        self.equations.push(Equation { span, cursor: span.start, watched: [NONE; 2], next: [NONE; 2] });
        let Some(first) = self.next_unknown(number, shared) else { return };
        match self.next_unknown(number, shared) {
            Some(second) => {
                self.watch(number, 0, first);
                self.watch(number, 1, second);
            }
            None => {
                self.solve(first, number as u32);
                self.propagate(shared);
            }
        }
    }

    /// Treats unknown pieces as variables, the most watched first, until peeling has dealt with the rest.
    pub(super) fn inactivate_rest(&mut self, shared: &[u32]) {
        let watches = |piece: usize| {
            let following = |watch: u32| Some(watch).filter(|&watch| watch != NONE);
            std::iter::successors(following(self.first_watch[piece]), |&watch| {
                following(self.equations[watch as usize / 2].next[watch as usize % 2])
            })
            .count()
        };
        let mut unknown: Vec<usize> = (0..self.known.len()).filter(|&piece| !self.known[piece]).collect();
        unknown.sort_by_cached_key(|&piece| std::cmp::Reverse(watches(piece)));
        for piece in unknown {
            if !self.known[piece] {
                self.solve(piece as u32, NONE);
                self.propagate(shared);
            }
        }
    }

    fn solve(&mut self, piece: u32, equation: u32) {
        self.known[piece as usize] = true;
        self.solved.push((piece, equation));
    }

    fn watch(&mut self, number: usize, side: usize, piece: u32) {
        let equation = &mut self.equations[number];
        equation.watched[side] = piece;
        equation.next[side] = std::mem::replace(&mut self.first_watch[piece as usize], (2 * number + side) as u32);
    }

    fn next_unknown(&mut self, number: usize, shared: &[u32]) -> Option<u32> {
        let equation = &mut self.equations[number];
        let unread = &(if equation.span.shared { shared } else { &self.own })
            [equation.cursor as usize..equation.span.end as usize];
        let found = unread.iter().position(|&piece| !self.known[piece as usize]);
        equation.cursor += found.map_or(unread.len(), |at| at + 1) as u32;
        found.map(|at| unread[at])
    }

    fn propagate(&mut self, shared: &[u32]) {
        while let Some(&(piece, _)) = self.solved.get(self.propagated) {
            self.propagated += 1;
            let mut watch = self.first_watch[piece as usize];
            while watch != NONE {
                let (number, side) = (watch as usize / 2, watch as usize % 2);
                watch = self.equations[number].next[side];
                let other = self.equations[number].watched[1 - side];
                match self.next_unknown(number, shared) {
                    Some(unknown) => self.watch(number, side, unknown),
                    None if !self.known[other as usize] => self.solve(other, number as u32),
                    None => {}
                }
            }
        }
    }
}
