//! The dense part of inactivation decoding: Gaussian elimination over the inactivated pieces.

use crate::code::equations::Equations;
use crate::code::peeling::{Peeler, Step};

/// Every piece as a sum of inactive variables, and the equations known among those.
///
/// A row is one bit for each variable, followed in a verified run by the payload.
pub(super) struct Elimination {
    variables: usize,
    width: usize,
    pieces: Vec<u8>,
    /// By variable, a row whose lowest bit is that variable's.
    basis: Vec<Option<Vec<u8>>>,
    rank: usize,
}

pub(super) fn xor(target: &mut [u8], other: &[u8]) {
    target.iter_mut().zip(other).for_each(|(target, other)| *target ^= other);
}

fn bit(row: &[u8], at: usize) -> bool {
    row[at / 8] >> (at % 8) & 1 == 1
}

impl Elimination {
    /// `peeler` must be done. `payload` gives each equation's bytes, all of one length.
    pub(super) fn new<'a>(peeler: &Peeler, equations: &Equations, payload: impl Fn(usize) -> &'a [u8]) -> Self {
        let variables = peeler.steps().iter().filter(|step| step.equation.is_none()).count();
        let width = variables.div_ceil(8) + payload(0).len();
        let pieces = vec![0; peeler.steps().len() * width];
        let mut system = Self { variables, width, pieces, basis: vec![None; variables], rank: 0 };
        let (mut variable, mut row) = (0, vec![0; width]);
        for &Step { piece, equation } in peeler.steps() {
            let piece = piece as usize;
            if let Some(equation) = equation.map(|equation| equation as usize) {
                system.sum(equations.get(equation), payload(equation), &mut row);
                system.pieces[piece * width..][..width].copy_from_slice(&row);
            } else {
                system.pieces[piece * width + variable / 8] = 1 << (variable % 8);
                variable += 1;
            }
        }
        for equation in peeler.spare_equations() {
            system.add(equations.get(equation), payload(equation));
        }
        system
    }

    pub(super) fn is_solvable(&self) -> bool {
        self.rank == self.variables
    }

    fn sum(&self, neighbours: &[u32], payload: &[u8], row: &mut [u8]) {
        row.fill(0);
        row[self.width - payload.len()..].copy_from_slice(payload);
        neighbours.iter().for_each(|&piece| xor(row, &self.pieces[piece as usize * self.width..][..self.width]));
    }

    pub(super) fn add(&mut self, neighbours: &[u32], payload: &[u8]) {
        let mut row = vec![0; self.width];
        self.sum(neighbours, payload, &mut row);
        for variable in 0..self.variables {
            match &self.basis[variable] {
                _ if !bit(&row, variable) => {}
                Some(pivot) => xor(&mut row, pivot),
                None => {
                    self.basis[variable] = Some(row);
                    self.rank += 1;
                    return;
                }
            }
        }
    }

    /// The payload of every piece, if the system has full rank.
    pub(super) fn solve(&self) -> Option<Vec<Vec<u8>>> {
        let mut values: Vec<Vec<u8>> = vec![Vec::new(); self.variables];
        let evaluate = |row: &[u8], from: usize, values: &[Vec<u8>]| {
            let mut value = row[self.variables.div_ceil(8)..].to_vec();
            (from..self.variables)
                .filter(|&variable| bit(row, variable))
                .for_each(|variable| xor(&mut value, &values[variable]));
            value
        };
        for variable in (0..self.variables).rev() {
            values[variable] = evaluate(self.basis[variable].as_ref()?, variable + 1, &values);
        }
        Some(self.pieces.chunks(self.width).map(|row| evaluate(row, 0, &values)).collect())
    }
}
