//! The rows of RFC 6330's constraint matrix (5.3.3.4.2), with the RFC's letters in the comments.

use super::tables::{BLOCKS, DEGREES, RANDOM};
use crate::code::equations::Equations;
use crate::code::gf256;

/// A column's entries in the HDPC rows, of which there are at most 16.
pub(super) type Octets = [u8; 16];

/// Rand[y, i, m] of 5.3.5.1, before it is reduced modulo m.
#[inline(always)]
fn random(seed: u32, index: u8) -> u32 {
    let entries = RANDOM.iter().zip(seed.to_le_bytes());
    entries.fold(0, |sum, (table, byte)| sum ^ table[usize::from(byte.wrapping_add(index))])
}

/// `start`, `start + step` and so on, modulo `modulus`, which is above both.
#[inline(always)]
fn progression(start: u32, step: u32, modulus: u32) -> impl FnMut() -> u32 {
    let mut next = start;
    move || {
        let sum = next + step;
        std::mem::replace(&mut next, sum.min(sum.wrapping_sub(modulus)))
    }
}

/// The binary rows: LDPC first, and then one for each symbol.
#[derive(Default)]
pub(super) struct BinaryRows {
    /// Each row's ones among the first W columns.
    pub lt: Equations,
    /// Its ones among the permanently inactive columns. A row that has only two names the column L as its third.
    pub inactive: Vec<[u16; 3]>,
}

/// The matrix of the source blocks of one size.
pub(super) struct Matrix {
    /// K.
    pub symbols: u32,
    /// K' − K.
    padding: u32,
    /// J(K').
    systematic_index: u32,
    /// W.
    pub lt_columns: u32,
    /// P, and the prime P1.
    inactive_columns: u32,
    inactive_prime: u32,
    /// By column, L in all.
    pub hdpc: Vec<Octets>,
    pub rows: BinaryRows,
    /// How many of those every decoder has: LDPC and padding.
    common_rows: usize,
    /// Room for symbols by degree, which makes the lengths of the loops over rows easy to predict.
    by_degree: [Vec<u32>; DEGREES.len()],
}

impl Matrix {
    pub(super) fn new(symbols: u32) -> Self {
        let [padded, systematic_index, ldpc_rows, hdpc_rows, lt_columns] =
            BLOCKS[BLOCKS.partition_point(|block| u32::from(block[0]) < symbols)].map(u32::from);
        let inactive_columns = padded + ldpc_rows + hdpc_rows - lt_columns;
        let is_prime = |number: &u32| (2..*number).all(|divisor| !number.is_multiple_of(divisor));
        let mut matrix = Self {
            symbols,
            padding: padded - symbols,
            systematic_index,
            lt_columns,
            inactive_columns,
            inactive_prime: (inactive_columns..2 * inactive_columns).find(is_prime).expect("Bertrand's postulate"),
            hdpc: hdpc_columns(padded + ldpc_rows, hdpc_rows),
            rows: BinaryRows::default(),
            common_rows: (ldpc_rows + padded - symbols) as usize,
            by_degree: Default::default(),
        };
        matrix.push_ldpc_rows(ldpc_rows);
        (symbols..padded).for_each(|internal_id| matrix.push_symbol(internal_id, matrix.degree(internal_id)));
        matrix
    }

    /// Makes this the matrix of a decoder that has the encoding symbols `ids`.
    pub(super) fn set_symbols(&mut self, ids: impl Iterator<Item = u32>) {
        self.rows.lt.truncate(self.common_rows);
        self.rows.inactive.truncate(self.common_rows);
        let mut by_degree = std::mem::take(&mut self.by_degree);
        for id in ids {
            // 5.3.1: the padding comes between the source and the repair symbols.
            let internal_id = id + u32::from(id >= self.symbols) * self.padding;
            by_degree[self.degree(internal_id) as usize].push(internal_id);
        }
        for (degree, alike) in (0..).zip(&mut by_degree) {
            alike.drain(..).for_each(|internal_id| self.push_symbol(internal_id, degree));
        }
        self.by_degree = by_degree;
    }

    /// 5.3.3.3.
    fn push_ldpc_rows(&mut self, count: u32) {
        let plain_columns = self.lt_columns - count;
        let mut rows: Vec<Vec<u32>> = (0..count).map(|row| vec![plain_columns + row]).collect();
        for column in 0..plain_columns {
            let mut next_row = progression(column % count, 1 + column / count, count);
            (0..3).for_each(|_| rows[next_row() as usize].push(column));
        }
        for (row, columns) in (0..).zip(rows) {
            self.rows.lt.push(|out| out.extend(columns));
            let inactive = [row % self.inactive_columns, (row + 1) % self.inactive_columns, self.inactive_columns];
            self.rows.inactive.push(inactive.map(|column| (self.lt_columns + column) as u16));
        }
    }

    /// y of 5.3.5.4.
    #[inline(always)]
    fn seed(&self, internal_id: u32) -> u32 {
        let factor = (53_591 + self.systematic_index * 997) | 1;
        internal_id.wrapping_mul(factor).wrapping_add(10_267 * (self.systematic_index + 1))
    }

    /// Deg[v] of 5.3.5.2.
    #[inline(always)]
    fn degree(&self, internal_id: u32) -> u32 {
        let level = random(self.seed(internal_id), 0) % (1 << 20);
        DEGREES.iter().map(|&sum| u32::from(sum <= level)).sum::<u32>().min(self.lt_columns - 2)
    }

    /// The columns that Enc[] of 5.3.5.3 adds up, for the tuple of 5.3.5.4.
    #[inline(always)]
    fn push_symbol(&mut self, internal_id: u32, degree: u32) {
        let (seed, width, prime) = (self.seed(internal_id), self.lt_columns, self.inactive_prime);
        let mut next = progression(random(seed, 2) % width, 1 + random(seed, 1) % (width - 1), width);
        self.rows.lt.push(|out| out.extend((0..degree).map(move |_| next())));

        let mut next = progression(random(internal_id, 5) % prime, 1 + random(internal_id, 4) % (prime - 1), prime);
        let mut inactive = [(); 3].map(|()| {
            loop {
                let column = next();
                if column < self.inactive_columns {
                    break column;
                }
            }
        });
        let has_third = (degree < 4) & (random(internal_id, 3) % 2 == 1);
        inactive[2] = std::hint::select_unpredictable(has_third, inactive[2], self.inactive_columns);
        self.rows.inactive.push(inactive.map(|column| (width + column) as u16));
    }
}

/// The columns of MT · GAMMA and then of the identity (5.3.3.3). GAMMA makes each column α times the next, plus MT's.
fn hdpc_columns(count: u32, rows: u32) -> Vec<Octets> {
    let times_alpha = |octet: u8| gf256::multiply_bitwise(octet, 2);
    let mut column = Octets::default();
    column[0] = 1;
    (1..rows as usize).for_each(|row| column[row] = times_alpha(column[row - 1]));
    let mut columns = vec![column; count as usize];
    for next in (1..count).rev() {
        column = column.map(times_alpha);
        let first = random(next, 6) % rows;
        column[first as usize] ^= 1;
        column[((first + random(next, 7) % (rows - 1) + 1) % rows) as usize] ^= 1;
        columns[next as usize - 1] = column;
    }
    columns.extend((0..rows).map(|row| (1u128 << (8 * row)).to_le_bytes()));
    columns
}
