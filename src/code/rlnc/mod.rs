//! Random linear network coding: exact ranks with recoding, or a statistical model for large files.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use super::draws::Draws;
use super::family::{CodeFamily, Dimensions, per_chunk};
use super::gf256;
use super::interface::{Code, Coding, Reception, Symbol};
use super::owners::Owners;
use super::tally::Tally;
use crate::entry::{Entry, Workload};
use crate::model::{Bits, Named, NodeId, Setup, Swarm, Units, named};
use crate::scenario::Key;

pub(super) fn entry() -> Entry<dyn CodeFamily> {
    Entry::new("rlnc", "Random linear network coding over GF(2) or GF(256); peers recode", |keys| {
        let field = keys.named("field")?;
        // A bit has no size beside a file of size 1.
        let coefficients = keys.flag("coefficients")? && keys.swarm().units == Units::Physical;
        Ok(Box::new(Family { field, coefficients }) as _)
    })
    .with_keys(&[
        Key::choice("field", Field::NAMES, "the field of the coefficients").or("gf256"),
        Key::flag("coefficients", "whether the coefficients count against the links").or("true"),
    ])
}

named! {
    enum Field {
        Gf2 = "gf2", "Bits";
        Gf256 = "gf256", "Bytes";
    }
}

struct Family {
    field: Field,
    /// Whether they count against the links.
    coefficients: bool,
}

impl Family {
    fn element_bits(&self) -> usize {
        if self.field == Field::Gf2 { 1 } else { 8 }
    }

    fn coefficient_bits(&self, chunks: u32) -> Bits {
        f64::from(chunks) * self.element_bits() as f64
    }

    fn is_exact(&self, setup: &Setup) -> bool {
        setup.swarm.chunks <= self.recodes_up_to()
    }
}

impl CodeFamily for Family {
    fn build(&self, setup: &Setup) -> Box<dyn Code> {
        let size = Dimensions::of(setup);
        if self.is_exact(setup) {
            Box::new(Exact::new(self, size, &setup.swarm))
        } else {
            Box::new(Statistical::new(self, size))
        }
    }

    fn coding(&self) -> Coding {
        Coding::Recoded
    }

    fn recodes_up_to(&self) -> u32 {
        if self.field == Field::Gf2 { 8192 } else { 4096 }
    }

    fn header(&self, chunks: u32) -> Bits {
        if self.coefficients { self.coefficient_bits(chunks) } else { 0.0 }
    }

    fn warnings(&self, setup: &Setup) -> Vec<String> {
        let limit = self.recodes_up_to();
        let warning =
            || format!("above {limit} chunks `rlnc` draws ranks from a statistical model, and peers do not recode");
        (!self.is_exact(setup)).then(warning).into_iter().collect()
    }

    fn detail(&self, setup: &Setup) -> Option<String> {
        let ranks = if self.is_exact(setup) { "exact ranks" } else { "statistical ranks, no recoding" };
        Some(format!("{}, {ranks}", self.field))
    }

    fn cost(&self, setup: &Setup) -> Workload {
        let (chunks, row) = (f64::from(setup.swarm.chunks), 32.0 + self.coefficient_bits(setup.swarm.chunks) / 8.0);
        if self.is_exact(setup) { per_chunk(setup, row, 2e-6 + 2e-11 * chunks * row) } else { Workload::default() }
    }
}

/// A peer's rows in echelon form, in order of arrival. A row is coefficients, then any payload.
#[derive(Clone, Default)]
struct Space {
    /// Each row with its pivot column.
    rows: Vec<(usize, Vec<u8>)>,
    row_of_pivot: Vec<Option<u32>>,
    /// The first rows, whose chunks have left the downlink. Only these can be recoded.
    settled: usize,
}

/// How coefficients are packed into a row.
#[derive(Clone, Copy)]
struct Packing {
    bits: usize,
    columns: usize,
}

impl Packing {
    fn bytes(self) -> usize {
        (self.columns * self.bits).div_ceil(8)
    }

    fn get(self, row: &[u8], column: usize) -> u8 {
        if self.bits == 8 { row[column] } else { row[column / 8] >> (column % 8) & 1 }
    }

    /// Where work on a row that is zero before `column` can start, rounded for whole vectors.
    fn first_byte(self, column: usize) -> usize {
        column * self.bits / 256 * 32
    }
}

struct Exact {
    packing: Packing,
    header: Bits,
    draws: Draws,
    owners: Owners,
    spaces: Vec<Space>,
    /// The rows that chunks under way carry, by symbol. This stands for the wire: only a sender puts a row in, and only its
    /// receiver takes it out. It is never iterated.
    in_flight: Rc<RefCell<HashMap<u64, Vec<u8>>>>,
}

impl Exact {
    fn new(settings: &Family, size: Dimensions, swarm: &Swarm) -> Self {
        let mut spaces: Vec<Space> = (0..size.nodes).map(|_| Space::default()).collect();
        swarm.ids().filter(|&id| swarm.has_file(id)).for_each(|id| spaces[id.index()].settled = size.chunks as usize);
        Self {
            packing: Packing { bits: settings.element_bits(), columns: size.chunks as usize },
            header: settings.header(size.chunks),
            draws: Draws::new(size),
            owners: Owners::all(size.nodes),
            spaces,
            in_flight: Rc::default(),
        }
    }
}

impl Code for Exact {
    fn for_node(&self, node: NodeId) -> Option<Box<dyn Code>> {
        Some(Box::new(Self {
            draws: self.draws.for_node(node),
            owners: Owners::one(node),
            spaces: vec![self.spaces[self.owners.place(node)].clone()],
            in_flight: Rc::clone(&self.in_flight),
            ..*self
        }))
    }

    fn coding(&self) -> Coding {
        Coding::Recoded
    }

    fn header(&self) -> Bits {
        self.header
    }

    fn emit(&mut self, symbol: Symbol, from: NodeId, _to: NodeId) -> u64 {
        let (packing, space) = (self.packing, &self.spaces[self.owners.place(from)]);
        let mut factors = vec![0; packing.bytes()];
        self.draws.fill(&mut factors);
        let mut row = factors.clone();
        if space.settled < packing.columns {
            row = vec![0; space.rows.first().map_or(packing.bytes(), |first| first.1.len())];
            for (at, (pivot, own)) in space.rows[..space.settled].iter().enumerate() {
                let start = packing.first_byte(*pivot);
                gf256::add_multiple(&mut row[start..], &own[start..], packing.get(&factors, at));
            }
        }
        self.in_flight.borrow_mut().insert(symbol.id, row);
        symbol.id
    }

    fn receive(&mut self, peer: NodeId, symbol: Symbol, payload: &[u8]) -> Reception {
        let (packing, space) = (self.packing, &mut self.spaces[self.owners.place(peer)]);
        let Some(mut row) = self.in_flight.borrow_mut().remove(&symbol.id) else { return Reception::Redundant };
        row.truncate(packing.bytes());
        row.extend_from_slice(payload);
        space.row_of_pivot.resize(packing.columns, None);
        for column in 0..packing.columns {
            let (factor, start) = (packing.get(&row, column), packing.first_byte(column));
            match space.row_of_pivot[column] {
                _ if factor == 0 => {}
                Some(at) => gf256::add_multiple(&mut row[start..], &space.rows[at as usize].1[start..], factor),
                None => {
                    gf256::divide(&mut row[start..], factor);
                    space.row_of_pivot[column] = Some(space.rows.len() as u32);
                    space.rows.push((column, row));
                    return if space.rows.len() == packing.columns { Reception::Decoded } else { Reception::Useful };
                }
            }
        }
        Reception::Redundant
    }

    fn settle(&mut self, peer: NodeId) {
        let space = &mut self.spaces[self.owners.place(peer)];
        space.settled += 1;
        // Any vector lies in a full space, so only a payload is worth keeping.
        if space.settled == self.packing.columns && space.rows[0].1.len() == self.packing.bytes() {
            space.rows = Vec::new();
        }
    }

    fn discard(&mut self, symbol: Symbol) {
        self.in_flight.borrow_mut().remove(&symbol.id);
    }

    fn encode(&mut self, symbol: Symbol, file: &[Vec<u8>]) -> Option<Vec<u8>> {
        let in_flight = self.in_flight.borrow();
        let row = in_flight.get(&symbol.id)?;
        if row.len() > self.packing.bytes() {
            return Some(row[self.packing.bytes()..].to_vec());
        }
        let mut bytes = vec![0; file[0].len()];
        file.iter()
            .enumerate()
            .for_each(|(column, piece)| gf256::add_multiple(&mut bytes, piece, self.packing.get(row, column)));
        Some(bytes)
    }

    fn decode(&mut self, peer: NodeId, _received: &[(u64, Vec<u8>)]) -> Option<Vec<Vec<u8>>> {
        let (packing, space) = (self.packing, &self.spaces[self.owners.place(peer)]);
        let mut pieces: Vec<Vec<u8>> = vec![Vec::new(); packing.columns];
        for column in (0..packing.columns).rev() {
            let row = &space.rows.get((*space.row_of_pivot.get(column)?)? as usize)?.1;
            let mut piece = row[packing.bytes()..].to_vec();
            (column + 1..packing.columns)
                .for_each(|later| gf256::add_multiple(&mut piece, &pieces[later], packing.get(row, later)));
            pieces[column] = piece;
        }
        Some(pieces)
    }
}

/// Relays forward without recoding, so every distinct chunk is a uniformly random row. One raises
/// a rank that is d short with probability 1 − q^−d, which is drawn for each peer on its own.
struct Statistical {
    bits: usize,
    header: Bits,
    draws: Draws,
    tally: Tally,
}

impl Statistical {
    fn new(settings: &Family, size: Dimensions) -> Self {
        let draws = Draws::new(size);
        Self { bits: settings.element_bits(), header: settings.header(size.chunks), draws, tally: Tally::new(size) }
    }
}

impl Code for Statistical {
    fn for_node(&self, node: NodeId) -> Option<Box<dyn Code>> {
        Some(Box::new(Self { draws: self.draws.for_node(node), tally: self.tally.for_node(node), ..*self }))
    }

    fn header(&self) -> Bits {
        self.header
    }

    fn receive(&mut self, peer: NodeId, _symbol: Symbol, _payload: &[u8]) -> Reception {
        let unknown_bits = self.tally.missing(peer) as usize * self.bits;
        if unknown_bits < 64 && self.draws.word().trailing_zeros() as usize >= unknown_bits {
            return Reception::Redundant;
        }
        self.tally.add(peer)
    }
}
