//! The rank of the constraint matrix, which alone decides whether a block decodes.
//!
//! Peeling with inactivation finds a pivot row for all but a few hundred columns. Adding columns to each other clears
//! those rows, and leaves a small dense matrix. The pivot rows are binary, so even the HDPC rows take only exclusive ors,
//! and GF(256) is needed just for the dozen columns that the binary rows leave over.

use multiversion::multiversion;

use super::matrix::{Matrix, Octets};
use crate::code::gf256;
use crate::code::peeling::{Peeler, Step};

const LANE_WORDS: usize = 8;
const LANE_BITS: usize = 64 * LANE_WORDS;
/// A column starts with its octets in the HDPC rows. One bit follows for each binary row that is no pivot.
const HDPC_BITS: usize = 8 * size_of::<Octets>();

/// A cache line's worth of a column.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Lane([u64; LANE_WORDS]);

impl Lane {
    fn of(octets: Octets) -> Self {
        let (bits, mut lane) = (u128::from_le_bytes(octets), Self::default());
        lane.0[..2].copy_from_slice(&[bits as u64, (bits >> 64) as u64]);
        lane
    }

    fn octets(&self) -> Octets {
        (u128::from(self.0[0]) | u128::from(self.0[1]) << 64).to_le_bytes()
    }

    #[inline(always)]
    fn add(&mut self, other: &Self) {
        self.0 = std::array::from_fn(|word| self.0[word] ^ other.0[word]);
    }
}

/// Room for one lane of every column, kept from one decoder to the next.
#[derive(Default)]
pub(super) struct Workspace(Vec<Lane>);

/// By how much the rank falls short of L. A decoder needs at least so many more symbols.
pub(super) fn deficiency(matrix: &Matrix, workspace: &mut Workspace) -> u32 {
    let mut peeler = Peeler::new(matrix.lt_columns, &matrix.rows.lt);
    peeler.inactivate_rest();
    let inactivated = peeler.steps().iter().filter(|step| step.equation.is_none()).map(|step| step.piece as usize);
    let inactive: Vec<usize> = inactivated.chain(matrix.lt_columns as usize..matrix.hdpc.len()).collect();
    let spare = peeler.spare_equations();

    let height = (HDPC_BITS + spare.len()).div_ceil(LANE_BITS);
    let mut dense = vec![Lane::default(); inactive.len() * height];
    let columns = &mut workspace.0;
    for lane in 0..height {
        columns.clear();
        if lane == 0 {
            columns.extend(matrix.hdpc.iter().map(|&octets| Lane::of(octets)));
        }
        columns.resize(matrix.hdpc.len() + 1, Lane::default());
        for (bit, &row) in (HDPC_BITS..).zip(&spare).filter(|(bit, _)| bit / LANE_BITS == lane) {
            let ones = matrix.rows.lt.get(row).iter().copied().chain(matrix.rows.inactive[row].map(u32::from));
            ones.for_each(|column| columns[column as usize].0[bit % LANE_BITS / 64] ^= 1 << (bit % 64));
        }
        clear_pivot_rows(matrix, peeler.steps(), columns);
        inactive.iter().enumerate().for_each(|(at, &column)| dense[at * height + lane] = columns[column]);
    }
    count_dependent(eliminate_binary_rows(&mut dense, height))
}

/// Adds each pivot's column to the others in its row. The latest go first, since no earlier row has their columns.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn clear_pivot_rows(matrix: &Matrix, steps: &[Step], columns: &mut [Lane]) {
    for step in steps.iter().rev() {
        let Some(row) = step.equation else { continue };
        let pivot = columns[step.piece as usize];
        for column in matrix.rows.inactive[row as usize] {
            columns[usize::from(column)].add(&pivot);
        }
        for &column in matrix.rows.lt.get(row as usize) {
            columns[column as usize].add(&pivot);
        }
    }
}

/// Eliminates among columns of `height` lanes. Returns the octets of those that end with no one in a binary row.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn eliminate_binary_rows(mut columns: &mut [Lane], height: usize) -> Vec<Octets> {
    let mut left_over = Vec::new();
    while let Some((pivot, later)) = columns.split_at_mut_checked(height) {
        let word_of = |column: &[Lane], word: usize| column[word / LANE_WORDS].0[word % LANE_WORDS];
        if let Some(word) = (HDPC_BITS / 64..height * LANE_WORDS).rfind(|&word| word_of(pivot, word) != 0) {
            let bit = word_of(pivot, word).ilog2();
            for column in later.chunks_exact_mut(height) {
                let mask = (word_of(column, word) >> bit & 1).wrapping_neg();
                for (lane, pivot) in column.iter_mut().zip(&pivot[..=word / LANE_WORDS]) {
                    lane.add(&Lane(pivot.0.map(|word| word & mask)));
                }
            }
        } else {
            left_over.push(pivot[0].octets());
        }
        columns = later;
    }
    left_over
}

/// How many of `columns` are combinations of those before, over GF(256).
fn count_dependent(mut columns: Vec<Octets>) -> u32 {
    let mut dependent = 0;
    while let Some(mut pivot) = columns.pop() {
        let Some((row, &leading)) = pivot.iter().enumerate().find(|(_, octet)| **octet != 0) else {
            dependent += 1;
            continue;
        };
        gf256::divide(&mut pivot, leading);
        for column in &mut columns {
            let factor = column[row];
            gf256::add_multiple(column, &pivot, factor);
        }
    }
    dependent
}
