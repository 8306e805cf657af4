//! A peeling decoder that finds only the moment of success.
//!
//! An equation keeps the count and the sum of its unknown pieces: when the count reaches one, the sum names the piece.
//! A few long equations hold most of all terms and matter only near the end. Those are *partial*: they count just some
//! of their unknown pieces, as a SAT solver watches a few literals, and are drawn again when nothing else is left to do.
//! The order of peeling does not change how far it gets.

use super::soliton::{Neighbours, Recipe};
use crate::util::prefetch::{prefetch_at, warm};

/// An equation's state has, from its lowest bit: a count, the flag `PARTIAL`, and a wrapping sum of pieces.
const COUNT: u64 = 15;
const PARTIAL: u64 = 16;
const SUM_SHIFT: u32 = 5;

/// How many pieces a long equation counts at first.
const FIRST_COUNTED: usize = 8;

fn term(piece: u32) -> u64 {
    u64::from(piece) << SUM_SHIFT | 1
}

fn sum(state: impl Into<u64>) -> u32 {
    (state.into() >> SUM_SHIFT) as u32
}

/// Each piece has room for this many of its equations, and the rest spill. A fixed number needs no sorting to build,
/// and no branch to walk. The empty slots name equations 0 to 7, which stand for nothing.
const SLOTS: usize = 8;

/// A piece's mark is the number of its slots in use, or one of these.
const SPILLED: u8 = SLOTS as u8 + 1;
const KNOWN: u8 = 128;

/// So many pieces share a list of spills.
const SPILL_GROUP: usize = 8;

/// An equation's number in a slot. Slots and states are most of a decoder's memory, so they are narrow where they can be.
pub(super) trait Slot: Copy + Default + From<u8> + Into<u32> + TryFrom<u32> + 'static {
    /// An equation's state, twice as wide.
    type State: Copy + Default + Into<u64>;

    /// The low bits of `state`.
    fn wrap(state: u64) -> Self::State;
}

/// Up to here, 16 bits number nearly all of a peer's equations. The others spill.
pub(super) const MOST_NARROW_CHUNKS: u32 = 56_000;

impl Slot for u16 {
    type State = u32;

    fn wrap(state: u64) -> u32 {
        state as u32
    }
}

impl Slot for u32 {
    type State = u64;

    fn wrap(state: u64) -> u64 {
        state
    }
}

/// An appearance of a piece that its slots cannot hold.
struct Spill {
    piece: u32,
    equation: u32,
    previous: Option<u32>,
}

/// An equation whose count has come down to one, with its state at that time.
#[derive(Clone, Copy, Default)]
struct Released<S: Slot> {
    equation: u32,
    state: S::State,
}

/// Room that all peers share, since none needs it between two symbols.
#[derive(Default)]
pub(super) struct Workspace<S: Slot> {
    /// A peer's first symbols by degree, so that the loops over their pieces have lengths that can be predicted.
    short: [Vec<Recipe>; COUNT as usize + 1],
    ripple: Vec<Released<S>>,
    /// Partial equations to draw again, by the logarithm of their degree. The shortest go first, since they are cheap
    /// and may make the others needless.
    stirred: [Vec<Recipe>; 32],
}

pub(super) struct Progress<S: Slot> {
    unknown: u32,
    /// By piece.
    marks: Vec<u8>,
    slots: Vec<[S; SLOTS]>,
    /// By group of pieces, its latest entry in `spills`.
    latest_spills: Vec<Option<u32>>,
    spills: Vec<Spill>,
    /// By equation.
    states: Vec<S::State>,
    /// The symbols of the last equations, among which are all partial ones.
    recipes: Vec<Recipe>,
}

impl<S: Slot> Progress<S> {
    /// Peels as far as the symbols `ids` allow.
    pub(super) fn new(
        chunks: u32,
        ids: impl Iterator<Item = u64>,
        neighbours: &mut Neighbours,
        workspace: &mut Workspace<S>,
    ) -> Self {
        let pieces = chunks as usize;
        let mut progress = Self {
            unknown: chunks,
            marks: vec![0; pieces],
            slots: vec![std::array::from_fn(|slot| S::from(slot as u8)); pieces],
            latest_spills: vec![None; pieces.div_ceil(SPILL_GROUP)],
            spills: Vec::with_capacity(pieces / 8),
            states: Vec::with_capacity(pieces + pieces / 4 + SLOTS),
            recipes: Vec::new(),
        };
        progress.states.resize(SLOTS, S::wrap(0));
        let mut long = Vec::with_capacity(pieces / 6);
        for id in ids {
            let recipe = neighbours.recipe(id);
            workspace.short.get_mut(recipe.degree as usize).unwrap_or(&mut long).push(recipe);
        }
        let singles = workspace.short[1].len();
        for (degree, alike) in workspace.short.iter_mut().enumerate() {
            // The commonest degrees get loops that the compiler unrolls.
            match degree {
                1 => progress.insert_each::<1>(alike, 0),
                2 => progress.insert_each::<2>(alike, 0),
                3 => progress.insert_each::<3>(alike, 0),
                4 => progress.insert_each::<4>(alike, 0),
                5 => progress.insert_each::<5>(alike, 0),
                6 => progress.insert_each::<6>(alike, 0),
                _ => alike.drain(..).for_each(|recipe| progress.insert(neighbours.draw(recipe), 0)),
            }
            alike.clear();
        }
        progress.insert_each::<FIRST_COUNTED>(&long, PARTIAL);
        progress.recipes = long;
        let ripple = progress.room_in(&mut workspace.ripple);
        for (entry, equation) in ripple.iter_mut().zip(SLOTS..SLOTS + singles) {
            *entry = Released { equation: equation as u32, state: progress.states[equation] };
        }
        progress.peel(singles, workspace);
        progress.draw_stirred(neighbours, workspace);
        progress
    }

    pub(super) fn is_done(&self) -> bool {
        self.unknown == 0
    }

    /// Adds the symbol `id` and peels all that it allows.
    pub(super) fn add(&mut self, id: u64, neighbours: &mut Neighbours, workspace: &mut Workspace<S>) {
        if self.absorb(neighbours.recipe(id), neighbours, workspace) {
            self.draw_stirred(neighbours, workspace);
        }
    }

    fn draw_stirred(&mut self, neighbours: &mut Neighbours, workspace: &mut Workspace<S>) {
        while !self.is_done() {
            let Some(recipe) = workspace.stirred.iter_mut().find_map(Vec::pop) else { return };
            self.absorb(recipe, neighbours, workspace);
        }
        workspace.stirred.iter_mut().for_each(Vec::clear);
    }

    /// Makes an equation of the unknown pieces of a symbol, or peels if it has just one. Says whether it peeled.
    fn absorb(&mut self, recipe: Recipe, neighbours: &mut Neighbours, workspace: &mut Workspace<S>) -> bool {
        let (mut unknown, mut count) = ([0; COUNT as usize + 1], 0);
        let marks = &self.marks[..];
        let pieces = neighbours.draw(recipe.clone()).filter(|&piece| marks[piece as usize] < KNOWN);
        for (entry, piece) in unknown.iter_mut().zip(pieces) {
            *entry = piece;
            count += 1;
        }
        if count == 1 {
            self.room_in(&mut workspace.ripple)[0] = Released { equation: u32::MAX, state: S::wrap(term(unknown[0])) };
            self.peel(1, workspace);
        } else if count > 1 {
            let (counted, flag) = if count == unknown.len() { (FIRST_COUNTED, PARTIAL) } else { (count, 0) };
            self.insert(unknown[..counted].iter().copied(), flag);
            self.recipes.push(recipe);
        }
        count == 1
    }

    /// Adds for each of `recipes` an equation that counts its first `N` pieces.
    #[inline(never)]
    fn insert_each<const N: usize>(&mut self, recipes: &[Recipe], flag: u64) {
        let chunks = self.marks.len() as u32;
        recipes.iter().for_each(|recipe| self.insert(recipe.first::<N>(chunks).into_iter(), flag));
    }

    /// Adds an equation that counts `pieces`, which are unknown.
    #[inline(always)]
    fn insert(&mut self, pieces: impl Iterator<Item = u32>, flag: u64) {
        let (equation, mut state) = (self.states.len() as u32, flag);
        let (slots, marks) = (&mut self.slots[..self.marks.len()], &mut self.marks[..]);
        for piece in pieces {
            state = state.wrapping_add(term(piece));
            let mark = &mut marks[piece as usize];
            if let (Some(slot), Ok(number)) = (slots[piece as usize].get_mut(usize::from(*mark)), S::try_from(equation))
            {
                *mark += 1;
                *slot = number;
            } else {
                *mark = SPILLED;
                let previous = self.latest_spills[piece as usize / SPILL_GROUP].replace(self.spills.len() as u32);
                self.spills.push(Spill { piece, equation, previous });
            }
        }
        self.states.push(S::wrap(state));
    }

    /// Makes `ripple` long enough for every equation to enter it once.
    fn room_in<'a>(&self, ripple: &'a mut Vec<Released<S>>) -> &'a mut [Released<S>] {
        if ripple.len() < self.states.len() + SLOTS {
            ripple.resize(self.states.len() + SLOTS, Released::default());
        }
        ripple
    }

    /// Works off the ripple, which starts with `tail` entries.
    fn peel(&mut self, mut tail: usize, workspace: &mut Workspace<S>) {
        let (ripple, marks, slots) = (&mut workspace.ripple[..], &mut self.marks[..], &self.slots[..]);
        let (first_with_recipe, states) = (self.states.len() - self.recipes.len(), &mut self.states[..]);
        // Other peers have had the cache since this one's last symbol. A ripple that gets this far will touch enough of
        // the decoder to pay for fetching it in order: first the small parts, then the rest.
        let (cascade, avalanche) = (marks.len() / 600, marks.len() / 25);
        let (mut head, mut solved) = (0, 0);
        while head < tail {
            let Released { equation, state } = ripple[head];
            head += 1;
            if head == cascade {
                warm(states);
                warm(marks);
            } else if head == avalanche {
                warm(slots);
                warm(&self.latest_spills);
                warm(&self.spills);
                warm(&self.recipes);
            }
            prefetch_at(slots, sum(ripple[head + 3].state) as usize);
            if state.into() & PARTIAL != 0 {
                let recipe = self.recipes[equation as usize - first_with_recipe].clone();
                workspace.stirred[recipe.degree.ilog2() as usize].push(recipe);
                continue;
            }
            let piece = sum(state);
            let mark = std::mem::replace(&mut marks[piece as usize], KNOWN);
            if mark == KNOWN {
                continue;
            }
            solved += 1;
            // This keeps the equations of empty slots from counting down to one.
            states[..SLOTS].fill(S::wrap(0));
            let first_new = tail;
            let mut take_out = |equation: u32| {
                let state = S::wrap(states[equation as usize].into().wrapping_sub(term(piece)));
                states[equation as usize] = state;
                // Writing in any case spares a branch that cannot be predicted.
                ripple[tail] = Released { equation, state };
                tail += usize::from(state.into() & COUNT == 1);
            };
            slots[piece as usize].into_iter().for_each(|equation| take_out(equation.into()));
            if mark == SPILLED {
                let mut link = self.latest_spills[piece as usize / SPILL_GROUP];
                while let Some(spill) = link.map(|at| &self.spills[at as usize]) {
                    if spill.piece == piece {
                        take_out(spill.equation);
                    }
                    link = spill.previous;
                }
            }
            prefetch_at(slots, sum(ripple[first_new].state) as usize);
        }
        self.unknown -= solved;
    }
}
